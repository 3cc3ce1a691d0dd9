"""Graphs that accept one known transcript each, for alignment and training."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.fst import flat
from wfst_asr.fst.algebra import compose, flatten, table, unflatten
from wfst_asr.fst.flat import FlatFst
from wfst_asr.fst.packed import Network, pack
from wfst_asr.grammar.grammar import spoken_word
from wfst_asr.graph.citations import stated
from wfst_asr.graph.context import context
from wfst_asr.graph.folder import Graph
from wfst_asr.graph.hmm import hmm, label_rows, state_sequences
from wfst_asr.graph.pronunciations import pronounce
from wfst_asr.graph.self_loops import add_self_loops
from wfst_asr.hmm.topology import LABEL, Topology
from wfst_asr.hmm.units import Units
from wfst_asr.io.manifest import Clip
from wfst_asr.lexicon.glosses import without_glosses
from wfst_asr.lexicon.lexicon import Lexicon, Lexicons, pronounced
from wfst_asr.phonology.romanisation import parse_alternatives
from wfst_asr.phonology.syllable import EDGE, NEUTRAL, WORD, Reading, SpellingError, Syllable, Syllables
from wfst_asr.rules.cascade import Cascade
from wfst_asr.util.languages import LANGUAGES

# Words in order, each with the boundary before it and its readings.
Transcript = list[tuple[str, str, list[Reading]]]


def transcript(clip: Clip, lexicons: Lexicons) -> Transcript:
    """A clip's stated reading, or else its text through the lexicon. Raises ValueError if neither works."""
    if not clip.lang:
        raise ValueError(f"its language is not given; add a lang column ({' or '.join(LANGUAGES)}), or pass --lang")
    if clip.reading:
        readings = parse_alternatives(clip.reading, clip.lang)
        return [
            (
                "",
                clip.text,
                [Reading(stated(one, lexicons[clip.lang], clip.text), 1 / len(readings)) for one in readings],
            )
        ]
    lexicon = lexicons[clip.lang]
    if not (parts := without_glosses(clip.text, lexicon.divided(clip.text), lexicon)):
        raise SpellingError("it has no text and no reading; give one of them")
    return with_classes(pronounced(parts), lexicon)


def with_classes(words: Transcript, lexicon: Lexicon) -> Transcript:
    """As the whole transcript divides into words for the rules, which need not be as the lexicon divided it."""
    return _overlaid(
        words, lexicon.classes.divided(_likeliest(words)), lambda own, one: own._replace(classes=one.classes)
    )


def _likeliest(words: Transcript) -> Syllables:
    return tuple(
        one._replace(boundary=boundary) if not at and one.boundary != NEUTRAL else one
        for boundary, _, readings in words
        for at, one in enumerate(readings[0].syllables)
    )


def _overlaid(words: Transcript, whole: Syllables, take: Callable[[Syllable, Syllable], Syllable]) -> Transcript:
    """Each syllable of each reading takes something from its place in the whole, if it is as long as the likeliest."""
    overlaid, stop = [], 0
    for boundary, text, readings in words:
        start, stop = stop, stop + len(readings[0].syllables)
        taken = [
            Reading(tuple(map(take, own, whole[start:stop])) if len(own) == stop - start else own, probability)
            for own, probability in readings
        ]
        overlaid.append((boundary, text, taken))
    return overlaid


def _phrased(words: Transcript, rules: Cascade) -> Transcript:
    """With the tone groups of the whole transcript. A word that the rules make neutral, or not, gains that reading."""
    likeliest = _likeliest(words)
    if (whole := rules.phrasing.phrased(likeliest)) == likeliest:
        return words
    # The lexicon may end a word where the rules do not.
    inside = {at for at, (a, b) in enumerate(pairwise(whole)) if not b.boundary and likeliest[at + 1].boundary}
    least = min(rules.phrasing.chances, default=None)
    whole = tuple(one._replace(ends=least) if at in inside else one for at, one in enumerate(whole))
    marked = _overlaid(words, whole, lambda own, one: own._replace(classes=(), ends=one.ends))
    stressed = _overlaid(marked, whole, _stressed_as)
    return [
        (boundary, text, readings if others[0].syllables in dict(readings) else [*readings, others[0]])
        for (boundary, text, readings), (_, _, others) in zip(marked, stressed, strict=True)
    ]


