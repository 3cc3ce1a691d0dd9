"""Templates as JSGF. A result's text is a sentence of the templates, and its slots are the intent and hassil's."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import permutations
from typing import Any, NamedTuple

from hassil import Intents, parse_sentence
from hassil import expression as syntax
from hassil.intents import IntentData, RangeSlotList, SlotList, TextSlotList, TextSlotValue

from wfst_asr.grammar.semantics import SCRIPT_TAG
from wfst_asr.grammar.templates import ranges
from wfst_asr.grammar.templates.conditions import Conditions, Progress
from wfst_asr.grammar.templates.network import START, Ending, Network, Token
from wfst_asr.grammar.templates.notation import Piece, Rules, choice, plain_tag, tag, tagged, value_tag
from wfst_asr.grammar.templates.sources import TRIGGER
from wfst_asr.grammar.templates.speech import SPACING, Speech
from wfst_asr.grammar.templates.tables import Thing
from wfst_asr.phonology.script import is_spoken

MOST_PERMUTED = 4
# The lists that Home Assistant fills from its registries, and the slots that say what kind of device is meant.
_HOME_LISTS, _KINDS = ("area", "floor", "name"), ("domain", "device_class")
# It changes nothing, so it may ask about any device.
_QUESTION = "HassGetState"
_LIST_WEIGHT, _WILDCARD_WEIGHT = 3.0, 0.3

# The state of the network that the sentence so far has reached, for each way that its conditions may stand.
Frontier = dict[Progress, int]
# A list's values, in groups that give one context.
Groups = list[tuple[Token, dict[str, Any]]]


class Scope(NamedTuple):
    """What may be said. The fields are a recipe's settings."""

    intents: Sequence[str]
    home: Sequence[Thing] = ()
    without: Sequence[str] = ()
    wildcards: bool = True
    in_area: bool = True


class Conversion:
    """`text` is the grammar, and `skipped` names what cannot be said. Raises ValueError.

    `triggers` are the sentences of automations, which Home Assistant matches apart from the rest.
    """

    def __init__(self, templates: Intents, scope: Scope, speech: Speech, triggers: Intents | None = None) -> None:
        self.rules, self.scope, self.speech = Rules(), scope, speech
        self.skipped: dict[str, None] = {}
        # The lists of the home that were wanted, and had nothing that suited.
        self.empty: dict[str, None] = {}
        self.lists: dict[object, Piece] = {}
        polite = self.rules.reference("skip-words", speech.any_of(templates.skip_words))
        spaced = polite and (polite if templates.settings.ignore_whitespace else f"{polite} {SPACING}")
        commands = [_opened(spaced, self._commands(templates, scope.intents))]
        commands += (
            [_opened(tagged(polite, tag("", "")), self._commands(triggers, triggers.intents))] if triggers else []
        )
        if not choice(commands):
            raise ValueError(f"no template can be said; {self._remedy()}")
        script = "simplified" if re.search(r"(?i)\b(cn|sg|hans)\b", templates.language) else "traditional"
        lines = ["#JSGF V1.0 UTF-8;", *(f"// Skipped: {' '.join(line.split())}" for line in self.skipped)]
        lines.append(f"public <command> = {tagged('', plain_tag(SCRIPT_TAG + script))} {choice(commands)};")
        self.text = "\n".join([*lines, *self.rules.lines()]) + "\n"

    def _commands(self, templates: Intents, intents: Iterable[str]) -> Piece:
        network = Network(self.rules, self.speech.any_of)
        for name in intents:
            for number, data in enumerate(templates.intents[name].data):
                _Block(self, templates, name, data, network).add(number)
        try:
            return network.piece()
        except RecursionError:
            raise ValueError("a template is too long; split it") from None

    def _remedy(self) -> str:
        if self.empty and self.scope.home:
            return (
                f"the home has no {{{next(iter(self.empty))}}} of a kind that they take; check the kinds in its table"
            )
        if self.empty:
            return (
                f"they need {{{next(iter(self.empty))}}}, and the home is empty; add rows to the table that home names"
            )
        if self.skipped:
            return f"skipped {next(iter(self.skipped))}"
        return "add sentences, or check intents, without and in_area"


def _opened(polite: Piece, commands: Piece) -> Piece:
    return commands and (f"(/3/ <NULL> | /1/ {polite}) {commands}" if polite else commands)


