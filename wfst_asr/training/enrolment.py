"""Make a speaker's profile from clips and their transcripts."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.profile import LEAST_SECONDS, Profile
from wfst_asr.acoustic.spectrum import FRAMES_PER_SECOND
from wfst_asr.acoustic.tandem.model import TandemModel
from wfst_asr.errors import InputError
from wfst_asr.io.clips import skip
from wfst_asr.io.manifest import Clip
from wfst_asr.lexicon.lexicon import Lexicons
from wfst_asr.pipeline.aligner import MISALIGNED, ForcedAligner, transcribed

# More speech than this costs time and memory and changes little.
MOST_FRAMES = 180_000
_log = logging.getLogger(__name__)


def supervised_profile(model: Model, clips: Sequence[Clip]) -> Profile:
    """Adapt to the clips' transcripts. A clip that cannot be used is named and skipped."""

    usable, frames = [], 0
    for item in transcribed(clips, Lexicons()):
        usable.append(item)
        if (frames := frames + len(item[1].speech)) > MOST_FRAMES:
            _log.info("using the first %d minutes", MOST_FRAMES // 6000)
            break
    aligner, failed = ForcedAligner([parts for *_, parts in usable], model), set[int]()

    def align(number: int, features: np.ndarray) -> np.ndarray:
        labels = aligner.labels(number, features)
        (failed.discard if len(labels) else failed.add)(number)
        return labels

    profile = model.enrol([analysis for _, analysis, _ in usable], align, supervised=True)
    for number in sorted(failed):
        skip(usable[number][0], MISALIGNED)
    return profile


def extended_profile(model: Model, clips: Sequence[Clip], earlier: Profile | None) -> Profile:
    """For running speech. It is fitted afresh to the latest of the earlier profile's speech and these clips'."""
    if earlier and earlier.front_end != model.front_end:
        raise InputError(f"{earlier.name}: was made with another kind of model; give that --model, or delete the file")
    profile = supervised_profile(model, clips)
    if earlier:
        earlier = earlier.in_units(model.units)
        base = np.vstack([earlier.base, profile.base])[-MOST_FRAMES:]
        heard = np.vstack([earlier.heard, profile.heard]).astype(np.uint16)[-MOST_FRAMES:]
        seconds = int((model.units.roles[heard[:, 0]] > 0).sum()) / FRAMES_PER_SECOND
        profile = replace(profile, base=base, heard=heard, seconds=seconds)
    if profile.seconds < LEAST_SECONDS:
        return profile
    if isinstance(model, TandemModel):
        return replace(profile, parameters=model.fine_tuned(profile))
    return replace(profile, parameters=model.refit(profile)) if earlier else profile
