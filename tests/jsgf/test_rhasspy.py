"""Rhasspy's sentences.ini."""

import re
from collections import defaultdict
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from wfst_asr import InputError
from wfst_asr.fst.words import WordSymbol
from wfst_asr.grammar.semantics import interpret, text_of
from wfst_asr.jsgf.expansion import END, START, Expansion, Phrase
from wfst_asr.jsgf.imports import Grammars


def meanings(path):
    """Each sentence that can be said, with its text and slots."""
    onward, found = defaultdict(list), {}
    for step in Expansion(Grammars(path)).steps:
        onward[step.source].append(step)
    waiting = [(START, [])]
    for state, symbols in waiting:
        if state == END:
            found["".join(x.text for x in symbols if x.syllables)] = text_of(symbols), interpret(symbols)[1]
        for _, target, label, _ in onward[state]:
            symbol = WordSymbol(label.text, "cmn", 1) if isinstance(label, Phrase) else label
            waiting.append((target, [*symbols, symbol] if symbol else symbols))
    return found


@pytest.mark.parametrize(
    ("lines", "said", "text", "slots"),
    [
        ("[請] (開 | 關){do} 燈", "請關燈", "請關燈", {"do": "關"}),
        ("\\[請] 開燈！", "開燈！", "開燈！", {}),
        ("（開：on｜關：off）｛do｝", "關", "off", {"do": "off"}),
        ("r = 紅 |\n  # 註\n  綠\n<r>{c} 色", "綠色", "綠色", {"c": "綠"}),
        ("<B.r>{c}\n[B]\nr = <s>\ns = 藍:blue", "藍", "blue", {"c": "blue"}),
        ("請: (客 廳):(living room){room} :的 燈", "請客廳燈", "living room的燈", {"room": "living room"}),
        ("(大 一點){size:big}", "大一點", "big", {"size": "big"}),
        ("((紅){c} 燈){thing}", "紅燈", "紅燈", {"c": "紅", "thing": "紅燈"}),
        ("(-10..10,5){n} 度", "-5度", "-5度", {"n": -5}),
        ("$rhasspy/number,1,3{n}", "3", "3", {"n": 3}),
        ("(一:1){a} (二:2){b!int} (三:3!float){c}", "一二三", "1 2 3.0", {"a": "1", "b": 2, "c": 3.0}),
        ("(關:false){a!bool} (無:0){b!int!bool}", "關無", "False False", {"a": False, "b": False}),
        ("TV{a!lower} (3 樓){b} (4 樓:){c}", "TV3樓4樓", "tv 3樓4", {"a": "tv", "b": "3樓", "c": 4}),
        ("$more/levels{n}", "最大", "100", {"n": 100}),
        ("$more/levels{n}", "關", "0", {"n": 0}),
    ],
)  # fmt: skip
def test_texts_and_slots(write, tmp_path, lines, said, text, slots):
    (tmp_path / "slots/more").mkdir(parents=True)
    write("slots/more/levels", "(最大 | 全開):100!int\n\n$off\n")
    write("slots/off", "關:0!int")
    found = meanings(write("a.ini", f"; 註\n[A]\n{lines}\n"))[said]
    assert repr(found) == repr((text, {"intent": "A", **slots}))


def test_the_intents_folder_is_read_and_shares_its_rules(write, tmp_path):
    (tmp_path / "intents").mkdir()
    write("intents/more.ini", "[A]\n停\n[B]\nr = 燈\n關 <A.r>")
    found = meanings(write("sentences.ini", "[A]\nr = 門\n開 <B.r>"))
    assert {said: slots["intent"] for said, (_, slots) in found.items()} == {"開燈": "A", "停": "A", "關門": "B"}


def _joined(parts, alternatives):
    if alternatives:
        return f"({' | '.join(text for text, _ in parts)})", parts[0][1] | parts[1][1]
    return f"{parts[0][0]} {parts[1][0]}", {a + b for a in parts[0][1] for b in parts[1][1]}


TEMPLATES = st.recursive(
    st.sampled_from([("甲", {"甲"}), ("乙:b", {"乙"}), (":c", {""}), ("1..2", {"1", "2"})]),
    lambda inner: (
        st.builds(_joined, st.tuples(inner, inner), st.booleans())
        | inner.map(lambda x: (f"[{x[0]}]", x[1] | {""}))
        | inner.map(lambda x: (f"({x[0]}){{t}}", x[1]))
    ),
    max_leaves=6,
)


@given(TEMPLATES)
def test_a_template_says_exactly_its_sentences(tmp_path_factory, template):
    (path := tmp_path_factory.getbasetemp() / "a.ini").write_text(f"[A]\n說 {template[0]}", "utf-8")
    assert set(meanings(path)) == {f"說{text}" for text in template[1]}


@given(st.text('()[]{}<>|:!$=."\\1a甲 \n', max_size=16))
def test_any_marks_are_read_or_refused_by_line(tmp_path_factory, text):
    (path := tmp_path_factory.getbasetemp() / "a.ini").write_text(f"[A]\n好\n{text}", "utf-8")
    try:
        assert "好" in meanings(path)
    except InputError as error:
        assert re.match(rf"{path}:([3-9]|1\d):", str(error))


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("開燈", "1:1: this belongs to no intent"), ("[A]\nr = 甲", "1:1: there are no sentences"),
        ("[A]\n\n開 (燈\n關", r"3:3: this \( is never closed"), ("[A]\n燈{a\n門{b}", "2:2: this { is never closed"),
        ("[A]\n(甲]", r"2:3: .*close the \( first"), ("[A]\n開 <r>", "2:3: no rule <r>"),
        ("[A]\n$rhasspy/days", "2:1: .*not run; .* slots/rhasspy/days"),
        ("[A]\n$../a.ini", "2:1: this slot has no file"),
        ("[A]\n甲{a!datetime}", "2:2: there is no converter !datetime"), ("[A]\n0..99999", "2:1: a range must rise"),
        ("[A]\n到1..5", "2:1: write a range"), ("[A]\nr = <r> 甲\n<r>", "2:5: the recursion"),
        ("[A]\n" + "(" * 60, "2:51: brackets nest"), ("[A]\n甲{intent}", "2:2: the slot intent"),
    ],
)  # fmt: skip
def test_faults_name_their_place(write, text, fault):
    with pytest.raises(InputError, match=rf"a\.ini:{fault}"):
        meanings(write("a.ini", text))


def test_the_manuals_example(run, write, tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/rhasspy.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "slots").mkdir()
    write("sentences.ini", re.findall("```ini\n(.*?)```", page, re.DOTALL)[0])
    write("slots/rooms", "客廳\nж\n")
    assert "slots/rooms:2: no reading for ж" in run("check", write("a.toml", 'grammar = "sentences.ini"')).err
    write("slots/rooms", "客廳\n廚房:kitchen\n書房\n")
    assert run("compile", "sentences.ini", "-o", "g").code == 0
    result = run("explain", "--graph", "g", "請打開客廳的燈")
    assert result.out in page and result.err.split("slots: ")[1].splitlines()[0] in page
    assert '"room": "kitchen", "level": 26' in run("explain", "--graph", "g", "把廚房調到26").err
