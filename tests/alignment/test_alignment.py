"""Forced alignment on real speech."""

import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
import soundfile
from support import praat_tiers, write_manifest

from wfst_asr.alignment.text import words_of
from wfst_asr.io.manifest import Clip
from wfst_asr.phonology.romanisation import unparse


@pytest.mark.parametrize(
    ("lang", "text", "reading", "expected", "skipped"),
    [
        ("nan", "beh去 lâi--ah，OK$", "", ["beh:beh4", "+去:khi3", "+lâi--ah:lai5--ah4", ",OK:oo1-khe1"], []),
        ("cmn", "nǐhǎo ma, ж 世界", "", ["nǐhǎo:ni3 hao3", "+ma:ma5", ",世界:shi4 jie4"], ["ж"]),
        ("cmn", "第3名", "", ["第3:di4 + san1", "+名:ming2"], []),
        ("cmn", "很(hěn)長(zhǎng)", "", ["很:hen3", "+長:zhang3"], []),
        ("nan", "台灣人 Tâi-uân-lâng", "", ["台灣人:tai5-uan5-lang5"], []),
        ("cmn", "我們好", "wo3 men5 hao4", ["我們:wo3 men5", "+好:hao4"], []),
        ("nan", "真好矣。", "Tsin hó--ah.", ["真:tsin1", "+好矣:ho2--ah4"], []),
    ],
)  # fmt: skip
def test_transcripts_become_words(lexicons, lang, text, reading, expected, skipped):
    words, left_out = words_of(Clip("a", None, text=text, reading=reading), lexicons[lang])
    assert ([f"{boundary}{word}:{unparse(readings[0].syllables)}" for boundary, word, readings in words], left_out) == (
        expected,
        skipped,
    )


@pytest.fixture(scope="module")
def sentence(speech, tmp_path_factory):
    samples = next(x for clip, x in speech("nan-sentences.dev") if clip.text.startswith("這港水真大港"))
    soundfile.write(path := tmp_path_factory.mktemp("align") / "a.wav", samples, 16000)
    return path


def test_characters_and_romanisation_give_the_same_tones(sentence, run, tmp_path):
    rows = [
        json.loads(run("align", sentence, text, "--format", "jsonl").out)
        for text in ("這港水真大港。", "Tsit káng tsuí tsin tuā káng.")
    ]
    for row in rows:
        assert [s["citation"] for s in row["syllables"]] == ["tsit4", "kang2", "tsui2", "tsin1", "tua7", "kang2"]
        assert [s["heard_tone"] for s in row["syllables"][1:]] == [1, 2, 7, 3, 2]
        assert len(row["phones"]) == 18
    assert [s["start"] for s in rows[0]["syllables"]] == pytest.approx(
        [s["start"] for s in rows[1]["syllables"]], abs=0.03
    )
    assert "syllable\t" in run("align", sentence, "這港水真大港", "--lang", "nan").out


def test_praat_reads_the_tiers_and_the_plot_has_its_glyphs(sentence, run, tmp_path):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        options = "--lang", "nan", "-o", tmp_path / "a.TextGrid", "--plot", tmp_path / "a.png"
        assert run("align", sentence, "這港水真大港", *options).code == 0
    assert not [warning for warning in caught if "Glyph" in str(warning.message)]
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    tiers = praat_tiers(tmp_path / "a.TextGrid")
    assert "".join(label for *_, label in tiers["words"]) == "這港水真大港"
    assert "".join(label for *_, label in tiers["citation tones"]) == "422172"
    edges = [{time for interval in tiers[name] for time in interval[:2]} for name in ("words", "syllables", "phones")]
    assert edges[0] <= edges[1] <= edges[2]


def test_the_variant_that_was_spoken_is_chosen(speech, run, tmp_path):
    """The corpus states each word's reading, and the lexicon offers several."""
    clips = [replace(clip, reading="") for clip, _ in speech("nan-sentences.dev")[:40]]
    rows = map(
        json.loads, run("align", write_manifest(tmp_path / "m.tsv", clips), "--format", "jsonl").out.splitlines()
    )
    from wfst_asr.phonology.romanisation import numbered, parse

    right = []
    for row, (clip, _) in zip(rows, speech("nan-sentences.dev"), strict=False):
        stated = [numbered(s)[:-1] for s in parse(clip.reading.split("/")[0], "nan")]
        if len(stated) == len(row.get("syllables", ())):
            right += [s["citation"][:-1] == own for s, own in zip(row["syllables"], stated, strict=True)]
    assert len(right) > 250
    assert np.mean(right) > 0.95


def test_a_mismatch_is_named_with_its_cause_and_the_rest_are_aligned(speech, run, tmp_path):
    clips = [clip for clip, _ in speech("cmn-sentences.dev")[:6]]
    clips[0] = replace(clips[0], id="long", text=clips[0].text.rstrip("。") * 6)
    clips[2] = replace(clips[2], id="other", text="今天天氣很好我們一起去公園散步吧")
    clips[3] = replace(clips[3], id="short", text=clips[3].text[:2])
    clips[4] = replace(clips[4], id="letters", text="привет")
    result = run("align", write_manifest(tmp_path / "m.tsv", clips), "--format", "jsonl", "--jobs", 2)
    errors = [json.loads(line).get("error", "") for line in result.out.splitlines()]
    causes = ["too long", "", "may not be the ones spoken", "only part", "no reading for", ""]
    assert [cause in error and bool(cause) == bool(error) for cause, error in zip(causes, errors, strict=True)] == [
        True
    ] * 6
    assert (result.code, "m.tsv:2: long is not aligned" in result.err) == (1, True)


def test_subtitles_keep_the_transcripts_digits_and_punctuation(sentence, run):
    assert "「這港水」，真大港！\n" in run("align", sentence, "「這港水」，真大港！", "--format", "srt").out


def test_a_long_recording_with_its_transcript_in_a_file(speech, run, write, tmp_path):
    clips = speech("nan-sentences.dev")[::7]
    soundfile.write(tmp_path / "a.wav", np.concatenate([x for _, x in clips]), 16000)
    transcript = write("a.txt", "\n".join(clip.text for clip, _ in clips))
    row = json.loads(run("align", tmp_path / "a.wav", transcript, "--lang", "nan", "--format", "jsonl").out)
    ends = np.cumsum([len(x) / 16000 for _, x in clips])
    owners = [n for n, (clip, _) in enumerate(clips) for char in clip.text if char.isalnum()]
    found = [np.searchsorted(ends, (s["start"] + s["end"]) / 2) for s in row["syllables"]]
    assert np.mean(np.array(found) == owners) > 0.99


def test_speech_that_a_long_transcript_leaves_out_does_not_lead_the_rest_astray(speech, run, write, tmp_path):
    clips = speech("nan-words-new-voice.dev")[:80]
    soundfile.write(tmp_path / "a.wav", np.concatenate([x for _, x in clips]), 16000)
    kept = [(n, clip.text) for n, (clip, _) in enumerate(clips) if n not in (10, 11, 30, 31)]
    transcript = write("a.txt", "\n".join(text for _, text in kept))
    row = json.loads(run("align", tmp_path / "a.wav", transcript, "--lang", "nan", "--format", "jsonl").out)
    ends = np.cumsum([len(x) / 16000 for _, x in clips])
    found = [np.searchsorted(ends, (s["start"] + s["end"]) / 2) for s in row["syllables"]]
    assert np.mean(np.array(found) == [n for n, text in kept for _ in text]) > 0.9
