"""The trace of a search: a record for each arc that a token took, from which paths and lattices are read.

A record says that a state was reached by `arc` from the record `previous`, after `frame` frames. If
a token was already there, that is its `rival`, and `loss` is how much more the arc's way costs.
Records point only backwards. Self-loops leave none.
"""

import numpy as np

from wfst_asr.jit import inner_kernel, kernel

RECORD = np.dtype(
    [("previous", "<i4"), ("arc", "<i4"), ("frame", "<i4"), ("rival", "<i4"), ("loss", "<f4")], align=True
)


@inner_kernel
def winner(records: np.ndarray, record: int) -> int:
    """The record of the last arc on the best way to `record`."""
    while records[record].loss >= 0 and records[record].rival >= 0:
        record = records[record].rival
    return record


@kernel
def best_records(records: np.ndarray, record: int) -> np.ndarray:
    """The records on the best way to `record`, in order."""
    path = [winner(records, record)]
    while records[path[-1]].previous >= 0:
        path.append(winner(records, records[path[-1]].previous))
    return np.array(path[::-1])


@kernel
def prune(records: np.ndarray, ends: np.ndarray, losses: np.ndarray, beam: float, kept: np.ndarray) -> int:
    """Copy to `kept` the ways to the records `ends` that lose at most `beam`, and return how many records.

    Each end starts with its own loss. `ends` is renumbered in place, to -1 for those that are dropped.
    `kept` may be `records` itself.
    """
    slack = np.full(len(records), np.inf, np.float32)
    for i, end in enumerate(ends):
        slack[end] = min(slack[end], losses[i])
    alive, count = np.empty(len(records), np.int32), 0
    for i in range(len(records) - 1, -1, -1):
        if slack[i] <= beam:
            record, alive[count], count = records[i], i, count + 1
            if record.previous >= 0:
                slack[record.previous] = min(slack[record.previous], slack[i] + max(record.loss, 0))
            if record.rival >= 0:
                slack[record.rival] = min(slack[record.rival], slack[i] + max(-record.loss, 0))
    numbers, used = np.empty(len(records), np.int32), 0
    for i in alive[:count][::-1]:
        previous, rival, loss = records[i].previous, records[i].rival, records[i].loss
        if rival >= 0 and np.float32(slack[i] + max(loss, 0)) > beam:
            numbers[i] = numbers[rival]
            continue
        has_rival = rival >= 0 and np.float32(slack[i] + max(-loss, 0)) <= beam
        copy, numbers[i], used = kept[used], used, used + 1
        copy.arc, copy.frame = records[i].arc, records[i].frame
        copy.previous = numbers[previous] if previous >= 0 else -1
        copy.rival, copy.loss = (numbers[rival], loss) if has_rival else (np.int32(-1), np.float32(-np.inf))
    for i, end in enumerate(ends):
        ends[i] = numbers[end] if slack[end] <= beam else -1
    return used
