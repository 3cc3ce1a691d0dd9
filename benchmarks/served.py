"""`wfst-asr serve` in a process of its own, on loopback, for benchmarks and tests."""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfst_asr.io.clips import read_clips
from wfst_asr.io.manifest import Clip, read_manifest


class Server(NamedTuple):
    process: subprocess.Popen
    log: Path
    port: int
    wyoming_port: int

    @property
    def http(self) -> str:
        return f"http://127.0.0.1:{self.port}"

    @property
    def ws(self) -> str:
        return f"ws://127.0.0.1:{self.port}"


@contextmanager
def served(*options: object, env: dict[str, str] | None = None) -> Iterator[Server]:
    command = [sys.executable, "-m", "wfst_asr", "serve", "--port", "0", "--wyoming-port", "0", *map(str, options)]
    with (
        tempfile.NamedTemporaryFile() as file,
        subprocess.Popen(command, stdout=file, stderr=file, env=os.environ | (env or {})) as process,
    ):
        try:
            log = Path(file.name)
            while len(ports := re.findall(r"serving .*:(\d+)\n", log.read_text())) < 2:
                if process.poll() is not None:
                    raise RuntimeError(log.read_text())
                time.sleep(0.05)
            yield Server(process, log, *map(int, ports))
        finally:
            process.kill()


def pcm(samples: np.ndarray) -> bytes:
    return (samples.clip(-1, 1) * 32767).astype("<i2").tobytes()


def chunks(audio: bytes, size: int = 3200) -> list[bytes]:
    return [audio[at : at + size] for at in range(0, len(audio), size)]


@cache
def _words(corpus: Path) -> list[Clip]:
    names = (f"{lang}-words.{split}.tsv" for lang in ("cmn", "nan") for split in ("test", "dev", "train"))
    return [clip for name in names for clip in read_manifest(corpus / name)]


@cache
def _word(corpus: Path, word: str) -> np.ndarray:
    text, _, reading = word.partition("=")
    clip = next(clip for clip in _words(corpus) if clip.text == text and clip.reading.startswith(reading))
    [(_, samples)] = read_clips([clip])
    level = np.convolve(samples**2, np.ones(320), "same")
    loud = np.flatnonzero(level > 0.002 * level.max())
    return samples[max(loud[0] - 480, 0) : loud[-1] + 480]


def spliced(corpus: Path, words: str) -> np.ndarray:
    """A command made of recorded words, each `text` or `text=reading`. A number among them is a pause in seconds."""
    parts = (hush(float(word)) if word.isascii() else _word(corpus, word) for word in words.split())
    return np.concatenate([hush(0.4), *parts, hush(0.4)])


def hush(seconds: float) -> np.ndarray:
    """A quiet room."""
    return np.random.default_rng(0).normal(0, 1e-4, round(16_000 * seconds))
