"""Files of timed text, and the audio within their times."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import parselmouth
import pytest
from hypothesis import given
from hypothesis import strategies as st
from parselmouth.praat import call

from wfst_asr import InputError
from wfst_asr.io.segments import Segment, Stretches, read_segments
from wfst_asr.io.transcripts import entries_of, read_transcript

TIMED = {
    "srt": "1\n00:00:01,500 --> 00:00:03,000\n早安\n\n2\n00:01:02,000 --> 00:01:04,250\n各位\n",
    "whisper.cpp": "\n[00:00:01.500 --> 00:00:03.000]  早安\n[00:01:02.000 --> 00:01:04.250]  各位\n",
    "lrc": "[ti:歌]\n[offset:+500]\n[01:02.50]<01:02.50>各位\n[00:02.00]早安\n[00:03.50]\n[01:04.75]\n",
    "audacity": "1.500000\t3.000000\t早安\n62.000000\t64.250000\t各位\n",
    "ass": "[Script Info]\n[Events]\nDialogue: 0,0:00:01.50,0:00:03.00,A,,0,0,0,,{\\b1}早安\n"
    "Dialogue: 0,0:01:02.00,0:01:04.25,A,,0,0,0,,各位\n",
    "table": "Start;End;Text\n1,5;3;早安\n1:02;64.25;各位\n",
    "pairs": "1.5 3\n62 64.25\n",
    "rttm": "SPEAKER a 1 62 2.25 <NA> <NA> b <NA> <NA>\nSPEAKER a 1 1.5 1.5 <NA> <NA> a <NA> <NA>\n",
}


@pytest.mark.parametrize("kind", TIMED)
def test_times_are_read_from_each_kind_of_file(write, kind):
    path = write("a", TIMED[kind])
    assert [(entry.start, entry.end) for entry in read_segments(path)] == [(1.5, 3), (62, 64.25)]
    assert kind in ("table", "pairs", "rttm") or read_transcript(path) == "早安\n各位"


def test_a_time_in_a_sentence_is_no_stamp(write):
    assert read_transcript(write("a", "10:30 開會\n別遲到\n")) == "10:30 開會\n別遲到"
    assert read_transcript(write("a", "0:00\n開會\n0:04\n別遲到\n0:09\n好\n")) == "開會\n別遲到\n好"


@pytest.mark.parametrize("command", ["Save as text file", "Save as short text file"])
def test_textgrids_that_praat_wrote(tmp_path, command):
    grid = parselmouth.TextGrid(0, 9, ["甲", "bell", "乙", "phones"], ["bell"])
    call(grid, "Insert point", 2, 1, "ding")
    for tier, start, text in ((1, 5, '他說 "好" 3 次!'), (3, 2, "早安"), (4, 2, "ts")):
        for time in (start, start + 1.5):
            call(grid, "Insert boundary", tier, time)
        call(grid, "Set interval text", tier, 2, text)
    call(grid, command, str(tmp_path / "a"))
    found = [(entry.start, entry.end, entry.speaker, entry.text) for entry in read_segments(tmp_path / "a")]
    assert found == [(2, 3.5, "乙", "早安"), (5, 6.5, "甲", '他說 "好" 3 次!')]


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("早安\n", "a: holds no times"),
        ("start,end\n1,2\n5,4\n", "a:3: this starts before 0 or ends before it starts"),
        ("start\tend\n1\tsoon\n", "a:2: 'soon' is no time"),
        ('File type = "ooTextFile"\nObject class = "TextGrid"\n0\n1\n<exists>\n1\n5\n', "a:7: a text in quotation"),
    ],
)
def test_a_fault_is_named_with_its_line(write, text, fault):
    with pytest.raises(InputError, match=fault):
        read_segments(write("a", text))


PIECES = [
    "[0:01.5]",
    "[0:01 --> 0:02]",
    "1:02",
    "[offset:9]",
    "[Script Info]",
    "Dialogue:",
    ",",
    "\n",
    "\n",
    "雨",
    " 3 ",
]
PIECES += ['File type = "ooTextFile" "TextGrid" 0 1 1 ', '"IntervalTier"', '"', " 1e999 ", "SPEAKER ", "start,end"]


@given(st.lists(st.sampled_from(PIECES)).map("".join))
def test_any_text_gives_entries_or_is_refused(tmp_path_factory, text):
    (path := tmp_path_factory.getbasetemp() / "segments").write_text(text)
    with suppress(InputError):
        assert all(1 <= entry.line <= 1 + text.count("\n") for entry in entries_of(text, Path()))
        assert all(entry.start >= 0 for entry in read_segments(path))


@given(st.lists(st.tuples(st.integers(0, 120), st.integers(0, 60)), max_size=6), st.integers(1, 40))
def test_stretches_are_slices(spans, block):
    samples = np.arange(100)
    segments = [Segment(start / 16000, (start + length) / 16000) for start, length in sorted(spans)]
    stretches = Stretches(np.split(samples, range(block, 100, block)), segments)
    found = [[x for block in stretch for x in block] for stretch in stretches]
    assert (found, stretches.samples) == ([samples[a : a + n].tolist() for a, n in sorted(spans)], 100)
