"""Home Assistant's templates as a grammar. hassil, which Home Assistant parses with, is the judge."""

import logging
import re
import tomllib
from collections import defaultdict
from itertools import islice
from pathlib import Path

import pytest
import yaml
from hassil import Intents, recognize
from hassil.sample import sample_intents

from benchmarks.assistant import ASSISTANT, automaton, sampled, understood
from wfst_asr import InputError, Recognizer
from wfst_asr.grammar.semantics import interpret, text_of
from wfst_asr.graph.compiler import compile_graph
from wfst_asr.graph.recipe import read_recipe

RECIPE = 'sentences = "own.yaml"\nhome = "home.tsv"\nsayings = ["sayings.tsv"]\n'
HOME, SAYINGS = "name\tkind\ttaiwanese\tmandarin\n", "text\ttaiwanese\tmandarin\n"


def paths(network, said=None):
    """Each path's words, with the text and slots that they give. `said` keeps to those words."""
    arcs, finals = defaultdict(list), network.finals()
    for source, label, _, target in network.arcs():
        arcs[source].append((network.sayings[label - 1][0], target))
    waiting = [(network.fst.start, "", ())]
    while waiting:
        state, words, path = waiting.pop()
        if state in finals and said in (None, words):
            yield words, text_of(path), interpret(path)[1]
        for word, target in arcs[state]:
            more = words + word.text * bool(word.syllables)
            if said is None or said.startswith(more):
                waiting.append((target, more, (*path, word)))


def templates(*sentences, **more):
    return {"language": "zh-TW", "intents": {"Do": {"data": [{"sentences": list(sentences)}]}}, **more}


@pytest.fixture
def own(write):
    def recipe(source, home="", sayings=""):
        write("own.yaml", source if isinstance(source, str) else yaml.safe_dump(source))
        write("home.tsv", HOME + (home or "廚房\tarea\n"))
        write("sayings.tsv", SAYINGS + (sayings or "燈\t電火\n"))
        return write("own.toml", RECIPE)

    return recipe


@pytest.mark.parametrize("lang", ["cmn", "nan"])
def test_hassil_understands_the_assistants_sentences(lang, lexicons):
    network = automaton(ASSISTANT, lexicons, lang)
    commands = list(islice(sampled(network), 500))
    assert [command for command in commands if understood(command.text) != command.slots] == []
    assert {command.slots["intent"] for command in commands} == set(tomllib.loads(ASSISTANT.read_text())["intents"])
    assert len({command.said for command in commands}) > 400
    examples = {
        "cmn": {"把冷氣調到二十六點五度": "把冷氣調到26.5度", "倒數兩分鐘": "倒數2分鐘"},
        "nan": {
            "共灶跤的電火關起來": "把廚房的燈關掉",
            "共房間的窗仔簾關起來": "把臥室的窗簾關上",
            "拍開客廳的電風": "打開客廳的風扇",
            "共冷氣轉到二十六度": "把冷氣調到26度",
            "計時十分鐘": "計時10分鐘",
        },
    }
    for said, text in examples[lang].items():
        assert {found for _, found, _ in paths(network, said)} == {text}


def test_the_grammar_says_exactly_what_hassil_does(own, lexicons):
    source = templates(
        "[請]<open>{colour:shade}",
        "(都;全部;關)",
        "(開|關)[[大]門]",
        expansion_rules={"open": "(打開|開啟)[<it>]", "it": "它"},
        lists={"colour": {"values": ["紅色", {"in": "(藍|青)色", "out": "blue"}]}},
        settings={"ignore_whitespace": True},
    )
    intents, found = Intents.from_dict(source), list(paths(automaton(own(source), lexicons, "cmn")))
    assert {text for _, text, _ in found} == {text.replace(" ", "") for _, text in sample_intents(intents)}
    # hassil wants spaces around the parts of a permutation.
    for _, text, slots in (path for path in found if "都" not in path[1]):
        assert slots == {"intent": "Do"} | {e.name: e.value for e in recognize(text, intents).entities_list}


@pytest.mark.parametrize("lang", ["cmn", "nan"])
@pytest.mark.parametrize(
    ("bounds", "values"),
    [
        ({"from": -12, "to": 120}, range(-12, 121)),
        ({"from": 990, "to": 21_000, "step": 110}, range(990, 21_001, 110)),
        ({"from": 1, "to": 2, "fractions": "halves"}, [1, 1.5, 2, 2.5]),
    ],
)
def test_a_range_holds_its_numbers_and_no_others(own, lexicons, lang, bounds, values):
    found = list(paths(automaton(own(templates("{n}", lists={"n": {"range": bounds}})), lexicons, lang)))
    assert {slots["n"] for *_, slots in found} == set(values)
    assert all(text == str(slots["n"]) for _, text, slots in found)


