import contextlib
import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wfst_asr.io.textfiles import read_table
from wfst_asr.phonology.inventory import language
from wfst_asr.phonology.marks import with_marks
from wfst_asr.phonology.romanisation import numbered, parse, parse_alternatives, parse_typed, unparse
from wfst_asr.phonology.script import comparable, fold
from wfst_asr.phonology.syllable import SpellingError, Syllable
from wfst_asr.writing.scripts import to_script


def spelled(text, lang):
    return " ".join(map(numbered, parse(text, lang)))


@pytest.mark.parametrize("form", ["NFC", "NFD"])
@pytest.mark.parametrize(
    ("lang", "expected", "spellings"),
    [
        (
            "nan",
            "tai5 uan5",
            ["Tâi-uân", "Tâi-oân", "TAI5-UAN5", "tai5oan5", "ｔａｉ５－ｕａｎ５", "tongyong: dai5-uan5"],
        ),
        ("nan", "suann1 loo7", ["suann-lōo", "soaⁿ-lō͘", "soann1-lou7", "SOAᴺ-LŌ͘", "tongyong:suann1 lo2"]),
        ("nan", "tshing1 sik4", ["tshing-sik", "chheng-sek", "tongyong:cing1-sik7"]),
        ("nan", "tsiah8 png7", ["tsia̍h-pn̄g", "chia̍h-pn̄g"]),
        ("nan", "tsang9 hannh4", ["tsa̋ng-hannh", "chăng-hahⁿ", "tsang9-hannh4"]),
        ("nan", "ho2 gua2", ["hó guá", "tongyong:hor4 qua4"]),
        (
            "cmn",
            "lv4 se4",
            ["lǜ sè", "lv4 se4", "lu:4 se4", "lü4se4", "LǛSÈ", "ㄌㄩˋ ㄙㄜˋ", "ㄌㄩˋㄙㄜˋ", "tongyong:lyu4 se4"],
        ),
        ("cmn", "xi1 an1", ["Xī'ān", "xi1an1", "ㄒㄧ ㄢ", "tongyong:si1 an1"]),
        ("cmn", "zhuo1 zi5", ["zhuōzi", "zhuo1 zi0", "ㄓㄨㄛ ˙ㄗ", "ㄓㄨㄛ ㄗ˙", "tongyong:jhuo1 zih5"]),
        ("cmn", "ju2 yuan2 you3 weng1", ["jú yuán yǒu wēng", "jv2 yuan2 you3 weng1", "ㄐㄩˊㄩㄢˊㄧㄡˇㄨㄥ"]),
        ("cmn", "ci2 qiu2 feng1 wen2", ["tongyong:cih2 ciou2 fong1 wun2"]),
        ("cmn", "wan2 er5", ["wánr", "wanr2", "wan2 r5", "ㄨㄢˊㄦ˙"]),
        ("cmn", "fan3 gan3", ["fǎngǎn"]),
    ],
)
def test_spellings_agree(lang, expected, spellings, form):
    assert {spelled(unicodedata.normalize(form, text), lang) for text in spellings} == {expected}


def test_parts_and_joints():
    assert parse("shuang1", "cmn") == (Syllable("cmn", "sh", "uang", 1),)
    assert [s[1:5] for s in parse("n̂g khuànn--i, m̄", "nan")] == [
        ("", "ng", 5, ""), ("kh", "uann", 3, "+"), ("", "i", 1, "--"), ("", "m", 7, ","),
    ]  # fmt: skip
    assert len(parse_alternatives("nî-té/nî-tué", "nan")) == 2


@pytest.mark.parametrize(
    ("text", "lang"), [("tshaun", "nan"), ("ni7", "cmn"), ("…", "nan"), ("tâi5", "nan"), ("ki1", "cmn"), ("3", "cmn")]
)
def test_misspellings_are_refused(text, lang):
    with pytest.raises(SpellingError):
        parse(text, lang)


