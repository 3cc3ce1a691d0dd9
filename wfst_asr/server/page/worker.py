"""What the process for tones and profiles loads once, and how it gives samples to code that reads files."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import soundfile

from wfst_asr.acoustic.loading import choose_model
from wfst_asr.acoustic.model import Model
from wfst_asr.io.audio import RATE
from wfst_asr.lexicon.lexicon import Lexicons

lexicons = cache(Lexicons)


@cache
def model_in(folder: Path) -> Model:
    return choose_model([folder])


@contextmanager
def as_file(samples: np.ndarray) -> Iterator[Path]:
    """It has no name on the disk, so not even a crash leaves it there."""
    with tempfile.TemporaryFile() as file:
        soundfile.write(file, samples, RATE, "FLOAT", format="WAV")
        file.flush()
        yield Path(f"/dev/fd/{file.fileno()}")
