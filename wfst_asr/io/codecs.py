"""Decode a sound file by its contents: with libsndfile where that reads all of it, and otherwise with FFmpeg."""

import io
import logging
from collections.abc import Generator, Iterator
from contextlib import suppress
from itertools import islice
from typing import IO, Any, NamedTuple

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.io import wav
from wfst_asr.io.containers import HEAD_BYTES, Part, is_mpeg, mpeg_samples, parts

BLOCK = 1 << 17
# Only formats that hold their own audio: a playlist could make FFmpeg open other files, or URLs.
_FFMPEG_OPTIONS = {
    "format_whitelist": "aac,ac3,aiff,amr,ape,asf,au,avi,caf,eac3,flac,flv,matroska,mov,mp3,mpeg,mpegts,ogg,w64,wav,wv",
    "protocol_whitelist": "none",
}
_ESTIMATED_LENGTH = ("aac", "ac3", "amr", "eac3", "mp3", "mpeg", "mpegts", "wav")
_NOT_AUDIO = "damaged, or not audio; give a WAV, FLAC, MP3, Ogg, M4A or WebM file"
# What may be missing, or left over, without a warning.
_SLACK_SECONDS, _SLACK_BYTES, _SLACK_SHARE = 0.5, 1 << 12, 0.2
_OGG_PAGE_BYTES, _MOST_FAILURES = 65_307, 100
_SHORTEST_PART_SECONDS = 0.1
_log = logging.getLogger(__name__)


class Block(NamedTuple):
    """Samples shaped (channels, frames), with full scale at 1. The rate may change within a file."""

    samples: np.ndarray
    rate: int


class _Outcome(NamedTuple):
    """The seconds decoded and stated, the bytes after the audio's end, and whether the decoder met damage."""

    seconds: float
    stated: float = 0.0
    unread: int = 0
    damaged: bool = False

    @property
    def short(self) -> bool:
        return self.seconds < self.stated - _SLACK_SECONDS


def decoded(stream: IO[bytes], name: object) -> Iterator[Block]:
    """All the audio that can be read. A warning tells of any that cannot. No stated length is ever allocated."""
    seconds, faults = 0.0, list[str]()
    if not stream.seek(0, io.SEEK_END):
        raise InputError("is empty; record or copy it again")
    for number, part in enumerate(parts(stream)):
        if number > _MOST_FAILURES + seconds / _SHORTEST_PART_SECONDS:
            raise InputError("is a heap of fragments with almost no sound; export the audio again")
        outcome = yield from _part(part)
        if outcome.short:
            faults.append(f"only {outcome.seconds:.1f} s of a stated {outcome.stated:.1f} s can be read")
        elif outcome.damaged:
            faults.append("some of it is damaged and was skipped, so later times may be early")
        elif outcome.unread > max(_SLACK_BYTES, _SLACK_SHARE * part.size):
            faults.append(f"{outcome.unread:,} bytes after {seconds + outcome.seconds:.1f} s cannot be read as audio")
        seconds += outcome.seconds
    if faults and not seconds:
        raise InputError(_NOT_AUDIO)
    if faults:
        _log.warning("%s: %s; copy or export the file again", name, faults[0])


def _part(part: Part) -> Generator[Block, None, _Outcome]:
    head = part.peek(HEAD_BYTES)
    # libsndfile stops at an MP3's estimated length, and refuses a FLAC that states none.
    if is_mpeg(head) or head.startswith((b"ID3", b"fLaC")):
        return (yield from _ffmpeg(part))
    stated, runs_on = _wav_length(part) if wav.SIGNATURE.match(head) else (None, False)
    if runs_on:
        return (yield from _ffmpeg(part, ignore_length="1"))
    outcome = yield from _libsndfile(part)
    if outcome.damaged or outcome.short:
        again = yield from _ffmpeg(part, skip=outcome.seconds)
        outcome = again._replace(seconds=max(again.seconds, outcome.seconds), stated=again.stated or outcome.stated)
    return outcome if stated is None else outcome._replace(stated=stated, unread=0)


def _wav_length(part: Part) -> tuple[float | None, bool]:
    """The seconds stated, and whether samples go on past them, as when a recorder was stopped or wrote to a pipe."""
    part.seek(12)
    try:
        header = wav.read_header(part.read)
    except InputError:
        return None, False
    if header.data_bytes is None:
        return None, True
    end = part.tell() + header.data_bytes
    tagged = any(wav.chunk_bytes(part.peek(8, at)) for at in (end, end + end % 2)) or part.peek(3, end) == b"ID3"
    stated = header.data_bytes / header.bytes_per_second if header.bytes_per_second else 0.0
    return stated, part.size - end > _SLACK_BYTES and not tagged


