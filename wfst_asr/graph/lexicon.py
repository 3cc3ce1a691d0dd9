"""L: from rule symbols to the input symbols of G, with disambiguation symbols."""

from collections import defaultdict
from itertools import chain

import numpy as np

from wfst_asr.fst import flat
from wfst_asr.fst.flat import AUXILIARY, FlatFst
from wfst_asr.grammar.grammar import Entry, Grammar
from wfst_asr.hmm.units import Units
from wfst_asr.phonology.syllable import BOUNDARIES, EDGE
from wfst_asr.rules.cascade import Cascade

# G's own disambiguation symbols count up from AUXILIARY, and L's from here.
_FIRST_DISAMBIG = AUXILIARY + (1 << 20)
_START, _LOOP, _AFTER_BOUNDARY = 0, 1, 1


def lexicon(grammar: Grammar, rules: Cascade, units: Units | None = None) -> FlatFst:
    """A loop of one chain for each entry, which writes its symbol first so that L∘G never strays.

    Entries that start with a boundary share that arc and write one arc later: a boundary makes no sound,
    and a word on a silent arc would defeat determinization. Without `units`, syllables that merely
    sound alike are not told apart and tone groups are not marked, which serves when nothing is to be spoken.
    """
    entries, boundaries = grammar.entries, [rules.alphabet.boundary(boundary) for boundary in BOUNDARIES]
    if not units:
        silent = rules.alphabet.chances
        entries = [entry._replace(labels=tuple(x for x in entry.labels if x not in silent)) for entry in entries]
    chains = [
        (*entry.labels, disambig) for entry, disambig in zip(entries, _disambigs(entries, rules, units), strict=True)
    ]
    origins = [_AFTER_BOUNDARY + labels[0] if labels[0] in boundaries else _LOOP for labels in chains]
    chains = [labels[labels[0] in boundaries :] for labels in chains]
    lengths = np.array([len(labels) for labels in chains])
    ends = np.cumsum(lengths)
    fresh = _AFTER_BOUNDARY + max(boundaries) + 1
    sources = fresh + np.arange(ends[-1], dtype=np.int32)
    arcs = flat.make_arcs(np.fromiter(chain.from_iterable(chains), np.int32), 0, 0, sources + 1)
    sources[ends - lengths], arcs["next"][ends - 1] = origins, _LOOP
    arcs["output"][ends - lengths] = [entry.symbol for entry in entries]
    arcs["cost"][ends - lengths] = [entry.cost for entry in entries]

    passed = np.unique(grammar.fst.arcs["input"])
    shared = [(_START, rules.alphabet.boundary(EDGE), 0, _LOOP)]
    shared += [(_LOOP, boundary, 0, _AFTER_BOUNDARY + boundary) for boundary in boundaries]
    shared += [(_LOOP, label, label, _LOOP) for label in passed[passed >= AUXILIARY]]
    rows = np.array(shared, np.int32).T
    finals = np.where(np.arange(fresh + ends[-1]) == _LOOP, 0, np.inf)
    arcs = np.concatenate([flat.make_arcs(rows[1], rows[2], 0, rows[3]), arcs])
    return flat.assemble(np.concatenate([rows[0], sources]), arcs, finals)


def _disambigs(entries: list[Entry], rules: Cascade, units: Units | None) -> list[int]:
    """A disambiguation symbol to end each entry, different for any two that the rules might make sound alike."""
    classes = _sound_classes(rules, units)
    seen: dict[tuple[int, ...], dict[int, int]] = defaultdict(dict)
    disambigs = []
    for entry in entries:
        alike = seen[entry.group, *filter(None, map(classes.__getitem__, entry.labels))]
        disambigs.append(_FIRST_DISAMBIG + alike.setdefault(entry.symbol, len(alike)))
    return disambigs


def _sound_classes(rules: Cascade, units: Units | None) -> list[int]:
    """Number Initials and Finals so that two which can sound alike are equal. Everything else is 0."""
    pairs, labels = set(rules.exchanges), rules.alphabet.labels
    for lang, spellings in units.spellings.items() if units else ():
        first: dict[tuple[int, ...], tuple[str, str]] = {}
        for parts, phones in spellings.items():
            for kind, a, b in zip(("initial", "final"), parts, first.setdefault(phones, parts), strict=True):
                pairs.add((labels[kind, lang, a], labels[kind, lang, b]))
    classes = np.arange(len(labels))
    for one, other in pairs:
        classes[classes == classes[other]] = classes[one]
    return [int(classes[label]) + 1 if kind in ("initial", "final") else 0 for (kind, _, _), label in labels.items()]
