"""Other toolkits' corpora, transcripts and n-grams."""

import gzip
import json
import lzma
import math
from contextlib import suppress
from datetime import timedelta
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import soundfile
import srt
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from wfst_asr.errors import InputError
from wfst_asr.hmm.unit_sets import read_unit_set
from wfst_asr.io.clips import read_clips
from wfst_asr.io.manifest import read_manifest, read_sentences
from wfst_asr.io.transcripts import read_transcript, spoken_text
from wfst_asr.lm.arpa import read_arpa
from wfst_asr.lm.ngram import codes
from wfst_asr.lm.sources import read_source
from wfst_asr.phonology.script import fold

fuzz = settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=150)


def jumbles(*pieces):
    return st.lists(st.sampled_from([*pieces, " ", "\t", "\n", "\n"]), max_size=25).map("".join)


def test_kaldi_segments_as_extract_segments_reads_them(write, tmp_path, caplog):
    soundfile.write(tmp_path / "call.wav", np.tile([0.25, -0.5], (32000, 1)), 16000)
    write("wav.scp", "call call.wav\n")
    lines = ["0 1 0", "0 1 1", "0.5 -1.00", "1 2.45", "1 2.6", "0 1 2", "2.2 2.4", "1 1", "0 1 A", "x 1", "1"]
    write("segments", "".join(f"u{n} call {line}\n" for n, line in enumerate(lines)) + "lost other 0 1\n")
    write("text", "u0 早安\nstray 晚安\n")
    found = [samples for _, samples in read_clips(read_manifest(tmp_path))]
    assert [(len(x), x.mean()) for x in found[:4]] == [(16000, 0.25), (16000, -0.5), (24000, -0.125), (16000, -0.125)]
    faults = zip(["only 2.00 s", "no channel 2", "only 2.00 s"], found[4:], strict=True)
    assert all(message in str(error) for message, error in faults)
    assert all(name in caplog.text for name in [*(f"segments:{n}:" for n in range(8, 13)), "stray"])
    write("text", "u0 早安\nu0 晚安\n")
    with pytest.raises(InputError, match=r"text:2: the id 'u0' is taken"):
        read_manifest(tmp_path)


@fuzz
@given(jumbles("u", "r", "u r ", "-1", "0", "2.5", "nan", "1e999", "|", "２", "²", "/"), st.booleans())
def test_any_kaldi_folder_is_read_or_refused(write, tmp_path, text, in_segments):
    write("wav.scp", "r a.wav" if in_segments else text)
    write("segments", text * in_segments)
    with suppress(InputError):
        assert all(0 <= c.start < (c.end or math.inf) for c in read_manifest(tmp_path))


def test_a_folder_of_sounds_and_transcripts(write, tmp_path, caplog):
    (tmp_path / "mei").mkdir()
    for name in ("a.1.wav", "mei/a.1.FLAC", "mei/._a.1.FLAC", "alone.wav", "bad.wav"):
        write(name, "")
    with pytest.raises(InputError, match="no sound file with a transcript"):
        read_manifest(tmp_path)
    write("a.1.lab", "今天 下雨\n")
    write("mei/a.1.TXT", "明天放晴\r\n", "utf-16")
    write("bad.lab", "後\0天")
    assert [(c.id, c.audio, c.speaker, c.text) for c in read_manifest(tmp_path)] == [
        ("a.1", tmp_path / "a.1.wav", "", "今天 下雨"),
        ("mei/a.1", tmp_path / "mei/a.1.FLAC", "mei", "明天放晴"),
    ]
    assert ("alone.wav" in caplog.text, "bad.lab:1" in caplog.text) == (True, True)


def test_align_takes_a_folder_or_subtitles(speech, run, write, tmp_path):
    clip, samples = speech("cmn-sentences.dev")[2]
    text, options = (
        "".join(filter(str.isalpha, clip.text)),
        ("--lang", "cmn", "--model", "classic", "--format", "jsonl"),
    )
    soundfile.write(tmp_path / "a.wav", samples, 16000)
    write("a.lab", text)
    subtitles = write("film.srt", f"1\n00:00:01,000 --> 00:00:04,000\n<i>{text}</i>\n")
    for source in ([tmp_path], [tmp_path / "a.wav", subtitles]):
        assert json.loads(run("align", *source, *options).out)["text"] == text


