"""What every acoustic model offers: features of an utterance, their costs, and adaptation to a voice."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from wfst_asr.acoustic import stored_mixtures
from wfst_asr.acoustic.analysis import Analysis, Stretch
from wfst_asr.acoustic.mixtures import Mixtures
from wfst_asr.acoustic.profile import LEAST_SECONDS, PROFILE, Profile, unit_names
from wfst_asr.acoustic.scoring import GmmScorer, label_rows, make_scorer
from wfst_asr.acoustic.spectrum import FRAMES_PER_SECOND
from wfst_asr.acoustic.tuning import Tuning
from wfst_asr.hmm.folders import FILENAME, KIND, TUNING, VERSION
from wfst_asr.hmm.topology import Topology
from wfst_asr.util.resources import digest
from wfst_asr.util.storage import group, grouped, reading, require, save_arrays, within

# Given a clip's number and its features: each frame's LABEL, or none at all if it does not align.
Aligner = Callable[[int, np.ndarray], np.ndarray]


class Speaker(Protocol):
    """What a session has learnt of the voice that it last heard."""

    def applied(self, features: np.ndarray) -> np.ndarray: ...


class RunningFeatures(Protocol):
    """Rough features of one utterance while it is being spoken."""

    def survey(self, clip: Analysis) -> None:
        """Learn the voice from the speech so far. This comes first, and again when there is much more."""

    def extend(self, stretch: Stretch, new: slice) -> np.ndarray:
        """Of the stretch's `new` frames, which follow those of the last call. The rest are context; counts are even."""


@dataclass(frozen=True, kw_only=True)
class Model(Topology, ABC):
    """A topology with a mixture for each leaf of its trees. A subclass is a front end.

    Features are the spectral stream's columns and then the pitch stream's, for each 10 ms.
    `voices` is how many equal speakers each spectral state's training frames are worth.
    """

    # It changes whenever the front end's features do.
    FRONT_END_VERSION: ClassVar[int] = 1
    spectral: Mixtures
    pitch: Mixtures
    voices: np.ndarray
    tuning: Tuning
    profile: Profile | None = None

    @property
    @abstractmethod
    def front_end(self) -> str:
        """Its name."""

    def prepare(self) -> None:
        """Fetch whatever the front end needs, or raise Unavailable."""

    @abstractmethod
    def features(self, clip: Analysis) -> np.ndarray:
        """From the clip alone, and the profile if there is one."""

    def observe(self, clip: Analysis, speaker: Any = None) -> tuple[np.ndarray, Speaker | None]:
        """Features that may draw on the `speaker` of earlier utterances, and what is now known of the speaker."""
        return self.features(clip), None

    @abstractmethod
    def running(self, speaker: Any = None) -> RunningFeatures: ...

    @property
    def adapts(self) -> bool:
        """Whether a first pass is worth making, for `adapted`."""
        return False

    def adapted(self, features: np.ndarray, states: np.ndarray, speaker: Any = None) -> tuple[np.ndarray, Any]:
        """Features that fit their spectral `states` better, where those are not -1, and the speaker thereafter."""
        return features, speaker

    def same_voice(self, before: np.ndarray, after: np.ndarray) -> bool:
        """Whether the samples on each side of a pause may be treated as one utterance."""
        return True

    def pitch_alone(self) -> Mixtures:
        """The pitch states' mixtures for the tone features, with nothing of the spectrum in them."""
        return self.pitch

    @abstractmethod
    def enrol(self, clips: Sequence[Analysis], align: Aligner, *, supervised: bool) -> Profile:
        """Learn the voice of these clips."""

    @abstractmethod
    def refit(self, profile: Profile) -> dict[str, np.ndarray]:
        """Parameters for another model's profile, from the speech that it keeps."""

    @abstractmethod
    def fitted(self, parameters: Mapping[str, np.ndarray]) -> Self:
        """With a profile's parameters in effect. Raises ValueError if they are misshapen."""

    def _profile(self, parameters: dict[str, np.ndarray], base: np.ndarray, labels: np.ndarray) -> Profile:
        seconds = int((self.units.roles[labels["phone"]] > 0).sum()) / FRAMES_PER_SECOND
        heard = np.stack([labels[name] for name in ("phone", "tone", "state")], axis=1).astype(np.uint16)
        names = unit_names(self.units)
        return Profile(self.id, self.front_end, parameters, seconds, base.astype(np.float16), heard, names)

    def made(self, profile: Profile) -> bool:
        return profile.model_id == self.id

    def with_profile(self, profile: Profile | None) -> Self:
        if not profile or profile.seconds < LEAST_SECONDS:
            return self
        with reading(profile.name, PROFILE):
            if not self.made(profile):
                profile = profile.in_units(self.units)
                profile = replace(profile, parameters=self.refit(profile))
            return replace(self.fitted(profile.parameters), profile=profile)

    def broadened(self, widening: float) -> Self:
        """With wider variances in the states that few people have spoken. A new voice would prefer the others."""
        factors = 1 + widening / self.voices
        variances = self.spectral.variances * (factors / factors.min()).astype(np.float32)[self.spectral.owners, None]
        return replace(self, spectral=replace(self.spectral, variances=variances))

    def scorer(
        self, label_mixtures: np.ndarray, scales: tuple[float, float] | None = None, quantised: bool = False
    ) -> GmmScorer:
        rows = label_rows(self.spectral, label_mixtures)
        return make_scorer(self.spectral, self.pitch, rows, scales or self.tuning.closed.scales, quantised)

    @cached_property
    def id(self) -> str:
        """Changes with the features and their likelihoods, which profiles depend on, and not with the tuning."""
        arrays = [array for mixtures in (self.spectral, self.pitch) for array in astuple(mixtures)]
        arrays += [self.voices, *self.front_end_arrays().values()]
        return digest([self.topology_id, repr(self.header()), *(array.tobytes() for array in arrays)])

    @abstractmethod
    def front_end_arrays(self) -> dict[str, np.ndarray]:
        """What a subclass adds to the file. It reads them back in `fields_from`."""

    def header(self) -> dict[str, Any]:
        return super().header() | {"front_end": (self.front_end, self.FRONT_END_VERSION)}

    def save(self, folder: Path) -> None:
        arrays = self.arrays() | self.front_end_arrays() | {"voices": self.voices.astype(np.float32)}
        for name in ("spectral", "pitch"):
            arrays |= grouped(name, stored_mixtures.to_arrays(getattr(self, name)))
        self.tuning.save(folder / TUNING)
        save_arrays(folder / FILENAME, KIND, VERSION, self.header(), arrays)

    @classmethod
    def fields_from(cls, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> dict[str, Any]:
        streams = {name: stored_mixtures.from_arrays(**group(name, arrays)) for name in ("spectral", "pitch")}
        return super().fields_from(header, arrays) | streams | {"voices": arrays["voices"]}

    def validate(self) -> None:
        super().validate()
        leaves = self.spectral_tree.leaves, self.pitch_tree.leaves
        require((len(self.spectral), len(self.pitch)) == leaves, "trees and mixtures disagree")
        require(self.voices.shape == self.stay.shape and within(self.voices, 0.5, np.inf), "the voices are miscounted")
