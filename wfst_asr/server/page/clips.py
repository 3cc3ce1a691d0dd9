"""The short recordings that the page uploads."""

from typing import IO

import numpy as np

from wfst_asr.io.audio import decode_audio

SENTENCE_SECONDS = 30


def clip_samples(file: IO[bytes], most_seconds: int) -> np.ndarray:
    file.seek(0)
    return decode_audio(file.read(), most_seconds, "file")
