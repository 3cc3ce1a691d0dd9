"""Minimum-edit alignment of two sequences."""

from collections.abc import Hashable, Sequence
from itertools import zip_longest

from rapidfuzz.distance import Levenshtein

edit_distance = Levenshtein.distance


def align_sequences(said: Sequence[Hashable], heard: Sequence[Hashable]) -> list[tuple[int | None, int | None]]:
    """A minimum-edit alignment, as pairs of indices. None marks an insertion or a deletion."""
    runs = Levenshtein.opcodes(said, heard).as_list()
    return [pair for _, a, b, c, d in runs for pair in zip_longest(range(a, b), range(c, d))]
