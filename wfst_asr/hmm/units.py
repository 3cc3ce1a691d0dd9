"""A unit set's phones, numbered, and the contexts in which an HMM state is looked up."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.hmm.unit_sets import MOST_STATES, ROLES, Segment, UnitSet, read_unit_set
from wfst_asr.phonology import inventory
from wfst_asr.phonology.inventory import SILENCE, language
from wfst_asr.phonology.syllable import Syllable
from wfst_asr.util.arrays import ranges

# The columns of a context. Phones, the phonemes beside them and tones are numbered from 1, and 0 is
# "none". POSITION is the phone's role and the state within it; LAST says that a pause follows the syllable.
POSITION, LEFT, CENTRE, RIGHT, TONE, PREVIOUS, LAST = range(7)
COLUMNS = 7
# Phone numbers are below this, so that a symbol can hold a tone as well.
SPAN = 1 << 12
MOST_TONES = 31
PAUSE, ONSET, HEAD, TAIL, BRIDGE = range(len(ROLES))
_NARROWEST = 128

Spellings = dict[tuple[str, str], tuple[int, ...]]


@dataclass(frozen=True)
class Units:
    phones: tuple[Segment, ...]
    tones: tuple[str, ...]
    declaration: UnitSet

    @classmethod
    def declared(cls, declaration: UnitSet | None = None) -> "Units":
        """The segments of every syllable that the phone tables can spell."""
        declaration, base = declaration or read_unit_set()[0], {phone.name: phone for phone in inventory.phones()}
        spellings = dict.fromkeys(names for lang in declaration.languages for names in language(lang).phones.values())
        found = dict.fromkeys(part for names in spellings for part in declaration.segments([base[n] for n in names]))
        found |= dict.fromkeys(filter(None, [declaration.bridge(part) for part in found if part.role == "tail"]))
        order = {name: number for number, name in enumerate(base)}
        silence = Segment(SILENCE, "silence", base[SILENCE].states, SILENCE, SILENCE)
        phones = silence, *sorted(found, key=lambda part: order.get(part.name, len(order)))
        if len(phones) >= SPAN or len(inventory.tone_units()) > MOST_TONES:
            raise InputError(f"at most {SPAN - 1} phones and {MOST_TONES} tones are supported; merge some")
        return cls(phones, inventory.tone_units(), declaration)

    def to_header(self) -> dict[str, Any]:
        return {"phones": self.phones, "tones": self.tones, "units": asdict(self.declaration)}

    @classmethod
    def from_header(cls, header: Mapping[str, Any]) -> "Units":
        return cls(tuple(map(Segment._make, header["phones"])), tuple(header["tones"]), UnitSet(**header["units"]))

    @cached_property
    def neighbours(self) -> dict[str, int]:
        """The phonemes and classes that the LEFT and RIGHT columns can hold."""
        names = [*(name for phone in self.phones for name in phone[3:]), *self.declaration.classes.values()]
        return {name: number for number, name in enumerate(dict.fromkeys(names), 1)}

    @cached_property
    def tone_numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.tones, 1)}

    @property
    def width(self) -> int:
        """More than any value of a context."""
        return max(_NARROWEST, len(self.phones) + 2, len(self.neighbours) + 2)

    @cached_property
    def roles(self) -> np.ndarray:
        return self._table([ROLES.index(phone.role) for phone in self.phones])

    @cached_property
    def state_counts(self) -> np.ndarray:
        return self._table([phone.states for phone in self.phones])

    @cached_property
    def kernels(self) -> np.ndarray:
        """For each phone, a number that it shares with those that are the same unit in another role."""
        keys = [(p.name, p.states, self.declaration.name(p.role)) for p in self.phones]
        numbers = {key: number for number, key in enumerate(keys, 1)}
        return self._table([numbers[key] for key in keys])

    @staticmethod
    def _table(values: list[int]) -> np.ndarray:
        return np.pad(values, (1, SPAN - 1 - len(values)))

    @cached_property
    def _numbers(self) -> dict[tuple[str, str], int]:
        return {(phone.name, phone.role): number for number, phone in enumerate(self.phones, 1)}

    @cached_property
    def spellings(self) -> dict[str, Spellings]:
        """For each language, the phones of each (Initial, Final). Syllables that the model lacks are left out."""
        base, known = {phone.name: phone for phone in inventory.phones()}, dict[tuple[str, ...], tuple[int, ...]]()
        found: dict[str, Spellings] = {}
        for lang in self.declaration.languages:
            for names in set(language(lang).phones.values()) - set(known):
                parts = self.declaration.segments([base[name] for name in names])
                known[names] = tuple(self._numbers.get(part[:2], 0) for part in parts)
            found[lang] = {parts: known[names] for parts, names in language(lang).phones.items() if all(known[names])}
        return found

    @cached_property
    def _syllables(self) -> tuple[dict[tuple, tuple[str, str]], dict[str, tuple[str, int]]]:
        parts: dict[tuple, tuple[str, str]] = {}
        tones = {}
        for lang, spellings in self.spellings.items():
            parts |= {(lang, *phones): spelling for spelling, phones in reversed(spellings.items())}
            for number, unit in language(lang).tones.items():
                if unit not in tones or unit.endswith(str(number)):
                    tones[unit] = (lang, number)
        return parts, tones

    def syllable(self, phones: Sequence[int], tone: int) -> Syllable:
        """The phone tables backwards. Where several spellings sound the same, the first listed stands for all."""
        parts, tones = self._syllables
        lang, number = tones.get(self.tones[tone - 1], (self.declaration.languages[0], 0))
        return Syllable(lang, *parts.get((lang, *phones), ("", "?")), number)

    def parts(self, lang: str, phones: Sequence[int]) -> tuple[str, str] | None:
        """The Initial and Final that have these phones, if the language has any."""
        return self._syllables[0].get((lang, *phones))

    def bridge(self, tail: int) -> tuple[int, ...]:
        """The unit that follows this tail when another syllable does, if any."""
        part = self.declaration.bridge(self.phones[tail - 1])
        return (self._numbers[part[:2]],) if part else ()

    @property
    def silence(self) -> int:
        return self._numbers[SILENCE, "silence"]

    def symbol(self, phone: int, tone: str, last: bool = False) -> int:
        """A phone's label in L and C. Onsets and silence have no tone, and are never `last`."""
        if self.roles[phone] in (PAUSE, ONSET):
            return phone
        if tone not in self.tones:
            raise InputError(f"the acoustic model has no tone {tone!r}; train a model for the edited phone tables")
        return phone + SPAN * (2 * self.tone_numbers[tone] + last)

    def as_seen(self, contexts: np.ndarray) -> np.ndarray:
        """Contexts whose LEFT and RIGHT are whole phones, reduced to what the unit set lets each role see."""
        rows, roles, declared = contexts.copy(), self.roles[contexts[:, CENTRE]], self.declaration
        crosses = {LEFT: ~np.isin(self.roles[contexts[:, LEFT]], (ONSET, HEAD)), RIGHT: roles >= TAIL}
        for column, side, edge in ((LEFT, "left", "last"), (RIGHT, "right", "first")):
            names, views = [getattr(phone, edge) for phone in self.phones], np.zeros((len(ROLES), SPAN), rows.dtype)
            for number, role in enumerate(ROLES):
                if f"{{{side}" in (template := declared.name(role)):
                    classes = declared.classes if f"{{{side}_class}}" in template else {}
                    views[number] = self._table([self.neighbours[classes.get(n, n)] for n in names])
            rows[:, column] = views[roles, contexts[:, column]] * (declared.across | ~crosses[column])
        rows[:, [PREVIOUS, LAST]] *= declared.tones
        return rows

    def contexts_along(self, phones: np.ndarray, tones: np.ndarray, states: np.ndarray) -> np.ndarray:
        """The context of each frame of an alignment, from its phone, tone and state. C gives the same."""
        begins = (np.diff(phones, prepend=0) != 0) | (np.diff(states, prepend=0) < 0)
        own, tone = phones[begins], tones[begins]
        roles, rows = self.roles[own], np.zeros((len(own), COLUMNS), np.uint16)
        rows[:, LEFT], rows[:, CENTRE], rows[:, RIGHT], rows[:, TONE] = np.roll(own, 1), own, np.roll(own, -1), tone
        ends = np.flatnonzero((roles >= TAIL) | (roles == PAUSE) | (np.arange(len(own)) == len(own) - 1))
        next_end = np.searchsorted(ends, np.arange(len(own)))
        rows[:, PREVIOUS] = tone[ends[next_end - 1]] * (roles != TAIL)
        rows[:, LAST] = (self.roles[rows[ends[next_end], RIGHT]] == PAUSE) & (roles > ONSET)
        rows[np.ix_(roles == PAUSE, (LEFT, RIGHT, PREVIOUS))] = 0
        rows = self.as_seen(rows)[np.cumsum(begins) - 1]
        rows[:, POSITION] = self.roles[phones] * MOST_STATES + np.minimum(states, self.state_counts[phones] - 1)
        return rows

    def names_of(self, syllables: Sequence[Sequence[int]]) -> list[list[str]]:
        """The names of the units of syllables that are said together, each given as its phones."""
        spoken = [[*phones, *self.bridge(phones[-1])] for phones in syllables[:-1]] + [list(syllables[-1])]
        numbers, names = [0, *(phone for phones in spoken for phone in phones), 0], ["", *self.neighbours]
        rows = np.zeros((len(numbers) - 2, COLUMNS), np.uint16)
        rows[:, LEFT], rows[:, CENTRE], rows[:, RIGHT] = numbers[:-2], numbers[1:-1], numbers[2:]
        found = []
        for left, centre, right in self.as_seen(rows)[:, [LEFT, CENTRE, RIGHT]].tolist():
            text = self.declaration.name(self.phones[centre - 1].role).replace("_class}", "}")
            for side, value in (("left", left), ("right", right)):
                text = text if value else text.replace("{left}-" if side == "left" else "+{right}", "")
                text = text.replace(f"{{{side}}}", names[value])
            found.append(text.replace("{phone}", self.phones[centre - 1].name))
        return [[found.pop(0) for _ in phones] for phones in spoken]

    def states_of(self, contexts: np.ndarray) -> np.ndarray:
        """A row for every HMM state of each context in turn, with POSITION filled in."""
        counts = self.state_counts[contexts[:, CENTRE]]
        rows = np.repeat(contexts, counts, axis=0)
        rows[:, POSITION] = self.roles[rows[:, CENTRE]] * MOST_STATES + ranges(0, counts)
        return rows


def context_keys(contexts: np.ndarray) -> np.ndarray:
    """One integer for each context, from which `contexts_of` gets it back."""
    return (contexts.astype(np.int64) << _SHIFTS).sum(axis=1)


def contexts_of(keys: np.ndarray) -> np.ndarray:
    return (keys[:, None] >> _SHIFTS & (1 << _BITS) - 1).astype(np.uint16)


_BITS = np.array([6, 12, 12, 12, 5, 5, 1])
_SHIFTS = np.cumsum(_BITS) - _BITS
