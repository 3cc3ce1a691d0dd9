"""Read syllables and words, with their times, off a path's labels."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.analysis import PAD_FRAMES
from wfst_asr.acoustic.spectrum import FRAMES_PER_SECOND
from wfst_asr.decoder.lattice import frame_labels
from wfst_asr.fst.words import WordSymbol
from wfst_asr.graph.folder import Graph
from wfst_asr.hmm.units import ONSET, TAIL
from wfst_asr.phonology.syllable import Syllable


class TimedSyllable(NamedTuple):
    """A syllable as it sounded, in frames `start:end`."""

    syllable: Syllable
    start: int
    end: int


def seconds(frame: int) -> float:
    return max(0, frame - PAD_FRAMES) / FRAMES_PER_SECOND


def phone_starts(graph: Graph, labels: np.ndarray) -> np.ndarray:
    """The first frame of each phone, and then the number of frames. A stretch of garbage counts as one."""
    entered = (graph.labels["state"][labels] == graph.is_garbage[labels]) & (np.diff(labels, prepend=0) != 0)
    return np.append(np.flatnonzero(entered), len(labels))


def garbage_spans(graph: Graph, labels: np.ndarray) -> list[tuple[int, int]]:
    return [(a, b) for a, b in pairwise(phone_starts(graph, labels).tolist()) if graph.is_garbage[labels[a]]]


def heard_syllables(graph: Graph, labels: np.ndarray) -> Iterator[TimedSyllable]:
    units, starts, phones, begin = graph.topology.units, phone_starts(graph, labels), list[int](), 0
    firsts = graph.labels.take(labels[starts[:-1]])
    for (start, end), phone, tone in zip(
        pairwise(starts.tolist()), firsts["phone"].tolist(), firsts["tone"].tolist(), strict=True
    ):
        if ONSET <= units.roles[phone] <= TAIL:
            phones, begin = [*phones, phone], begin if phones else start
        if units.roles[phone] == TAIL:
            yield TimedSyllable(units.syllable(phones, tone), begin, end)
            phones = []


def heard_words(graph: Graph, path: np.ndarray, frames: int) -> Iterator[tuple[WordSymbol, list[TimedSyllable]]]:
    """Each output of a path of links, with its syllables. A tag has none.

    Optimization moves outputs along the path, so their own positions do not give their times.
    """
    syllables = list(heard_syllables(graph, frame_labels(path, frames)))
    for output in path["output"][path["output"] != 0]:
        word = graph.words[output - 1]
        if len(syllables) < word.syllables:
            return  # The search ended inside this word.
        yield word, syllables[: word.syllables]
        syllables = syllables[word.syllables :]
