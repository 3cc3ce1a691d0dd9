"""Group words by their speaker embeddings: agglomerative clustering, and then Viterbi resegmentation."""

from itertools import pairwise

import numpy as np

from wfst_asr.result import MAX_SPEAKERS

# Clustering starts from pieces of about this length, which end at any pause of this length, and from only so many.
_PIECE_SECONDS, _PAUSE, _MOST_PIECES = 2.0, 0.25, 1500
# A change of speaker costs as much as this many seconds of speech that is unlike its speaker's: with no pause, and
# with a full one.
_CHANGE, _CHANGE_AT_PAUSE, _FULL_PAUSE = 0.5, 0.08, 0.5
_ROUNDS = 2
# Two clusters are one voice if their cosine is this high. That of a cluster with only so many seconds is taken to be
# lowered as much by chance as by the voice.
_SAME_VOICE, _NOISY_SECONDS = 0.8, 3.0
# There are this many clusters to begin with, or in a long recording one for so many pieces.
_FEWEST_CLUSTERS, _PIECES_EACH = 8, 15


def speakers_of(embeddings: np.ndarray, times: np.ndarray, count: int | None) -> np.ndarray:
    """Each word's speaker, from its embedding and its (start, end). Without a `count`, that is found too."""
    from scipy.cluster import hierarchy

    edges, seconds = _pieces(times), np.diff(times) + 1e-3
    if len(edges) < 2 or count == 1:
        return np.zeros(len(times), int)
    sums = np.add.reduceat(embeddings, edges)
    embeddings = embeddings * (seconds.sum() / (np.linalg.norm(sums, axis=1).sum() + 1e-9))
    sums = sums[:: -(-len(sums) // _MOST_PIECES)]
    tree = hierarchy.linkage(_unit(sums), "ward")
    pauses = np.append(0, times[1:, 0] - times[:-1, 1])
    changes = np.interp(pauses, (0, _FULL_PAUSE), (_CHANGE, _CHANGE_AT_PAUSE))

    def cut(size: int) -> np.ndarray:
        return _resegmented(embeddings, changes, _totals(sums, hierarchy.fcluster(tree, size, "maxclust")))

    labels = cut(max(count or 0, min(max(len(sums) // _PIECES_EACH, _FEWEST_CLUSTERS), MAX_SPEAKERS)))
    while len(voices := _totals(embeddings, labels)) > (count or 1):
        likeness, first, second = _nearest(voices, _totals(seconds, labels))
        if not count and likeness < _SAME_VOICE:
            break
        voices[first] += voices[second]
        labels = _resegmented(embeddings, changes, np.delete(voices, second, axis=0))
    # Merging keeps a speaker who says little, and cutting the tree is less led astray by a stray sound.
    tried = [labels, cut(count)] if count else [labels]
    return max(tried, key=lambda own: float(np.linalg.norm(_totals(embeddings, own), axis=1).sum()))


def _nearest(voices: np.ndarray, seconds: np.ndarray) -> tuple[float, int, int]:
    """The two that are most alike, and how alike."""
    corrected = _unit(voices) * np.sqrt(1 + _NOISY_SECONDS / seconds)
    rows, columns = np.triu_indices(len(voices), 1)
    likeness = (corrected @ corrected.T)[rows, columns]
    return float(likeness.max()), int(rows[likeness.argmax()]), int(columns[likeness.argmax()])


def _pieces(times: np.ndarray) -> np.ndarray:
    """The first word of each."""
    breaks = [0, *(1 + np.flatnonzero(times[1:, 0] - times[:-1, 1] >= _PAUSE)), len(times)]
    firsts = []
    for a, b in pairwise(breaks):
        parts = max(1, round((times[b - 1, 1] - times[a, 0]) / _PIECE_SECONDS))
        firsts += [a + (b - a) * part // parts for part in range(parts)]
    return np.unique(firsts)


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-9)


def _totals(rows: np.ndarray, labels: np.ndarray) -> np.ndarray:
    return np.stack([rows[labels == label].sum(axis=0) for label in np.unique(labels)])


def _resegmented(embeddings: np.ndarray, changes: np.ndarray, voices: np.ndarray) -> np.ndarray:
    for _ in range(_ROUNDS):
        labels = _viterbi(embeddings @ _unit(voices).T, changes)
        voices = _totals(embeddings, labels)
    return labels


def _viterbi(gains: np.ndarray, changes: np.ndarray) -> np.ndarray:
    totals, stay = np.zeros(gains.shape[1]), np.arange(gains.shape[1])
    before = np.empty(gains.shape, np.int8)
    for at, change in enumerate(changes.tolist()):
        best = totals.argmax()
        before[at] = np.where(totals < totals[best] - change, best, stay)
        totals = np.maximum(totals, totals[best] - change) + gains[at]
    labels = [int(totals.argmax())]
    for row in before[:0:-1]:
        labels.append(int(row[labels[-1]]))
    return np.array(labels[::-1])
