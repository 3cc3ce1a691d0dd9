"""How bilingual dictation decides whether to hold Mandarin back.

The model has heard no running Taiwanese and hardly a Taiwanese man, so Mandarin can fit such speech better.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.scoring import BLOCK
from wfst_asr.search.decoder import Decoder, Path, Pruning
from wfst_asr.search.thinning import Steps

_ROWS_BETWEEN_LOOKS = 2 * BLOCK


class Leaning(NamedTuple):
    """If Mandarin is heard, the clip is searched again under `pruning`, with each Mandarin frame charged `bias`.

    When the two results are compared, each such frame pays `handicap` instead. The second search is given up
    once it is `hopeless` behind.

    Mandarin that is forced into Taiwanese makes poor text. So if the text heard under the bias costs more than
    `doubtful` a character, the clip is heard without it too, and that text wins if it costs `gain` less.
    """

    pruning: Pruning
    bias: float
    handicap: float
    hopeless: float
    doubtful: float
    gain: float

    def first_pass(
        self, decoder: Decoder, steps: Steps, pruning: Pruning, is_mandarin: np.ndarray
    ) -> tuple[Path, Path | None]:
        """The best path with no bias, and the best with it, unless Mandarin was heard and won."""
        decoder.charge(0.0)
        costs, path = list(_costs_so_far(decoder, steps, pruning)), decoder.best_path()
        handicaps = self.handicap * np.cumsum(is_mandarin[path.labels()])
        if not handicaps.any():
            return path, path
        decoder.charge(np.float32(self.bias) * is_mandarin)
        for cost, rival in zip(costs, _costs_so_far(decoder, steps, self.pruning), strict=True):
            if rival > cost + handicaps[decoder.frames - 1] + self.hopeless:
                return path, None
        other = decoder.best_path()
        refund = (self.bias - self.handicap) * is_mandarin[other.labels()].sum()
        return path, other if other.cost - refund < path.cost + handicaps[-1] else None


def _costs_so_far(decoder: Decoder, steps: Steps, pruning: Pruning) -> Iterator[float]:
    decoder.pruning, decoder.durations = pruning, None
    decoder.start()
    looks = np.searchsorted(steps.schedule[:, 0], np.arange(_ROWS_BETWEEN_LOOKS, len(steps.rows), _ROWS_BETWEEN_LOOKS))
    for part in np.split(steps.schedule, looks):
        decoder.advance(steps.rows, part)
        yield decoder.base
