import pytest

from wfst_asr import InputError
from wfst_asr.grammar.wordlist import read_words
from wfst_asr.io.manifest import read_manifest
from wfst_asr.io.textfiles import read_table, read_text
from wfst_asr.jsgf.syntax import read_grammar
from wfst_asr.rules.syntax import read_rules

TABLE = "word\treading\tlang\n開燈\tkai1 deng1\tcmn\n電視台\ttian7-si7-tai5\tnan\n謝謝你們\t\t\n"
ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "big5", "gb18030"]


def cells(path):
    return [
        [row.get(name) for name in ("word", "reading", "lang")]
        for row in read_table(path, ("word", "reading", "lang"), headless=True)
    ]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\n\t\t\n\n"),
        lambda text: text.replace("\t", ","),
        lambda text: text.replace("\t", "，"),
        lambda text: "sep=;\n" + text.replace("\t", ";"),
        lambda text: "".join(",".join(f'"{cell}"' for cell in line.split("\t")) + "\n" for line in text.splitlines()),
        lambda text: "My list\n" + text.replace("word", "Word"),
        lambda text: text.partition("\n")[2],
        lambda text: text.partition("\n")[2].replace("\t", ","),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(write, encoding, resave):
    assert cells(write("other.tsv", resave(TABLE), encoding)) == cells(write("plain.tsv", TABLE))


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_rules_and_grammars_in_any_encoding_with_full_width_punctuation(write, encoding):
    rules = read_rules(
        write(
            "a.rules",
            "language cmn\r\n\r\nrule 測試： ＿ （［4］）\r\n［不］ －＞ ［2］ ＃ 這是我們的說明".replace(
                "［", "["
            ).replace("］", "]"),
            encoding,
        )
    )
    assert (rules.rules[0].name, rules.rules[0].rewrites[0].change) == ("測試", ["2"])
    grammar = read_grammar(write("a.jsgf", "public ＜命令＞ ＝ （開燈｜關燈）；\r\n", encoding))
    assert grammar.public == ["命令"]


def test_ambiguous_and_broken_encodings_say_so(tmp_path):
    (tmp_path / "a").write_bytes(b"ok\n\xb0\xaa")  # 高 in Big5, and a common character in GB18030 too.
    with pytest.raises(InputError, match=r"a:2: the encoding is ambiguous"):
        read_text(tmp_path / "a")
    (tmp_path / "a").write_bytes("ok\nTâi-uân\n".encode("latin-1"))
    with pytest.raises(InputError, match=r"a:2: .*save the file as UTF-8"):
        read_text(tmp_path / "a")


def test_word_list_merges_scripts_and_reports_every_unknown_character(write, lexicons):
    assert [word.text for word in read_words(write("a.txt", "臺灣\n台灣\n台湾\n吃饱\n"), lexicons, ["cmn"])] == [
        "臺灣",
        "吃饱",
    ]
    with pytest.raises(InputError, match=r"ж \(.*b.txt:2\), ю \(.*b.txt:4\).*lexicons/user.tsv"):
        read_words(write("b.txt", "開燈\n開ж\n關燈\nю關\n"), lexicons, ["cmn", "nan"])


def test_a_rare_slip_in_a_long_list_is_reported_but_not_fatal(write, lexicons, caplog):
    rows = "".join(f"{chr(0x4E00 + i)}\tma1\tcmn\n" for i in range(400))
    words = read_words(write("a.tsv", rows + "台灣\ttai2 wna1\tcmn\n"), lexicons, ["cmn"])
    assert words[-1].readings[0].syllables[1].final == "uan"
    assert "a.tsv:401" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a.wav\nb.wav\n", "m.tsv:1: no header"),
        ("audio\tstart\na.wav\tsoon\n", "m.tsv:2: start is 'soon'"),
        ("audio\tstart\tend\na.wav\t2\t1\n", "m.tsv:2: the clip ends"),
        ("audio\tlang\na.wav\teng\n", "m.tsv:2: lang is 'eng'"),
        ("id\taudio\nx\ta.wav\nx\tb.wav\n", "m.tsv:3: the id 'x' is taken"),
        ('audio,text,lang\na.wav,"你\n好",cmn\n', "m.tsv:2: a quoted cell runs past"),
        ("audio\n", "lists no clips"),
    ],
)
def test_bad_manifests(write, text, message):
    with pytest.raises(InputError, match=message):
        read_manifest(write("m.tsv", text))


def test_common_voice_table(write, tmp_path):
    header = "client_id\tpath\tsentence\tup_votes\tlocale\n"
    a, b = read_manifest(
        write("train.tsv", header + 'x\ta.mp3\t"你好"他說\t2\tzh-TW\ny\tb.mp3\t雞（ke | kue）\t2\tnan-tw\n')
    )
    assert (a.audio, a.speaker, a.lang, a.text) == (tmp_path / "clips/a.mp3", "x", "cmn", '"你好"他說')
    assert (b.lang, b.text, b.reading) == ("nan", "雞", "ke / kue")


def test_kaldi_folder(write, tmp_path):
    write("r.wav", "")
    write("wav.scp", "rec r.wav\n")
    write("segments", "u1 rec 0.5 1.5\nu2 rec 2 -1\n")
    write("text", "u1 你好 嗎\nu2 再見\n")
    write("utt2spk", "u1 amy\nu2 amy\n")
    clips = read_manifest(tmp_path)
    assert [(c.id, c.start, c.end, c.speaker, c.text) for c in clips] == [
        ("u1", 0.5, 1.5, "amy", "你好 嗎"),
        ("u2", 2, None, "amy", "再見"),
    ]
    write("wav.scp", "rec sox r.wav -t wav - |\n")
    with pytest.raises(InputError, match=r"wav.scp:1: .*never run"):
        read_manifest(tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "big5", "utf-16"])
@pytest.mark.parametrize("text", ["謝謝你們\n再\0見\n", "謝謝你們\n再\0見", "hello\nw\0orld\n", "hello\nw\0orld"])
def test_a_stray_nul_is_named(write, text, encoding):
    with pytest.raises(InputError, match=r"a.txt:2: character 2 is a NUL byte"):
        read_text(write("a.txt", text, encoding))


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("text", ["一\n", "你好\n", "一二一\n一", "ok", "鑫淼犇\n", "中山\n中正\n"])
def test_short_utf16_without_a_mark(write, text, encoding):
    assert read_text(write("a.txt", text, encoding)) == text