def _libsndfile(part: Part) -> Generator[Block, None, _Outcome]:
    import soundfile

    class Forwards(soundfile.SoundFile):
        def seekable(self) -> bool:
            """Otherwise soundfile seeks after each read, which can disturb a decoder."""
            return False

    seconds, done = 0.0, 0
    part.seek(0)
    try:
        with Forwards(part) as sound:
            while len(block := sound.read(min(BLOCK // sound.channels, sound.frames - done), "float32", True)):
                done += len(block)
                seconds = done / sound.samplerate
                yield Block(block.T, sound.samplerate)
            stated = sound.frames / sound.samplerate if sound.frames < 1 << 62 else 0.0
            return _Outcome(seconds, stated, part.size - part.tell())
    except soundfile.SoundFileError:
        return _Outcome(seconds, damaged=True)


def _ffmpeg(part: Part, skip: float = 0.0, **options: str) -> Generator[Block, None, _Outcome]:
    """The first audio track, from `skip` seconds on."""
    import av

    seconds, stated, reached, damaged = 0.0, 0.0, 0, False
    try:
        with _open(part, options) as file:
            if not file.streams.audio:
                raise InputError("has no sound track; give a recording with one")
            track = file.streams.audio[0]
            if not track.codec_context:
                raise InputError("its audio codec is not supported; convert it to WAV")
            stated = _stated(file, part)
            for packet in _packets(file, track):
                if packet is None:
                    damaged = True
                    continue
                try:
                    frames = packet.decode()
                except av.FFmpegError:
                    damaged |= packet.size > 0 and not bytes(packet).startswith((b"TAG", b"APETAGEX"))
                    continue
                # A parser can leave whatever follows the audio in its last packet.
                plausible = sum(4 * frame.samples * frame.layout.nb_channels for frame in frames)
                reached = max(reached, (packet.pos or 0) + min(packet.size, plausible or packet.size))
                for frame in frames:
                    samples = _samples(frame)[:, max(round((skip - seconds) * frame.sample_rate), 0) :]
                    seconds += frame.samples / max(frame.sample_rate, 1)
                    yield Block(samples, frame.sample_rate)
            reached += _OGG_PAGE_BYTES * (file.format.name == "ogg")  # There, a packet's place is its page's.
            unread = part.size - reached if len(file.streams) == 1 and reached else 0
            return _Outcome(seconds, stated, unread, damaged)
    except av.FFmpegError:
        return _Outcome(seconds, stated, damaged=True)


def _packets(file: Any, track: Any) -> Iterator[Any]:
    """A track's packets, and None wherever the container is damaged. Reading goes on after that."""
    import av

    failures = 0
    while failures < _MOST_FAILURES:
        try:
            for packet in file.demux(track):
                failures = 0
                yield packet
        except av.FFmpegError:
            failures += 1
            yield None
        else:
            return


def _open(part: Part, options: dict[str, str]) -> Any:
    import av

    part.seek(0)
    return av.open(part, "r", container_options=_FFMPEG_OPTIONS | options, metadata_errors="replace")


def _stated(file: Any, part: Part) -> float:
    """The first audio track's length, unless FFmpeg has only guessed it from the bit rate."""
    track = file.streams.audio[0]
    if file.format.name in _ESTIMATED_LENGTH:
        return mpeg_samples(part.peek(HEAD_BYTES)) / track.rate if track.rate else 0.0
    if track.duration:
        return float(track.duration * track.time_base)
    return ((file.duration or 0) - (file.start_time or 0)) / 1e6 if len(file.streams) == 1 else 0.0


def _samples(frame: Any) -> np.ndarray:
    kind = np.dtype(
        {"u8": "u1", "s16": "i2", "s32": "i4", "s64": "i8", "flt": "f4", "dbl": "f8"}[frame.format.packed.name]
    )
    channels = frame.layout.nb_channels
    if frame.format.is_planar:
        values = np.stack([np.frombuffer(plane, kind, frame.samples) for plane in frame.planes[:channels]])
    else:
        values = np.frombuffer(frame.planes[0], kind, frame.samples * channels).reshape(-1, channels).T
    if kind.kind == "f":
        return values.copy()
    return values.astype(np.float32) / (1 << frame.format.bits - 1) - (kind.kind == "u")


def stated_length(stream: IO[bytes]) -> float:
    """The seconds that a file's headers claim or suggest, or 0."""
    import av

    seconds = 0.0
    for part in islice(parts(stream), _MOST_FAILURES):
        with suppress(av.FFmpegError), _open(part, {}) as file:
            seconds += (file.duration or 0) / 1e6
    return seconds
