"""Near misses, free text, fallback, keywords, a wake word and hot words, on real speech."""

import json
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from wfst_asr import InputError, Recognizer
from wfst_asr.evaluation.error_rates import character_error
from wfst_asr.graph.compiler import cached_dictation
from wfst_asr.graph.recipe import read_recipe
from wfst_asr.phonology.script import comparable

BRIGHTER, HOTEL = "我要增加亮度", "漳州如家酒店"


@pytest.fixture(scope="module")
def dictation(recipe, standard):
    return cached_dictation(read_recipe(recipe))


@pytest.fixture(scope="module")
def base(dictation):
    return Recognizer.load(dictation, fast=True)


@pytest.fixture(scope="module")
def said(speech):
    return lambda text: [samples for clip, samples in speech("cmn-commands.dev") if clip.text == text]


def streamed(stream, samples, size=1600):
    return [r for at in range(0, len(samples), size) for r in stream.feed(samples[at : at + size])] + stream.finish()


def test_a_command_is_accepted_and_its_near_misses_are_not(base, said):
    clips = said(BRIGHTER)
    exact = Recognizer.from_phrases([BRIGHTER], model=base)
    assert [(r.text, r.rejection) for r in map(exact.recognize, clips)].count((BRIGHTER, None)) >= len(clips) - 1
    for near, reason in (("我不要增加亮度", "missing"), ("我要增加", "extra"), ("我要降低亮度", "different")):
        results = list(map(Recognizer.from_phrases([near], model=base).recognize, clips))
        assert not any(result.text or result.slots for result in results)
        assert sum(result.rejection.reason == reason for result in results) >= len(clips) // 2
        assert sum("jia liang du" in result.rejection.heard for result in results) >= len(clips) // 2
        assert near in {result.rejection.nearest for result in results}


def test_fillers_are_heard_and_left_out_of_the_text(compiled, standard, said):
    files = {"g.jsgf": "public <a> = 增加 {up};", "f.jsgf": "public <before> = 我要; public <after> = 亮度;"}
    recognizer = Recognizer.load(compiled("r.toml", 'grammar = "g.jsgf"\nfillers = ["f.jsgf"]', files))
    result = recognizer.recognize(said(BRIGHTER)[0])
    assert (result.text, result.tags, "".join(word.text for word in result.words)) == ("增加", ("up",), BRIGHTER)


def test_free_text_is_dictated_and_garbage_is_skipped(base, said):
    grammar = "public <a> = 我要 <DICTATION> {what=$} | 我需要 <DICTATION> {way=$} 向上 | <GARBAGE> 酒店 {hotel};"
    recognizer = Recognizer.from_grammar(grammar, model=base)
    results = [recognizer.recognize(samples, nbest=3) for samples in said(BRIGHTER)[:2]]
    assert character_error(("增加亮度", result.slots["what"]) for result in results).percent < 30
    for result in results:
        assert result.text == result.nbest[0].text == "我要" + result.slots["what"]
        assert result.text == "".join(word.text for word in result.words)
        assert [word.start for word in result.words] == sorted(word.start for word in result.words)
    assert [len(recognizer.recognize(x).slots["way"]) for x in said("我需要切为二维向上")[:2]] == [4, 4]
    assert sum((r.text, r.tags) == ("酒店", ("hotel",)) for r in map(recognizer.recognize, said(HOTEL))) >= 3
    assert recognizer.recognize(said(BRIGHTER)[0], words=["曾家"]).slots["what"].startswith("曾家")


def test_free_text_goes_on_through_a_pause(base, speech):
    [first, second] = [x for _, x in speech("cmn-aishell.dev")[:2]]
    texts = [base.recognize(x).text for x in (first, second)]
    # The second clause begins like a sentence of the grammar, and is none.
    grammar = f"public <a> = {texts[0][:3]} <DICTATION> {{what=$}} | {texts[1][:4]} 關燈;"
    result = Recognizer.from_grammar(grammar, model=base).recognize(np.concatenate([first[:-3000], second[3000:]]))
    assert result.slots["what"][:3] == texts[0][3:6] and len(result.text) == len("".join(texts))


@pytest.mark.parametrize(
    ("text", "fault"),
    [("public <a> = [播放] <DICTATION>;", "alone"), ("public <a> = <GARBAGE>+;", "alone")],
)
def test_a_sentence_needs_a_word_of_its_own(compiled, text, fault):
    with pytest.raises(InputError, match=f"g.jsgf:1.*{fault}"):
        compiled("g.jsgf", text)


