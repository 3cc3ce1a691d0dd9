"""Sound files and sample arrays, as 16 kHz mono."""

import io
import logging
import shutil
import subprocess
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path

import numpy as np
import soundfile

from wfst_asr.errors import InputError
from wfst_asr.manifest import Clip

RATE = 16_000
LOWEST_RATE, HIGHEST_RATE = 4_000, 384_000
MAX_SECONDS = 4 * 3600
_BLOCK = 1 << 16
_FFMPEG_SUFFIXES = (".m4a", ".mp4", ".aac", ".webm", ".wma", ".amr", ".3gp", ".mov", ".mkv")
_ROUNDING_SECONDS = 0.1


def conform(samples: np.ndarray, rate: int = RATE) -> np.ndarray:
    """Float or integer samples, shaped (frames,) or (frames, channels), as 16 kHz mono float32."""
    samples = np.asarray(samples)
    if samples.dtype.kind not in "fiu" or samples.ndim not in (1, 2):
        raise InputError("samples must be numbers, shaped (frames,) or (frames, channels)")
    if samples.ndim == 2 and samples.shape[1] > max(len(samples), 8):
        raise InputError(f"samples are shaped {samples.shape}; transpose them to (frames, channels)")
    _check_rate(rate)
    if not np.isfinite(samples).all():
        raise InputError("some samples are NaN or infinite; export the audio again")
    # Recognition does not depend on gain or offset, so integers need no scaling.
    mono = (samples.mean(axis=1) if samples.ndim == 2 else samples).astype(np.float32, copy=False)
    if rate == RATE or not len(mono):
        return mono
    import soxr

    return soxr.resample(mono, rate, RATE)


def _check_rate(rate: int) -> None:
    if not LOWEST_RATE <= rate <= HIGHEST_RATE:
        raise InputError(f"a sample rate of {rate} Hz is not within {LOWEST_RATE} to {HIGHEST_RATE}; resample it")


def read_audio(path: Path) -> np.ndarray:
    try:
        with path.open("rb") as stream:
            if not stream.peek(1):
                return np.zeros(0, np.float32)
            if path.suffix.lower() in _FFMPEG_SUFFIXES:
                return _read_with_ffmpeg(path)
            return _read_stream(stream if stream.seekable() else io.BytesIO(stream.read()))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from None
    except soundfile.SoundFileError:
        raise InputError(f"{path}: damaged, or not audio; give a WAV, FLAC, MP3 or Ogg file") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read_stream(stream: io.BufferedIOBase) -> np.ndarray:
    """Read block by block, so that a header's claimed length is never allocated."""
    with soundfile.SoundFile(_with_wav_length(stream)) as sound:
        _check_rate(sound.samplerate)
        blocks = [np.zeros(0, np.float32)]
        while len(block := sound.read(_BLOCK, dtype="float32", always_2d=True)):
            blocks.append(block.mean(axis=1))
            if len(blocks) * _BLOCK > MAX_SECONDS * sound.samplerate:
                raise InputError(f"longer than {MAX_SECONDS // 3600} hours; split it")
        return conform(np.concatenate(blocks), sound.samplerate)


def _with_wav_length(stream: io.BufferedIOBase) -> io.BufferedIOBase:
    """A WAV written to a pipe may state a length of zero. Restate it as "all that follows"."""
    head = stream.read(4096)
    stream.seek(0)
    at = head.find(b"data\0\0\0\0")
    if not head.startswith(b"RIFF") or at < 0:
        return stream
    data = bytearray(stream.read())
    data[4:8] = (len(data) - 8).to_bytes(4, "little")
    data[at + 4 : at + 8] = (len(data) - at - 8).to_bytes(4, "little")
    return io.BytesIO(data)


def _read_with_ffmpeg(path: Path) -> np.ndarray:
    if not shutil.which("ffmpeg"):
        raise InputError("this format needs ffmpeg; install it, or convert the file to WAV")
    source = ["-protocol_whitelist", "file", "-i", f"file:{path}", "-t", str(MAX_SECONDS + 1)]
    command = ["ffmpeg", "-nostdin", "-v", "error", *source, "-f", "f32le", "-ac", "1", "-ar", str(RATE), "-"]
    done = subprocess.run(command, capture_output=True, check=False)
    if done.returncode or len(done.stdout) > 4 * RATE * MAX_SECONDS:
        raise InputError(f"ffmpeg cannot read it, or it is over {MAX_SECONDS // 3600} hours; convert it to WAV")
    return conform(np.frombuffer(done.stdout, "<f4"))


def read_clips(clips: Iterable[Clip]) -> Iterator[tuple[Clip, np.ndarray | InputError]]:
    """Each clip with its samples, or with what is wrong. Neighbours in one recording share one read."""
    for path, group in groupby(clips, lambda clip: clip.audio):
        try:
            recording = read_audio(path)
        except InputError as error:
            yield from ((clip, clip.place.error(str(error)) if clip.place else error) for clip in group)
            continue
        seconds = len(recording) / RATE
        for clip in group:
            if max(clip.start, clip.end or 0) > seconds + _ROUNDING_SECONDS:
                yield (clip, InputError(f"{clip.place}: {path} is only {seconds:.2f} s long; correct start and end"))
            else:
                yield (clip, recording[round(clip.start * RATE) : None if clip.end is None else round(clip.end * RATE)])


def readable(clips: Iterable[Clip]) -> Iterator[np.ndarray]:
    """The samples of the clips that can be read. The others are reported."""
    for _, samples in read_clips(clips):
        if isinstance(samples, InputError):
            logging.getLogger(__name__).warning("%s (skipped)", samples)
        else:
            yield samples
