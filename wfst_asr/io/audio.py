"""Sound files and sample arrays, as 16 kHz mono. Files are read a block at a time."""

import io
import os
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from itertools import groupby
from pathlib import Path
from typing import IO

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.io.codecs import BLOCK, decoded, stated_length

RATE = 16_000
LOWEST_RATE, HIGHEST_RATE = 4_000, 384_000
# The longest audio that is held whole. Recognition holds only an utterance, and has no limit.
MAX_SECONDS = 4 * 3600
STANDARD_INPUT = Path("-")
SUFFIXES = (
    ".wav", ".flac", ".mp3", ".ogg", ".oga", ".opus", ".aif", ".aiff", ".au", ".caf", ".sph", ".w64", ".rf64",
    ".m4a", ".m4b", ".mp4", ".aac", ".webm", ".weba", ".wma", ".amr", ".3gp", ".mov", ".mkv", ".mka",
)  # fmt: skip
_LOUDEST = 1e15
# A channel is inverted if its correlation with the first is below this.
_INVERTED = -0.9


class TooLong(InputError):
    """The audio passes a limit on its duration."""


def mono(samples: np.ndarray) -> np.ndarray:
    """Float or integer samples, shaped (frames,) or (frames, channels), as one float32 channel."""
    samples = np.asarray(samples)
    if samples.dtype.kind not in "fiu" or samples.ndim not in (1, 2) or 0 in samples.shape[1:]:
        raise InputError("samples must be numbers, shaped (frames,) or (frames, channels)")
    if samples.ndim == 2 and samples.shape[1] > max(len(samples), 8):
        raise InputError(f"samples are shaped {samples.shape}; transpose them to (frames, channels)")
    if samples.dtype.kind == "f" and not float(np.abs(samples).max(initial=0)) < _LOUDEST:
        raise InputError("some samples are NaN, infinite or absurdly large; export the audio again")
    # Recognition does not depend on gain or offset, so integers need no scaling.
    return (_mixed(samples.T) if samples.ndim == 2 else samples).astype(np.float32, copy=False)


def _mixed(channels: np.ndarray) -> np.ndarray:
    """The mean of (channels, frames). One that is wired the other way round would cancel the first, so it is turned."""
    centred = channels - channels.sum(axis=1, keepdims=True, dtype=float) / max(channels.shape[1], 1)
    products = centred @ centred.T
    inverted = products[0] < _INVERTED * np.sqrt(products[0, 0] * products.diagonal())
    return (channels * np.where(inverted, -1, 1)[:, None] if inverted.any() else channels).mean(axis=0)


class Resampler:
    """Brings chunks at some rate to 16 kHz. How they are divided changes nothing."""

    def __init__(self, rate: int) -> None:
        if not LOWEST_RATE <= rate <= HIGHEST_RATE:
            raise InputError(f"a sample rate of {rate} Hz is not within {LOWEST_RATE} to {HIGHEST_RATE}; resample it")
        self._stream, self._step, self._waiting = None, int(rate) // 50, np.zeros(0, np.float32)
        if rate != RATE:
            import soxr

            self._stream = soxr.ResampleStream(rate, RATE, 1)

    def __call__(self, samples: np.ndarray, *, last: bool = False) -> np.ndarray:
        if self._stream is None:
            return samples
        samples = np.concatenate([self._waiting, samples])
        *steps, self._waiting = np.split(samples, range(self._step, len(samples) + 1, self._step))
        done = [self._stream.resample_chunk(step) for step in steps]
        return np.concatenate([*done, self._stream.resample_chunk(self._waiting, last=True) if last else samples[:0]])


def _resampled(blocks: Iterable[np.ndarray], rate: int) -> Iterator[np.ndarray]:
    resampler = Resampler(rate)
    yield from map(resampler, blocks)
    yield resampler(np.zeros(0, np.float32), last=True)


def array_blocks(samples: np.ndarray, rate: int = RATE) -> Iterator[np.ndarray]:
    samples = mono(samples)
    return _resampled(np.split(samples, range(BLOCK, len(samples), BLOCK)), rate)


def file_blocks(path: Path, channel: int | None = None) -> Iterator[np.ndarray]:
    """A sound file, or standard input. What cannot be rewound is first copied to a temporary file."""
    try:
        with ExitStack() as stack:
            stream: IO[bytes] = sys.stdin.buffer if path == STANDARD_INPUT else stack.enter_context(path.open("rb"))
            if path == STANDARD_INPUT or not stream.seekable():
                shutil.copyfileobj(stream, copy := stack.enter_context(tempfile.TemporaryFile()))
                stream = copy
            yield from stream_blocks(stream, path, channel)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from None


def stream_blocks(stream: IO[bytes], name: object, channel: int | None = None) -> Iterator[np.ndarray]:
    try:
        for rate, blocks in groupby(decoded(stream, name), lambda block: block.rate):
            yield from _resampled(map(mono, _gathered(_one_channel(block.samples, channel) for block in blocks)), rate)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _one_channel(channels: np.ndarray, channel: int | None) -> np.ndarray:
    if channel is not None and channel >= len(channels):
        raise InputError(f"has no channel {channel}; write a number from 0 to {len(channels) - 1}")
    with np.errstate(all="ignore"):  # NaN and infinity are refused later, by name.
        return _mixed(channels) if channel is None and len(channels) > 1 else channels[channel or 0]


def _gathered(frames: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """A codec's short frames, joined into blocks."""
    waiting, count = [], 0
    for frame in frames:
        waiting.append(frame)
        if (count := count + len(frame)) >= BLOCK // 2:
            yield np.concatenate(waiting)
            waiting, count = [], 0
    if waiting:
        yield np.concatenate(waiting)


def whole(blocks: Iterable[np.ndarray], name: object = "the audio", max_seconds: float = MAX_SECONDS) -> np.ndarray:
    kept, count = [np.zeros(0, np.float32)], 0
    for block in blocks:
        kept.append(block)
        if (count := count + len(block)) > max_seconds * RATE:
            limit = f"{max_seconds / 3600:g} hours" if max_seconds > 3600 else f"{max_seconds:g} seconds"
            raise TooLong(f"{name}: longer than {limit}; split it")
    return np.concatenate(kept)


def read_audio(path: Path, channel: int | None = None) -> np.ndarray:
    return whole(file_blocks(path, channel), path)


def decode_audio(data: bytes, max_seconds: float = MAX_SECONDS, name: str = "the audio") -> np.ndarray:
    """The samples of a sound file held in memory. Decoding stops with TooLong as soon as it passes the limit."""
    return whole(stream_blocks(io.BytesIO(data), name), name, max_seconds)


def channel_count(path: Path) -> int:
    """1 if the file cannot be read, since reading it will then say why."""
    with suppress(OSError, ValueError, InputError):
        if path.is_file():
            with path.open("rb") as stream:
                return next((len(block.samples) for block in decoded(stream, path)), 1)
    return 1


def channel_blocks(audio: str | os.PathLike[str] | np.ndarray, rate: int = RATE) -> list[Iterator[np.ndarray]]:
    """The blocks of each channel, of a file or of samples."""
    if isinstance(audio, str | os.PathLike):
        return [file_blocks(Path(audio), channel) for channel in range(channel_count(Path(audio)))]
    mono(samples := np.asarray(audio))  # Faults in the shape are raised here.
    return [array_blocks(channel, rate) for channel in np.atleast_2d(samples.T)]


def stated_seconds(path: Path) -> float:
    """The length that a file's header claims, or 0. It serves only to show progress."""
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as stream:
                return stated_length(stream)
    return 0.0
