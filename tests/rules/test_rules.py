import itertools
from functools import reduce

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import shipped_rules

from wfst_asr import InputError
from wfst_asr.fst.algebra import best_paths, compose
from wfst_asr.io.textfiles import read_table
from wfst_asr.phonology.romanisation import parse
from wfst_asr.phonology.syllable import Reading
from wfst_asr.rules.cascade import Cascade
from wfst_asr.tools.check_rules import check_rules
from wfst_asr.tools.sandhi import citation_forms, spoken_forms
from wfst_asr.util.resources import GRAMMARS


@pytest.fixture(scope="module")
def forms(tmp_path_factory, lexicons):
    path = tmp_path_factory.mktemp("rules") / "test.rules"

    def apply(source, text, accent="any"):
        path.write_text(f"language cmn\n{source}\n", "utf-8")
        return dict(spoken_forms(citation_forms(text, "cmn", lexicons), Cascade([path], accent)))

    return apply


@pytest.fixture(scope="module")
def likeliest(lexicons):
    cascades = {
        (lang, accent): Cascade([GRAMMARS / f"{lang}-sandhi.rules"], accent)
        for lang, accent in [("cmn", "south"), ("nan", "south"), ("nan", "north")]
    }
    return lambda text, lang, accent="south": spoken_forms(
        citation_forms(text, lang, lexicons), cascades[lang, accent], 1
    )[0][0]


@pytest.mark.parametrize("path", sorted(GRAMMARS.glob("*.rules")), ids=lambda path: path.name)
def test_shipped_rule_files_pass_their_own_tests_with_no_warning(path, lexicons):
    tests, findings = check_rules(path, lexicons)
    assert list(map(str, findings)) == []
    assert tests


def test_shared_sandhi_cases(corpus, likeliest):
    cases = corpus.parent / "cases"
    if not cases.is_dir():
        pytest.skip("the corpus has no cases folder beside it")
    for row in read_table(cases / "sandhi-cmn.tsv", ("input",)):
        assert likeliest(row.get("input"), "cmn") == row.get("syllables")
    for row in read_table(cases / "sandhi-nan.tsv", ("input",)):
        for accent in ["south", "north"] if row.get("accent") == "any" else [row.get("accent")]:
            tones = [syllable[-1] for syllable in likeliest(row.get("input"), "nan", accent).split()]
            assert tones == row.get("tones").split(), row


def test_the_papers_examples(likeliest, lexicons):
    assert likeliest("總統府", "cmn") == "zong2 tong2 fu3"
    assert likeliest("總統府", "nan") == "tsong1 thong1 hu2"
    # Lyu, Chiang, Hsieh and Fang's table 1, in its own spelling and tone numbers.
    sentence = "tongyong: lan4 e2-dang3 ki3 dor4-ui2 cit7-tor5"
    possible = dict(spoken_forms(citation_forms(sentence, "nan", lexicons), Cascade([GRAMMARS / "nan-sandhi.rules"])))
    assert "lan2 e3 tang2 khi2 to1 ui7 tshit8 tho5" in possible


def test_sandhi_crosses_words_unless_a_tone_group_ends(rules):
    found = dict(spoken_forms([Reading(parse("sin tshù", "nan"))], rules))
    assert found == pytest.approx({"sin7 tshu3": 0.65, "sin1 tshu3": 0.35}, abs=1e-3)


def test_optional_rewrites_share_the_probability_in_order(forms):
    found = forms("rule r:\n[zh-] -> [z-] 0.3\n[zh-] -> [c-] 0.9\n[ch-] -> [c-] 0.25", "zha1 cha1")
    expected = {"za1 ca1": 0.075, "za1 cha1": 0.225, "ca1 ca1": 0.175, "ca1 cha1": 0.525}
    assert found == pytest.approx(expected, abs=1e-4)


def test_accents_select_or_mix(forms):
    source = "accent a 0.8\naccent b 0.2\nrule r:\n[1] -> [2] if a\n[1] -> [3] if b"
    assert forms(source, "ma1", "b") == pytest.approx({"ma3": 1})
    assert forms(source, "ma1") == pytest.approx({"ma2": 0.8, "ma3": 0.2}, abs=1e-4)
    with pytest.raises(InputError, match="unknown accent"):
        forms(source, "ma1", "c")


def test_a_tone_changes_once_but_sounds_may_change_again(forms):
    assert list(forms("rule a:\n[1] -> [2]\nrule b:\n[2] -> [3]\nrule c:\n[-*ng] -> [-*n]", "bang1 ma2")) == [
        "ban2 ma3"
    ]


def test_classes_negation_characters_and_boundaries(forms):
    source = "class lips = b- p- m-\nrule r: [!$lips] + _ %\n[媽|爸] -> [5]"
    assert list(forms(source, "他 媽")) == ["ta1 ma5"]
    assert list(forms(source, "爸 媽")) == ["ba4 ma1"]
    assert list(forms(source, "ta1 + ma1")) == ["ta1 ma1"]


