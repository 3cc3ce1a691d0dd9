"""When the second pass runs, what it gains on real speech, and what it must leave alone."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile

from wfst_asr import Recognizer
from wfst_asr.acoustic.tandem.download import Weights
from wfst_asr.errors import Unavailable
from wfst_asr.evaluation.error_rates import character_error
from wfst_asr.graph.compiler import cached_dictation
from wfst_asr.graph.inputs import decoding_options
from wfst_asr.graph.recipe import read_recipe
from wfst_asr.loading import Source
from wfst_asr.phonology.script import comparable
from wfst_asr.second_pass import networks


@pytest.fixture(scope="module")
def graph(recipe, standard):
    return cached_dictation(read_recipe(recipe))


@pytest.fixture(scope="module")
def both(graph):
    return Recognizer.load(graph), Recognizer.load(graph, fast=True)


@pytest.fixture(scope="module")
def heard(both, speech):
    """Each clip and its samples, with its results from both passes and from the first alone."""
    return [(*pair, *(each.recognize(pair[1]) for each in both)) for pair in speech("cmn-aishell.dev")[::3]]


@pytest.fixture(scope="module")
def changed(heard):
    return [row for row in heard if comparable(row[2].text) != comparable(row[3].text)]


def with_options(recognizer, **options):
    graph = recognizer._source.engine().graph
    return Recognizer(recognizer._source.with_graph(replace(graph, options=replace(graph.options, **options))))


def test_it_makes_fewer_errors_and_every_word_keeps_its_time_and_syllables(heard, changed):
    full, fast = (character_error((row[0].text, row[n].text) for row in heard).percent for n in (2, 3))
    assert full < 0.9 * fast
    for _, _, result, quick in changed:
        assert (result.second_pass, quick.second_pass) == ("used", "none")
        times = [time for word in result.words for time in (word.start, word.end)]
        assert times == sorted(times) and times[-1] == pytest.approx(quick.words[-1].end, abs=0.2)
        assert all(len(word.reading.split()) == len(word.text) for word in result.words)
        assert "".join(word.text for word in result.words) == result.text


def test_a_long_n_best_list_keeps_the_best_text_and_the_first_passs(both, changed):
    _, samples, result, quick = changed[0]
    listed = [comparable(other.text) for other in both[0].recognize(samples, nbest=40).nbest]
    assert listed[0] == comparable(result.text) and comparable(quick.text) in listed
    assert len(set(listed)) == len(listed) > 8


def test_taiwanese_and_noise_are_left_as_they_were(both, speech):
    for _, samples in speech("nan-sentences.dev")[:6] + speech("noise/dev")[::16]:
        assert both[0].recognize(samples) == both[1].recognize(samples)


def test_a_sentence_that_is_sure_is_left(graph, changed):
    source = Source(graph)
    engine = source.engine()
    engine.search = replace(engine.search, second_pass=engine.search.second_pass._replace(sure=0.0))
    assert Recognizer(source).recognize(changed[0][1]) == changed[0][3]


def test_added_words_stand_though_whisper_would_spell_them_otherwise(graph, speech, write):
    samples = next(x for clip, x in speech("cmn-sentences.dev") if clip.text.startswith("克劳利"))
    result = Recognizer.load(graph, words=write("names.txt", "剋癆蒞")).recognize(samples)
    assert (result.text[:3], result.second_pass) == ("剋癆蒞", "used")


def test_with_a_users_language_model_the_words_that_it_is_sure_of_stand(both, changed, write):
    assert not decoding_options(read_recipe(write("r.toml", 'dictation = true\nlanguage_models = ["cmn.lm.npz"]')))[
        "shipped_text"
    ]
    own = with_options(both[0], shipped_text=False)

    def lost(results):
        sure = [
            (word, r) for row, r in zip(changed, results, strict=True) for word in row[3].words if word.confidence > 0.7
        ]
        return sum(comparable(word.text) not in comparable(result.text) for word, result in sure)

    assert lost([own.recognize(row[1]) for row in changed]) == 0 < lost([row[2] for row in changed])


def test_the_flag_and_the_recipe_turn_it_off(graph, both, changed, run, write, tmp_path):
    _, samples, result, quick = changed[0]
    soundfile.write(tmp_path / "a.wav", samples, 16000, "FLOAT")
    for flags, expected in (([], result), (["--fast"], quick)):
        row = json.loads(run("decode", "--graph", graph, "--format", "jsonl", *flags, tmp_path / "a.wav").out)
        assert (row["text"], row["second_pass"]) == (expected.text, expected.second_pass)
    options = decoding_options(read_recipe(write("r.toml", "dictation = true\nfast = true")))
    assert with_options(both[0], **options).recognize(samples) == quick


def test_lists_classic_and_fast_never_load_it(graph, small_graph, monkeypatch):
    monkeypatch.setattr("wfst_asr.loading.available", lambda _: pytest.fail("it was loaded"))
    for source in (Source(small_graph), Source(graph, model=Path("classic")), Source(graph, fast=True)):
        assert source.engine().whisper is None


def test_without_the_download_the_first_pass_answers_and_says_so_once(graph, changed, monkeypatch, caplog, tmp_path):
    def offline(weights):
        raise Unavailable(f"{weights.name} cannot be had")

    monkeypatch.setattr(networks, "cache_dir", lambda: tmp_path)
    monkeypatch.setattr(Weights, "file", offline)
    networks.available.cache_clear()
    try:
        assert [Recognizer.load(graph).recognize(changed[0][1]) for _ in range(2)] == [changed[0][3]] * 2
    finally:
        networks.available.cache_clear()
    assert caplog.text.count("without the second pass, because tokenizer.json cannot be had") == 1


def test_a_stream_gets_it_too(both, changed):
    stream = both[0].stream()
    results = stream.feed(np.pad(changed[0][1], (0, 16000))) + stream.finish()
    assert "used" in [result.second_pass for result in results]
