"""Take a room's late echo out of an utterance, by weighted prediction error (Nakatani et al., 2010)."""

import numpy as np

from wfst_asr.errors import InputError

_WINDOW, _SHIFT = 512, 128
# In frames: echo is predicted from so many, which begin this long before.
_TAPS, _DELAY = 20, 3
_ITERATIONS = 2
# With fewer samples than this, the prediction would fit the speech itself.
_SHORTEST = 6 * _TAPS * _SHIFT


def dereverberated(samples: np.ndarray) -> np.ndarray:
    try:
        from nara_wpe.utils import istft, stft
        from nara_wpe.wpe import wpe
    except ImportError:
        raise InputError("dereverberate needs an extra; in the project's folder, run: pip install '.[rooms]'") from None
    if len(samples) < _SHORTEST or not (spread := samples.std(dtype=float)):
        return samples
    spectra = stft((samples - samples.mean(dtype=float)) / spread, _WINDOW, _SHIFT)
    dry = wpe(spectra.T[:, None], taps=_TAPS, delay=_DELAY, iterations=_ITERATIONS)[:, 0].T
    return (istft(dry, _WINDOW, _SHIFT)[: len(samples)] * spread).astype(np.float32)
