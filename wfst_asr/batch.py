"""Recognise many clips, in order, carrying on past the bad ones."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.frontend.audio import read_clips
from wfst_asr.manifest import Clip
from wfst_asr.parallel import ordered_map
from wfst_asr.recognizer import Recognizer
from wfst_asr.result import Result

Outcome = tuple[Clip, Result | InputError]


def recognize_clips(
    recognizer: Recognizer,
    clips: Sequence[Clip],
    nbest: int = 1,
    jobs: int = 1,
    *,
    adapt: bool = False,
    lattices: Path | None = None,
) -> Iterator[Outcome]:
    """With `adapt`, clips of one speaker share a profile. Those with no speaker named share one for each file."""
    groups = defaultdict(list)
    for clip in clips:
        groups[clip.speaker or clip.audio].append(clip)

    @lru_cache(maxsize=64)
    def for_speaker(speaker: str | Path) -> Recognizer:
        return recognizer.adapted_to(x for _, x in read_clips(groups[speaker]) if isinstance(x, np.ndarray))

    def recognize(item: tuple[Recognizer, Clip, np.ndarray | InputError]) -> Outcome:
        own, clip, samples = item
        lattice = lattices and lattices / (re.sub(r"[%/\\:]", lambda match: f"%{ord(match[0]):02X}", clip.id) + ".fst")
        return clip, samples if isinstance(samples, InputError) else own.recognize(
            samples, nbest=nbest, lattice=lattice
        )

    work = (
        (for_speaker(clip.speaker or clip.audio) if adapt else recognizer, clip, x) for clip, x in read_clips(clips)
    )
    return ordered_map(recognize, work, jobs)