@given(
    st.lists(
        st.tuples(*[st.sampled_from("123")] * 2, *[st.sampled_from(["", "1", "2", "3"])] * 2), min_size=1, max_size=3
    )
)
def test_cascade_equals_a_direct_interpreter(tmp_path_factory, specs):
    path = tmp_path_factory.getbasetemp() / "random.rules"
    blocks = [
        f"rule r: {left and f'[{left}]'} _ {right and f'[{right}]'}\n[{old}] -> [{new}]"
        for old, new, left, right in specs
    ]
    path.write_text("\n".join(["language cmn", *blocks]))
    cascade = Cascade([path])
    for original in itertools.product("123", repeat=3):
        tones, settled = ["edge", *original, "edge"], set()
        for (old, new, left, right), i in itertools.product(specs, (1, 2, 3)):
            if i not in settled and tones[i] == old and left in ("", tones[i - 1]) and right in ("", tones[i + 1]):
                tones[i] = new
                settled.add(i)
        (spoken,) = cascade.apply(parse(" ".join(f"ma{tone}" for tone in original), "cmn"), 5)
        assert [str(syllable.tone) for syllable in spoken.syllables] == tones[1:-1]


@pytest.mark.parametrize(
    ("source", "place", "message"),
    [
        ("rule r\n", "2:7", "expected :"),
        ("rule r:\n[3] -> 2\n", "3:8", r"expected \["),
        ("rule r:\n[3] -> [2] 1.5\n", "3:12", "from 0 to 1"),
        ("rule r:\n[$nope] -> [2]\n", "3:2", "unknown class"),
        ("rule r:\n[我 qq-] -> [2]\n", "3:4", "unknown symbol"),
        ("rule r:\n[3] -> [7]\n", "3:9", "unknown symbol"),
        ("rule r:\n[3] -> [-*n]\n", "3:9", "needs exactly one"),
        ("rule r:\n[3] -> [2] if east\n", "3:15", "unknown accent"),
        ("[3] -> [2]\n", "2:1", "belongs to a rule"),
        ("rule r: " + "(" * 30 + "\n", "2:29", "nest"),
    ],
)
def test_errors_give_file_line_column_and_caret(forms, source, place, message):
    with pytest.raises(InputError, match=rf"test.rules:{place}: .*{message}.*\n.*\n +\^$"):
        forms(source, "ma1")


def test_all_the_shipped_files_in_stages_equal_their_rules_one_at_a_time():
    cascade = Cascade(shipped_rules())
    steps = [*(step for _, step in cascade.steps()), cascade.unsettling()]
    assert len(cascade.stages) > 1
    for lang, text in (("cmn", "chi1 fen3 + hen3 leng3"), ("cmn", "fan4 er5"), ("nan", "ji7-tio5 ho2--ah4")):
        start = cascade.utterance(parse(text, lang))
        staged, plain = (
            {tuple(labels): cost for labels, cost in best_paths(reduce(compose, each, start), 2000)}
            for each in ([*cascade.stages, steps[-1]], steps)
        )
        assert len(plain) > 1
        assert staged == pytest.approx(plain, abs=1e-2)


def test_a_blow_up_is_refused_by_name(forms):
    with pytest.raises(InputError, match="rule huge needs over"):
        forms("rule huge: [1] " + "[] " * 25 + "_\n[3] -> [2]", "ma1")


PIECES = [
    "rule",
    "r",
    ":",
    "_",
    "[",
    "]",
    "[3]",
    "[]",
    "->",
    "same",
    "\n",
    "\n",
    " ",
    "class",
    "=",
    "$r",
    "(",
    ")",
    "?",
    "*",
    "+",
    "--",
    "%",
    "!",
    "0.5",
    "if",
    "accent",
    "=>",
    "zh-",
    "-*",
    "我",
    "@echo",
    "ma",
    "#",
]


@given(st.lists(st.sampled_from([*PIECES, "|", "\nrule r: _\n", "[3] -> [2]"]), max_size=14))
def test_no_rule_file_causes_anything_but_a_clear_error(forms, pieces):
    try:
        assert sum(forms(" ".join(pieces), "ma3 ma3").values()) == pytest.approx(1, abs=0.01)
    except InputError as error:
        assert "test.rules:" in str(error)


def test_check_reports_failures_and_dead_weight(write, lexicons):
    source = (
        "language cmn\nclass idle = 1\nrule all:\n[3] -> [2]\n[3 m-] -> [1]\n"
        "rule late:\n[3] -> [4]\nrule nowhere: . . _\n[1] -> [4]\nma3 => ma2\nma3 => ma4\n"
    )
    tests, findings = check_rules(write("a.rules", source), lexicons)
    assert tests == 2
    assert [(f.place.line, f.is_failure) for f in findings] == [
        (2, False),
        (5, False),
        (6, False),
        (8, False),
        (11, True),
    ]
