"""Phones with tones, and the contexts in which an HMM state is looked up."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.phonology import inventory
from wfst_asr.phonology.inventory import ROLES, Phone

# The columns of a context. Phones and tones are numbered from 1, and 0 is "none". POSITION is the
# phone's role and the state within it; LAST says that a pause follows the syllable.
POSITION, LEFT, CENTRE, RIGHT, TONE, PREVIOUS, LAST = range(7)
COLUMNS = 7
VALUES = 128
MOST_STATES = 5
# A pseudo-phone that stands for words to be added later. Like silence, it has no context.
GAP_PHONE = VALUES - 1


@dataclass(frozen=True)
class Units:
    phones: tuple[Phone, ...]
    tones: tuple[str, ...]

    @classmethod
    def declared(cls) -> "Units":
        if len(inventory.phones()) >= GAP_PHONE:
            raise InputError(f"{inventory.TABLES[0]}: at most {GAP_PHONE - 1} phones are supported; merge some")
        return cls(inventory.phones(), inventory.tone_units())

    @cached_property
    def numbers(self) -> dict[str, int]:
        names = [phone.name for phone in self.phones]
        return {name: number for group in (names, self.tones) for number, name in enumerate(group, 1)}

    @cached_property
    def roles(self) -> np.ndarray:
        return self._table([ROLES.index(phone.role) for phone in self.phones], ROLES.index("silence"))

    @cached_property
    def state_counts(self) -> np.ndarray:
        return self._table([phone.states for phone in self.phones], 1)

    @staticmethod
    def _table(values: list[int], for_gap: int) -> np.ndarray:
        return np.array([0, *values, *[for_gap] * (GAP_PHONE - len(values))])

    def symbol(self, phone: str, tone: str = "", last: bool = False) -> int:
        """A phone's label in L and C. Onsets and silence have no tone, and are never `last`."""
        if missing := [name for name in (phone, tone) if name and name not in self.numbers]:
            raise InputError(f"the acoustic model has no {missing[0]!r}; train a model for the edited phone tables")
        number = self.numbers[phone]
        if self.phones[number - 1].role in ("silence", "onset"):
            return number
        return number + VALUES * (2 * self.numbers[tone] + last)

    def states_of(self, contexts: np.ndarray) -> np.ndarray:
        """A row for every HMM state of each context in turn, with POSITION filled in."""
        counts = self.state_counts[contexts[:, CENTRE]]
        rows = np.repeat(contexts, counts, axis=0)
        within = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
        rows[:, POSITION] = self.roles[rows[:, CENTRE]] * MOST_STATES + within
        return rows


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows of non-negative integers, and each row's index among them. Quicker than np.unique."""
    keys = np.zeros(len(rows), np.int64)
    for column in rows.T:
        radix = int(column.max(initial=0)) + 1
        if int(keys.max(initial=0)) * radix >= 1 << 62:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * radix + column
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return rows[first], inverse.astype(np.int32)
