"""Costs for how long a token has been in its state and its syllable, looked up inside the search.

The times come from the trace, so tokens carry nothing extra. The kernels are compiled apart for a
search with no durations, which therefore pays nothing.
"""

from typing import NamedTuple

import numpy as np

from wfst_asr.jit import inner_kernel
from wfst_asr.search.trace import winner


class Durations(NamedTuple):
    """After d frames in a spectral state, one more costs `staying[state, d]`, and leaving `leaving[state, d]`.

    `keys[label]` is what the label's state adds to its syllable's key, and `ends[label]` is 1 for a
    syllable's last state, -1 for silence and 0 otherwise. The syllable with the key `syllable_keys[s]`
    costs `syllables[s, d]` if it lasts d frames. The last row serves all others, and each last column
    all longer times.
    """

    staying: np.ndarray
    leaving: np.ndarray
    keys: np.ndarray
    ends: np.ndarray
    syllable_keys: np.ndarray
    syllables: np.ndarray


@inner_kernel
def staying_cost(durations: Durations, records: np.ndarray, record: int, state: int, frame: int) -> np.float32:
    frames = frame - records[winner(records, np.int64(record))].frame
    return durations.staying[state, min(frames, durations.staying.shape[1] - 1)]


@inner_kernel
def leaving_cost(
    durations: Durations, arcs: np.ndarray, records: np.ndarray, record: int, state: int, frame: int
) -> np.float32:
    at = winner(records, np.int64(record))
    label, start = arcs[records[at].arc].input, records[at].frame
    if not label:
        return np.float32(0)
    cost = durations.leaving[state, min(frame - start, durations.leaving.shape[1] - 1)]
    if durations.ends[label] <= 0 or not len(durations.syllables):
        return cost
    key = durations.keys[label]
    previous = np.int64(records[at].previous)
    while previous >= 0:
        record = records[winner(records, previous)]
        earlier, previous = arcs[record.arc].input, np.int64(record.previous)
        if earlier and durations.ends[earlier]:
            break
        if earlier:
            key, start = key + durations.keys[earlier], record.frame
    known, low = durations.syllable_keys, 0
    high = len(known)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if known[middle] < key else (low, middle)
    row = low if low < len(known) and known[low] == key else len(known)
    return cost + durations.syllables[row, min(frame - start, durations.syllables.shape[1] - 1)]
