"""A long recording's features, kept in a temporary file so that memory does not grow with it."""

import tempfile
from bisect import bisect_left
from collections.abc import Iterable, Iterator

import numpy as np

from wfst_asr.acoustic.analysis import PAD_FRAMES
from wfst_asr.acoustic.model import Model
from wfst_asr.alignment.forced import Speech, frames_of
from wfst_asr.pipeline.timings import seconds

_BLOCK = 1000


class Spool:
    """Frames are numbered through the utterances, end to end."""

    def __init__(self, blocks: Iterable[np.ndarray], model: Model) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._bounds = [0]
        try:
            for frames in frames_of(blocks, model):
                self._dtype = frames.dtype
                self._file.write(frames.data)
                self._bounds.append(self._bounds[-1] + len(frames))
        except BaseException:
            self.close()
            raise

    def __len__(self) -> int:
        return self._bounds[-1]

    def close(self) -> None:
        self._file.close()

    def _frames(self, start: int, end: int) -> np.ndarray:
        self._file.seek(start * self._dtype.itemsize)
        return np.frombuffer(self._file.read((end - start) * self._dtype.itemsize), self._dtype)

    def blocks(self, frames: range) -> Iterator[np.ndarray]:
        return (self._frames(at, min(at + _BLOCK, frames.stop)) for at in frames[::_BLOCK])

    def seconds(self, frame: int) -> float:
        return seconds(int(self._frames(frame, frame + 1)["time"][0]))

    def within(self, start: float, end: float) -> range:
        """The frames of these seconds."""
        return range(*(bisect_left(range(len(self)), time, key=self.seconds) for time in (start, end)))

    def speech(self, stretch: range) -> Speech:
        """With silence at both ends, which takes no time."""
        start, end = stretch.start, stretch.stop
        own, silence = self._frames(start, end), self._frames(0, 1).repeat(PAD_FRAMES)
        frames = np.concatenate([silence, own, silence])
        frames["time"][:PAD_FRAMES], frames["time"][-PAD_FRAMES:] = own["time"][0], own["time"][-1] + 1
        inner = [PAD_FRAMES + bound - start for bound in self._bounds if start < bound < end]
        return Speech.of(frames, [0, *inner, len(frames)])
