"""What the process for tones and profiles loads once, and how it gives samples to code that reads files."""

import io
import sys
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
    """On Linux it has no name on the disk, so not even a crash leaves it there. Only Linux can reopen such a file."""
    soundfile.write(sound := io.BytesIO(), samples, RATE, "FLOAT", format="WAV")
    if sys.platform != "linux":
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "take.wav")).write_bytes(sound.getvalue())
            yield path
        return
    with tempfile.TemporaryFile() as file:
        file.write(sound.getvalue())
        file.flush()
        yield Path(f"/dev/fd/{file.fileno()}")
