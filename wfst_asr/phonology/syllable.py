"""The syllable, which both languages divide into Initial, Final and tone."""

from functools import cache
from typing import NamedTuple

# What may stand before a syllable. Inside a word, nothing does.
WORD = "+"
NEUTRAL = "--"
PAUSE = ","
EDGE = "."
# A word boundary at which a tone group ends. Only the rules see it.
GROUP = "/"
BOUNDARIES = (WORD, NEUTRAL, PAUSE, EDGE, GROUP)


class Syllable(NamedTuple):
    """`outer` says that the next two syllables belong together more closely: 小 in 小老鼠.

    The last syllable of a word has the word's `classes`, the usual one first. Word rules turn those into `ends`, the
    chance that a tone group ends there. They leave a syllable neutral or not if that was `stated`.
    A `guessed` character is one that was found for a romanisation.
    """

    lang: str
    initial: str
    final: str
    tone: int
    boundary: str = ""
    char: str = ""
    outer: bool = False
    classes: tuple[str, ...] = ()
    ends: float | None = None
    stated: bool = False
    guessed: bool = False


Syllables = tuple[Syllable, ...]


class Reading(NamedTuple):
    """One way to say a word, in citation tones and in one language."""

    syllables: Syllables
    probability: float = 1.0

    @property
    def lang(self) -> str:
        return self.syllables[0].lang


class SpellingError(ValueError):
    """Text that is no reading in the language."""


def joined(left: Syllables, right: Syllables, boundary: str = WORD) -> Syllables:
    """`left` then `right`, with `boundary` between them unless `right` brings its own."""
    if not left or not right or right[0].boundary:
        return left + right
    return (*left, _after(boundary, right[0]), *right[1:])


@cache
def _after(boundary: str, syllable: Syllable) -> Syllable:
    return syllable._replace(boundary=boundary)


def neutral_ones(syllables: Syllables) -> list[bool]:
    """Whether each is in a run that -- starts, and that lasts to the next boundary."""
    found: list[bool] = []
    for one in syllables:
        found.append(one.boundary == NEUTRAL or (not one.boundary and found[-1:] == [True]))
    return found