class _Block:
    """Adds one block of an intent's templates to a network."""

    def __init__(self, whole: Conversion, templates: Intents, intent: str, data: IntentData, network: Network) -> None:
        self._whole = whole
        self._templates = templates
        self._intent = intent
        self._data = data
        self._network = network
        self._conditions = Conditions(data, in_area=whole.scope.in_area)
        self._without = () if intent == _QUESTION else whole.scope.without
        self._has_home = bool(whole.scope.home) and intent != TRIGGER
        self._template = ""

    def add(self, number: int) -> None:
        if any(self._is_left_out(slot, value) for slot, value in self._data.slots.items()):
            return
        # As in Home Assistant, a user's own sentence wins, and then the first intent by name.
        rank = not (self._data.metadata or {}).get("custom"), self._intent, number
        for template in self._data.sentence_texts:
            self._template = template
            ends = self._sentence()
            for progress, state in ends.items():
                if not progress.has_words:
                    self._skip("where it has no word of its own, since any speech would fit")
                elif (tags := self._conditions.tags(progress)) is not None:
                    self._network.end(state, Ending(rank, (value_tag("intent", self._intent), *tags)))
            if ends and not any(map(self._conditions.has_keyword, ends)):
                self._skip("has none of its required_keywords between spaces, so hassil never matches it")

    def _sentence(self) -> Frontier:
        place = f"{self._intent}: {self._template}"
        try:
            return self._walk(parse_sentence(self._template).expression, {Progress(): START})
        except RecursionError:
            raise ValueError(f"{place} nests too deeply, or its rules go in a circle") from None
        except MemoryError:
            raise
        except Exception as error:
            fault = error if isinstance(error, ValueError) else "hassil cannot parse it; check its brackets"
            raise ValueError(f"{place}: {fault}") from None

    def _skip(self, reason: str) -> None:
        self._whole.skipped[f"{self._intent}: {self._template} {reason}"] = None

    def _is_left_out(self, slot: str, value: object) -> bool:
        return slot in _KINDS and any(one in self._without for one in (value if isinstance(value, list) else [value]))

    def _merged(self, ends: Iterable[tuple[Progress, int]]) -> Frontier:
        states = defaultdict(list)
        for progress, state in ends:
            states[progress].append(state)
        return {progress: self._network.joined(own) for progress, own in states.items()}

    def _walk(self, part: syntax.Expression, frontier: Frontier) -> Frontier:
        if isinstance(part, syntax.TextChunk):
            return self._words(part.original_text, frontier)
        if isinstance(part, syntax.RuleReference):
            rule = self._data.expansion_rules.get(part.rule_name) or self._templates.expansion_rules.get(part.rule_name)
            if not rule:
                raise ValueError(f"there is no rule <{part.rule_name}>; add it to expansion_rules")
            return self._walk(rule.expression, frontier)
        if isinstance(part, syntax.ListReference):
            slot = "" if part.is_capture else part.slot_name
            after = self._conditions.after_list
            return self._merged(
                (after(progress, slot, context, is_wildcard=token.is_wildcard), self._network.after(state, token))
                for token, context in self._list(part, slot)
                for progress, state in frontier.items()
            )
        assert isinstance(part, syntax.Group)
        return self._merged(end for items in self._orders(part) for end in self._sequence(items, frontier).items())

    def _sequence(self, items: Iterable[syntax.Expression], frontier: Frontier) -> Frontier:
        for item in items:
            frontier = self._walk(item, frontier)
        return frontier

    def _orders(self, group: syntax.Group) -> Iterable[Sequence[syntax.Expression]]:
        if isinstance(group, syntax.Alternative):
            # A space that may be left out is.
            return [[item] for item in group.items if not (group.is_optional and _is_space(item))]
        if not isinstance(group, syntax.Permutation):
            return [group.items]
        if len(group.items) > MOST_PERMUTED:
            raise ValueError(f"at most {MOST_PERMUTED} parts may be permuted; write out the orders that are used")
        if self._templates.settings.ignore_whitespace:
            # hassil wants a space on each side of a part, and has then taken the spaces out of the text.
            self._skip("for hassil, which matches no permutation under ignore_whitespace; write out the orders")
            return permutations(syntax.Sequence(item.items[1:-1]) for item in group.items)  # type: ignore[attr-defined]
        return permutations(group.items)

    def _words(self, text: str, frontier: Frontier) -> Frontier:
        words, speech = text.strip(), self._whole.speech
        if words and not speech.ways(words):
            if any(map(is_spoken, words)) and not speech.is_listed(words):
                self._whole.skipped[f"the words {words}, which have no reading"] = None
            return {}
        space = [Token(piece=SPACING)]
        tokens = space * text[:1].isspace() + ([Token(words), *space * text[-1].isspace()] if words else [])
        for token in tokens:
            frontier = {progress: self._network.after(state, token) for progress, state in frontier.items()}
        return self._merged((self._conditions.after_words(progress, text), at) for progress, at in frontier.items())

    def _list(self, reference: syntax.ListReference, slot: str) -> Groups:
        name, own = reference.list_name, self._data.slot_lists
        listed: SlotList | None = own.get(name) or self._templates.slot_lists.get(name)
        if bounds := reference.get_inline_range():
            listed = RangeSlotList(name, *bounds)
        elif name in _HOME_LISTS and name not in own and (not listed or self._has_home):
            return self._things(name, slot)
        if not listed:
            raise ValueError(f"there is no list {{{name}}}; add it to lists")
        if isinstance(listed, TextSlotList):
            return self._values(listed, slot)
        if isinstance(listed, RangeSlotList):
            if (key := (repr(listed), slot)) not in self._whole.lists:
                self._whole.lists[key] = ranges.slot(listed, slot)
            return self._group(slot, self._whole.lists[key], {})
        if not self._whole.scope.wildcards:
            self._whole.skipped[f"the templates with the wildcard {{{name}}}"] = None
            return []
        piece = self._whole.rules.reference(slot, tagged("<DICTATION>", *[tag(slot, "$text")] * bool(slot)))
        return [(Token(piece=piece or "", weight=_WILDCARD_WEIGHT, is_wildcard=True), {})]

    def _group(self, slot: str, piece: Piece, context: dict[str, Any], weight: float = _LIST_WEIGHT) -> Groups:
        reference = self._whole.rules.reference(slot, piece)
        return [(Token(piece=reference, weight=weight), context)] if reference else []

    def _things(self, name: str, slot: str) -> Groups:
        kinds = defaultdict(list)
        for thing in self._whole.scope.home:
            if name == (thing.kind if thing.kind in _HOME_LISTS else "name"):
                kinds[thing.kind, thing.device_class].append(thing)
        groups: Groups = []
        for kind, things in kinds.items():
            context = {key: value for key, value in zip(_KINDS, kind, strict=True) if value and name == "name"}
            if self._conditions.suit(context) and not any(self._is_left_out(*item) for item in context.items()):
                if (key := (kind, slot)) not in self._whole.lists:
                    said = (tagged(self._whole.speech.name(thing), *_setting(slot, thing.name)) for thing in things)
                    self._whole.lists[key] = choice(said)
                groups += self._group(slot, self._whole.lists[key], context, max(len(things), _LIST_WEIGHT))
        if not groups:
            self._whole.empty[name] = None
        return groups

    def _values(self, listed: TextSlotList, slot: str) -> Groups:
        """A value with no `out` is its own text."""
        alike: dict[tuple[str, bool], list[TextSlotValue]] = defaultdict(list)
        for value in listed.values:
            if self._conditions.suit(value.context or {}) and not self._is_left_out(slot, value.value_out):
                alike[json.dumps(value.context or {}, default=str), value.value_out is None].append(value)
        groups: Groups = []
        for (context, is_text), values in alike.items():
            if (key := (tuple(map(id, values)), slot, id(self._data.expansion_rules or None))) not in self._whole.lists:
                captured = [tag(slot, "$text")] * (is_text and bool(slot))
                self._whole.lists[key] = tagged(self._any_value(values, "" if is_text else slot), *captured)
            groups += self._group(slot, self._whole.lists[key], json.loads(context))
        return groups

    def _any_value(self, values: list[TextSlotValue], slot: str) -> Piece:
        """Of values that are said alike, hassil takes the first."""
        network = Network(self._whole.rules, self._whole.speech.any_of)
        data = IntentData([], expansion_rules=self._data.expansion_rules, slot_lists=self._data.slot_lists)
        inner = _Block(self._whole, self._templates, self._intent, data, network)
        for number, value in enumerate(values):
            for state in inner._walk(value.text_in, {Progress(): START}).values():
                network.end(state, Ending((number,), _setting(slot, value.value_out)))
        return network.piece()


def _is_space(part: syntax.Expression) -> bool:
    if isinstance(part, syntax.Group):
        return bool(part.items) and all(map(_is_space, part.items))
    return isinstance(part, syntax.TextChunk) and part.original_text.isspace()


def _setting(slot: str, value: object) -> tuple[str, ...]:
    return (value_tag(slot, value),) if slot else ()
