"""Dictation with a cut-down vocabulary, so that it compiles quickly."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile

from wfst_asr import Converter, InputError, Recognizer
from wfst_asr.acoustic.analysis import analyse
from wfst_asr.decoder.frame_rate import EVERY_FRAME
from wfst_asr.evaluation.error_rates import character_error
from wfst_asr.fst.algebra import best_paths, pynini
from wfst_asr.graph.compiler import cached_dictation, compile_graph
from wfst_asr.graph.recipe import read_recipe
from wfst_asr.loading import Source
from wfst_asr.pipeline.engine import Engine
from wfst_asr.pipeline.recognition import recognize
from wfst_asr.pipeline.segmenter import Utterance


@pytest.fixture(scope="module")
def graph(recipe):
    return cached_dictation(read_recipe(recipe))


@pytest.fixture(scope="module")
def recognizer(graph):
    return Recognizer.load(graph)


def test_either_language_comes_out_in_its_own_words(recognizer, speech):
    for lang, most in (("cmn", 27), ("nan", 17)):
        clips = speech(f"{lang}-sentences.dev")[::20]
        results = [recognizer.recognize(x) for _, x in clips]
        error = character_error((clip.text, r.text) for (clip, _), r in zip(clips, results, strict=True))
        assert error.percent < most
        assert np.mean([word.lang == lang for result in results for word in result.words]) > 0.8


def test_shortcuts_change_few_characters(graph, speech):
    quick = Source(graph, model=Path("classic")).engine()
    exact = Engine(quick.graph, quick.trained, None, replace(quick.search, quantised=False, frame_rate=EVERY_FRAME))
    clips = [Utterance(0, x) for name in ("cmn", "nan") for _, x in speech(f"{name}-sentences.dev")[5::25]]
    texts = [[recognize(engine, clip).outcomes[0].result.text for clip in clips] for engine in (exact, quick)]
    assert character_error(zip(*texts, strict=True)).percent < 20
    features = quick.model.features(analyse(clips[0].samples))
    with quick.decoder() as decoder:
        assert len(quick.steps(decoder, features).rows) <= 0.51 * len(features)


@pytest.mark.parametrize(("lang", "scale"), [("cmn", 0.4), ("nan", 1.2)])
def test_each_language_is_rescored_at_its_own_scale(graph, standard, speech, lang, scale):
    engine, clip = Source(graph).engine(), Utterance(0, speech(f"{lang}-sentences.dev")[1][1])
    weights, costs = engine.search.mandarin if lang == "cmn" else engine.search.taiwanese, []
    for scales in ((0.4, 1.2), (scale, scale), (1.6 - scale, 1.6 - scale)):
        mandarin, taiwanese = (weights._replace(graph_scale=each) for each in scales)
        own = Engine(engine.graph, standard, None, replace(engine.search, mandarin=mandarin, taiwanese=taiwanese))
        costs.append(recognize(own, clip).outcomes[0].lattice.best_paths()[0][1])
    assert costs[0] == pytest.approx(costs[1]) != costs[2]


def test_a_switch_of_language_with_times_and_n_best(recognizer, speech):
    first, second = speech("cmn-sentences.dev")[1][1], speech("nan-sentences.dev")[1][1]
    result = recognizer.recognize(np.concatenate([first, second]), nbest=5)
    assert np.mean([(word.lang == "nan") == (word.start > len(first) / 16000) for word in result.words]) > 0.7
    times = [time for word in result.words for time in (word.start, word.end)]
    assert times == sorted(times)
    assert all(len(word.reading.split()) == len(word.text) and 0 <= word.confidence <= 1 for word in result.words)
    assert result.nbest[0].text == result.text
    assert len({other.text for other in result.nbest}) == 5


def test_lattices_open_in_openfst(graph, speech, run, tmp_path):
    soundfile.write(tmp_path / "a.wav", speech("nan-sentences.dev")[2][1], 16000)
    row = json.loads(
        run("decode", "--graph", graph, "--format", "jsonl", "--lattices", tmp_path, tmp_path / "a.wav").out
    )
    lattice = pynini.Fst.read(str(tmp_path / "a.fst"))
    paths = best_paths(lattice, 2)
    assert "".join(lattice.output_symbols().find(label).split("/")[0] for label in paths[0][0]) == row["text"]
    assert len(paths) == 2


def test_an_added_name_is_recognised_and_nothing_is_lost(recipe, graph, recognizer, speech, write, run, tmp_path):
    name, samples = ("剋勞莉", next(x for clip, x in speech("cmn-sentences.dev") if clip.text.startswith("克劳利")))
    assert name not in recognizer.recognize(samples).text
    extended = Recognizer.load(graph, words=write("names.txt", name))
    assert extended.recognize(samples).text.startswith(name)
    # The name's tokens move the edge of the beam, which may lose a path that was only just inside it.
    pairs = [(recognizer.recognize(x).text, extended.recognize(x).text) for _, x in speech("nan-sentences.dev")[:20]]
    assert sum(before != after for before, after in pairs) <= 1
    assert not any(name in after for _, after in pairs)

    before = (graph / "HCLG.fst").stat().st_mtime_ns
    compile_graph(read_recipe(write("r.toml", recipe.read_text() + 'words = "names.txt"\n')), tmp_path / "g")
    assert (graph / "HCLG.fst").stat().st_mtime_ns == before
    assert Recognizer.load(tmp_path / "g").recognize(samples).text.startswith(name)
    shutil.rmtree(tmp_path / "g")


def test_convert(recipe, run):
    converter = Converter.load("cmn", recipe)
    for typed in (
        "wo3 men5 shi4 xue2 sheng1",
        "wo men shi xue sheng",
        "wǒmen shì xuéshēng",
        "ㄨㄛˇ ㄇㄣ˙ ㄕˋ ㄒㄩㄝˊ ㄕㄥ",
    ):
        assert converter.convert(typed)[0].text == "我們是學生"
    assert {other.text for other in converter.convert("ta1", nbest=3)} == {"他", "她", "它"}
    assert converter.convert([{"xue2": 0.4, "jue2": 0.6}, {"xiao4": 0.9, "qiao4": 0.1}])[0].text == "學校"
    with pytest.raises(InputError, match="not pinyin"):
        converter.convert("xyz")
    assert run("convert", "--lang", "nan", "--recipe", recipe, "guá beh khì ha̍k-hāu").out == "我欲去學校\n"


def test_a_users_text_changes_the_choice(run, write, tmp_path):
    text = write("t.txt", "".join(f"{n}：這個公式很重要。\n{n}：那個攻勢很猛烈，攻勢來了。\n" for n in range(30)))
    assert (
        run(
            "lm",
            "--lang",
            "nan",
            write("n.txt", "攻勢\n" + text.read_text()),
            "-o",
            tmp_path / "n.npz",
            "--words",
            500,
            "--bigrams",
            2000,
            "--ngrams",
            5000,
            "--share",
            0.9,
            "--arpa",
            tmp_path / "n.arpa",
        ).code
        == 0
    )
    recipe = write("r.toml", 'dictation = true\nlanguage_models = ["n.npz"]\ncompounds = ["compounds.jsgf"]\n')
    assert run("convert", "--lang", "nan", "--recipe", recipe, "kong1 se3").out == "攻勢\n"
    assert run("lm", "--lang", "nan", tmp_path / "n.arpa", "--share", 1, "-o", tmp_path / "again.npz").code == 0
