"""English words and hyphens inside Chinese."""

import random
from string import ascii_lowercase

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rapidfuzz.distance import Levenshtein

from wfst_asr import InputError
from wfst_asr.alignment.text import words_of
from wfst_asr.io.manifest import Clip
from wfst_asr.normalisation import borrowing, english
from wfst_asr.normalisation.letters import as_word
from wfst_asr.normalisation.rewriting import Rewriter
from wfst_asr.phonology.romanisation import numbered, parse_alternatives
from wfst_asr.result import spaced
from wfst_asr.util.languages import LANGUAGES


def forms(lexicon, text):
    """Without tones."""
    return [" ".join(numbered(s)[:-1] for s in reading.syllables) for reading in lexicon.pronounce(text)]


@pytest.mark.parametrize(
    ("word", "loan"),
    [("Lisa", "麗薩"), ("Tony", "頭尼"), ("Mike", "麥克"), ("Disney", "迪士尼"), ("Nike", "耐給"), ("Anna", "阿娜"),
     ("party", "趴踢"), ("Tesla", "特斯拉"), ("Linda", "琳達"), ("Toyota", "頭優塔")],
)  # fmt: skip
def test_a_word_is_near_the_characters_that_are_used_to_spell_its_sound(lexicons, word, loan):
    wanted = forms(lexicons["cmn"], loan)
    assert min(Levenshtein.distance(a, b) for a in forms(lexicons["cmn"], word) for b in wanted) <= 1


@pytest.mark.parametrize("lang", LANGUAGES)
def test_letters_stay_as_a_variant_and_humps_are_words(lexicons, lang):
    for word in ("TV", "LED", "USB", "led", "IKEA", "HDMI"):
        assert forms(lexicons[lang], " ".join(word.upper()))[0] in forms(lexicons[lang], word)
    for word, parts in [("HomePod", "Home pod"), ("SmartTV", "smart TV"), ("Chromecast", "chrome cast")]:
        assert forms(lexicons[lang], word)[0] == forms(lexicons[lang], parts)[0]


def test_spelling_rules_mostly_agree_with_cmudict_and_every_entry_can_be_said():
    words = random.Random(0).sample([word for word in english._dictionary() if word.isalpha()], 400)
    errors = total = 0
    for word in words:
        right, guess = ([x.rstrip("012") for x in own] for own in (english.listed(word)[0], english.from_letters(word)))
        errors, total = errors + Levenshtein.distance(right, guess), total + len(right)
        assert all(as_word(word, lang) for lang in LANGUAGES)
    assert errors / total < 0.2


@given(st.text(ascii_lowercase, max_size=12).map("{}o".format), st.sampled_from(LANGUAGES))
def test_any_letters_become_syllables(word, lang):
    (reading,) = as_word(word, lang)[0].readings
    assert all(0 < len(syllables) <= 2 * len(word) for syllables in parse_alternatives(reading, lang))


@pytest.mark.parametrize(
    ("rows", "fault"),
    [
        ("$x\t\t\t-a\t-a", r"t\.tsv:2: there is no class \$x"),
        ("AA\t\t\t-a", r"t\.tsv:2: fill in cmn and nan"),
        ("AA\t\t\t-zz\t-a", r"t\.tsv:2: AA1 gets zz4, which is no syllable"),
        ("IY\t\t\t-i\t-i", r"t\.tsv: no row fits AA"),
    ],
)
def test_a_bad_rule_is_named(write, monkeypatch, rows, fault):
    path = write("t.tsv", f"from\tleft\tright\tcmn\tnan\n{rows}\n")
    monkeypatch.setattr(borrowing, "_sounds", lambda: Rewriter(path, LANGUAGES))
    with pytest.raises(InputError, match=fault):
        borrowing.borrowed(("AA1",), "cmn")


def test_align_says_names_and_pinyin_but_not_a_translation(lexicons):
    text = "用Apple Music聽, ni hao\nThe music here is very loud."
    words, skipped = words_of(Clip("a", None, text=text), lexicons["cmn"])
    assert [word for _, word, _ in words] == ["用", "Apple", "Music", "聽", "ni", "hao"]
    assert numbered(words[-1][2][0].syllables[0]) == "hao5"
    assert skipped == ["The", "music", "here", "is", "very", "loud"]


@pytest.mark.parametrize(
    ("text", "like", "minus"),
    [
        ("插座-1", "插座1", False), ("插座－12", "插座12", False), ("房間-2樓", "房間2樓", False),
        ("燈(左)-03", "燈左03", False), ("溫度-5度", "溫度負5度", True), ("室外-3°C", "室外負3度", True),
        ("調到-5", "調到負5", True), ("調到-5", "調到5", True), ("插座−1", "插座負1", True), ("-1", "負1", True),
    ],
)  # fmt: skip
def test_a_hyphen_is_a_minus_sign_only_where_one_belongs(lexicons, text, like, minus):
    said = forms(lexicons["cmn"], text)
    assert forms(lexicons["cmn"], like)[0] in said
    assert any("fu" in form.split() for form in said) == minus
    assert "(" in text or spaced(word for _, word, _ in lexicons["cmn"].parts(text)) == text
