"""The short recordings that the page uploads."""

from typing import IO

import numpy as np

from wfst_asr.io.audio import stream_blocks, whole

SENTENCE_SECONDS = 30


def clip_samples(file: IO[bytes], most_seconds: int) -> np.ndarray:
    file.seek(0)
    return whole(stream_blocks(file, "file"), "file", most_seconds)
