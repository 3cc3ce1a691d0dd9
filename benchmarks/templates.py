"""How much of Home Assistant's templates the grammar can say. Sentences are drawn from hassil's own parse of them."""

import random
import re
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hassil import Intents
from hassil import expression as syntax
from hassil.intents import IntentData, RangeSlotList, TextSlotList
from hassil.recognize import recognize_ranked
from hassil.util import check_required_context
from home_assistant_intents import get_intents
from unicode_rbnf import RbnfEngine

from benchmarks.common import Bench, header, row
from wfst_asr.fst.words import DICTATED, WordSymbol
from wfst_asr.grammar.semantics import interpret, text_of
from wfst_asr.grammar.spoken import Spoken, spoken
from wfst_asr.grammar.templates.tables import Thing, read_home
from wfst_asr.graph.recipe import read_recipe
from wfst_asr.jsgf.imports import Grammars
from wfst_asr.lexicon.lexicon import Lexicons
from wfst_asr.phonology.script import comparable, is_spoken, to_simplified

# Where the satellite stands, which Home Assistant gives to commands that name no area.
_HERE = "here"
# Something of every kind that a template asks for.
HOME = {
    "客廳": "area", "廚房": "area", "二樓": "floor", "小夜燈": "light", "電腦": "switch", "循環扇": "fan",
    "冷氣": "climate", "鐵捲門": "cover", "後門": "lock", "音響": "media_player", "水閥": "valve", "濕度計": "sensor",
    "門磁": "binary_sensor", "爸爸": "person", "待辦": "todo", "氣象站": "weather", "小白": "vacuum",
    "小綠": "lawn_mower", "晚餐": "scene", "晚安": "script",
}  # fmt: skip
_FREE = ("牛奶", "雞蛋", "泡麵", "月亮代表我心", "學校")
# A syllable lasts about 20 frames, and each costs the garbage model 0.5 more than a word that fits.
_FREE_COST = 10.0


class Judge:
    """hassil, called as Home Assistant calls it."""

    def __init__(self, templates: dict[str, Any], home: Sequence[Thing] = (), *, in_area: bool = True) -> None:
        self.intents = Intents.from_dict(templates)
        rows = defaultdict(list)
        for name, kind, _, device_class in home:
            context = {"domain": kind} | ({"device_class": device_class} if device_class else {})
            is_place = kind in ("area", "floor")
            rows[kind if is_place else "name"].append((name, name, {} if is_place else context))
        self.lists = {name: TextSlotList.from_tuples(rows[name], False) for name in ("area", "floor", "name")}
        self._context = {"area": {"value": _HERE, "text": _HERE}} if in_area else {}

    def ranked(self, text: str) -> list[dict[str, Any]]:
        """Each intent with its slots, best first."""
        found = recognize_ranked(text, self.intents, self.lists, intent_context=self._context, best_slot_name="name")
        return [
            {"intent": one.intent.name} | {e.name: e.value for e in one.entities_list if e.value != _HERE}
            for one in found
        ]

    def best(self, text: str) -> dict[str, Any] | None:
        return next(iter(self.ranked(text)), None)


def drawn(judge: Judge, seed: int = 0) -> Iterator[str]:
    """Each template in turn, round and round, with random choices."""
    choose, intents = random.Random(seed), judge.intents
    free = [to_simplified(text) for text in _FREE] if intents.language == "zh-CN" else _FREE

    def text(part: syntax.Expression, data: IntentData) -> str:
        if isinstance(part, syntax.TextChunk):
            return part.original_text
        if isinstance(part, syntax.RuleReference):
            return text((intents.expansion_rules | data.expansion_rules)[part.rule_name].expression, data)
        if isinstance(part, syntax.Group):
            items = [choose.choice(part.items)] if isinstance(part, syntax.Alternative) else part.items
            return "".join(text(item, data) for item in items)
        listed = (intents.slot_lists | judge.lists | data.slot_lists)[part.list_name]
        if isinstance(listed, RangeSlotList):
            return str(choose.choice(list(listed.get_numbers())))
        if isinstance(listed, TextSlotList):
            suited = [x for x in listed.values if check_required_context(data.requires_context, x.context, True)]
            return text(choose.choice(suited).text_in, data)
        return choose.choice(free)

    every = [(one, data) for intent in intents.intents.values() for data in intent.data for one in data.sentences]
    while True:
        yield from (text(sentence.expression, data) for sentence, data in choose.sample(every, len(every)))


