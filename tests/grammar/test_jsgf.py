import itertools
import math
import re
from collections import defaultdict

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import phones, texts_for

from wfst_asr import InputError
from wfst_asr.fst.algebra import best_paths, build, compose, unflatten
from wfst_asr.grammar.jsgf import jsgf
from wfst_asr.grammar.semantics import interpret
from wfst_asr.graph.folder import read_graph
from wfst_asr.jsgf.imports import Grammars
from wfst_asr.normalisation.values import to_digits, to_number
from wfst_asr.phonology.romanisation import unparse
from wfst_asr.phonology.script import comparable
from wfst_asr.util.resources import GRAMMARS


class Parsed:
    def __init__(self, grammar):
        self.grammar = grammar

    def match(self, text):
        """The best outputs for a text, and their cost, or None."""
        key, words = comparable(text), self.grammar.words
        arcs = [
            (i, n, n, 0, i + len(w.key))
            for i in range(len(key) + 1)
            for n, w in enumerate(words, 1)
            if key.startswith(w.key, i)
        ]
        found = best_paths(compose(unflatten(self.grammar.fst), build(arcs, {len(key): 0})), 1)
        return ([words[n - 1] for n in found[0][0]], found[0][1]) if found else None

    def meaning(self, text):
        return interpret(self.match(text)[0])


@pytest.fixture(scope="module")
def parse(tmp_path_factory, lexicons, rules):
    def parse_grammar(source, others=None, languages=("cmn", "nan")):
        folder = tmp_path_factory.mktemp("jsgf")
        for name, text in {"g.jsgf": source, **(others or {})}.items():
            (folder / name).write_text(text, "utf-8")
        return Parsed(jsgf(Grammars(folder / "g.jsgf"), lexicons, rules.alphabet, languages))

    return parse_grammar


@pytest.mark.parametrize(
    ("body", "accepted", "refused"),
    [
        ("甲 | (乙+ 丙)", "甲 乙丙 乙乙乙丙", "乙甲 丙 乙"),
        ("甲* | 乙", "甲 甲甲 乙", "甲乙 乙乙"),
        ("[請] 開燈 [吧]", "開燈 請開燈吧 请开灯", "請吧 請請開燈"),
        ("甲 <a> | 乙", "乙 甲甲乙", "甲 乙甲"),
        ("甲 [<b>]; <b> = 乙 <a>", "甲 甲乙甲", "甲乙 乙甲"),
        ("甲 <NULL> 乙 | 丙 <VOID>", "甲乙", "丙"),
        ("/0/ 甲 | /1/ 乙", "乙", "甲"),
        ('"開 燈" /* 註 */ 吧 // 註\n', "開燈吧", "註"),
        ("甲 <g.a> | 乙; public <c> = 丙", "甲乙 丙", "甲丙"),
    ],
)
def test_languages(parse, body, accepted, refused):
    grammar = parse(f"#JSGF V1.0 UTF-8 zh;\ngrammar g;\npublic <a> = {body};")
    assert [text for text in (accepted + " " + refused).split() if grammar.match(text)] == accepted.split()


# Each way to build an expression, in JSGF and as a regular expression.
FORMS = [
    ("{} {}", "{}{}"),
    ("({} | {})", "({}|{})"),
    ("[{}]", "({})?"),
    ("({})*", "({})*"),
    ("({})+ {}", "({})+{}"),
    ("({}) {{t}} {}", "({}){}"),
]


def combine(a, b, form):
    return form[0].format(a[0], b[0]), form[1].format(a[1], b[1])


EXPRESSIONS = st.recursive(
    st.sampled_from([("甲", "甲"), ("乙", "乙"), ("<NULL>", "")]),
    lambda inner: st.builds(combine, inner, inner, st.sampled_from(FORMS)),
    max_leaves=6,
)


@given(EXPRESSIONS)
def test_grammars_equal_regular_expressions(parse, expression):
    grammar = parse(f"public <a> = ({expression[0]}) 丙;", languages=["cmn"])
    for text in ("".join(chars) for size in range(4) for chars in itertools.product("甲乙", repeat=size)):
        assert bool(grammar.match(text + "丙")) == bool(re.fullmatch(expression[1], text))


def test_weights_are_relative(parse):
    grammar = parse("public <a> = /3/ 甲 | /1.0f/ 乙;")
    assert grammar.match("乙")[1] - grammar.match("甲")[1] == pytest.approx(math.log(3), abs=0.01)


