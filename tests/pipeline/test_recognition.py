"""The shipped model on real `dev` speech. The bounds catch breakage; docs/figures.md has the measurements."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import soundfile
import soxr
from support import write_manifest

from wfst_asr import InputError, Recognizer
from wfst_asr.acoustic.loading import load_model
from wfst_asr.evaluation.error_rates import character_error, clip_error
from wfst_asr.graph.compiler import compile_graph
from wfst_asr.graph.recipe import read_recipe
from wfst_asr.io.manifest import read_manifest
from wfst_asr.pipeline.recognition import recognize
from wfst_asr.pipeline.segmenter import Utterance
from wfst_asr.util.resources import GRAMMARS, MODELS


def pairs(recognizer, clips):
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(lambda pair: (pair[0].text, recognizer.recognize(pair[1]).text), clips))


@pytest.fixture(scope="module")
def big_list(corpus, tmp_path_factory):
    graph = tmp_path_factory.mktemp("big") / "graph"
    compile_graph(read_recipe(corpus / "vocab/nan-18k.tsv"), graph)
    return graph


@pytest.fixture(scope="module")
def new_voice(speech):
    return speech("nan-words-new-voice.dev")


def test_a_new_voice_among_18000_words(big_list, new_voice):
    assert clip_error(pairs(Recognizer.load(big_list), new_voice)).percent < 6


def test_digit_strings_by_telephone(speech, tmp_path):
    compile_graph(read_recipe(GRAMMARS / "digits.toml"), tmp_path / "g")
    assert character_error(pairs(Recognizer.load(tmp_path / "g"), speech("cmn-digits.dev"))).percent < 2


def test_gain_rate_silence_and_batch_leave_the_result_alone(big_list, new_voice, run, tmp_path):
    recognizer, clips = Recognizer.load(big_list), new_voice[:12]
    plain = [recognizer.recognize(x) for _, x in clips]
    assert [recognizer.recognize(x / 10).text for _, x in clips] == [result.text for result in plain]
    changed = [
        recognizer.recognize(np.tile(soxr.resample(np.pad(x, 16000), 16000, 44100)[:, None], 2), rate=44100)
        for _, x in clips
    ]
    assert (
        sum(
            a.text == b.text and abs(a.words[0].end + 1 - b.words[0].end) < 0.1
            for a, b in zip(plain, changed, strict=True)
        )
        >= 11
    )
    manifest = write_manifest(tmp_path / "m.tsv", [clip for clip, _ in clips[::-1]])
    rows = map(
        json.loads, run("decode", "--graph", big_list, "--format", "jsonl", "--jobs", 2, manifest).out.splitlines()
    )
    assert [(row["text"], row["confidence"]) for row in rows] == [
        (result.text, result.confidence) for result in plain[::-1]
    ]


def test_homophones_are_both_in_the_n_best_list(speech, compiled, run, tmp_path):
    _clip, samples = next(pair for pair in speech("cmn-words.dev") if pair[0].text == "声明")
    soundfile.write(tmp_path / "a.wav", samples, 16000)
    graph = compiled("w.txt", "聲明\n聲名\n電燈\n", lang="cmn")
    lines = run("decode", "--graph", graph, "--nbest", 2, "--script", "simplified", tmp_path / "a.wav").out.splitlines()
    assert sorted(lines) == ["声名\t0.500", "声明\t0.500"]
    assert run("decode", "--graph", graph, "--script", "pinyin", tmp_path / "a.wav").out == "shēngmíng\n"


def test_a_grammar_gives_tags_and_rejects_other_speech(speech, compiled):
    clips = speech("cmn-words.dev")[:120]
    source = "public <a> = " + " | ".join(f"{clip.text} {{id={clip.id}}}" for clip, _ in clips[:40]) + ";"
    recognizer = Recognizer.load(compiled("g.jsgf", source))
    results = [recognizer.recognize(x) for _, x in clips]
    assert sum(result.slots == {"id": clip.id} for (clip, _), result in zip(clips[:40], results, strict=False)) >= 37
    assert sum(bool(result.text or result.slots) for result in results[40:]) <= 6
    assert all(0 <= result.confidence <= 1 for result in results)


def test_adaptation(corpus, big_list, new_voice, model_name, run, tmp_path):
    model = load_model(MODELS / model_name)
    clips, enrolment = new_voice[:60], read_manifest(corpus / "nan-words-new-voice.adapt.tsv")[:40]

    def profiled(chosen, *options, transcripts=True):
        manifest = write_manifest(tmp_path / "m.tsv", chosen, transcripts=transcripts)
        assert run("adapt", manifest, "-o", tmp_path / "p", "--model", model_name, *options).code == 0
        return Recognizer.load(big_list, profile=tmp_path / "p")

    def fit(recognizer):
        """Its errors, and how badly its words fit. `classic` fits each clip's states anyway, so it goes by phones."""
        engine, measure = recognizer._source.engine(), "whole" if model_name == "classic" else "stretch"
        found = [recognize(engine, Utterance(0, x)).outcomes[0] for _, x in clips]
        wrong = sum(each.result.text != clip.text for each, (clip, _) in zip(found, clips, strict=True))
        return wrong, np.mean([each.measures.sentence[measure] for each in found])

    errors, loss = fit(plain := Recognizer.load(big_list, model=model_name))
    # The list lacks the enrolment's words, so guesses are made on other clips.
    listed = [clip for clip, _ in new_voice[60:]]
    for recognizer in (profiled(enrolment), profiled(listed, "--graph", big_list, transcripts=False)):
        adapted_errors, adapted_loss = fit(recognizer)
        assert adapted_errors <= errors + 1
        assert adapted_loss < loss
    profiled(enrolment)
    replace(model, spectral=replace(model.spectral, means=model.spectral.means * 1.01)).save(tmp_path / "later")
    later_errors, later_loss = fit(Recognizer.load(big_list, profile=tmp_path / "p", model=tmp_path / "later"))
    assert (later_errors <= errors + 1, later_loss < loss) == (True, True)
    assert profiled(enrolment[:1]).recognize(clips[0][1]) == plain.recognize(clips[0][1])
    (tmp_path / "p").write_bytes((tmp_path / "p").read_bytes()[:200])
    with pytest.raises(InputError, match="not a usable speaker profile"):
        Recognizer.load(big_list, profile=tmp_path / "p")
    decoded = run(
        "decode", "--graph", big_list, "--adapt", write_manifest(tmp_path / "m.tsv", [c for c, _ in clips[:20]])
    )
    assert (
        sum(line.split("\t")[1] == clip.text for line, (clip, _) in zip(decoded.out.splitlines(), clips, strict=False))
        >= 17
    )
