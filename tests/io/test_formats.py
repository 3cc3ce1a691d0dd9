"""Each output format, read back by a reader that is not ours."""

import io
import json
import subprocess
import sys

import numpy as np
import pytest
import soundfile
import srt
import webvtt
from hypothesis import given
from hypothesis import strategies as st
from support import praat_tiers, word_table

from wfst_asr import Result, Word
from wfst_asr.io.formats import Layout

AWKWARD = ["<b>粗</b>", "a --> b", 'say "hi"', "{\\an8}", "x\n\ny", ";;c", "A&B", "兩 字\t"]


def result_of(texts, gap=1.0):
    words = [
        Word(text, 3599 + n * (0.5 + gap), 3599.5 + n * (0.5 + gap), 0.5, "cmn", "a1") for n, text in enumerate(texts)
    ]
    return Result("".join(texts), 0.5, tuple(words))


def test_srt():
    cues = list(srt.parse(Layout("srt").render("a", result := result_of(AWKWARD), 4000)))
    assert [(c.start.total_seconds(), c.end.total_seconds()) for c in cues] == [(w.start, w.end) for w in result.words]
    assert [cue.content for cue in cues[:5]] == ["＜b＞粗＜/b＞", "a --＞ b", 'say "hi"', "｛＼an8｝", "x y"]


def test_webvtt():
    import html

    cues = webvtt.from_string(Layout("vtt").render("a", result_of(AWKWARD), 4000))
    assert [html.unescape(cue.text) for cue in cues][:3] == AWKWARD[:3]
    assert (len(cues), cues[0].start, cues[1].end) == (len(AWKWARD), "00:59:59.000", "01:00:01.000")


def test_long_speech_is_cut_into_short_cues():
    cues = list(srt.parse(Layout("srt").render("a", result := result_of(["字"] * 500, gap=0), 4000)))
    assert "".join(cue.content for cue in cues) == result.text
    assert all(3 < len(cue.content) <= 12 for cue in cues)


def test_textgrid(tmp_path):
    for result in (result_of(AWKWARD), result_of(["甲", "乙"], gap=0), Result()):
        (tmp_path / "a.TextGrid").write_text(Layout("textgrid").render("a", result, 4000))
        expected = [(w.start, w.end, w.text.replace("\n\n", " ").replace("\t", " ")) for w in result.words]
        assert praat_tiers(tmp_path / "a.TextGrid")["words"] == expected


@given(st.text(min_size=1), st.text(min_size=1))
def test_any_text_stays_in_its_own_field(name, text):
    from urllib.parse import unquote

    result = result_of([text])
    table = np.loadtxt(io.StringIO(Layout("ctm").render(name, result, 1)), object, comments=";;")
    assert list(map(unquote, table)) == [name, "1", "3599.00", "0.50", text, "0.500"]
    (line,) = Layout("jsonl").render(name, result, 1).splitlines()
    assert (json.loads(line)["id"], json.loads(line)["text"]) == (name, text)
    (line,) = Layout("text", with_id=True).render(name, result, 1).splitlines()
    assert line.count("\t") == 1


@pytest.fixture(scope="module")
def folder(speech, compiled, tmp_path_factory):
    clips, folder = speech("nan-words-new-voice.dev")[:3], tmp_path_factory.mktemp("audio")
    (folder / "sub").mkdir()
    for name, (_, samples) in zip(("a.wav", "b.FLAC", "sub/a.wav"), clips, strict=True):
        soundfile.write(folder / name, samples, 16000)
    (folder / "notes.txt").write_text("not audio")
    return folder, compiled("w.tsv", word_table(clip for clip, _ in clips)), [clip.text for clip, _ in clips]


def test_a_folder_gives_a_line_or_a_file_for_each_recording(folder, run, tmp_path):
    audio, graph, texts = folder
    assert run("decode", "--graph", graph, audio).out == "a\t{}\nb\t{}\nsub/a\t{}\n".format(*texts)
    assert run("decode", "--graph", graph, "--format", "srt", audio).code == 2
    assert run("decode", "--graph", graph, "--format", "srt", audio, "-o", tmp_path / "out").code == 0
    assert [next(srt.parse(path.read_text())).content for path in sorted((tmp_path / "out").iterdir())] == texts
    assert run("decode", "--graph", graph, audio / "a.wav", "-o", tmp_path / "a.TextGrid").code == 0
    assert praat_tiers(tmp_path / "a.TextGrid")["words"][0][2] == texts[0]
    assert run("decode", "--graph", graph, audio / "a.wav", "-o", audio / "a.wav").code == 2
    lines = run("decode", "--graph", graph, audio / "a.wav", audio / "sub/a.wav").out.splitlines()
    assert [line.split("\t")[0] for line in lines] == [str(audio / "a.wav"), str(audio / "sub/a.wav")]


def test_standard_input_with_no_length_and_a_closed_pipe(folder):
    audio, graph, texts = folder
    data = bytearray((audio / "a.wav").read_bytes())
    data[4:8] = data[40:44] = bytes(4)
    command, pipe = [sys.executable, "-m", "wfst_asr", "decode", "--graph", graph], subprocess.PIPE
    assert subprocess.run([*command, "-"], input=data, stdout=pipe, check=True).stdout.decode() == texts[0] + "\n"
    with subprocess.Popen([*command, audio], stdout=pipe, stderr=pipe) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
