"""A model of spliced cepstra and tone features, which normalises and adapts to each utterance."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np

from wfst_asr.acoustic.analysis import FLOOR, Analysis, Stretch
from wfst_asr.acoustic.cepstral import fmllr
from wfst_asr.acoustic.cepstral.adaptation import common_voice, full_transform, mean_shifts
from wfst_asr.acoustic.cepstral.features import SPLICED, Voice, base_features, project
from wfst_asr.acoustic.cepstral.normaliser import Normaliser
from wfst_asr.acoustic.cepstral.voiceprint import Voiceprint, same_voice
from wfst_asr.acoustic.mixtures import MAX_COMPONENTS
from wfst_asr.acoustic.model import Aligner, Model, RunningFeatures, Speaker
from wfst_asr.acoustic.pitch import TONE_FEATURES
from wfst_asr.acoustic.profile import LEAST_SECONDS, Profile
from wfst_asr.acoustic.spectrum import CEPSTRA, FRAMES_PER_SECOND, cepstra
from wfst_asr.acoustic.statistics import frame_targets
from wfst_asr.util.resources import digest
from wfst_asr.util.storage import group, grouped, require

# A stream's earlier speech helps to estimate the transform, up to this many frames of it.
_REMEMBERED_FRAMES = 1500
_ROUNDS = 3
_STREAMS = ("spectral", "pitch")


class CepstralSpeaker(NamedTuple):
    voiceprint: Voiceprint
    statistics: fmllr.Statistics | None = None
    transform: np.ndarray | None = None

    def applied(self, features: np.ndarray) -> np.ndarray:
        return features if self.transform is None else fmllr.transformed(features, self.transform)


@dataclass(frozen=True, kw_only=True)
class CepstralModel(Model):
    """A profile's parameters are a `warp` and an `offset`, a `transform` of the features (fMLLR), and shifts of
    the `spectral` and `pitch` means (MLLR and MAP), which may be empty.
    """

    front_end = "cepstra"
    normaliser: Normaliser
    projection: np.ndarray
    basis: fmllr.Basis

    def features(self, clip: Analysis) -> np.ndarray:
        features = project(base_features(clip, self.voice(clip)), self.projection)
        return fmllr.transformed(features, self.profile.parameters["transform"]) if self.profile else features

    def voice(self, clip: Analysis) -> Voice:
        known = self.profile.parameters if self.profile else None
        return self.normaliser.estimate(clip, Voice(float(known["warp"]), known["offset"]) if known else None)

    def observe(self, clip: Analysis, speaker: CepstralSpeaker | None = None) -> tuple[np.ndarray, Speaker | None]:
        if self.profile:
            return super().observe(clip)
        speaker = self.speaker_of(clip, speaker)
        return project(base_features(clip, speaker.voiceprint.voice), self.projection), speaker

    def speaker_of(self, clip: Analysis, earlier: CepstralSpeaker | None) -> CepstralSpeaker:
        """An `earlier` one who sounds different is dropped."""
        own = Voiceprint.of(clip, self.normaliser)
        if earlier and earlier.voiceprint.matches(own, self.normaliser):
            return earlier._replace(voiceprint=earlier.voiceprint.merged(own))
        return CepstralSpeaker(own)

    def running(self, speaker: CepstralSpeaker | None = None) -> RunningFeatures:
        return _Running(self, speaker)

    @property
    def adapts(self) -> bool:
        return len(self.basis.variances) > 0

    def adapted(
        self, features: np.ndarray, states: np.ndarray, speaker: CepstralSpeaker | None = None
    ) -> tuple[np.ndarray, CepstralSpeaker | None]:
        statistics = self.statistics(features[states >= 0], states[states >= 0])
        if speaker and speaker.statistics:
            earlier = speaker.statistics.part(slice(-_REMEMBERED_FRAMES, None))
            statistics = fmllr.Statistics(*map(np.vstack, zip(earlier, statistics, strict=True)))
        transform = self.basis.fit(statistics)
        speaker = CepstralSpeaker(speaker.voiceprint, statistics, transform) if speaker else None
        return fmllr.transformed(features, transform), speaker

    def statistics(
        self, features: np.ndarray, owners: np.ndarray, seen_as: np.ndarray | None = None
    ) -> fmllr.Statistics:
        """What fMLLR needs from frames aligned to spectral mixtures. Gaussians are chosen on `seen_as`."""
        dimension = self.spectral.dimension
        targets = frame_targets(self.spectral, (features if seen_as is None else seen_as)[:, :dimension], owners)
        return fmllr.Statistics(fmllr.extend(features[:, :dimension]), *targets)

    def same_voice(self, before: np.ndarray, after: np.ndarray) -> bool:
        return same_voice(before, after, self.normaliser)

    def enrol(self, clips: Sequence[Analysis], align: Aligner, *, supervised: bool) -> Profile:
        """Every estimate is drawn towards the one before it, so little speech moves the model little.

        Without transcripts the means stay as they are, because moving them would entrench the errors.
        """
        voice = common_voice(self.normaliser, clips)
        transform = fmllr.identity(self.spectral.dimension)
        bases = [base_features(clip, self.normaliser.estimate(clip, voice)) for clip in clips]
        features = [project(base, self.projection) for base in bases]
        for _ in range(_ROUNDS if supervised else 2):
            found = [align(number, fmllr.transformed(x, transform)) for number, x in enumerate(features)]
            labels = np.concatenate(found)
            speech = self.units.roles[labels["phone"]] > 0
            frames = np.vstack([x[: len(own)] for x, own in zip(features, found, strict=True)])[speech]
            owners = np.stack([labels[name][speech] for name in _STREAMS], axis=1)
            if not (enough := len(frames) >= LEAST_SECONDS * FRAMES_PER_SECOND):
                break
            transform = self._next_transform(frames, owners, transform)
        parameters = {"warp": np.array(voice.warp), "offset": voice.offset, "transform": transform}
        parameters |= self._shifts(frames, owners, transform, supervised and enough)
        return self._profile(
            parameters, np.vstack([x[: len(own)] for x, own in zip(bases, found, strict=True)]), labels
        )

    def refit(self, profile: Profile) -> dict[str, np.ndarray]:
        speech = self.units.roles[profile.heard[:, 0]] > 0
        frames = project(profile.base, self.projection)[speech]
        owners = self.tie(self.units.contexts_along(*profile.heard.T))[speech]
        transform = fmllr.identity(self.spectral.dimension)
        for _ in range(_ROUNDS):
            transform = self._next_transform(frames, owners, transform)
        shifts = self._shifts(frames, owners, transform, profile.parameters["spectral"].size > 0)
        return profile.parameters | shifts | {"transform": transform}

    def _next_transform(self, frames: np.ndarray, owners: np.ndarray, before: np.ndarray) -> np.ndarray:
        return full_transform(self.statistics(frames, owners[:, 0], fmllr.transformed(frames, before)), self.basis)

    def _shifts(
        self, frames: np.ndarray, owners: np.ndarray, transform: np.ndarray, wanted: bool
    ) -> dict[str, np.ndarray]:
        streams = zip(
            _STREAMS, np.hsplit(fmllr.transformed(frames, transform), [len(transform)]), owners.T, strict=True
        )
        return {
            name: (mean_shifts(getattr(self, name), x, own) if wanted else np.zeros(0)).astype(np.float16)
            for name, x, own in streams
        }

    def fitted(self, parameters: Mapping[str, np.ndarray]) -> Self:
        dimension = self.spectral.dimension
        require(parameters["transform"].shape == (dimension, dimension + 1), "its transform is misshapen")
        require(parameters["offset"].shape == (CEPSTRA,) and 0.5 < parameters["warp"] < 2, "its voice is misshapen")
        streams = {name: getattr(self, name) for name in _STREAMS if parameters[name].size}
        require(all(parameters[name].shape == old.means.shape for name, old in streams.items()), "it is misshapen")
        return replace(
            self, **{name: replace(old, means=old.means + parameters[name]) for name, old in streams.items()}
        )

    def made(self, profile: Profile) -> bool:
        """A version 1 profile names its model by less."""
        short_id = digest([self.tying_id, self.projection.tobytes(), self.spectral.means[::64].tobytes()])
        return profile.model_id == short_id or super().made(profile)

    def front_end_arrays(self) -> dict[str, np.ndarray]:
        basis = {"directions": self.basis.directions.astype(np.float16), "variances": self.basis.variances}
        normaliser = {field.name: getattr(self.normaliser, field.name) for field in fields(Normaliser)}
        return {"projection": self.projection} | grouped("basis", basis) | grouped("normaliser", normaliser)

    @classmethod
    def fields_from(cls, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> dict[str, Any]:
        return super().fields_from(header, arrays) | {
            "normaliser": Normaliser(**group("normaliser", arrays)),
            "projection": arrays["projection"].astype(np.float32),
            "basis": fmllr.Basis(arrays["basis.directions"].astype(np.float32), arrays["basis.variances"]),
        }

    def validate(self) -> None:
        super().validate()
        dimension, normaliser = self.spectral.dimension, self.normaliser
        require(self.projection.shape == (dimension, SPLICED + 1), "the projection is misshapen")
        require(self.pitch.dimension == TONE_FEATURES, "the pitch stream is misshapen")
        require(self.basis.directions.shape == (len(self.basis.variances), dimension * (dimension + 1)), "bad basis")
        shape = (len(normaliser.log_weights), CEPSTRA)
        require(0 < shape[0] <= MAX_COMPONENTS, "the normaliser's size is out of range")
        require(normaliser.means.shape == normaliser.variances.shape == shape, "the normaliser is misshapen")
        require(normaliser.offset_precision.shape == (CEPSTRA, CEPSTRA), "the normaliser is misshapen")


class _Running:
    def __init__(self, model: CepstralModel, speaker: CepstralSpeaker | None) -> None:
        self._model = model
        self._speaker = speaker

    def survey(self, clip: Analysis) -> None:
        if profile := self._model.profile:
            self._voice = self._model.voice(clip)
            self._transform: np.ndarray | None = profile.parameters["transform"]
        else:
            speaker = self._model.speaker_of(clip, self._speaker)
            self._voice = speaker.voiceprint.voice
            self._transform = speaker.transform

    def extend(self, stretch: Stretch, new: slice) -> np.ndarray:
        own = cepstra(stretch.spectra, (round(self._voice.warp, 2),), FLOOR)[:, 0] - self._voice.offset
        features = project(np.hstack([own, stretch.tones]), self._model.projection)[new]
        return features if self._transform is None else fmllr.transformed(features, self._transform)