def test_tags_slots_lists_and_imports(parse):
    others = {
        "names.tsv": "word\tvalue\n阿明\t7\n阿美\n",
        "verbs.jsgf": "grammar verbs; public <call> = <v> {call}; <v> = 打給;",
    }
    source = "import <verbs.*>; import <names.name>;"
    source += "public <a> = <call> <name> [和 <name> {other=$}] (好 嗎) {ask=$} {polite=yes};"
    grammar = parse(source, others)
    assert grammar.meaning("打給阿明好嗎") == (("call", "polite=yes"), {"name": 7, "ask": "好嗎", "polite": "yes"})
    assert grammar.meaning("打給阿明和阿美好嗎")[1]["other"] == "阿美"
    with pytest.raises(InputError, match="no public rule <v>"):
        parse("import <verbs.v>; public <a> = <v>;", others)


@pytest.fixture(scope="module")
def library(parse):
    return parse("import <builtin.*>; public <a> = 數 <number> | 碼 <digits> | 值 <decimal> | 在 <date> | 於 <time>;")


@pytest.mark.parametrize(
    ("text", "slots"),
    [
        ("數兩百零五", {"number": 205}),
        ("數一百五", {"number": 150}),
        ("數十二萬三千四百五十六", {"number": 123456}),
        ("數一萬五", {"number": 15000}),
        ("數一百五萬", {"number": 1500000}),
        ("碼零九幺二", {"digits": "0912"}),
        ("值負三點零五", {"decimal": -3.05}),
        ("在二零二五年十二月三十一號", {"date": {"year": 2025, "month": 12, "day": 31}}),
        ("在五號", {"date": {"day": 5}}),
        ("在拜三", {"date": {"weekday": 3}}),
        ("在明仔載", {"date": {"days_ahead": 1}}),
        ("於下午兩點半", {"time": {"period": "pm", "hour": 2, "minute": 30}}),
        ("於十一點零五分", {"time": {"hour": 11, "minute": 5}}),
        ("於八點", {"time": {"hour": 8, "minute": 0}}),
    ],
)
def test_library(library, text, slots):
    assert library.meaning(text) == ((), slots)


def test_library_refuses_impossible_values(library):
    assert not any(map(library.match, ["在十三月一號", "在三十二號", "於二十五點", "於三點六十分", "數十兩"]))


def test_library_has_both_languages_ways_of_saying_digits(library, rules):
    said = defaultdict(set)
    outputs = dict(zip(library.grammar.fst.arcs["input"], library.grammar.fst.arcs["output"], strict=True))
    for entry in library.grammar.entries:
        said[library.grammar.words[outputs[entry.symbol] - 1].text].add(unparse(rules.alphabet.decode(entry.labels)))
    assert said["一"] >= {"yi1", "it4", "tsit8"}
    assert said["八"] >= {"ba1", "peh4", "pat4"}
    assert said["兩"] == {"liang3", "nng7"}


def numeral(number):
    """The standard written form, by the school method."""
    text = "".join(
        "零一二三四五六七八九"[int(d)] + ("" if d == "0" else unit) + "萬" * (i == 3)
        for i, (d, unit) in enumerate(zip(f"{number:08d}", ["千", "百", "十", ""] * 2, strict=True))
    )
    while "零零" in text or "零萬" in text:
        text = text.replace("零零", "零").replace("零萬", "萬")
    return text.lstrip("萬").strip("零") or "零"


@given(st.integers(0, 99_999_999) | st.integers(0, 9999).map(lambda n: n * 100) | st.integers(0, 1200))
def test_every_number_is_accepted_and_read_back(library, number):
    assert to_number(numeral(number)) == number
    assert library.meaning("數" + numeral(number))[1] == {"number": number}
    assert to_digits("".join("〇一二三四五六七八九"[int(d)] for d in str(number))) == str(number)