def test_an_authors_own_rule_of_that_name_comes_first(compiled, run):
    graph = compiled("g.jsgf", "public <a> = 倒 <GARBAGE>; <GARBAGE> = 垃圾;")
    assert [run("explain", "--graph", graph, text).code for text in ("倒垃圾", "倒水")] == [0, 1]


def test_what_the_grammar_rejects_is_dictated_and_marked(compiled, dictation, said, run, tmp_path):
    graph = compiled("g.jsgf", f"public <a> = {HOTEL} {{place=hotel}};")
    both = np.concatenate([said(HOTEL)[0], said(BRIGHTER)[0]])
    command, other = streamed(Recognizer.load(graph, fallback=True, dictation=dictation, fast=True).stream(), both)
    assert (command.text, command.slots, command.fallback) == (HOTEL, {"place": "hotel"}, False)
    assert "增加" in other.text and other.fallback and not other.slots and other.rejection.heard == other.text
    soundfile.write(clip := tmp_path / "clip.wav", said(BRIGHTER)[0], 16000)
    options = "decode", "--graph", graph, "--fallback", "--dictation", dictation, "--fast", clip
    assert run(*options).out.endswith("\t(not a command)\n")
    assert json.loads(run(*options, "--format", "jsonl").out)["fallback"] is True
    assert "is not dictation" in run("decode", "--graph", graph, "--fallback", "--dictation", graph, clip).err


def test_keywords_are_found_once_in_unbroken_talk_whatever_the_chunks(base, speech):
    clips = speech("cmn-aishell.dev")[:4]
    keywords, talk = [clip.text[3:7] for clip, _ in clips[::2]], np.concatenate([x[4000:-4000] for _, x in clips])
    spotter = Recognizer.from_phrases([*keywords, "芝麻開門"], spot=True, model=base)
    whole, live = spotter.recognize(talk), streamed(spotter.stream(), talk)
    assert [word.text for word in whole.words] == [result.text for result in live] == keywords
    assert [result.words[0].start for result in live] == pytest.approx([word.start for word in whole.words], abs=0.15)
    assert streamed(spotter.stream(), talk, 7777) == live


def test_only_a_command_after_the_wake_phrase_is_heard(base, speech, said):
    wake, command = speech("cmn-wake.dev")[0][1], said(BRIGHTER)[0]
    recognizer = Recognizer.from_phrases([BRIGHTER], model=base)
    spotter = Recognizer.from_phrases(["小雲小雲"], spot=True, model=base)
    end = round(spotter.recognize(wake).words[-1].end * 16000)
    first = recognizer.recognize(command).words[0].start
    audio = np.concatenate([command, wake[: end + 1600], command[round((first - 0.1) * 16000) :], command])
    [result] = [result for result in streamed(recognizer.stream(wake=spotter), audio) if result.text]
    assert result.text == BRIGHTER
    assert result.words[0].start == pytest.approx((len(command) + end) / 16000 + 0.2, abs=0.15)
    with pytest.raises(ValueError, match="spot"):
        recognizer.stream(wake=recognizer)


def test_a_hot_word_beats_its_homophones_for_one_request_only(base, said):
    samples = said(BRIGHTER)[0]
    plain, hot = base.recognize(samples), base.recognize(samples, words=["曾家", "舒友", "佐野"], nbest=2)
    assert "增加" in plain.text and base.recognize(samples) == plain
    assert [each.text for each in hot.nbest] == [plain.text.replace("增加", "曾家"), plain.text]
    assert "".join(word.text for word in hot.words) == hot.text
    assert comparable("曾家") in comparable("".join(r.text for r in streamed(base.stream(words=["曾家"]), samples)))


@pytest.mark.parametrize(
    ("words", "fault"), [(["한국"], "no reading"), (["字" * 31], "limited"), (["好"] * 201, "limit")]
)
def test_bad_hot_words(base, words, fault):
    with pytest.raises(InputError, match=fault):
        base.stream(words=words)


def test_a_tuning_from_before_the_competition_still_rejects(compiled, standard, said):
    recognizer = Recognizer.load(compiled("g.jsgf", f"public <a> = {BRIGHTER};"))
    tuning = (engine := recognizer._source.engine()).model.tuning
    older = replace(tuning.calibration, utterance={"bias": 6.0, "worst": -5.0})
    engine.model = replace(engine.model, tuning=replace(tuning, calibration=older))
    assert [recognizer.recognize(said(text)[0]).text for text in (BRIGHTER, HOTEL)] == [BRIGHTER, ""]
