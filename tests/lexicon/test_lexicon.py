import pytest

from wfst_asr import InputError
from wfst_asr.lexicon.counting import count_readings
from wfst_asr.lexicon.lexicon import Lexicon, Unpronounceable
from wfst_asr.phonology.romanisation import unparse


def readings(lexicon, text):
    return {unparse(reading.syllables): reading.probability for reading in lexicon.pronounce(text)}


def test_sizes(lexicons):
    assert sum(len(word) > 1 for word in lexicons["cmn"].words) >= 100_000
    assert len(lexicons["nan"].words) >= 55_000


def test_one_orthography_has_readings_in_each_language_but_never_half_and_half(lexicons):
    found = lexicons.pronounce("台北科技館", ["cmn", "nan"])
    assert {reading.lang for reading in found} == {"cmn", "nan"}
    assert all(len({syllable.lang for syllable in reading.syllables}) == 1 for reading in found)
    assert lexicons["cmn"].segment("台北科技館") == ["台北", "科技", "館"]


@pytest.mark.parametrize(
    ("lang", "word", "expected"),
    [
        ("cmn", "行", {"xing2", "hang2"}),
        ("cmn", "星期", {"xing1 qi1", "xing1 qi2"}),  # Taiwan's reading of 期 reaches its compounds.
        ("cmn", "垃圾", {"la1 ji1", "le4 se4"}),
        ("nan", "雞", {"ke1", "kue1"}),  # Zhangzhou and Quanzhou.
        ("nan", "人", {"lang5", "jin5"}),  # Colloquial and literary.
        ("nan", "行", {"kiann5", "hang5"}),
        ("nan", "走", {"tsau2"}),
    ],
)
def test_variants_have_probabilities(lexicons, lang, word, expected):
    found = readings(lexicons[lang], word)
    assert expected <= set(found)
    assert sum(found.values()) == pytest.approx(1)


def test_stored_tones_are_citation_tones(lexicons):
    assert list(readings(lexicons["cmn"], "一定")) == ["yi1 ding4"]
    assert list(readings(lexicons["cmn"], "不要")) == ["bu4 yao4"]


@pytest.mark.parametrize("lang", ["cmn", "nan"])
def test_either_script_finds_the_word(lexicons, lang):
    assert readings(lexicons[lang], "臺灣") == readings(lexicons[lang], "台灣") == readings(lexicons[lang], "台湾")


def test_tables_add_share_replace_and_remove(write):
    table = "word\treading\tlang\tprobability\n萌典\tmeng2 dian3\tcmn\n行\theng2\tcmn\t0.25\n"
    table += "樂\tyao4\tcmn\t1\n長\tzhang3\tcmn\t0\nWiFi\twai1 fai1\tcmn\n"
    lexicon = Lexicon("cmn", [write("mine.tsv", table)])
    assert lexicon.segment("查萌典") == ["查", "萌典"]
    assert readings(lexicon, "行")["heng2"] == pytest.approx(0.25, abs=0.01)
    assert readings(lexicon, "樂") == {"yao4": 1}
    assert "zhang3" not in readings(lexicon, "長")
    assert next(iter(readings(lexicon, "開WiFi"))) == "kai1 + wai1 fai1"


def test_bad_table_row_names_its_line(write):
    with pytest.raises(InputError, match=r"mine.tsv:2: .*not pinyin"):
        Lexicon("cmn", [write("mine.tsv", "word\treading\tlang\n好\thaoo3\tcmn\n")])


def test_all_unknown_characters_are_named(lexicons):
    with pytest.raises(Unpronounceable, match="no reading for ξ tsiahh8"):
        lexicons["cmn"].pronounce("ξ光tsiahh8")


def test_counting_pairs_and_doubting_slips(lexicons):
    lines = [("雞。", "Ke.", 1)] * 3 + [("雞", "kue", 0.5), ("雞", "ah", 1), ("雞卵", "ke", 1)]
    assert count_readings(lines, lexicons["nan"]) == {("雞", "ke1"): 3, ("雞", "kue1"): 0.5}


@pytest.mark.parametrize(
    ("text", "syllable"),
    [
        ("五只鸭子", "zhi1"),
        ("弟弟在数糖果", "shu3"),
        ("叔叔教他游泳", "jiao1"),
        ("我得去学校", "dei3"),
        ("我并不累", "bing4"),
    ],
)
def test_a_polyphone_is_read_by_the_classes_of_its_neighbours(lexicons, text, syllable):
    assert syllable in unparse(lexicons["cmn"].pronounce(text)[0].syllables)
