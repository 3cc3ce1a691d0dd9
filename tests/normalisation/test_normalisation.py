"""Digits and letters, from what is written to what is said and back."""

import random

import cn2an
import pynini
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wfst_asr.fst.algebra import build
from wfst_asr.lexicon.lexicon import TABLES, Lexicon, Unpronounceable
from wfst_asr.normalisation import transducer as compiling
from wfst_asr.normalisation.reader import reader
from wfst_asr.normalisation.tokens import tokens
from wfst_asr.normalisation.values import to_digits, to_number
from wfst_asr.phonology.romanisation import numbered
from wfst_asr.phonology.script import fold
from wfst_asr.result import spaced
from wfst_asr.util.languages import LANGUAGES


def said(text, lang):
    (token,) = tokens(text, lang)
    assert (token.start, token.end) == (0, len(text))
    return ["".join(characters for characters, _ in saying.pieces) for saying in token.sayings]


def as_fst(rule, lang=""):
    """From spoken characters to written ones."""
    made = compiling.transducer(rule)
    arcs = [
        (source, ord(label.heard or "\0"), ord(label.written or "\0"), 0.0, target)
        for source, number, _, target in made.arcs
        if (label := made.labels[number]).lang in ("", lang) or not lang
    ]
    fst = build(arcs, dict.fromkeys(made.finals, 0))
    return fst.set_start(made.start)


@pytest.mark.parametrize("lang", LANGUAGES)
def test_every_form_of_every_integer_to_100_000_reads_back(lang):
    digit = pynini.union(*"0123456789")
    integers = pynini.union("0", "100000", pynini.union(*"123456789") + pynini.closure(digit, 0, 4)).optimize()
    saying = pynini.compose(integers, as_fst("written", lang).invert().arcsort()).rmepsilon()
    there_and_back = pynini.synchronize(pynini.compose(saying, as_fst("value").arcsort()).rmepsilon())
    assert all(arc.ilabel == arc.olabel for state in there_and_back.states() for arc in there_and_back.arcs(state))
    assert pynini.equivalent(there_and_back.project("input").optimize(), integers)
    spoken, readable = saying.project("output").optimize(), as_fst("value").project("input").optimize()
    assert not pynini.difference(spoken, readable).num_states()


def test_mandarin_agrees_with_cn2an():
    chance = random.Random(0)
    for number in [*range(1200), *(chance.randrange(10 ** chance.randint(4, 11)) for _ in range(500))]:
        theirs = cn2an.an2cn(number)
        assert to_number(theirs) == number
        ours = [fold(form).replace("两", "二") for form in said(str(number), "cmn")]
        assert number > 100_000 or theirs in ours
        assert cn2an.cn2an(ours[0].replace("幺", "一"), "smart") == number


@pytest.mark.parametrize("lang", LANGUAGES)
def test_sampled_decimals_dates_and_times_read_back(lang):
    chance = random.Random(1)

    def back(form):
        """What the written rule can write for the form."""
        text = pynini.accep(fold(form), token_type="utf8")
        return set(pynini.compose(text, written).paths(output_token_type="utf8").ostrings())

    written = as_fst("written", lang).arcsort()
    for _ in range(60):
        decimal = f"{chance.choice(['', '-'])}{chance.randrange(3000)}.{chance.randrange(1, 100)}"
        assert {to_number(form) for form in said(decimal, lang)} == {float(decimal)}
        year, month, day = chance.randrange(1900, 2100), chance.randint(1, 12), chance.randint(1, 31)
        for form in said(f"{year}/{month}/{day}", lang):
            assert {tuple(map(int, text.replace("-", "/").split("/"))) for text in back(form)} == {(year, month, day)}
        hour, minute = chance.randrange(24), chance.randrange(60)
        for form in said(f"{hour}:{minute:02}", lang):
            assert {tuple(map(int, text.split(":")[:2])) for text in back(form) if ":" in text} == {(hour, minute)}


@pytest.mark.parametrize(
    ("text", "lang", "forms"),
    [
        ("18", "cmn", "十八 一八"), ("0.75", "cmn", "零點七五"), ("-12", "cmn", "負十二 零下十二"),
        ("85%", "cmn", "百分之八十五 八十五趴"), ("19℃", "nan", "十九度"), ("508", "cmn", "五百零八 五零八"),
        ("8:05", "cmn", "八點零五分"), ("2:30", "nan", "兩點半"), ("1987年", "cmn", "一九八七年"),
        ("民國98年", "cmn", "民國九十八年"), ("民國113年", "cmn", "民國一百一十三年 民國一一三年"),
        ("第12", "nan", "第十二"),
        ("2杯", "cmn", "兩杯"), ("2樓", "cmn", "二樓"), ("2,500", "cmn", "兩千五百 兩千五"), ("130", "nan", "百三"),
        ("NT$60", "cmn", "六十元"), ("3km", "cmn", "三公里"), ("４２", "cmn", "四十二"),
    ],
)  # fmt: skip
def test_what_is_said(text, lang, forms):
    assert set(forms.split()) <= set(said(text, lang))


