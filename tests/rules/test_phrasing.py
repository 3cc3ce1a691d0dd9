"""Word rules, and the classes that they read."""

import io
import math
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wfst_asr import InputError
from wfst_asr.fst.algebra import best_paths, compose, linear, unflatten
from wfst_asr.fst.composition import inverse
from wfst_asr.graph.pronunciations import pronounce
from wfst_asr.graph.transcripts import _citations, _phrased, transcript
from wfst_asr.io.manifest import Clip
from wfst_asr.lexicon.lexicon import TABLES, Lexicon
from wfst_asr.phonology.inventory import language
from wfst_asr.phonology.syllable import Syllable
from wfst_asr.rules.cascade import Cascade
from wfst_asr.rules.phrasing import Phrasing
from wfst_asr.rules.syntax import read_rules
from wfst_asr.tools.check_rules import check_rules
from wfst_asr.tools.sandhi import citation_forms, spoken_forms

OWN = """language nan
words subject: . _ <verb>
    <noun> -> end 0.8
rule group-end: _ (/ | .)
    [] -> same
rule circle:
    [1] -> [7]
    [2] -> [1]
"""


@pytest.fixture(scope="module")
def forms(lexicons, rules):
    return lambda text, lang="nan": dict(spoken_forms(citation_forms(text, lang, lexicons), rules))


def first(found):
    return next(iter(found))


@pytest.mark.parametrize(
    ("characters", "tailo", "spoken"),
    [
        ("小弟佇學校讀冊", "Sió-tī tī ha̍k-hāu tha̍k-tsheh", "sio1 ti7 ti3 hak4 hau7 thak4 tsheh4"),
        ("我欲買兩隻雞", "Guá beh bé nn̄g tsiah ke", "gua1 be1 be1 nng3 tsia2 ke1"),
        ("貓仔走出去", "Niau-á tsáu--tshut-khì", "niau7 a2 tsau2 tshut0 khi0"),
        ("牛走出去外口", "Gû tsáu tshut-khì guā-kháu", "gu5 tsau1 tshut8 khi1 gua3 khau2"),
    ],
)
def test_characters_and_tailo_are_phrased_alike(forms, characters, tailo, spoken):
    assert first(forms(characters)) == first(forms(tailo)) == spoken


def test_the_other_form_stays_as_a_variant(forms):
    found = forms("花真媠")
    assert found["hue1 tsin7 sui2"] > 2 * found["hue7 tsin7 sui2"] > 0.1


@pytest.mark.parametrize(
    ("text", "spoken"),
    [("bu4 qu4", "bu2 qu4"), ("yi1 bei1", "yi4 bei1"), ("bu4 fen4", "bu4 fen4"), ("yi1 yuan4", "yi1 yuan4")],
)
def test_pinyin_changes_bu_and_yi_but_not_their_homophones(forms, text, spoken):
    assert first(forms(text, "cmn")) == spoken


def test_a_users_row_gives_a_word_its_class(write, lexicons):
    rules = Cascade([write("own.rules", OWN)])
    changed = {"nan": Lexicon("nan", [*TABLES, write("own.tsv", "word\tlang\tclass\n狗 貓\tnan\tadverb\n")])}
    before, after = (dict(spoken_forms(citation_forms("狗走", "nan", each), rules)) for each in (lexicons, changed))
    assert before["kau2 tsau2"] == pytest.approx(4 * before["kau1 tsau2"], rel=1e-3)
    assert "kau2 tsau2" not in after


def test_a_file_without_word_rules_sees_the_lexicons_words(write, lexicons):
    rules = Cascade([write("old.rules", "language nan\nrule last: _ %\n[] -> same\nrule circle:\n[4] -> [8]\n")])
    assert spoken_forms(citation_forms("出去", "nan", lexicons), rules)[0][0] == "tshut8 khi3"


def test_a_transcripts_graph_has_the_weights_that_sandhi_prints(write, lexicons, model):
    rules, units = Cascade([write("own.rules", OWN)]), model.units
    words = [
        (b, text, readings[:1]) for b, text, readings in transcript(Clip("", None, lang="nan", text="狗走"), lexicons)
    ]
    graph = unflatten(inverse(pronounce(_citations([_phrased(words, rules)], rules, 2), rules, units)))

    def chance(tone):
        phones = [units.silence]
        for parts, own, last in ((("k", "au"), tone, False), (("ts", "au"), 2, True)):
            phones += [units.symbol(x, language("nan").tones[own], last) for x in units.spellings["nan"][parts]]
        return math.exp(-best_paths(compose(graph, linear([*phones, units.silence])), 1)[0][1])

    assert chance(2) / chance(1) == pytest.approx(4, rel=1e-3)


ATOMS = st.sampled_from(["<a>", "<b>", "<a|b>", "<!a>", "<>", "."])
CONTEXTS = st.recursive(
    ATOMS,
    lambda inner: st.one_of(
        st.builds("({} {})".format, inner, inner),
        st.builds("({} | {})".format, inner, inner),
        st.builds("({}){}".format, inner, st.sampled_from("?*")),
    ),
    max_leaves=4,
)


@given(CONTEXTS, CONTEXTS, st.text("abc", min_size=1, max_size=5))
def test_contexts_match_as_regular_expressions_do(tmp_path_factory, left, right, classes):
    path = tmp_path_factory.getbasetemp() / "words.rules"
    path.write_text(f"language nan\nwords r: {left} _ {right}\n<> -> end\n")
    words = Phrasing([read_rules(path)]).words(tuple(Syllable("nan", "", "a", 1, classes=(x,)) for x in classes))
    meanings = {"<a>": "a", "<b>": "b", "<a|b>": "[ab]", "<!a>": "[bc]", "<>": "[abc]", ".": "#", " ": ""}
    before, after = (re.sub("<.*?>|[. ]", lambda atom: meanings[atom[0]], side) for side in (left, right))
    assert [bool(word.ending) for word in words] == [
        bool(re.search(f"(?:{before})$", f"#{classes[:at]}") and re.match(after, f"{classes[at + 1 :]}#"))
        for at in range(len(classes))
    ]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("<noun> -> end", "2:1: .*belongs to a word rule"),
        ("words w:\n<noun> -> end 2", "3:15: .*from 0 to 1"),
        ("words w:\n<noun> -> same", "3:11: expected .*neutral"),
        ("words w: <tsit4> _", "2:11: unknown symbol"),
        ("rule r:\nwords w:", "3:1: .*move this above"),
    ],
)
def test_faults_in_word_rules_are_placed(write, source, message):
    with pytest.raises(InputError, match=message):
        read_rules(write("bad.rules", f"language nan\n{source}\n"))


def test_check_warns_of_a_class_that_no_word_has(write, lexicons):
    _, [finding] = check_rules(write("typo.rules", OWN.replace("<noun>", "<nuon>")), lexicons)
    assert (finding.place.line, "nuon" in finding.message) == (3, True)


def test_sandhi_reads_lines_and_writes_other_scripts(run, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("台灣\n\nξ\n轉--來\n"))
    done = run("sandhi", "--lang", "nan", "--script", "poj", "-")
    assert (done.out, done.code) == ("tāi-oân\n\n\ntńg--lai\n", 1)
    assert "line 3" in done.err
    assert run("sandhi", "--lang", "cmn", "--script", "zhuyin", "不要").out == "ㄅㄨˊ ㄧㄠˋ\n"