@pytest.mark.parametrize("name", ["b.lab", "字幕.SRT", "a.lba", "texts/b.trs", "./b"])
def test_a_mistyped_transcript_path_is_not_taken_for_words(run, write, name):
    result = run("align", write("a.wav", ""), name)
    assert (result.code, f"{name}: no such file" in result.err) == (1, True)


@pytest.mark.parametrize(
    "text",
    [
        "1\r\n0:00:01.5 --> 0:00:02.0 X1:4\r\n{\\an8}<font color='red'>早安</font>\r\n"
        "\r\n各位\r\n2\r\n0:0:3,0-->0:0:4,0\r\n101",
        "WEBVTT - 片名\n\nNOTE 不要唸\n\nSTYLE\n::cue {}\n\n開場\n"
        "00:01.000 --> 00:02.000 line:0\n<v 小美>早<00:01.500>安\n"
        "<ruby>各<rt>gè</rt></ruby><c.loud>位</c>\n\nNOTE\n也不要\n\n結尾\n00:03.000 --> 00:04.000\n&#49;01\n",
        "0 2000000 sil\n2000000 5000000 早安\n5000000 7000000 各位\n7000000 8000000 sp\n8000000 9900000 101\n",
        "0.500000\t1.000000\t早安 各位\n1.200000\t1.400000\t\n2.000000\t3.000000\t101\n",
        "早安 各位\n101\n",
    ],
    ids=["srt", "vtt", "htk", "audacity", "plain"],
)
def test_only_the_words_of_a_transcript_are_read(write, text):
    assert [line.split() for line in read_transcript(write("a", text)).split("\n")] == [["早安", "各位"], ["101"]]


@given(st.lists(st.text("雨天12<，-> a&", min_size=1).map(str.strip).filter(bool), min_size=1))
def test_subtitles_from_another_writer(texts):
    texts = [text.replace("<1", "< 1").replace("<2", "< 2") for text in texts]  # Those would open a time stamp.
    cues = [srt.Subtitle(n, timedelta(0, n), timedelta(0, n + 1), text) for n, text in enumerate(texts)]
    assert spoken_text(srt.compose(cues), Path()).split("\n") == texts


@fuzz
@given(
    jumbles("WEBVTT", "0:01 --> 0:02", "1", "0.5", "<rt>", "&#x110000;", "雨", "text", "sentence", "locale", ",", '"')
)
def test_any_text_gives_sentences_or_is_refused(text):
    with suppress(InputError):
        assert len("".join(read_sentences(Path("a"), text, "cmn"))) <= len(text)


VOICES = "client_id\tpath\tsentence_id\tsentence\tlocale\n"


@pytest.mark.parametrize(
    "text",
    [
        VOICES
        + "e3\ta.mp3\t9f\t外面下雨\tzh-TW\n7c\tb.mp3\t0a\t出面落緊雨\tzh-HK\n1d\tc.mp3\t5b\t落雨（lo̍h-hōo）\tnan-tw\n",
        "sentence_id\tsentence\tsource\n9f\t外面下雨\t維基\n",
        "ID,Audio,Text,Lang\n1,a.wav,外面下雨,cmn\n2,b.wav,落雨,nan\n",
        "1\n00:00:01,000 --> 00:00:02,000\n外面下雨\n",
    ],
    ids=["validated", "sentences", "manifest", "srt"],
)
def test_a_language_model_learns_a_table_s_sentences(write, lexicons, text):
    assert read_source(write("validated.tsv", text), lexicons["cmn"], 2).words.keys() == {"外面", "下雨"}


@pytest.mark.parametrize("locale", ["zh-HK", "yue", "ja"])
def test_other_languages_of_common_voice_are_refused(write, lexicons, locale):
    path = write("train.tsv", f"{VOICES}7c\tb.mp3\t0a\t唔該\t{locale}\n")
    for read in (read_manifest, lambda path: read_source(path, lexicons["cmn"], 2)):
        with pytest.raises(InputError, match=f"{locale}, which is neither Mandarin"):
            read(path)


