"""Home Assistant's templates as a grammar. hassil, which Home Assistant parses with, is the judge."""

import logging
import re
from itertools import islice
from pathlib import Path

import pytest
import yaml
from hassil.sample import sample_intents

from benchmarks.assistant import ASSISTANT, automaton, judge, sampled, understood
from benchmarks.templates import Judge, Paths, coverage
from wfst_asr import InputError, Recognizer, Result
from wfst_asr.grammar.templates.tables import read_home
from wfst_asr.graph.compiler import cached_dictation, compile_graph
from wfst_asr.graph.recipe import read_recipe
from wfst_asr.writing.scripts import in_script

RECIPE = 'sentences = "own.yaml"\nhome = "home.tsv"\nsayings = ["sayings.tsv"]\n'
HOME, SAYINGS = "name\tkind\ttaiwanese\tmandarin\n", "text\ttaiwanese\tmandarin\n"


def paths(network, said=None):
    return Paths(network).saying(said)


def templates(*sentences, **more):
    return {"language": "zh-TW", "intents": {"Do": {"data": [{"sentences": list(sentences)}]}}, **more}


@pytest.fixture
def logged(caplog, monkeypatch, tmp_path):
    """What is skipped is named only the first time, so this has a cache of its own."""
    monkeypatch.setattr("wfst_asr.grammar.templates.recipes.cache_dir", lambda: tmp_path)
    caplog.set_level(logging.INFO)
    return caplog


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
    commands = list(islice(sampled(network), 300))
    # A few sentences fit two templates, such as 風扇關上, which may be a question.
    unlike = [command for command in commands if understood(command.text) != command.slots]
    assert len(unlike) <= 10 and all(command.slots in judge().ranked(command.text) for command in unlike)
    assert len({command.slots["intent"] for command in commands}) > 25
    assert len({command.said for command in commands}) > 200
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


def block(*sentences, **more):
    return {"sentences": list(sentences), **more}


DEVICES = "name\tkind\tdevice_class\n厨房\tarea\n窗簾\tcover\tcurtain\n側門\tcover\tdoor\n天窗\tcover\n101\tlight\n"
COLOURS = {
    "values": ["紅色", {"in": "(藍色|青色)", "out": [0, 0, 255]}, {"in": "青色", "out": "green"}, {"in": "[淺]灰"}]
}
ROOMS = {"values": [{"in": "樓上", "out": 2, "context": {"level": "up"}}, {"in": "外面", "out": False}]}
KINDS = {
    "words": [block("[請]<open>{colour:shade}", "(開|關)[[大]門]")],
    "permutations": [block("(都;全部;關) 燈", "把(都;開)起來")],
    "keywords": [block("(打開|關掉) (燈|門)", "打開窗", required_keywords=["燈", "打開"])],
    "device_class": [
        block("拉開{name}", requires_context={"device_class": "curtain"}),
        block("推開{name}", requires_context={"domain": "cover"}, excludes_context={"device_class": "curtain"}),
    ],
    "values": [block("開{name}", slots={"on": True, "rgb": [1, 2], "code": "007", "n": "3", "x": None, "name": "-"})],
    "slot: true": [
        block("開{name}", requires_context={"domain": {"slot": True}, "device_class": {"slot": "class"}}),
        block("去{room}", requires_context={"level": {"slot": True}}),
        block("看{room}"),
    ],
    "letters": [block("色溫{kelvin}K")],
    "area": [block("開燈", requires_context={"area": {"slot": True}}), block("開{area}的燈", "開{name}")],
}


@pytest.mark.parametrize(("kind", "in_area"), [*((kind, True) for kind in KINDS), ("area", False)])
def test_the_grammar_says_exactly_what_hassil_matches(own, write, lexicons, kind, in_area):
    source = {
        "language": "zh-TW",
        "intents": {"Do": {"data": KINDS[kind]}},
        "expansion_rules": {"open": "(打開|開啟)[<it>]", "it": "它"},
        "lists": {"colour": COLOURS, "room": ROOMS, "kelvin": {"range": {"from": 2700, "to": 3000, "step": 100}}},
    }
    recipe = own(source)
    write("own.toml", RECIPE + f"in_area = {str(in_area).lower()}")
    hassil = Judge(source, read_home(write("home.tsv", DEVICES), lexicons), in_area=in_area)
    found = [(text, slots) for _, text, slots in paths(automaton(recipe, lexicons, "cmn"))]
    matched = {text for _, text in sample_intents(hassil.intents, dict(hassil.lists)) if hassil.best(text)}
    assert matched and matched <= set(dict(found))
    assert [(text, slots) for text, slots in found if slots != hassil.best(text)] == []


def test_a_permutation_that_hassil_cannot_match_is_named(own, lexicons, logged):
    source = templates("(都;關)", settings={"ignore_whitespace": True})
    assert {text for _, text, _ in paths(automaton(own(source), lexicons, "cmn"))} == {"都關", "關都"}
    assert not any(map(Judge(source).best, ("都關", "都 關"))) and "matches no permutation" in logged.text


def test_locks_and_garages_can_be_left_out_and_still_asked_about(write, lexicons):
    write("home.tsv", "name\tkind\tdevice_class\n後門\tlock\n捲門\tcover\tgarage\n紗簾\tcover\n")
    recipe = 'sentences = "zh-TW"\nhome = "home.tsv"\nintents = ["HassTurnOn", "HassTurnOff", "HassGetState"]\n'
    commands = "解鎖後門", "打開捲門", "打開車庫門", "打開紗簾", "車庫門是開著的嗎", "後門的狀態是什麼"
    for without, said in (("[]", commands), ('["lock", "garage"]', commands[3:])):
        network = Paths(automaton(write("a.toml", f"{recipe}without = {without}"), lexicons, "cmn"))
        assert tuple(filter(network.saying, commands)) == said


