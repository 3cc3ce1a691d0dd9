"""Cut a long recording at its pauses, so that the search's memory stays bounded."""

from collections.abc import Iterator

import numpy as np

from wfst_asr.frontend.audio import RATE
from wfst_asr.frontend.spectrum import SHIFT

LONGEST_SECONDS = 20
_SHORTEST_SECONDS = 4
_PAUSE_FRAMES = 31


def pieces(samples: np.ndarray) -> Iterator[slice]:
    """Stretches of at most LONGEST_SECONDS that cover the samples, each ending in the quietest pause."""
    start = 0
    while len(samples) - start > LONGEST_SECONDS * RATE:
        window = samples[start + _SHORTEST_SECONDS * RATE : start + LONGEST_SECONDS * RATE]
        energy = window.reshape(-1, SHIFT).var(axis=1, dtype=float)
        quietest = int(np.convolve(energy, np.ones(_PAUSE_FRAMES), "valid").argmin()) + _PAUSE_FRAMES // 2
        end = start + _SHORTEST_SECONDS * RATE + quietest * SHIFT
        yield slice(start, end)
        start = end
    yield slice(start, len(samples))
