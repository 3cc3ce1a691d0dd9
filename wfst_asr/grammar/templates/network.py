"""Sentences as an automaton over their words and lists, which is determinized and minimized as it becomes JSGF.

Hundreds of templates begin and end alike. Sharing that keeps one copy of a list for each thing that can follow it.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import NamedTuple

from wfst_asr.grammar.templates.notation import Piece, Rules, sequence, tagged

START = 0
MOST_STATES = 500_000


class Token(NamedTuple):
    """A run of a template's `words`, or else the `piece` for a list. `weight` is its share among its rivals."""

    words: str = ""
    piece: str = ""
    weight: float = 1
    is_wildcard: bool = False


class Ending(NamedTuple):
    """What a sentence means. Of those that are said alike, the lowest `rank` is kept."""

    rank: tuple
    tags: tuple[str, ...]


class _Rest(NamedTuple):
    """All the ways to go on from a state. The `tags` that they share are left for an earlier arc to set."""

    tags: tuple[str, ...]
    piece: Piece


class Network:
    """It has no cycles. `say` gives the piece for any one of some runs of words. Raises ValueError."""

    def __init__(self, rules: Rules, say: Callable[[list[str]], Piece]) -> None:
        self._rules = rules
        self._say = say
        self._arcs: list[list[tuple[Token, int]]] = [[]]
        self._epsilons: dict[int, list[int]] = defaultdict(list)
        self._endings: dict[int, Ending] = {}
        self._rests: dict[frozenset[int], _Rest] = {}

    def after(self, source: int, token: Token) -> int:
        self._arcs[source].append((token, target := self._state()))
        return target

    def joined(self, sources: list[int]) -> int:
        """A state that each of these leads to."""
        if len(sources) == 1:
            return sources[0]
        target = self._state()
        for source in sources:
            self._epsilons[source].append(target)
        return target

    def end(self, state: int, ending: Ending) -> None:
        self._endings[state] = min(ending, self._endings.get(state, ending))

    def piece(self) -> Piece:
        tags, piece = self._rest([START])
        return tagged(piece, *tags)

    def _state(self) -> int:
        self._arcs.append([])
        self._check(len(self._arcs))
        return len(self._arcs) - 1

    @staticmethod
    def _check(states: int) -> None:
        if states > MOST_STATES:
            raise ValueError(f"the templates need over {MOST_STATES:,} states; keep fewer intents, or nest fewer rules")

    def _rest(self, states: Iterable[int]) -> _Rest:
        reached, waiting = set[int](), list(states)
        while waiting:
            if (state := waiting.pop()) not in reached:
                reached.add(state)
                waiting += self._epsilons.get(state, ())
        subset = frozenset(state for state in reached if self._arcs[state] or state in self._endings)
        if subset not in self._rests:
            self._check(len(self._rests))
            self._rests[subset] = self._written(sorted(subset))
        return self._rests[subset]

    def _written(self, subset: list[int]) -> _Rest:
        targets: dict[Token, list[int]] = defaultdict(list)
        for token, target in (arc for state in subset for arc in self._arcs[state]):
            targets[token].append(target)
        ways: dict[_Rest, list[Token]] = defaultdict(list)
        for token, own in targets.items():
            if (rest := self._rest(own)).piece is not None:
                ways[rest].append(token)
        ending = min((self._endings[state] for state in subset if state in self._endings), default=None)
        meanings = [rest.tags for rest in ways] + ([ending.tags] if ending else [])
        if not meanings:
            return _Rest((), None)
        shared = tuple(tag for tag in meanings[0] if all(tag in tags for tags in meanings))

        def setting(tags: tuple[str, ...], piece: Piece) -> Piece:
            return sequence([tagged("", *(tag for tag in tags if tag not in shared)), piece])

        weighted = [(1.0, setting(ending.tags, "") or "<NULL>")] if ending else []
        for rest, tokens in ways.items():
            weighted += self._arcs_to(tokens, self._rules.reference("then", setting(*rest)))
        if len(weighted) == 1 and weighted[0][1] == "<NULL>":
            return _Rest(shared, "")
        body = " | ".join(f"/{weight:g}/ {piece}" for weight, piece in sorted(weighted, key=lambda way: way[1]))
        return _Rest(shared, self._rules.reference("from", body))

    def _arcs_to(self, tokens: list[Token], rest: Piece) -> list[tuple[float, str]]:
        """Each is a rule that ends in the `rest`, so the compiler expands it once, however many states have it."""
        words = [token.words for token in tokens if token.words]
        ways = [(float(len(words)), self._say(words))] if words else []
        ways += [(token.weight, token.piece) for token in tokens if token.piece]
        named = ((weight, self._rules.reference("say", sequence([piece, rest]))) for weight, piece in ways)
        return [(weight, piece) for weight, piece in named if piece]
