"""Cues within their limits, and speakers in each format, read back by readers that are not ours."""

import json
from dataclasses import replace

import srt
import webvtt
from hypothesis import given
from hypothesis import strategies as st
from support import praat_tiers

from wfst_asr import Result, Word
from wfst_asr.io.cues import CueRules
from wfst_asr.io.formats import Layout
from wfst_asr.io.segments import Segment


def said(texts, gaps=None, speakers=None):
    words, now = [], 1.0
    for n, text in enumerate(texts):
        end = round(now + 0.25 * len(text), 2)
        words.append(Word(text, now, end, 1, "cmn", "a1 " * len(text), speaker=speakers[n] if speakers else ""))
        now = round(end + (gaps[n] if gaps else 0), 2)
    return Result("".join(texts), 1, tuple(words))


def subtitles(result, **rules):
    return list(srt.parse(Layout("srt", cues=CueRules(**rules)).render("a", result, 100)))


@given(
    st.lists(st.tuples(st.text("天地人，", min_size=1, max_size=7), st.sampled_from([0, 0, 0.1, 0.7])), max_size=40),
    st.integers(6, 20), st.integers(1, 3), st.integers(1, 8), st.sampled_from(["", "S1"]),
)  # fmt: skip
def test_cues_keep_every_character_and_every_limit(words, chars, lines, seconds, speaker):
    result = said([text for text, _ in words], [gap for _, gap in words], [speaker] * len(words))
    cues = subtitles(result, max_chars=chars, max_lines=lines, max_seconds=seconds)
    assert "".join(cue.content for cue in cues).replace("\n", "").replace("S1: ", "") == result.text
    for cue, after in zip(cues, [*cues[1:], None], strict=False):
        rows = cue.content.split("\n")
        assert len(rows) <= lines
        assert max(map(len, rows)) <= chars
        assert 0 < (cue.end - cue.start).total_seconds() <= seconds + 0.001
        assert not after or cue.end <= after.start


def test_cues_and_rows_break_at_phrases():
    result = said(["如果", "下雨，", "我們", "明天", "就", "不去", "爬山"])
    assert [cue.content for cue in subtitles(result, max_chars=10)] == ["如果下雨，", "我們明天就不去爬山"]
    assert [cue.content for cue in subtitles(result, max_chars=10, max_lines=2)] == ["如果下雨，\n我們明天就不去爬山"]
    paused = said(["我們", "明天", "不去", "爬山", "好嗎"], [0, 0, 0, 0.3, 0])
    assert [cue.content for cue in subtitles(paused, max_chars=8)] == ["我們明天不去爬山", "好嗎"]


def test_a_segment_is_one_cue_with_its_own_times():
    result = said(["很長的一句話"] * 6, [0.6] * 6)
    result = replace(result, words=tuple(replace(word, segment=1) for word in result.words))
    [cue] = subtitles(result, segments=[Segment(0, 0.5), Segment(0.75, 20)])
    assert (cue.start.total_seconds(), cue.end.total_seconds(), cue.content) == (0.75, 20, result.text)


def test_every_format_names_the_speakers(tmp_path):
    result = said(["你好", "嗎", "很好"], [0, 0, 0], ["S1", "S1", "<乙> b"])
    text, lines, ctm, rttm, lrc, vtt, grid = (
        Layout(form).render("a", result, 4) for form in ("text", "jsonl", "ctm", "rttm", "lrc", "vtt", "textgrid")
    )
    assert text == "S1: 你好嗎\n<乙> b: 很好\n"
    assert [cue.content for cue in subtitles(result)] == ["S1: 你好嗎", "＜乙＞ b: 很好"]
    assert [(cue.voice, cue.text) for cue in webvtt.from_string(vtt)] == [("S1", "你好嗎"), ("&lt;乙&gt; b", "很好")]
    assert json.loads(lines)["turns"][0] == {"speaker": "S1", "start": 1, "end": 1.75, "text": "你好嗎"}
    assert [line.split()[6:] for line in ctm.splitlines()][1:] == [["lex", "S1"], ["lex", "<乙>%20b"]]
    assert rttm.splitlines()[0] == "SPEAKER a 1 1.00 0.75 <NA> <NA> S1 <NA> <NA>"
    assert lrc == "[00:01.00]S1: 你好嗎\n[00:01.75]＜乙＞ b: 很好\n[00:02.25]\n"
    (tmp_path / "a.TextGrid").write_text(grid)
    assert praat_tiers(tmp_path / "a.TextGrid")["speakers"] == [(1, 1.75, "S1"), (1.75, 2.25, "<乙> b")]


def test_speakers_who_overlap_have_a_tier_each(tmp_path):
    words = Word("甲", 0, 2, 1, "cmn", "", speaker="S1"), Word("乙", 1, 3, 1, "cmn", "", speaker="S2")
    (tmp_path / "a.TextGrid").write_text(Layout("textgrid").render("a", Result(words=words), 4))
    tiers = praat_tiers(tmp_path / "a.TextGrid")
    assert (tiers["S1 - words"], tiers["S2 - words"]) == ([(0, 2, "甲")], [(1, 3, "乙")])