@pytest.mark.parametrize(
    ("source", "place", "message"),
    [
        ("public <a> = 甲 | ;", "1:18", "expected"),
        ("public <a> = (甲 乙;", "1:18", r"expected .*\)"),
        ("public <a> = 甲\n<b> = 乙;", "1:15", "expected ;"),
        ("public <a> = 甲", "1:15", "expected .*;"),
        ("public <a> = 甲 {x;", "1:16", "never closed"),
        ("public <a> = <b>;", "1:14", "no rule <b>"),
        ("public <a> = 甲; <c> = <b>;", "1:23", "no rule <b>"),
        ("<a> = 甲;", "1:1", "no rule is public"),
        ("public <a> = 甲;\n<a> = 乙;", "2:1", "taken"),
        ("public <a> = /2/ 甲 | 乙;", "1:14", "every alternative"),
        ("public <a> = /x/ 甲;", "1:14", "a weight is a number"),
        ("public <a> = <a> 甲 | 乙;", "1:14", "recursion in <a> is not finite-state"),
        ("public <a> = 甲 <a> 乙 | 丙;", "1:16", "recursion in <a> is not finite-state"),
        ("import <none.x>; public <a> = 甲;", "1:8", "found no none.jsgf"),
        ("import <g.a>; public <a> = 甲;", "1:8", "circle"),
        ("public <a> = " + "(" * 5000, "1:64", "nest"),
        (
            "public <r0> = <r1> <r1>;"
            + "".join(f"<r{i}> = <r{i + 1}> <r{i + 1}>;" for i in range(1, 40))
            + "<r40> = 甲;",
            "1:8",
            "<r0> expands to over",
        ),
        (
            "public <r0> = <r1>;" + "".join(f"<r{i}> = <r{i + 1}>;" for i in range(1, 999)) + "<r999> = 甲;",
            "1:8",
            "<r0> nests",
        ),
    ],
    ids=lambda value: value[:25],
)
def test_errors_give_file_line_column_and_caret(parse, source, place, message):
    with pytest.raises(InputError, match=rf"g.jsgf:{place}: .*{message}.*\n.*\n +\^$"):
        parse(source)


def test_an_import_cycle_is_named(parse):
    with pytest.raises(InputError, match=r"g.jsgf → h.jsgf → g.jsgf"):
        parse("import <h.b>; public <a> = <b>;", {"h.jsgf": "import <g.a>; public <b> = 甲;"})


def test_one_error_lists_every_character_with_no_reading(parse):
    with pytest.raises(InputError, match=r'ж \(.*g.jsgf:1\), ю haoo3 \(.*g.jsgf:2\); .* as in "ж=cmn:'):
        parse("public <a> = 開ж |\n關ю | haoo3燈;")


PIECES = [
    "<a>",
    "<b>",
    "<NULL>",
    "<VOID>",
    "<x.y>",
    "=",
    ";",
    ";",
    "|",
    "*",
    "+",
    "(",
    ")",
    "[",
    "]",
    "{t}",
    "{s=$}",
    "{",
    "/2/",
    "/",
    '"',
    '"甲=jia3"',
    '"="',
    '"甲=nan:"',
    "甲",
    "乙",
    "。",
    "public",
    "import",
    "grammar",
    "/*",
    "//",
]


@given(st.lists(st.sampled_from(PIECES), max_size=8))
def test_no_grammar_causes_anything_but_a_clear_error(parse, pieces):
    try:
        assert parse(f"public <a> = {' '.join(pieces)};").grammar.entries
    except InputError as error:
        assert "g.jsgf:" in str(error)


def test_inline_readings_and_an_undeterminizable_loop_compile(compiled):
    source = 'public <a> = "小明=xiao3 ming2" | "WiFi=cmn:wai1 fai1" | "阿公=nan"'
    source += " | 甲 (/1/ 乙 | /5/ 戊)* 丙 | 甲 (/5/ 乙 | /1/ 戊)* 丁;"
    graph = read_graph(compiled("g.jsgf", source))
    assert texts_for(graph, phones("wai1 fai1", "cmn")) == ["WiFi"]
    assert texts_for(graph, phones("a7-kong1", "nan")) == ["阿公"]
    assert texts_for(graph, phones("a1 gong1", "cmn")) == []
    assert texts_for(graph, phones("jia3 wu4 wu4 ding1", "cmn")) == ["甲戊戊丁"]


@pytest.mark.parametrize(
    ("name", "text", "slots"),
    [
        ("home", "請打開客廳的電燈", {"action": "on", "room": "living", "device": "light"}),
        ("home", "溫度調到二十六度", {"action": "set", "degrees": 26}),
        ("railway", "明仔載對台中去高雄", {"date": {"days_ahead": 1}, "from": "Taichung", "to": "Kaohsiung"}),
        ("phone", "打給零九一二三四五六七八", {"number": "0912345678"}),
    ],
)
def test_shipped_examples(lexicons, rules, name, text, slots):
    grammar = Parsed(jsgf(Grammars(GRAMMARS / f"{name}.jsgf"), lexicons, rules.alphabet, ["cmn", "nan"]))
    assert grammar.meaning(text)[1] == slots
