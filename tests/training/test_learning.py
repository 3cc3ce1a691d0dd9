"""Learning from corrections: the parts against independent sums, and the command on real speech."""

import numpy as np
import pytest
import soundfile

from benchmarks.served import hush
from wfst_asr import InputError, Recognizer
from wfst_asr.acoustic.tandem.adaptation import backward, forward
from wfst_asr.acoustic.tandem.projection import Projection, affine
from wfst_asr.graph.compiler import cached_dictation
from wfst_asr.graph.recipe import read_recipe
from wfst_asr.lm.estimation import kneser_ney
from wfst_asr.lm.ngram import ALPHABET
from wfst_asr.lm.sources import character_windows
from wfst_asr.lm.tree import NGrams, character_cost
from wfst_asr.pipeline.user import Sentence, Spelling, User, Word
from wfst_asr.training.corrections import revised_spellings, words_in

VOCABULARY = {
    *((word, "nan") for word in ["你", "汝", "好", "佮", "甲"]),
    *((word, "cmn") for word in ["他", "她", "好", "立偉"]),
}


def test_gradients_are_those_of_the_projection():
    rng = np.random.default_rng(0)
    layers = [rng.normal(0, 0.4, shape) for shape in [(8, 6), *[(19, 6)] * 4, (7, 4)]]
    inputs, weights = rng.normal(size=(12, 7)), rng.normal(size=(12, 4))
    outputs, tape = forward(layers, inputs)
    projection = Projection(np.zeros(5), np.ones(5), layers[0], np.stack(layers[1:-1]), layers[-1])
    assert np.allclose(outputs, affine(projection.hidden(inputs[:, :5], inputs[:, 5:]), layers[-1]), atol=1e-4)
    for at, gradient in enumerate(backward(layers, tape, weights)):
        step = 1e-7 * rng.normal(size=gradient.shape)
        moved = forward([layer + step if n == at else layer for n, layer in enumerate(layers)], inputs)[0]
        assert ((moved - outputs) * weights).sum() == pytest.approx((gradient * step).sum(), rel=1e-3)


def test_a_mixed_model_adds_probabilities():
    texts = "今天天氣很好，明天會下雨", "今仔日天氣真好，明仔載會落雨", "阿美今仔日真歡喜，阿美真好"
    cmn, nan, own = (kneser_ney(character_windows(text, 4)) for text in texts)
    mixed, asked = NGrams.of([cmn, nan]).mixed_with([None, own], 0.2), character_windows("，".join(texts) + "貓", 4)
    histories = (asked[:, :-1].astype(np.int64) @ ALPHABET ** np.arange(2, -1, -1)).tolist()
    wanted = cmn.cost(asked), -np.log(np.exp(-nan.cost(asked)) + 0.2 * np.exp(-own.cost(asked)))
    for model, costs in enumerate(wanted):
        found = [character_cost(mixed, model, *pair) for pair in zip(histories, asked[:, -1].tolist(), strict=True)]
        assert np.allclose(found, costs, atol=0.02)


@pytest.mark.parametrize(
    ("lang", "heard", "texts", "spelling"),
    [
        ("nan", "你 好", ["汝好"] * 3, "汝"),
        ("nan", "你 好", ["汝好"] * 2, None),
        ("nan", "你 好", ["汝好"] * 3 + ["你好"] * 2, None),
        ("cmn", "他 好", ["她好"] * 5, None),
        ("cmn", "立偉 好", ["麗瑋，好！"] * 2, "麗瑋"),
    ],
)
def test_only_a_habit_becomes_a_spelling(lang, heard, texts, spelling):
    sentences = [Sentence(text, lang, heard) for text in texts]
    assert [each.written for each in revised_spellings([], sentences, sentences, VOCABULARY)] == [spelling] * bool(
        spelling
    )


def test_a_spelling_goes_when_the_user_writes_otherwise():
    own, sentences = [Spelling("你", "汝", "nan"), Spelling("佮", "甲", "nan")], [Sentence("你好", "nan", "你 好")]
    assert revised_spellings(own, sentences, sentences, VOCABULARY) == own[1:]


def test_misheard_names_and_unknown_characters_become_words(lexicons):
    assert list(words_in(Sentence("他是麗瑋。", "cmn", "他 是 立 偉"), lexicons["cmn"], VOCABULARY)) == [
        Word("麗瑋", "", "cmn")
    ]
    [word] = words_in(Sentence("我湃去", "nan", "我 派 去"), lexicons["nan"], VOCABULARY)
    assert (word.word, word.reading) == ("湃", "phai3")


def test_a_users_text_stays_text_and_faults_have_their_line(tmp_path):
    user = User(sentences=[Sentence('#1, "好"', "cmn", "好"), Sentence('"a",b', "nan")])
    user.save(tmp_path)
    assert User.load(tmp_path) == user
    (tmp_path / "spellings.tsv").write_text("word\twritten\tlang\n你\t\tnan\n")
    with pytest.raises(InputError, match=r"spellings.tsv:2: the written cell is empty"):
        User.load(tmp_path)


def test_learn_and_decode(run, recipe, standard, speech, write, tmp_path, monkeypatch):
    """The user writes 汝 for 你. One line is another speaker's, and one was never said."""
    monkeypatch.setenv("WFST_ASR_USERS", str(tmp_path))
    graph, folder = cached_dictation(read_recipe(recipe)), tmp_path / "mei"
    *first, (last, unseen) = [x for x in speech("nan-sentences.dev") if x[0].text[0] == "你" and "_f" in x[0].speaker][
        :7
    ]
    soundfile.write(audio := tmp_path / "a.wav", np.concatenate([y for _, x in first for y in (x, hush(0.6))]), 16000)
    soundfile.write(clip := tmp_path / "b.wav", unseen, 16000)
    lines = [f"{'Mei' if at else 'Lin'}: {one.text.replace('你', '汝')}" for at, (one, _) in enumerate(first)]
    text = write("a.txt", "\n".join([*lines, "Mei: 明仔載透早欲去台北看電影"]))
    learn = "learn", audio, text, "--user", "mei", "--graph", graph, "--lang", "nan"
    assert "has the speakers Lin, Mei; name one with --speaker" in run(*learn).err and not folder.exists()
    assert "learnt 5 sentences" in run(*learn, "--speaker", "Mei").err
    assert [f"Mei: {each.text}" for each in User.load(folder).sentences] == lines[1:]
    assert run("decode", clip, "--graph", graph, "--user", "mei").out.startswith("汝")

    def full(*_):
        raise OSError(28, "No space left on device")

    (folder / "notes.txt").write_text("mine")
    files = {path: path.read_bytes() for path in folder.iterdir()}
    again = "learn", clip, write("b.txt", "汝" + last.text[1:]), *learn[3:]
    with monkeypatch.context() as failing:
        failing.setattr("wfst_asr.acoustic.profile.save_arrays", full)
        assert "No space left" in run(*again).err
    assert {path: path.read_bytes() for path in folder.iterdir()} == files
    seconds = User.load(folder).profile.seconds
    assert "learnt 1 sentences" in run(*again).err and "already" in run(*again).err
    assert User.load(folder).profile.seconds > seconds and (folder / "notes.txt").exists()
    for name in ("spellings.tsv", "words.tsv", "sentences.tsv", "voice.profile"):
        (folder / name).unlink()
    assert Recognizer.load(graph, user="mei", fast=True).recognize(clip).text.startswith("你")
    assert "there is no such user" in run("decode", clip, "--graph", graph, "--user", "nobody").err
