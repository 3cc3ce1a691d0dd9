"""Named gaps in a graph, which another graph can fill later with no rebuild. Compare Kaldi's GrammarFst.

Each graph is compiled with stand-in syllables on the far side of the gap, so the rules and C work as they do anywhere.
A marker lies at each edge. It comes to know all that one side needs of the other: the next syllable's citation tone,
for sandhi, and C's memory, for phone context. Each such edge is a port. The stand-ins are then cut away at the ports,
and `ports.py` joins those that match.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from wfst_asr.fst import flat
from wfst_asr.fst.algebra import table
from wfst_asr.fst.composition import by_output, composed
from wfst_asr.fst.flat import AUXILIARY, FlatFst
from wfst_asr.fst.reduction import trimmed
from wfst_asr.grammar.grammar import NONTERMINAL, Entry, Grammar
from wfst_asr.graph.context import CROSSING, MARKER, left_phone
from wfst_asr.graph.ports import NO_CONTEXT, PORT
from wfst_asr.hmm.units import SPAN, Units
from wfst_asr.phonology.inventory import language
from wfst_asr.phonology.syllable import WORD, Syllable
from wfst_asr.rules.alphabet import Alphabet
from wfst_asr.rules.cascade import Cascade
from wfst_asr.util.languages import LANGUAGES

_DEPARTS, _ARRIVES = 0, 1
# A marker is numbered by its nonterminal, its direction, and one of so many tones, where 0 is the utterance's end.
_TONES = 32
# The rules pass over a marker as over a disambiguation symbol, so for them it is numbered from here.
_HIDDEN = NONTERMINAL + (1 << 16)
# It follows each marker, so that determinization moves no cost back across one.
_BARRIER = NONTERMINAL - 1

Arc = tuple[int, int, int, float, int]


def as_filler(grammar: Grammar, name: str) -> Grammar:
    """To a filler, the gap is all that comes before it and after it. It cannot be empty."""
    fst, start = grammar.fst, len(grammar.fst.states)
    ends = np.setdiff1d(np.flatnonzero(np.isfinite(fst.states["final"])), [fst.start])
    costs, targets = np.append(0, fst.states["final"][ends]), np.append(fst.start, np.full(len(ends), start + 1))
    arcs = np.concatenate([fst.arcs, flat.make_arcs(NONTERMINAL, 0, costs, targets)])
    gapped = flat.assemble(np.concatenate([fst.sources(), [start], ends]), arcs, np.full(start + 2, np.inf), start)
    return grammar._replace(fst=gapped, nonterminals=(name,))


def with_stand_ins(grammar: Grammar, alphabet: Alphabet, units: Units, languages: Sequence[str]) -> Grammar:
    """Each arc of a nonterminal becomes a marker, a syllable with any start, one with any end, and a marker."""
    fst, sources, first = grammar.fst, grammar.fst.sources(), 1 + max(entry.symbol for entry in grammar.entries)
    gaps = (fst.arcs["input"] >= NONTERMINAL) & (fst.arcs["input"] < NONTERMINAL + len(grammar.nonterminals))
    rows, finals = list[Arc](), fst.states["final"].tolist()
    for source, (label, _, cost, target) in zip(sources[gaps].tolist(), fst.arcs[gaps].tolist(), strict=True):
        departure, arrival = (_HIDDEN + (2 * (label - NONTERMINAL) + way) * _TONES for way in (_DEPARTS, _ARRIVES))
        labels = departure, _BARRIER, first, first + 1, arrival, _BARRIER
        states = source, *range(len(finals), len(finals) + 5), target
        rows += zip(states, labels, [0] * 6, [cost, 0, 0, 0, 0, 0], states[1:], strict=False)
        # The utterance may end after the first marker, or after either syllable.
        finals += [np.inf, 0, 0, 0, np.inf]
    added = np.array(rows).T
    arcs = np.concatenate([fst.arcs[~gaps], flat.make_arcs(*added[1:])])
    entries = [
        Entry(symbol, (*alphabet.encode((syllable,)), alphabet.boundary(WORD)), group=-1)
        for symbol, side in ((first, 0), (first + 1, -1))
        for syllable in _stand_ins(units, languages, side)
    ]
    expanded = flat.assemble(np.append(sources[~gaps], added[0].astype(np.int32)), arcs, np.array(finals), fst.start)
    return grammar._replace(fst=expanded, entries=[*grammar.entries, *entries])


def _stand_ins(units: Units, languages: Sequence[str], side: int) -> Iterable[Syllable]:
    """One for each tone, and each phone at that end. They have long Finals, which no rule singles out."""
    for lang in languages:
        spellings = sorted(units.spellings.get(lang, {}).items(), key=lambda item: len(item[0][1]))
        for parts in {phones[side]: parts for parts, phones in spellings}.values():
            yield from (Syllable(lang, *parts, tone) for tone in language(lang).tones)


def with_next_tones(citations: FlatFst, rules: Cascade) -> FlatFst:
    """Add to each marker the language of the syllable that follows it, and its citation tone if the rules care."""
    alphabet = rules.alphabet
    is_marker = (citations.arcs["input"] >= _HIDDEN) & (citations.arcs["input"] < _HIDDEN + (1 << 16))
    citations.arcs["input"][is_marker] += MARKER - _HIDDEN
    markers = np.unique(citations.arcs["input"][is_marker]).tolist()
    tones = {
        label: 1 + LANGUAGES.index(lang) * 11 + (int(value) if (lang, str(value)) in rules.tones_ahead else 10)
        for (kind, lang, value), label in alphabet.labels.items()
        if kind == "tone"
    }
    others = [label for label in range(1, len(alphabet.symbols)) if label not in tones]
    # In state 1 + n, the tone n has been promised.
    arcs: list[Arc] = [(state, x, x, 0, 0) for x, tone in tones.items() for state in (0, 1 + tone)]
    arcs += [(state, x, x, 0, state) for x in others for state in range(1 + _TONES)]
    for tone in {0, *tones.values()}:
        arcs += [(state, m - MARKER + _HIDDEN + tone, m, 0, 1 + tone) for m in markers for state in (0, 1 + tone)]
    return composed(by_output(table(arcs, {0: 0, 1: 0})), citations)


def with_next_phones(lg: FlatFst, units: Units) -> FlatFst:
    """Move the phone after each marker in front of it. C then finishes the syllable before a marker in its context."""
    inputs = lg.arcs["input"]
    is_marker = (inputs >= _HIDDEN) & (inputs < _HIDDEN + (1 << 16))
    inputs[is_marker] += MARKER - _HIDDEN
    markers, phones = np.unique(inputs[is_marker]).tolist(), np.flatnonzero(np.bincount(inputs[inputs < MARKER]))
    firsts = {phones[0] for spellings in units.spellings.values() for phones in spellings.values()}
    ended, fresh = 1, 2
    arcs: list[Arc] = [(0, phone, phone, 0, 0) for phone in phones.tolist() if phone]
    arcs += [(state, marker, marker, 0, ended) for marker in markers for state in (0, ended)]
    for phone in (phone for phone in phones.tolist() if phone % SPAN in firsts):
        owed, fresh = fresh, fresh + 1 + len(markers)
        arcs.append((owed, 0, phone, 0, 0))
        for between, marker in enumerate(markers, owed + 1):
            arcs += [(0, phone, marker, 0, between), (between, marker, 0, 0, owed), (owed, marker, marker, 0, owed)]
    return composed(by_output(table(arcs, {0: 0, ended: 0})), lg)


def ports_of(crossings: np.ndarray) -> np.ndarray:
    """A port for each of C's (marker, memory), as yet without its state."""
    ports, markers = np.zeros(len(crossings), PORT), crossings[:, 0] - MARKER
    ports["nonterminal"], ports["arrives"] = np.divmod(markers // _TONES, 2)
    ports["context"] = crossings[:, 1] * _TONES + markers % _TONES
    return ports


def without_contexts(ports: np.ndarray, units: Units) -> np.ndarray:
    """A filler's ports, for a graph whose own have no context. It is entered as it would be after a pause."""
    kept = ports[~ports["arrives"] | (left_phone(ports["context"] // _TONES) == units.silence)]
    kept["context"] = NO_CONTEXT
    return kept


def pooled(clg: FlatFst, ports: np.ndarray) -> np.ndarray:
    """One port each way for each nonterminal. The crossings of `clg` are renumbered to match."""
    ports["context"] = NO_CONTEXT
    _, first, numbers = np.unique(2 * ports["nonterminal"] + ports["arrives"], True, True)
    crossing = clg.arcs["input"] >= CROSSING
    clg.arcs["input"][crossing] = CROSSING + numbers[clg.arcs["input"][crossing] - CROSSING]
    return ports[first]


def without_stand_ins(clg: FlatFst, ports: np.ndarray) -> FlatFst:
    """Departures lead to a final state, and arrivals come from the start, so that optimization keeps both."""
    arcs, sources = clg.arcs, clg.sources()
    crossing = np.flatnonzero(arcs["input"] >= CROSSING)
    arrives = ports["arrives"][arcs["input"][crossing] - CROSSING]
    arcs["next"][crossing[~arrives]] = len(clg.states)
    sources[crossing[arrives]] = clg.start
    arcs["cost"][crossing[arrives]] = 0
    return trimmed(flat.assemble(sources, arcs, np.append(clg.states["final"], 0), clg.start))


def set_aside(hclg: FlatFst, first: int, ports: np.ndarray) -> np.ndarray:
    """Make epsilons of the arcs whose labels count ports from `first`. Each one's output is its row in the result."""
    crossing = np.flatnonzero(hclg.arcs["input"] >= first)
    found = ports[hclg.arcs["input"][crossing] - first]
    found["output"] = hclg.arcs["output"][crossing]
    hclg.arcs["input"][crossing] = 0
    hclg.arcs["output"][crossing] = AUXILIARY + np.arange(len(crossing))
    return found


def opened(hclg: FlatFst, ports: np.ndarray) -> tuple[FlatFst, np.ndarray]:
    """The graph without the arcs that were set aside, and their ports, each with its state and cost."""
    crossing, sources = hclg.arcs["output"] >= AUXILIARY, hclg.sources()
    arcs = hclg.arcs[crossing]
    found = ports[arcs["output"] - AUXILIARY]
    found["state"] = np.where(found["arrives"], arcs["next"], sources[crossing])
    found["cost"] = arcs["cost"]
    return flat.assemble(sources[~crossing], hclg.arcs[~crossing], hclg.states["final"], hclg.start), found
