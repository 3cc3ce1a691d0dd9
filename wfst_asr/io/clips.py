"""The audio of a manifest's clips. Neighbours in one recording share one reading of it."""

import logging
from collections.abc import Iterable, Iterator
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.io.audio import RATE, file_blocks, read_audio, whole
from wfst_asr.io.manifest import Clip

# How far past its recording's end a clip may end, as in Kaldi.
_OVERSHOOT_SECONDS = 0.5


class _Recording:
    """Read once, forwards. If its clips overlap or are out of order, it is held whole instead."""

    def __init__(self, path: Path, channel: int | None, *, in_order: bool) -> None:
        self._blocks = file_blocks(path, channel) if in_order else map(read_audio, [path], [channel])
        self._block, self._first = np.zeros(0, np.float32), 0
        self._fault: InputError | None = None

    def stretch(self, clip: Clip) -> Iterator[np.ndarray]:
        start, end = round(clip.start * RATE), None if clip.end is None else round(clip.end * RATE)
        while True:
            yield self._block[max(start - self._first, 0) : None if end is None else max(end - self._first, 0)]
            reached = self._first + len(self._block)
            if (reached and end is not None and reached >= end) or (block := self._next(clip)) is None:
                break
            self._block, self._first = block, reached
        if clip.start > reached / RATE or (clip.end or 0) > reached / RATE + _OVERSHOOT_SECONDS:
            raise InputError(f"{clip.place}: {clip.audio} is only {reached / RATE:.2f} s long; correct start and end")

    def _next(self, clip: Clip) -> np.ndarray | None:
        try:
            if not self._fault:
                return next(self._blocks, None)
        except InputError as error:
            self._fault = error
        raise clip.place.error(str(self._fault)) if clip.place else self._fault


def clip_blocks(clips: Iterable[Clip]) -> Iterator[tuple[Clip, Iterator[np.ndarray]]]:
    """Each clip with its blocks, which may raise InputError. Read them before asking for the next clip."""
    for path, group in groupby(clips, lambda clip: clip.audio):
        own, channels = list(group), {}
        for channel in {clip.channel for clip in own}:
            pairs = pairwise(clip for clip in own if clip.channel == channel)
            in_order = all(a.end is not None and a.end <= b.start for a, b in pairs)
            channels[channel] = _Recording(path, channel, in_order=in_order)
        yield from ((clip, channels[clip.channel].stretch(clip)) for clip in own)


def read_clips(clips: Iterable[Clip]) -> Iterator[tuple[Clip, np.ndarray | InputError]]:
    """Each clip with its samples, or with what is wrong."""
    for clip, blocks in clip_blocks(clips):
        try:
            yield clip, whole(blocks, clip.audio)
        except InputError as error:
            yield clip, error


def readable(clips: Iterable[Clip]) -> Iterator[Iterator[np.ndarray]]:
    """The blocks of each clip, as far as it can be read. Faults are reported."""

    def reported(blocks: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
        try:
            yield from blocks
        except InputError as error:
            logging.getLogger(__name__).warning("%s (skipped)", error)

    return (reported(blocks) for _, blocks in clip_blocks(clips))


def skip(clip: Clip, reason: object) -> None:
    reason = str(reason).removeprefix(f"{clip.place}: ")
    logging.getLogger(__name__).warning("%s: %s is skipped: %s", clip.place, clip.id, reason)
