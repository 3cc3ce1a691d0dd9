"""Beam search through a lattice's texts, a character at a time, by their own costs and Whisper's together."""

from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.tuning import SecondPass
from wfst_asr.decoder.lattice import Lattice, single
from wfst_asr.decoder.prefixes import END, Prefix, Prefixes
from wfst_asr.decoder.rescoring import Spellings
from wfst_asr.lm.ngram import ALPHABET
from wfst_asr.second_pass.prefix_tree import PrefixTree
from wfst_asr.second_pass.tokens import END_OF_TEXT, Tokens

# What Whisper is taken to charge for a character that it has no tokens for.
_UNKNOWN_COST = 6.0
# How many beams behind a path may be by its own cost, since Whisper has yet to charge the others for what is to come.
_REACH = 2.3


class _Text(NamedTuple):
    """Whisper's cost of the `tokens` is `whole`, and `added` is what that adds to the paths' own."""

    prefix: Prefix
    tokens: Tokens = ()
    whole: float = 0.0
    added: float = 0.0

    @property
    def cost(self) -> float:
        return self.prefix.cost + self.added


def rescored_paths(
    lattice: Lattice, spellings: Spellings, ceilings: np.ndarray, tree: PrefixTree, settings: SecondPass
) -> list[Lattice]:
    """The best path of each of the best texts. A character of an output costs Whisper no more than its ceiling."""
    levels = np.unique(ceilings[np.isfinite(ceilings)])
    prefixes = Prefixes(lattice, spellings, ALPHABET * np.searchsorted(levels, ceilings))
    limits = [*levels.tolist(), np.inf]

    def spelled(text: _Text, prefix: Prefix) -> Tokens:
        if prefix.symbol == END:
            return (*text.tokens, END_OF_TEXT)
        return tree.vocabulary.extended(text.tokens, chr(prefix.symbol % ALPHABET))

    def scored(text: _Text, prefix: Prefix, own: Tokens) -> _Text:
        whole = tree.cost(own)
        cost = min(whole - text.whole if own != text.tokens else _UNKNOWN_COST, limits[prefix.symbol // ALPHABET])
        return _Text(prefix, own, whole, text.added + settings.weight * cost + settings.character)

    live, ended = [_Text(prefixes.start)], list[_Text]()
    while live:
        reach = min(text.cost for text in live) + _REACH * settings.beam
        steps = [(text, x, spelled(text, x)) for text in live for x in prefixes.after(text.prefix, reach - text.added)]
        longer = [scored(*step) for step in steps]
        # A cost is only a bound until the tree has its tokens, and it is given those of the best alone.
        while waiting := [n for n in _best(longer, ended, settings) if longer[n].tokens[:-1] not in tree]:
            tree.add([*(longer[n].tokens[:-1] for n in waiting)])
            longer = [
                text if text.tokens[:-1] not in tree else scored(*x) for text, x in zip(longer, steps, strict=True)
            ]
        best = [longer[n] for n in _best(longer, ended, settings)]
        live = [text for text in best if text.prefix.symbol != END]
        ended += [text for text in best if text.prefix.symbol == END]
    return [single(prefixes.best_path(text.prefix), text.cost, lattice.frames) for text in ended]


def _best(texts: list[_Text], ended: list[_Text], settings: SecondPass) -> list[int]:
    costs = np.array([text.cost for text in texts])
    limit = min([costs.min(initial=np.inf), *(text.cost for text in ended)]) + settings.beam
    return [number for number in np.argsort(costs)[: settings.width].tolist() if costs[number] <= limit]