def _stressed_as(own: Syllable, other: Syllable) -> Syllable:
    if (own.boundary == NEUTRAL) == (other.boundary == NEUTRAL):
        return own
    return own._replace(boundary=NEUTRAL * (other.boundary == NEUTRAL))


class Said(NamedTuple):
    """One reading of the word at `place` in a transcript."""

    place: int
    text: str
    reading: Reading


class TranscriptGraphs(NamedTuple):
    """Transcript i is the network's start i. Input label n is the untied state `contexts[n]`.

    Output label n is `said[n - 1]`. No tree is involved, so the graphs outlast every re-estimation.
    """

    fst: FlatFst
    network: Network
    contexts: np.ndarray
    said: list[Said]

    def tied(self, topology: Topology) -> Graph:
        words = [spoken_word(text, reading.syllables) for _, text, reading in self.said]
        return Graph(
            self.fst, label_rows(topology, self.contexts).view(LABEL)[:, 0], words, topology, packed=self.network
        )


def transcript_graphs(transcripts: Sequence[Transcript], rules: Cascade, units: Units) -> TranscriptGraphs:
    """Compile all the transcripts as one machine, each behind a first arc that writes its number."""
    transcripts = [_phrased(words, rules) for words in transcripts]
    said = [Said(at, word, r) for parts in transcripts for at, (_, word, each) in enumerate(parts) for r in each]
    spoken = pronounce(_citations(transcripts, rules, len(said)), rules, units)
    if not len(spoken.states):
        raise InputError("the model's units can say none of the transcripts; check their language")
    lg = unflatten(spoken).rmepsilon()
    c, contexts, _ = context(flatten(lg), units)
    states = units.states_of(contexts)
    h = unflatten(hmm(state_sequences(units, contexts, np.arange(len(states)) + 1)))
    free = np.zeros(len(states) + 1)
    fst = add_self_loops(flatten(compose(h, compose(unflatten(c), lg))), free, free)
    sources, first = fst.sources(), fst.arcs["output"] > len(said)
    sources[first], fst.arcs["output"][first] = len(fst.states) + fst.arcs["output"][first] - len(said) - 1, 0
    starts = len(fst.states) + np.arange(len(transcripts))
    fst = flat.assemble(sources, fst.arcs, np.append(fst.states["final"], np.full(len(transcripts), np.inf)))
    return TranscriptGraphs(fst, pack(fst, len(free), starts), np.pad(states, ((1, 0), (0, 0))), said)


def _citations(transcripts: Sequence[Transcript], rules: Cascade, count: int) -> FlatFst:
    """Each of the `count` readings writes its number on its first Initial. The transcripts' numbers come after."""
    alphabet, arcs, final, fresh, written = rules.alphabet, [], 1, 2, 0
    for number, parts in enumerate(transcripts, count + 1):
        arcs.append((0, alphabet.boundary(EDGE), number, 0.0, fresh))
        begin, fresh = fresh, fresh + 1
        for boundary, _, readings in parts:
            end, fresh = fresh, fresh + 1
            for syllables, probability in readings:
                labels = [alphabet.boundary(boundary)] if boundary and syllables[0].boundary != NEUTRAL else []
                initial, written = len(labels) + bool(syllables[0].boundary), written + 1
                labels += alphabet.encode(syllables)
                outputs = [written * (at == initial) for at in range(len(labels))]
                path = [begin, *range(fresh, fresh + len(labels) - 1), end]
                costs = [-math.log(probability)] + [0.0] * (len(labels) - 1)
                arcs += zip(path, labels, outputs, costs, path[1:], strict=False)
                fresh += len(labels) - 1
            begin = end
        arcs.append((begin, alphabet.boundary(WORD), 0, 0.0, final))
    return table(arcs, {final: 0})
