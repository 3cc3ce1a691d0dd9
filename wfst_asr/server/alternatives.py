"""Timed words for the other texts of an n-best list, which have none of their own."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np
from rapidfuzz.distance import Levenshtein

from wfst_asr.result import Alternative, Word


def words_of(other: Alternative, best: Sequence[Word]) -> list[Word]:
    """Each character is lined up with one of the `best` words, and those that share a word take its times.

    A word that is changed has the alternative's probability as its confidence, and no reading.
    """
    owners = np.repeat(range(len(best)), [len(word.text) for word in best])
    if not len(owners):
        return []
    places = np.zeros(len(other.text), int)
    for edit in Levenshtein.opcodes("".join(word.text for word in best), other.text):
        inside = np.linspace(edit.src_start, edit.src_end, edit.dest_end - edit.dest_start, endpoint=False)
        places[edit.dest_start : edit.dest_end] = np.minimum(inside, len(owners) - 1)
    words = []
    for owner, pairs in groupby(zip(owners[places], other.text, strict=True), lambda pair: pair[0]):
        word, text = best[owner], "".join(char for _, char in pairs).strip()
        words.append(word if text == word.text else replace(word, text=text, confidence=other.probability, reading=""))
    return [word for word in words if word.text]
