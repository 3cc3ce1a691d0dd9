"""Read syllables and words, with their times, off a path's labels."""

import itertools
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from wfst_asr.frontend.features import PAD_FRAMES
from wfst_asr.frontend.spectrum import FRAMES_PER_SECOND
from wfst_asr.graph.folder import Graph, Word
from wfst_asr.phonology.inventory import language
from wfst_asr.phonology.syllable import LANGUAGES, Syllable


class Heard(NamedTuple):
    """A syllable as it sounded, in frames `start:end`."""

    syllable: Syllable
    start: int
    end: int


def seconds(frame: int) -> float:
    return max(0, frame - PAD_FRAMES) / FRAMES_PER_SECOND


@cache
def _syllables() -> tuple[dict[tuple[str, ...], tuple[str, str]], dict[str, tuple[str, int]]]:
    """The phone tables backwards. Where several spellings sound the same, the first listed stands for all."""
    parts: dict[tuple[str, ...], tuple[str, str]] = {}
    tones = {}
    for lang in LANGUAGES:
        parts |= {(lang, *phones): spelling for spelling, phones in reversed(language(lang).phones.items())}
        for number, unit in language(lang).tones.items():
            if unit not in tones or unit.endswith(str(number)):
                tones[unit] = (lang, number)
    return parts, tones


def phone_starts(graph: Graph, labels: np.ndarray) -> np.ndarray:
    """The first frame of each phone, and then the number of frames."""
    entered = (graph.labels["state"][labels] == 0) & (np.diff(labels, prepend=0) != 0)
    return np.append(np.flatnonzero(entered), len(labels))


def heard_syllables(graph: Graph, labels: np.ndarray) -> Iterator[Heard]:
    units, (parts, tones) = graph.model.units, _syllables()
    starts, names, begin = phone_starts(graph, labels).tolist(), list[str](), 0
    for start, end in itertools.pairwise(starts):
        label = graph.labels[labels[start]]
        phone = units.phones[label["phone"] - 1]
        names, begin = ([phone.name], start) if phone.role == "onset" else ([*names, phone.name], begin)
        if phone.role == "tail":
            lang, tone = tones.get(units.tones[label["tone"] - 1], (LANGUAGES[0], 0))
            yield Heard(Syllable(lang, *parts.get((lang, *names), ("", "?")), tone), begin, end)


def heard_words(graph: Graph, path: np.ndarray) -> Iterator[tuple[Word, list[Heard]]]:
    """Each output of a path of arcs or links, with its syllables. A mark has none.

    Optimization moves outputs along the path, so their own positions do not give their times.
    """
    syllables = list(heard_syllables(graph, path["input"][path["input"] != 0]))
    for output in path["output"][path["output"] != 0]:
        word = graph.words[output - 1]
        if len(syllables) < word.syllables:
            return  # The search ended inside this word.
        yield word, syllables[: word.syllables]
        syllables = syllables[word.syllables :]