def test_sentences_in_configuration_yaml_and_in_a_folder(write, lexicons, tmp_path):
    others = "default_config:\nhttp: &web\n  password: !secret web\nother: *web\nscene: !include gone.yaml\n"
    write("configuration.yaml", others + "conversation: !include talk.yaml\n")
    write("talk.yaml", 'intents:\n  WaterPlants:\n    - "[幫我]澆花"\n  Sleep: 晚安\n')
    (tmp_path / "custom_sentences/zh-TW/more").mkdir(parents=True)
    write("custom_sentences/zh-TW/more/a.yaml", yaml.safe_dump(templates("餵貓")))
    recipe = write("a.toml", 'sentences = ["configuration.yaml", "custom_sentences/zh-TW"]')
    found = {text: slots["intent"] for _, text, slots in paths(automaton(recipe, lexicons, "cmn"))}
    assert found == {"澆花": "WaterPlants", "幫我澆花": "WaterPlants", "晚安": "Sleep", "餵貓": "Do"}


def test_a_name_is_said_with_the_taiwanese_of_its_words_but_not_as_another_name(own, lexicons):
    recipe = own(templates("{name}"), "廚房燈\tlight\n臥室\tlight\n房間\tlight\n", "燈\t電火\n廚房\t灶跤\n臥室\t房間\n")
    network = Paths(automaton(recipe, lexicons, "nan"))
    assert [{text for _, text, _ in network.saying(said)} for said in ("灶跤電火", "房間")] == [{"廚房燈"}, {"房間"}]


@pytest.mark.parametrize(("script", "text"), [("traditional", "關閉电脑和电视"), ("simplified", "关闭电脑和电视")])
def test_names_keep_their_script(own, lexicons, script, text):
    network = automaton(own(templates("關閉{name}和电视"), "电脑\tswitch\n"), lexicons, "cmn")
    command = next(sampled(network))
    assert in_script(Result(command.text, tags=command.tags, slots=command.slots), script).text == text
    command = next(sampled(automaton(own(templates("關閉{name}"), "電腦\tswitch\n"), lexicons, "cmn")))
    assert in_script(Result(command.text, tags=command.tags, slots=command.slots), script).text == text[:2] + "電腦"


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
    [source] = re.findall(
        r"```yaml\n(.*?)```", (Path(__file__).parents[2] / "docs/home-assistant.md").read_text(), re.DOTALL
    )
    [(_, text, slots)] = paths(automaton(own(source), lexicons, "cmn"), "請餵貓三十克")
    assert (text, slots) == ("請餵貓30克", {"intent": "FeedCat", "grams": 30})


def test_a_wildcard_is_free_text_beside_a_word_unless_it_is_turned_off(own, write, lexicons, logged):
    source = templates(
        "[播放]<what>", "(停止|ж)", expansion_rules={"what": "{song}"}, lists={"song": {"wildcard": True}}
    )
    network = automaton(own(source), lexicons, "cmn")
    assert paths(network, "播放月亮") == [("播放月亮", "播放月亮", {"intent": "Do", "song": "月亮"})]
    assert paths(network, "月亮") == [] and "[播放]<what> where it has no word of its own" in logged.text
    assert paths(automaton(write("own.toml", RECIPE + "wildcards = false"), lexicons, "cmn"), "播放月亮") == []
    assert "skipped the templates with the wildcard {song}" in logged.text
    assert "skipped the words ж" in logged.text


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
        (templates("開{name}"), "", "no template can be said; the home has no {name} of a kind"),
        (templates("開{area}"), "\n", "no template can be said; they need {area}, and the home is empty"),
        ("conversation:\n  intents:\n    Do:\n      - {a}\n", "", "own.yaml:4: an intent takes a list"),
        ("conversation: !include gone.yaml", "", "own.yaml:1: there is no file gone.yaml"),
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
def test_sentences_drawn_from_a_languages_templates_can_be_said(lexicons, language):
    count, unsaid, misread, other_slots = coverage(language, 150, lexicons)
    assert len(unsaid) <= 0.05 * count and misread == other_slots == []


def test_real_taiwanese_comes_out_as_the_mandarin_that_it_stands_for(compiled, speech):
    samples = next(samples for clip, samples in speech("nan-sentences.dev") if clip.text.startswith("這港水真大港"))
    files = {
        "own.yaml": yaml.safe_dump(templates("{name}(很大|很小)")),
        "home.tsv": HOME + "水龍頭\tvalve\t這港水\n",
        "sayings.tsv": SAYINGS + "很大\t真大港\n很小\t真細港\n",
    }
    result = Recognizer.load(compiled("own.toml", RECIPE, files), model="classic").recognize(samples)
    assert (result.text, result.slots) == ("水龍頭很大", {"intent": "Do", "name": "水龍頭"})


def test_ordinary_sentences_are_seldom_taken_for_commands(speech, recipe, tmp_path):
    compile_graph(read_recipe(ASSISTANT), tmp_path / "graph")
    recognizer = Recognizer.load(tmp_path / "graph", model="standard", dictation=cached_dictation(read_recipe(recipe)))
    heard = [recognizer.recognize(samples).text for _, samples in speech("cmn-sentences.dev")[1:80:4]]
    assert len(heard) == 20 and heard.count("") >= 17, heard