def test_the_manuals_example(own, lexicons):
    [source] = re.findall(r"```yaml\n(.*?)```", (Path(__file__).parents[2] / "docs/serving.md").read_text(), re.DOTALL)
    [(_, text, slots)] = paths(automaton(own(source), lexicons, "cmn"), "請餵貓三十克")
    assert (text, slots) == ("請餵貓30克", {"intent": "FeedCat", "grams": 30})


def test_wildcards_are_named_and_skipped(own, lexicons, caplog):
    caplog.set_level(logging.INFO)
    source = templates(
        "播放<what>", "(停止播放|ж)", expansion_rules={"what": "{song}"}, lists={"song": {"wildcard": True}}
    )
    assert [text for _, text, _ in paths(automaton(own(source), lexicons, "cmn"))] == ["停止播放"]
    assert "skipped Do: 播放<what> has the wildcard {song}" in caplog.text
    assert "skipped the words ж" in caplog.text


@pytest.mark.parametrize("name", ["2號燈", "TV", "阿嬤的 燈", '燈"};=\\', "厨房灯", "燈=亮"])
def test_a_name_comes_out_as_home_assistant_has_it(own, lexicons, name):
    recipe = own(templates("{name}"), f"{name}\tlight\n")
    assert {(text, slots["name"]) for _, text, slots in paths(automaton(recipe, lexicons, "cmn"))} == {(name, name)}


@pytest.mark.parametrize(
    ("source", "home", "fault"),
    [
        (templates("開<gone>"), "", r"own.toml:1: Do: 開<gone>: there is no rule <gone>"),
        (templates("開{gone}"), "", r"there is no list {gone}"),
        (templates("開(燈"), "", r"Do: 開\(燈: "),
        (templates("<a>", expansion_rules={"a": "開<a>"}), "", "in a circle"),
        (templates("{n}", lists={"n": {"range": {"from": 0, "to": 10**9}}}), "", "narrow {n}"),
        (templates("開{name}"), "", "no template can be said"),
        ("intents:\n  Do: [", "", "own.yaml:2: "),
        ("a: &a [1]\nb: *a", "", "own.yaml:2: aliases"),
        ("intents: 3", "", "own.yaml: not in hassil's format"),
        ("", "", "own.yaml: not in hassil's format"),
        (templates("開{area}"), "廚房\t房間\n", "home.tsv:2: give a name"),
        (templates("開{area}"), "廚房\tarea\t灶跤=xyz\n", "home.tsv:2: taiwanese: "),
        (templates("開{area}"), "гараж\tarea\n", "home.tsv:2: there is no reading for 'гараж'"),
    ],
)
def test_faults_are_named(own, source, home, fault):
    with pytest.raises(InputError, match=fault):
        read_recipe(own(source, home))


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ('sentences = "fr"', "a.toml:1: there are no sentences for 'fr'"),
        ('sentences = "zh-TW"\nintents = ["HassTurnOf"]', "a.toml:2: .*use HassTurnOff"),
        ('dictation = true\nintents = ["HassTurnOn"]', "a.toml:2: intents goes with templates"),
    ],
)
def test_a_recipes_faults_are_named(write, text, fault):
    with pytest.raises(InputError, match=fault):
        read_recipe(write("a.toml", text))


def test_without_hassil_the_extra_is_named(monkeypatch):
    monkeypatch.setattr("wfst_asr.grammar.templates.recipes.find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"pip install '.\[server]'"):
        read_recipe(ASSISTANT)


@pytest.mark.parametrize("language", ["zh-TW", "zh-CN"])
def test_all_of_a_languages_templates_convert(write, lexicons, language):
    recipe = write("a.toml", f'sentences = "{language}"\nhome = "assistant-home.tsv"')
    assert len({command.slots["intent"] for command in islice(sampled(automaton(recipe, lexicons, "cmn")), 500)}) > 15


def test_real_taiwanese_comes_out_as_the_mandarin_that_it_stands_for(compiled, speech):
    samples = next(samples for clip, samples in speech("nan-sentences.dev") if clip.text.startswith("這港水真大港"))
    files = {
        "own.yaml": yaml.safe_dump(templates("{name}(很大|很小)")),
        "home.tsv": HOME + "水龍頭\tvalve\t這港水\n",
        "sayings.tsv": SAYINGS + "很大\t真大港\n很小\t真細港\n",
    }
    result = Recognizer.load(compiled("own.toml", RECIPE, files), model="classic").recognize(samples)
    assert (result.text, result.slots) == ("水龍頭很大", {"intent": "Do", "name": "水龍頭"})


def test_ordinary_sentences_are_seldom_taken_for_commands(speech, tmp_path):
    compile_graph(read_recipe(ASSISTANT), tmp_path / "graph")
    recognizer = Recognizer.load(tmp_path / "graph", model="standard")
    heard = [recognizer.recognize(samples).text for _, samples in speech("cmn-sentences.dev")[1:80:4]]
    assert len(heard) == 20 and heard.count("") >= 17, heard