def read_aloud(text: str) -> str:
    """With numbers as Unicode's rules spell them."""
    text = re.sub(r"(?:百分之)?([\d.]+) ?%", r"百分之\1", text)
    numbers = RbnfEngine.for_language("zh")
    return re.sub(r"[\d.]+", lambda found: numbers.format_number(float(found[0])).text.replace("〇", "零"), text)


class Paths:
    """The ways through a grammar's automaton. Free text is taken to be dictated without a fault."""

    def __init__(self, network: Spoken) -> None:
        self._start, self._finals, self._arcs = network.fst.start, network.finals(), defaultdict(list)
        for source, label, cost, target in network.arcs():
            word = network.sayings[label - 1][0]
            self._arcs[source].append((word, comparable(word.text) * bool(word.syllables), cost, target))

    def saying(self, said: str | None = None) -> list[tuple[str, str, dict[str, Any]]]:
        """The words, text and slots of each path that says this, or of every path. The cheapest is first."""
        said = said and "".join(filter(is_spoken, said))
        wanted, found, waiting = said and comparable(said), [], [(self._start, 0, 0.0, ())]
        while waiting:
            state, at, total, path = waiting.pop()
            if state in self._finals and (not wanted or at == len(wanted)):
                found.append((total + self._finals[state], path))
            for word, key, cost, target in self._arcs[state]:
                if word.lang == DICTATED:
                    for end in range(at + 1, len(wanted or "") + 1):
                        free = WordSymbol(said[at:end], "cmn", end - at)
                        waiting.append((target, end, total + cost + _FREE_COST * (end - at), (*path, free)))
                elif not wanted or wanted.startswith(key, at):
                    waiting.append((target, at + len(key), total + cost, (*path, word)))
        found.sort(key=lambda pair: pair[0])
        return [("".join(w.text for w in path if w.syllables), text_of(path), interpret(path)[1]) for _, path in found]


class Coverage(NamedTuple):
    """Of the `sentences`, those that are `unsaid`, that hassil reads otherwise, and whose slots are not hassil's."""

    sentences: int
    unsaid: list[str]
    misread: list[str]
    other_slots: list[str]


def coverage(language: str, count: int, lexicons: Lexicons) -> Coverage:
    with tempfile.TemporaryDirectory() as folder:
        recipe, table = Path(folder, "all.toml"), Path(folder, "home.tsv")
        rows = "name\tkind\n" + "".join(f"{name}\t{kind}\n" for name, kind in HOME.items())
        table.write_text(to_simplified(rows) if language == "zh-CN" else rows, "utf-8")
        recipe.write_text(f'sentences = "{language}"\nhome = "home.tsv"\nsayings = ["assistant-sayings.tsv"]')
        judge = Judge(get_intents(language), read_home(table, lexicons))
        paths = Paths(spoken(Grammars(read_recipe(recipe).grammar), lexicons, ["cmn"], gaps=True))
    found = Coverage(count, [], [], [])
    # hassil does not match all that its templates say, such as a space between two characters.
    meant = ((sentence, best) for sentence in drawn(judge) if (best := judge.best(sentence)))
    for _, (sentence, best) in zip(range(count), meant, strict=False):
        if not (ways := paths.saying(read_aloud(sentence))):
            found.unsaid.append(sentence)
            continue
        _, text, slots = ways[0]
        if text != sentence and judge.best(text) != best:
            found.misread.append(f"{sentence} => {text}")
        elif slots != best:
            found.other_slots.append(f"{sentence} => {slots}, not {best}")
    return found


def templates(_: Bench) -> None:
    header(
        "Templates",
        "Intents",
        "Sentences",
        "Can be said",
        "hassil reads our text alike",
        "Our slots are hassil's first",
    )
    for language in ("zh-TW", "zh-CN"):
        count, *faults = coverage(language, 500, Lexicons())
        row(
            language,
            len(get_intents(language)["intents"]),
            count,
            *(f"{1 - sum(map(len, faults[:n])) / count:.1%}" for n in (1, 2, 3)),
        )


SECTIONS = (templates,)
