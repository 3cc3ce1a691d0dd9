"""Error rates of hypotheses against a manifest's transcripts."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfst_asr.errors import Place
from wfst_asr.phonology.script import comparable
from wfst_asr.textfiles import read_text


def align_sequences(reference: Sequence[object], hypothesis: Sequence[object]) -> list[tuple[int | None, int | None]]:
    """A minimum-edit alignment, as pairs of indices. None marks an insertion or a deletion."""
    numbers: dict[object, int] = {}
    said, heard = (
        np.array([numbers.setdefault(x, len(numbers)) for x in side], int) for side in (reference, hypothesis)
    )
    steps = np.arange(len(heard) + 1, dtype=np.int32)
    edits = np.tile(steps.astype(np.min_scalar_type(-2 - len(said) - len(heard))), (len(said) + 1, 1))
    for i, item in enumerate(said, 1):
        row = np.append(i, np.minimum(edits[i - 1, 1:] + 1, edits[i - 1, :-1] + (heard != item)))
        edits[i] = np.minimum.accumulate(row - steps) + steps
    pairs: list[tuple[int | None, int | None]] = []
    i, j = len(said), len(heard)
    while i or j:
        if i and j and edits[i, j] == edits[i - 1, j - 1] + (said[i - 1] != heard[j - 1]):
            i, j = i - 1, j - 1
            pairs.append((i, j))
        elif i and edits[i, j] == edits[i - 1, j] + 1:
            i -= 1
            pairs.append((i, None))
        else:
            j -= 1
            pairs.append((None, j))
    return pairs[::-1]


def edit_distance(reference: Sequence[object], hypothesis: Sequence[object]) -> int:
    pairs = align_sequences(reference, hypothesis)
    return sum(i is None or j is None or reference[i] != hypothesis[j] for i, j in pairs)


class Rate(NamedTuple):
    """Errors and chances for error, clip by clip."""

    errors: np.ndarray
    totals: np.ndarray

    @property
    def percent(self) -> float:
        return float(100 * self.errors.sum() / max(self.totals.sum(), 1))

    def interval(self) -> tuple[float, float]:
        """95% limits, by resampling clips."""
        rng = np.random.default_rng(0)
        draws = (rng.integers(len(self.errors), size=(100, len(self.errors))) for _ in range(10))
        rates = [100 * self.errors[d].sum(axis=1) / np.maximum(self.totals[d].sum(axis=1), 1) for d in draws]
        low, high = np.percentile(rates, [2.5, 97.5])
        return float(low), float(high)


def error_rate(pairs: Iterable[tuple[Sequence[object], Sequence[object]]]) -> Rate:
    return Rate(*np.array([(edit_distance(*pair), len(pair[0])) for pair in pairs], int).reshape(-1, 2).T)


def character_error(pairs: Iterable[tuple[str, str]]) -> Rate:
    """Of (reference, hypothesis), both folded to Simplified and without punctuation."""
    return error_rate((comparable(reference), comparable(hypothesis)) for reference, hypothesis in pairs)


def clip_error(pairs: Iterable[tuple[str, str]]) -> Rate:
    """Clips with any error. Where each clip is one word, this is the word error."""
    return error_rate(([comparable(reference)], [comparable(hypothesis)]) for reference, hypothesis in pairs)


def read_hypotheses(path: Path) -> dict[str, dict]:
    """The objects that `decode --format jsonl` printed, by id."""
    found = {}
    for number, line in enumerate(read_text(path).split("\n"), 1):
        if not line.strip():
            continue
        try:
            item = json.loads(line)
            name, valid = str(item["id"]), isinstance(item["text"], str)
        except (ValueError, LookupError, TypeError, RecursionError):
            valid = False
        if not valid:
            raise Place(path, number).error("not a JSON object with id and text; use 'decode --format jsonl'")
        if name in found:
            raise Place(path, number).error(f"a second result for {name!r}; keep one")
        found[name] = item
    return found
