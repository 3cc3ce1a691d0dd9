"""What a graph tells its decoder."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

Kind = Literal["dictation", "grammar", "words", "syllables", "keywords"]


class Traits(NamedTuple):
    """How a kind of graph is recognised.

    `free_text` is searched with a model's settings for dictation. A result is `judged_by_word`, or else as a whole.
    A graph of `one_sentence` goes round for the next. Live speech `waits` through a pause in an unfinished sentence.
    One that `spots` gives each word a result of its own, and says nothing of other speech.
    """

    free_text: bool = False
    judged_by_word: bool = False
    one_sentence: bool = False
    waits: bool = False
    spots: bool = False


_TRAITS = {
    "dictation": Traits(free_text=True, judged_by_word=True),
    "grammar": Traits(one_sentence=True, waits=True),
    "words": Traits(one_sentence=True),
    "syllables": Traits(one_sentence=True),
    "keywords": Traits(spots=True),
}


@dataclass(frozen=True)
class GraphOptions:
    """`duration` and `prosody` are as in the recipe. A `threshold` of None is the model's own.

    `perplexity` is of the words as a linear net and as a tree. Words from the number `added_from` on were spliced
    into one of the `nonterminals`. A graph that is `fast` wants no second pass. One that has only the `shipped_text`
    knows nothing of its user's own wording. With `fallback`, what it rejects is dictated.
    """

    kind: Kind = "words"
    languages: tuple[str, ...] = ()
    duration: tuple[str, float, float] = ("geometric", 0.0, 0.0)
    prosody: tuple[str, float] = ("syllables", 0.3)
    threshold: float | None = 0.0
    perplexity: tuple[float, float] | None = None
    nonterminals: tuple[str, ...] = ()
    added_from: int | None = None
    fast: bool = False
    shipped_text: bool = False
    fallback: bool = False
    dereverberate: bool = False

    @property
    def traits(self) -> Traits:
        return _TRAITS[self.kind]

    @property
    def wants_second_pass(self) -> bool:
        return self.traits.free_text and "cmn" in self.languages and not self.fast