@given(
    st.text("aeiounghtsmrü:ⁿ\u0301\u030d\u0358 -,/1259ㄅㄧˊ˙", max_size=12) | st.text(max_size=8),
    st.sampled_from(["cmn", "nan"]),
)
def test_whatever_parses_survives_a_round_trip(text, lang):
    with contextlib.suppress(SpellingError):
        syllables = parse(text, lang)
        assert parse(unparse(syllables), lang) == syllables
        assert tuple(syllable for syllable, _ in parse_typed(text, lang)) == syllables


@pytest.mark.parametrize("poj", [False, True])
def test_every_taiwanese_syllable_reads_back_from_its_marks(poj):
    for initial, final in language("nan").phones:
        for tone in (4, 8) if final[-1] in "ptkh" else (1, 2, 3, 5, 7):
            original = Syllable("nan", initial, final, tone)
            assert spelled(with_marks((original,), poj=poj), "nan") == numbered(original)


def test_marks_sit_where_the_standards_put_them():
    assert with_marks(parse("liu2 gui4 xi1 an1 + nv3 gou3", "cmn")) == "liúguìxī'ān nǚgǒu"
    assert with_marks(parse("tsui2-kue2 iu5 oo5 ng5--ah4", "nan")) == "tsuí-kué iû ôo n̂g--ah"
    assert with_marks(parse("tsui2-kue2 tai5-uan5 tshing2", "nan"), poj=True) == "chúi-kóe tâi-oân chhéng"


def test_pinyin_agrees_with_pypinyin():
    from pypinyin.contrib.tone_convert import to_tone3
    from pypinyin.pinyin_dict import pinyin_dict

    common = {pinyin_dict[code].split(",")[0] for code in range(0x4E00, 0x9FA6) if code in pinyin_dict}
    for marked in common:
        assert spelled(marked, "cmn") == to_tone3(marked, neutral_tone_with_five=True)


def test_like_sounds_share_phones():
    cmn, nan = language("cmn").phones, language("nan").phones
    assert cmn["b", "an"] == nan["p", "an"]
    assert cmn["x", "in"] == nan["s", "in"]
    assert cmn["b", "an"] != nan["b", "an"]


def test_scripts():
    assert fold("臺灣") == fold("台灣") == fold("台湾")
    assert comparable("吃飽，了！") == comparable("吃饱了")
    assert [to_script(text, "traditional") for text in ("台湾", "頭髮", "皇后", "头发")] == [
        "臺灣",
        "頭髮",
        "皇后",
        "頭髮",
    ]
    assert to_script("臺灣什麼", "simplified") == "台湾什么"


def test_corpus_readings_parse_but_for_a_few_slips(corpus):
    total, faults = 0, set()
    for path in [*corpus.glob("*.tsv"), *corpus.glob("vocab/*.tsv")]:
        if "reading" not in path.read_text("utf-8").partition("\n")[0].split("\t"):
            continue
        for row in read_table(path, ("reading",)):
            try:
                total += bool(row.get("reading") and parse_alternatives(row.get("reading"), row.get("lang")))
            except SpellingError as error:
                faults.add(str(error).split("'")[1])
    assert total > 100_000
    assert len(faults) <= 5, faults


@pytest.mark.parametrize(
    ("old", "tailo"),
    [
        ("kiaN-lâng", "kiann-lâng"),
        ("hiahN", "hiannh"),
        ("ô·-á", "ôo-á"),
        ("tho.2-kha", "thóo-kha"),
        ("SAN ko.", "san ko"),
    ],
)
def test_older_poj(old, tailo):
    assert parse(old, "nan") == parse(tailo, "nan")


def test_zhuyin_is_written_as_pypinyin_writes_it():
    from pypinyin import Style, lazy_pinyin

    from wfst_asr.phonology.respelling import to_zhuyin

    text = "學生也要吃雲南的魚和熊掌女兒穩定翁有為"
    ours = [to_zhuyin(*parse(one, "cmn")) for one in lazy_pinyin(text, Style.TONE3, neutral_tone_with_five=True)]
    assert [one.strip("˙") for one in ours] == [one.strip("˙") for one in lazy_pinyin(text, Style.BOPOMOFO)]
