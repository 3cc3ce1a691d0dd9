"""Scripts as people have them: what in them is to be said, and what is listed when they do not match."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
import soundfile
import srt
import webvtt
from hypothesis import given
from hypothesis import strategies as st
from support import praat_tiers

from wfst_asr.alignment.phrases import phrases_of
from wfst_asr.alignment.script import script_of
from wfst_asr.alignment.spotting import spotted
from wfst_asr.hmm.syllable_loop import first_classes
from wfst_asr.io.transcripts import entries_of, lines_of

WALKTHROUGH = Path(__file__).parents[2] / "docs/walkthroughs/subtitles.md"


def script(text):
    return script_of(lines_of(entries_of(text, Path())))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[音樂] ♪ 你好\n- 再見", [("你好", "", ""), ("再見", "", "")]),
        ("說話人1 00:05\n好\n王明(記者) 1:02:03\n走", [("說話人1：好", "說話人1", ""), ("王明：走", "王明", "")]),
        ("王明（記者）：你好", [("王明（記者）：你好", "王明", "")]),
        ("Amy: 你好", [("你好", "Amy", "")]),
        ("甲：\n好\n甲：\n可以指：\n走", [("甲：好", "甲", ""), ("甲：可以指：", "甲", ""), ("走", "", "")]),
        ("你好\nHello.\n再見\nBye.", [("你好", "", "Hello."), ("再見", "", "Bye.")]),
        ("你好\nOK\n再見\n好\n走吧", [(x, "", "") for x in ("你好", "OK", "再見", "好", "走吧")]),
        ("1\n0:01 --> 0:02\nHow are you today?\n你好", [("你好", "", "How are you today?")]),
        ("1\n0:01 --> 0:02\n- 你好\n- 再見", [("你好", "", ""), ("再見", "", "")]),
        ("Lí hó bô\nTsiah pá bē", [("Lí hó bô", "", ""), ("Tsiah pá bē", "", "")]),
        ("下午3:30開會", [("下午3:30開會", "", "")]),
    ],
)
def test_what_is_to_be_said(text, expected):
    assert [(line.spoken.strip(), line.label, line.translation) for line in script(text)] == expected


@given(st.lists(st.sampled_from([*"天氣好，。：（）[]- \n3ж", "OK", "甲：", "很長的一句話" * 5])).map("".join))
def test_phrases_cover_their_lines_and_hold_their_words(lexicons, text):
    lines = script(text)
    phrases = list(phrases_of(lines, [lexicons["cmn"], lexicons["nan"]]))
    for at in {phrase.line for phrase in phrases}:
        assert [n for phrase in phrases if phrase.line == at for n in phrase.span] == list(range(len(lines[at].text)))
    assert all(part.start in phrase.span for phrase in phrases for own in phrase.words.values() for part in own)


def test_the_search_passes_over_hundreds_of_lines_and_long_speech(lexicons, model):
    """On scores that are made up: each frame fits one state, and all others lose."""
    rng, units = np.random.default_rng(0), model.units
    lines = ["".join(rng.choice(list("天地人山水風花雪月車馬書東西南北"), 6)) for _ in range(500)]
    phrases = list(phrases_of(script("\n".join(lines)), [lexicons["cmn"]]))
    offsets, states, expected = first_classes(units), [], []
    for number in [*range(10), *range(300, 500)]:
        start = len(states)
        for part in phrases[number].words["cmn"]:
            for one in part.readings[0].syllables:
                phones = units.spellings["cmn"][one.initial, one.final]
                states += [state for phone in phones for state in range(*offsets[phone : phone + 2]) for _ in "abc"]
        expected.append((number, "cmn", start, len(states)))
        states += [offsets[units.silence]] * 20 + rng.integers(offsets[-1], size=1500 * (number == 400)).tolist()
    losses = 9 * (np.arange(offsets[-1]) != np.array(states)[:, None]).astype(np.float32)
    blocks = ((own, own[:, offsets[units.silence]]) for own in np.array_split(losses, len(losses) // 1000))
    assert spotted(phrases, units, blocks) == expected


@pytest.fixture(scope="module")
def talk(speech, standard, tmp_path_factory):
    """Five sentences, with the times at which each one's clip starts and ends."""
    clips = {clip.id[-4:]: samples for clip, samples in speech("cmn-aishell.dev")}
    parts = [clips[name] for name in ("0211", "0230", "0304", "0233", "0272")]
    soundfile.write(path := tmp_path_factory.mktemp("talk") / "talk.wav", np.concatenate(parts), 16000)
    return path, np.cumsum([0, *map(len, parts)]) / 16000