def arpa(*levels):
    """Each level gives its n-grams' probabilities."""
    lines = ["\\data\\", *(f"ngram {n}={len(level)}" for n, level in enumerate(levels, 1))]
    for n, level in enumerate(levels, 1):
        lines += ["", f"\\{n}-grams:", *(f"{math.log10(p) if p else '-inf'}\t{gram}" for gram, p in level.items())]
    return "\n".join([*lines, "", "\\end\\", ""])


def probability(model, text):
    return float(np.exp(-model.cost(codes(fold(text))[None]))[0])


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lzma.compress, lambda data: data.decode().encode("utf-16")])
def test_arpa_is_known_by_its_contents(tmp_path, lexicons, pack):
    text = "Made by a toolkit\n\n" + arpa({"<s>": 0, "</s>": 0.2, "咖啡": 0.6, "紅茶": 0.2})
    (tmp_path / "drinks.txt").write_bytes(pack(text.encode()))
    assert read_source(tmp_path / "drinks.txt", lexicons["cmn"], 2).words == pytest.approx(
        {"咖啡": 0.75, "紅茶": 0.25}, abs=1e-3
    )


def test_two_spellings_of_a_character_add_up(write):
    random, tokens = np.random.default_rng(0), "們们說说好"
    joint = random.dirichlet(np.ones(125)).reshape(5, 5, 5)
    tables = [joint.sum((1, 2)), joint.sum(2) / joint.sum((1, 2))[:, None], joint / joint.sum(2, keepdims=True)]
    model = read_arpa(
        write("a", arpa(*({" ".join(tokens[n] for n in at): p for at, p in np.ndenumerate(t)} for t in tables)))
    )
    classes = {"們": [0, 1], "說": [2, 3], "好": [4]}
    for gram in product(classes, repeat=3):
        a, b, c = map(classes.get, gram)
        expected = joint[np.ix_(a, b, c)].sum() / joint[np.ix_(a, b)].sum()
        assert probability(model, "".join(gram)) == pytest.approx(expected, rel=1e-3)


def test_a_spelling_that_is_not_listed_adds_its_backed_off_share(write):
    model = read_arpa(write("a", arpa({"們": 0.2, "们": 0.2, "我": 0.6}, {"我 們": 0.6})))
    assert (probability(model, "們"), probability(model, "我們")) == pytest.approx((0.4, 0.7), abs=1e-3)


@pytest.mark.parametrize("word", ["茶", "紅茶"])
@pytest.mark.parametrize("token", ["<NOISE>", "[laughter]", "-pau-", "!SIL", "iPhone", "a", "#0"])
def test_foreign_tokens_and_zero_probabilities_are_skipped_and_counted(write, lexicons, caplog, word, token):
    unigrams = {"<s>": 0, "</s>": 0.2, "<unk>": 0.1, word: 0.3, "喝": 0.3, token: 0.1, "酒": 0, "\u200b": 1e-9}
    path = write("a.arpa", arpa(unigrams, {f"喝 {word}": 0.5, f"喝 {token}": 0.1, "喝 喝": 0}))
    source = read_source(path, lexicons["cmn"], 2)
    assert 0.499 < probability(source.characters, "喝" + word[0]) < 0.7  # It may share in what was skipped.
    assert f"skipped 2 lines with tokens that are not Chinese, such as {token!r}" in caplog.text
    assert "skipped 3 lines with no probability" in caplog.text


@fuzz
@given(
    jumbles(
        "-1 ", "-inf ", "nan ", "0 ", "1e9", "-1e999", "\n-1 茶", "紅茶", "<s>", "</s>", "x", "\n\\2-grams:\n", "\u3000"
    )
)
def test_any_arpa_file_is_read_or_refused(write, lexicons, text):
    with suppress(InputError):
        path = write("a.arpa", f"\\data\\\n\\1-grams:\n-1 水\n{text}\n\\end\\\n")
        assert np.isfinite(read_source(path, lexicons["cmn"], 2).characters.costs[0]).all()


@pytest.mark.parametrize("text", ["", "# states = 3\n"])
def test_an_empty_unit_set_gets_a_warning(write, caplog, text):
    read_unit_set(write("mine.toml", text))
    assert "mine.toml: sets nothing" in caplog.text