def test_context_rules_out_the_wrong_two():
    assert said("第2", "cmn") == ["第二"]
    assert said("2杯", "cmn")[0] == "兩杯"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("百分之七十五", 75), ("廿三", 23), ("卅", 30), ("零下十二度", -12), ("千三", 1300), ("萬二", 12000),
        ("四千零十", 4010), ("一點五萬", 15000), ("2.5萬", 25000), ("1,280元", 1280), ("第九", 9), ("兩個半", 2.5),
        ("三億五千萬", 350_000_000), ("幺洞拐", 107), ("四五百", None), ("三十幾", None), ("一百多", None),
        ("五十左右", None), ("三四個", None), ("四分之三", None), ("六點半", None), ("數十", None), ("開燈", None),
        ("十十", None), ("三到五", None),
    ],
)  # fmt: skip
def test_only_one_exact_number_has_a_value(text, value):
    assert (to_number(text), type(to_number(text))) == (value, type(value))


def test_digits_are_taken_one_by_one():
    assert to_digits("空九幺二-34之兩") == "0912342"


@pytest.mark.parametrize(
    ("text", "lang", "first"),
    [
        ("開wi-fi", "cmn", "kai1 wai1 fai1"), ("B2", "cmn", "bi1 er4"), ("看tv", "cmn", "kan4 ti1 wei1"),
        ("伊bô來", "nan", "i1 bo5 lai5"), ("kuainn-tiān", "nan", "kuainn1 tian7"), ("kai1 deng1", "cmn", "kai1 deng1"),
        ("wǒ de", "cmn", "wo3 de5"), ("02-2345", "cmn", "ling2 er4 liang3 qian1 san1 bai3 si4 shi2 wu3"),
        ("iPad 2", "cmn", "ai1 pei4 er4"),
    ],
)  # fmt: skip
def test_words_keep_their_spelling(lexicons, text, lang, first):
    assert spaced(word for _, word, _ in lexicons[lang].parts(text)) == text
    assert " ".join(map(numbered, lexicons[lang].pronounce(text)[0].syllables)) == first


@pytest.mark.parametrize(
    ("text", "unread"),
    [("去Müsliß買", "Müsliß"), ("\\u4f60\\u597d", "\\u4f60\\u597d"), ("<unk>好", "<unk>"), ("我beh去", "beh"),
     ("9" * 99, "9" * 99)],
)  # fmt: skip
def test_what_cannot_be_read_is_named_whole(lexicons, text, unread):
    with pytest.raises(Unpronounceable) as caught:
        lexicons["cmn"].parts(text)
    assert caught.value.tokens == (unread,)


def test_a_users_entry_comes_first(tmp_path):
    (table := tmp_path / "own.tsv").write_text("7-11\txiao3 qi1\tcmn\nCostco\thao3 shi4 duo1\tcmn\n", "utf-8")
    lexicon = Lexicon("cmn", [*TABLES, table])
    assert " ".join(map(numbered, lexicon.pronounce("去Costco 3樓")[0].syllables)) == "qu4 hao3 shi4 duo1 san1 lou2"
    assert " ".join(map(numbered, lexicon.pronounce("711")[0].syllables)) == "xiao3 qi1"


@given(st.text("0129.,:-/%$°~ 年第點十百兩半aêNTkm'ㄅˊ\\<>İ\u0302", max_size=14), st.sampled_from(LANGUAGES))
def test_any_text_is_divided_in_order_and_nothing_said_is_lost(lexicons, text, lang):
    done = 0
    for part in lexicons[lang].divided(text):
        assert part.start >= done and text.startswith(part.text, part.start) and part.text
        assert not any(char.isalnum() for char in text[done : part.start])
        done = part.start + len(part.text)
    assert not any(char.isalnum() for char in text[done:])
    assert isinstance(to_number(text), int | float | None)


def test_values_are_the_same_without_pynini(monkeypatch, tmp_path):
    monkeypatch.setattr(compiling, "find_spec", lambda _: None)
    monkeypatch.setattr(compiling, "cache_dir", lambda: tmp_path)
    plain = type(reader("value"))("value")
    for text in ("三千零五", "负两万五", "百分之九十九点九"):
        assert [paths[0][1] for _, paths in plain.matches(text)] == [p[0][1] for _, p in reader("value").matches(text)]