def test_each_kind_of_fault_is_listed_where_it_is(talk, run, write):
    path, edges = talk
    text = "他问：什么是财政转移支付\n（笑）这样的鸡蛋面包非常不好\n[掌声]\n"
    text += "国务院派出八个督察组\n明天会下雨吗\n市场：低迷情况显而易见"
    result = run("align", path, write("a.txt", text), "--format", "jsonl")
    found = json.loads(result.out)
    statuses = [(line["status"], line.get("speaker")) for line in found["lines"]]
    assert statuses == [("matched", "他问"), *((x, None) for x in ("changed", "note", "matched", "unsaid", "matched"))]
    faults = [(x["kind"], x["number"], np.searchsorted(edges, x["start"]) - 1) for x in found["mismatches"]]
    assert faults == [("changed", 2, 1), ("unwritten", 2, 2), ("unsaid", 5, 3)]
    assert (result.code, re.search(r"a.txt:5: .* written but not said: 明天会下雨吗", result.err) is None) == (0, False)
    assert "may not be the ones spoken" in run("align", path, "明天会下雨吗\n我们一起去公园散步吧").err


def test_lines_are_cues_and_translations_stay_under_them(talk, run, write):
    def cues(text, *options):
        result = run("align", talk[0], write("a.txt", text), "--lang", "cmn", "--format", "srt", *options)
        return [cue.content for cue in srt.parse(result.out)]

    assert cues("什么是\n财政转移支付") == ["什么是", "财政转移支付"]
    assert cues("什么是\n财政转移支付", "--cues", "pauses") == ["什么是财政转移支付"]
    bilingual = "[00:00.00]什么是财政转移支付？\n[00:00.00]What is a transfer payment?"
    assert cues(bilingual) == ["什么是财政转移支付？\nWhat is a transfer payment?"]


def test_the_walkthrough(talk, recipe, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("wfst_asr.graph.recipe.DICTATION", recipe)
    page, (path, edges) = WALKTHROUGH.read_text(), talk
    text, listed = re.findall(r"```text\n(.*?)```", page, re.DOTALL)
    Path("script.txt").write_text(text)
    Path("talk.wav").symlink_to(path)
    results = [run(*shlex.split(command)) for command in re.findall(r"\$ wfst-asr (.*)", page)]
    assert [result.code for result in results] == [0] * 5
    assert re.sub(r"\d+\.\d", "", listed).strip() in re.sub(r"\d+\.\d", "", results[0].err)
    first, filled, draft = (list(srt.parse(Path(f"{name}.srt").read_text())) for name in ("talk", "filled", "draft"))
    assert [cue.content for cue in first] == [line for line in text.split() if "剪掉" not in line]
    times = [time.total_seconds() for cue in filled for time in (cue.start, cue.end)]
    assert np.searchsorted(edges, times).tolist() == [1, 1, 2, 2, 3, 3, 4, 4, 5, 5]
    assert "制造" in filled[2].content
    assert all(len(cue.lines) <= 2 and max(map(len, cue.lines)) <= 8 for cue in webvtt.read("phone.vtt"))
    assert [label for *_, label in praat_tiers("words.TextGrid")["lines"]] == [cue.content for cue in draft]
