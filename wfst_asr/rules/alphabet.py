"""The symbols that rules read and write.

A syllable is five symbols: Initial, character, repetition, Final and tone. Only the characters
that some rule names have a symbol of their own. A tone that a rule has set is a separate, settled
symbol, which later rules can see but not change.

In a graph, a word's last syllable may be followed by its chance of ending a tone group. That becomes a weighted
choice of boundaries before the rules read it.
"""

from collections.abc import Iterable, Iterator
from functools import cache

from wfst_asr.phonology.inventory import language
from wfst_asr.phonology.syllable import BOUNDARIES, NEUTRAL, PAUSE, Syllable, Syllables
from wfst_asr.rules.phrasing import Phrasing
from wfst_asr.util.languages import LANGUAGES

SLOTS = ("initial", "char", "repeat", "final", "tone")
# The first of three like syllables; the second of two; a syllable between two that are alike;
# and one that stands outside the pair after it.
REPEATS = ("", "triple", "echo", "infix", "outer")

Symbol = tuple[str, str, str | int]


class Alphabet:
    """Numbers each (kind, language, value) from 1."""

    def __init__(self, characters: Iterable[str], phrasing: Phrasing) -> None:
        self.phrasing = phrasing
        self.symbols: list[Symbol] = [("epsilon", "", "")]
        self.symbols += [("boundary", "", boundary) for boundary in BOUNDARIES]
        self.symbols += [("char", "", char) for char in ["", *sorted(set(characters))]]
        self.symbols += [("repeat", "", repeat) for repeat in REPEATS]
        for lang in LANGUAGES:
            parts = language(lang)
            self.symbols += [("initial", lang, initial) for initial in parts.initials]
            self.symbols += [("final", lang, final) for final in parts.finals]
            self.symbols += [(kind, lang, tone) for kind in ("tone", "settled") for tone in parts.tones]
        self.chances = dict(enumerate(phrasing.chances, len(self.symbols)))
        self.symbols += [("chance", "", str(chance)) for chance in phrasing.chances]
        self.labels = {symbol: label for label, symbol in enumerate(self.symbols)}
        self._encode_one = cache(self._syllable_labels)

    def boundary(self, boundary: str) -> int:
        return self.labels["boundary", "", boundary]

    def slot(self, name: str, lang: str) -> list[int]:
        """Every label that can fill a slot in this language."""
        kinds = ("tone", "settled") if name == "tone" else (name,)
        return [label for (kind, owner, _), label in self.labels.items() if kind in kinds and owner in ("", lang)]

    def encode(self, syllables: Syllables) -> list[int]:
        """For a graph. A word has its chance of ending a group, by the word rules unless it is given."""
        if syllables and syllables[-1].classes:
            syllables = self.phrasing.marked(syllables)
        labels: list[int] = []
        for syllable, own in zip(syllables, self.each(syllables), strict=True):
            labels += own if syllable.ends is None else (*own, self.labels["chance", "", str(syllable.ends)])
        return labels

    def each(self, syllables: Syllables, like: Syllables | None = None) -> Iterator[tuple[int, ...]]:
        """The labels of each syllable, after any boundary. Repetitions are marked as in `like`."""
        like = like or syllables
        repeats = len({syllable[:4] for syllable in like}) < len(like)
        for at, syllable in enumerate(syllables):
            repeat = _repetition(like, at) if repeats else ""
            yield self._encode_one(syllable, repeat or "outer" * like[at].outer)

    def _syllable_labels(self, syllable: Syllable, repeat: str) -> tuple[int, ...]:
        return (
            *([self.boundary(syllable.boundary)] if syllable.boundary else []),
            self.labels["initial", syllable.lang, syllable.initial],
            self.labels.get(("char", "", syllable.char), self.labels["char", "", ""]),
            self.labels["repeat", "", repeat],
            self.labels["final", syllable.lang, syllable.final],
            self.labels["tone", syllable.lang, syllable.tone],
        )

    def decode(self, labels: Iterable[int]) -> Syllables:
        syllables, values = list[Syllable](), dict[str, str]()
        for kind, lang, value in (self.symbols[label] for label in labels):
            values[kind] = str(value)
            if kind == "chance":
                syllables[-1] = syllables[-1]._replace(ends=float(value))
            elif isinstance(value, int):
                boundary = values.get("boundary", "") if syllables or values.get("boundary") == NEUTRAL else ""
                syllables.append(Syllable(lang, values["initial"], values["final"], value, boundary, values["char"]))
                values = {}
        return tuple(syllables)


def _repetition(syllables: Syllables, at: int) -> str:
    def alike(a: int, b: int) -> bool:
        if a < 0 or b >= len(syllables) or syllables[a][:4] != syllables[b][:4]:
            return False
        return syllables[a].char == syllables[b].char and all(s.boundary != PAUSE for s in syllables[a + 1 : b + 1])

    before, after = alike(at - 1, at), alike(at, at + 1)
    if after and not before and alike(at + 1, at + 2):
        return "triple"
    if before and not after and not alike(at - 2, at - 1):
        return "echo"
    return "infix" if not before and alike(at - 1, at + 1) else ""
