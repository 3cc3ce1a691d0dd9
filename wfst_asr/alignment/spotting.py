"""Find a script's phrases in a recording, in order, passing over text that is not said and speech that is not written.

It is one Viterbi search, on scores that ignore context. Each phrase is a chain of states in each language. At each
joint between phrases, a path may wait in silence, or pay to open a gap, in which it hears anything as filler and skips
phrases. Costs are counted from the filler's, so a phrase gains where it fits.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from wfst_asr.alignment.phrases import Phrase
from wfst_asr.hmm.syllable_loop import first_classes
from wfst_asr.hmm.units import Units
from wfst_asr.util.jit import flat_kernel, inline, inner_kernel

# In nats a frame: the most that a state loses to the best, what filler loses, and how much more within a phrase.
_MOST_LOSS, _FILLER, _INSERTED = 9.0, 2.7, 1.5
# A pause within a phrase costs this much a frame, or a phrase would take syllables from its neighbours.
_HESITATION = 0.5
# In nats: opening a gap between lines and within one, skipping a phrase, changing language, and saying an aside.
_OPEN, _OPEN_IN_LINE, _SKIP, _SWITCH, _ASIDE = 25.0, 50.0, 4.0, 40.0, 25.0
# A gap costs up to this much more to open, and as much to leave, where there is no pause within so many frames.
_MID_SPEECH, _PAUSE_REACH = 50.0, 3
# The phrases that are searched, before and after the best path's, and those of them that have the wider beam.
_BEHIND, AHEAD, _NEAR = 60, 600, 20
_BEAM, _FAR_BEAM = 100.0, 20.0

# A token's `last` phrase is a number in the table of FOUND, and `start` is the frame at which it entered its chain.
_TOKEN = np.dtype([("cost", np.float64), ("last", np.int32), ("start", np.int32)])
_FOUND = np.dtype([("chain", np.int32), ("start", np.int32), ("end", np.int32), ("before", np.int32)])


class Found(NamedTuple):
    phrase: int
    lang: str
    start: int
    end: int


class _Chains(NamedTuple):
    """Chain c, of phrase c // languages, has the states `first[c]:first[c + 1]`. One that ends a word may also pause.

    Phrase p costs `opens[p]` to open a gap before, and is `optional[p]`.
    """

    first: np.ndarray
    classes: np.ndarray
    pauses: np.ndarray
    opens: np.ndarray
    optional: np.ndarray


class _Tokens(NamedTuple):
    """One for each state, and one `waiting` and one in a `gap` for each (joint, language).

    A chain's states are all dead from its `reach` on.
    """

    states: np.ndarray
    reach: np.ndarray
    waiting: np.ndarray
    gap: np.ndarray


def losses_of(costs: np.ndarray, units: Units) -> tuple[np.ndarray, np.ndarray]:
    """From the (frames, classes) costs: what each class loses to the best, and what silence does."""
    losses = np.minimum(costs - costs.min(axis=1, keepdims=True), _MOST_LOSS)
    return losses, losses[:, slice(*first_classes(units)[units.silence : units.silence + 2])].min(axis=1)


def spotted(phrases: Sequence[Phrase], units: Units, blocks: Iterable[tuple[np.ndarray, np.ndarray]]) -> list[Found]:
    """The `blocks` are those of `losses_of`. Memory does not grow with their number."""
    languages = list(phrases[0].words)
    chains = _chains(phrases, units)
    states, waiting, gap = (
        np.zeros(n, _TOKEN) for n in (len(chains.classes), *[(len(phrases) + 1, len(languages))] * 2)
    )
    for each in (states, waiting, gap):
        each[...] = np.inf, -1, 0
    waiting["cost"][0] = 0
    tokens = _Tokens(states, np.zeros(len(chains.first), np.int64), waiting, gap)
    found, used, frame, low = np.zeros(40 * len(languages) * (_BEHIND + AHEAD), _FOUND), 0, 0, 0
    for losses, silence in blocks:
        fillers = np.minimum(silence, np.float32(_FILLER))
        tolls = ndimage.minimum_filter1d(fillers, 2 * _PAUSE_REACH + 1) * np.float32(_MID_SPEECH / _FILLER)
        table = np.column_stack([losses - fillers[:, None], tolls, silence - fillers])
        best = int(np.minimum(waiting["cost"], gap["cost"]).min(axis=1).argmin())
        low = max(low, best - _BEHIND)
        high = min(low + _BEHIND + AHEAD, len(phrases))
        for each in (states[: chains.first[low * len(languages)]], waiting[:low], gap[:low]):
            each[...] = np.inf, -1, 0
        while len(table):
            done, used = _advance(chains, tokens, (low, best, high), table, frame, found, used)
            table, frame = table[done:], frame + done
            if len(table):
                found, used = _collected(found, tokens)
    ends = np.concatenate([waiting[high], gap[high]]) if frame else waiting[0]
    path = _traced(found, int(ends["last"][ends["cost"].argmin()]))
    return [Found(c // len(languages), languages[c % len(languages)], start, end) for c, start, end in path][::-1]


def _traced(found: np.ndarray, last: int) -> Iterator[tuple[int, int, int]]:
    while last >= 0:
        chain, start, end, last = found[last].item()
        yield chain, start, end


def _collected(found: np.ndarray, tokens: _Tokens) -> tuple[np.ndarray, int]:
    """Only what some token leads back to is kept."""
    holders = [own["last"] for own in (tokens.states, tokens.waiting, tokens.gap)]
    needed = np.zeros(len(found) + 1, bool)
    needed[-1] = True
    fresh = np.concatenate([own.ravel() for own in holders])
    while len(fresh := np.unique(fresh[~needed[fresh]])):
        needed[fresh] = True
        fresh = found["before"][fresh]
    numbers, kept = np.append(np.cumsum(needed[:-1]) - 1, -1), found[needed[:-1]]
    for own in (*holders, kept["before"]):
        own[...] = numbers[own]
    return np.resize(kept if len(kept) else found, max(len(found), 2 * len(kept))), len(kept)


def _chains(phrases: Sequence[Phrase], units: Units) -> _Chains:
    """Each word has its likeliest reading, in citation form."""
    offsets, first, classes, ends = first_classes(units).tolist(), [0], list[int](), list[int]()
    for phrase in phrases:
        for lang, parts in phrase.words.items():
            for part in parts:
                reading = max(part.readings, key=lambda one: one.probability).syllables if part.readings else ()
                for syllable in reading:
                    for phone in units.spellings[lang].get((syllable.initial, syllable.final), ()):
                        classes += range(offsets[phone], offsets[phone + 1])
                ends += [len(classes) - 1] * bool(classes)
            first.append(len(classes))
    pauses = np.zeros(len(classes), bool)
    pauses[ends] = True
    pauses[np.array(first[1:])[np.diff(first) > 0] - 1] = False
    opens = [_OPEN_IN_LINE if a.line == b.line else _OPEN for a, b in pairwise(phrases)]
    optional = np.array([phrase.optional for phrase in phrases])
    return _Chains(np.array(first), np.array(classes, np.int16), pauses, np.array([_OPEN, *opens, _OPEN]), optional)


@inline
def _offer(tokens: np.ndarray, at: int, cost: float, last: int) -> None:
    if cost < tokens[at]["cost"]:
        tokens[at]["cost"] = cost
        tokens[at]["last"] = last


@inline
def _enter(states: np.ndarray, state: int, joint: np.ndarray, lang: int, toll: float, frame: int) -> None:
    if joint[lang]["cost"] + toll < states[state]["cost"]:
        _offer(states, state, joint[lang]["cost"] + toll, joint[lang]["last"])
        states[state]["start"] = frame


@inner_kernel
def _join(chains: _Chains, tokens: _Tokens, low: int, high: int, toll: float) -> None:
    """The moves between joints that take no time."""
    for joint in range(low, high + 1):
        waiting, gap = tokens.waiting[joint], tokens.gap[joint]
        for lang in range(len(gap)):
            for other in range(len(gap)):
                _offer(waiting, lang, waiting[other]["cost"] + _SWITCH, waiting[other]["last"])
                _offer(gap, lang, gap[other]["cost"] + _SWITCH, gap[other]["last"])
            _offer(gap, lang, waiting[lang]["cost"] + chains.opens[joint] + toll, waiting[lang]["last"])
            if joint < high and chains.optional[joint]:
                _offer(tokens.waiting[joint + 1], lang, waiting[lang]["cost"], waiting[lang]["last"])
                _offer(tokens.gap[joint + 1], lang, gap[lang]["cost"], gap[lang]["last"])
            elif joint < high:
                _offer(tokens.gap[joint + 1], lang, gap[lang]["cost"] + _SKIP, gap[lang]["last"])


@inline
def _step(chains: _Chains, tokens: _Tokens, chain: int, costs: np.ndarray, frame: int, beam: float) -> None:
    """One frame of one chain. After the classes' `costs` come the toll for a gap, and silence's."""
    joint, lang = divmod(chain, tokens.gap.shape[1])
    first, states = chains.first[chain], tokens.states
    limit, pause = tokens.gap[joint + 1, lang]["cost"] + beam, min(costs[-1] + _HESITATION, _INSERTED)
    top = min(first + tokens.reach[chain], chains.first[chain + 1] - 1)
    tokens.reach[chain] = 0
    for state in range(top, first - 1, -1):
        token = states[state]
        if state > first and states[state - 1]["cost"] < token["cost"]:
            states[state] = states[state - 1]
        elif state == first:
            toll = _ASIDE if chains.optional[joint] else 0.0
            _enter(states, state, tokens.waiting[joint], lang, toll, frame)
            _enter(states, state, tokens.gap[joint], lang, toll + costs[-2], frame)
        own = costs[chains.classes[state]]
        token["cost"] += min(own, pause) if chains.pauses[state] else own
        if token["cost"] > limit:
            token["cost"] = np.inf
        elif not tokens.reach[chain]:
            tokens.reach[chain] = state - first + 1


@flat_kernel
def _advance(
    chains: _Chains, tokens: _Tokens, window: tuple[int, int, int], table: np.ndarray, frame: int,
    found: np.ndarray, used: int,
) -> tuple[int, int]:  # fmt: skip
    """Search until `found` may be full. Returns the frames done, and how much of it is used."""
    low, best, high = window
    languages = tokens.gap.shape[1]
    for t in range(len(table)):
        if used + (high - low) * languages > len(found):
            return t, used
        _join(chains, tokens, low, high, table[t, -2])
        for chain in range(low * languages, high * languages):
            beam = _BEAM if -3 <= chain // languages - best < _NEAR else _FAR_BEAM
            _step(chains, tokens, chain, table[t], frame + t, beam)
        for joint in range(low, high + 1):
            for lang in range(languages):
                tokens.waiting[joint, lang]["cost"] += table[t, -1]
        for chain in range(low * languages, high * languages):
            joint, lang = divmod(chain + languages, languages)
            if not 0 < tokens.reach[chain] == chains.first[chain + 1] - chains.first[chain]:
                continue
            token = tokens.states[chains.first[chain + 1] - 1]
            if token["cost"] < min(tokens.waiting[joint, lang]["cost"], tokens.gap[joint, lang]["cost"]):
                found[used]["chain"] = chain
                found[used]["start"] = token["start"]
                found[used]["end"] = frame + t + 1
                found[used]["before"] = token["last"]
                _offer(tokens.waiting[joint], lang, token["cost"], used)
                used += 1
    _join(chains, tokens, low, high, table[-1, -2])
    return len(table), used
