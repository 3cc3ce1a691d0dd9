"""A model of projected encoder features. They depend so little on the voice that one pass is enough."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from wfst_asr.acoustic import stored_mixtures
from wfst_asr.acoustic.analysis import Analysis
from wfst_asr.acoustic.mixtures import Mixtures
from wfst_asr.acoustic.model import Aligner, Model, RunningFeatures
from wfst_asr.acoustic.pitch import TONE_FEATURES, smooth, tone_features
from wfst_asr.acoustic.profile import Profile
from wfst_asr.acoustic.spectrum import voice_energy
from wfst_asr.acoustic.tandem.adaptation import Stream, adapted_layer, adapted_layers
from wfst_asr.acoustic.tandem.encoder import MELS, STOCK, Encoder, log_mels, session
from wfst_asr.acoustic.tandem.projection import Projection, affine, in_pairs
from wfst_asr.acoustic.tandem.running import RunningEncoder
from wfst_asr.hmm.topology import LABEL
from wfst_asr.util.storage import group, grouped, require

# How much further transcripts move the projection than guesses do.
_UNSUPERVISED_STRENGTH = 0.3
# A guess that fits worse than this is probably wrong, so nothing is learnt from it.
_MOST_MISFIT = 1.5
# A frame is silent if it is within so many decibels of the clip's floor, and between these below its level.
# The encoder hears this many frames on each side of any other.
_ABOVE_FLOOR_DB, _SILENT_DB, _MARGIN = 15.0, (-40.0, -26.0), 12
# It hears one pair of frames in this many of the rest.
_SILENT_STRIDE = 8
# In pairs of frames: the length of the longest utterances in training.
_WINDOW = 400


@dataclass(frozen=True, kw_only=True)
class TandemModel(Model):
    """Each state has one Gaussian of unit variance, trained with the projection against states of these `priors`.

    Both streams draw on the encoder, so `contours` are kept too: mixtures for the pitch states on pitch alone.
    A profile's parameters are the projection's `last` layer, and the `strength` that it was adapted with.
    One that is `fine_tuned` has the `first` layer and the `blocks` too.
    """

    encoder: Encoder
    projection: Projection
    priors: np.ndarray
    contours: Mixtures

    @property
    def front_end(self) -> str:
        return self.encoder.name

    def header(self) -> dict[str, Any]:
        return super().header() | {"encoder_layers": self.encoder.layers}

    def prepare(self) -> None:
        session(self.encoder)

    def features(self, clip: Analysis) -> np.ndarray:
        """Silences get the features of silence itself. The encoder attends to them, but works on only a sample."""
        heard = in_pairs(_near_sound(clip)[:, None]).max(axis=1)
        chosen, encoded = self._encoded(log_mels(clip), heard)
        hidden = self.projection.hidden(encoded, in_pairs(tone_features(clip.pitch))[chosen])
        features = np.tile(self._silence, (len(heard), 2))
        features[heard] = affine(hidden[heard[chosen]], self.projection.last)
        return features.reshape(2 * len(heard), -1)[: len(clip.speech)]

    def _encoded(self, mels: np.ndarray, heard: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which pairs of frames the encoder worked on, and its values for them."""
        chosen = np.flatnonzero(heard | (np.arange(len(heard)) % _SILENT_STRIDE == 0))
        windows = _windows(heard, 0, len(heard))
        return chosen, np.vstack(
            [self.encoder.encode(mels[2 * a : 2 * b], chosen[(chosen >= a) & (chosen < b)] - a) for a, b in windows]
        )

    @cached_property
    def _silence(self) -> np.ndarray:
        """The means of each stream's commonest state, which is one of silence's by far."""
        spectral, pitch = (own.argmax() for own in np.split(self.priors, [len(self.spectral)]))
        return np.hstack([self.spectral.means[spectral], self.pitch.means[pitch]], dtype=np.float32)

    def running(self, speaker: Any = None) -> RunningFeatures:
        return RunningEncoder(self.encoder, self.projection)

    def _hidden(self, base: np.ndarray) -> np.ndarray:
        return self.projection.hidden(self.encoder.encode(base[:, :MELS]), in_pairs(base[:, MELS:]))

    def projected(self, hidden: np.ndarray, frames: int) -> np.ndarray:
        return affine(hidden, self.projection.last).reshape(2 * len(hidden), -1)[:frames]

    def pitch_alone(self) -> Mixtures:
        return self.contours

    def enrol(self, clips: Sequence[Analysis], align: Aligner, *, supervised: bool) -> Profile:
        bases, hiddens, labels = [np.zeros((0, MELS + TONE_FEATURES))], [], [np.zeros(0, LABEL)]
        for number, base in enumerate(map(_base, clips)):
            hidden = self._hidden(base)
            own = align(number, features := self.projected(hidden, len(base)))
            if len(own) and (supervised or self._misfit(features, own) < _MOST_MISFIT):
                bases.append(base)
                hiddens.append(hidden)
                labels.append(own)
        owners = [np.stack([own["spectral"], own["pitch"]], axis=1) for own in labels[1:]]
        parameters = self._parameters(hiddens, owners, 1.0 if supervised else _UNSUPERVISED_STRENGTH)
        return self._profile(parameters, np.vstack(bases), np.concatenate(labels))

    def _misfit(self, features: np.ndarray, labels: np.ndarray) -> float:
        """How much worse a frame of speech fits its label than its best state, on average."""
        spoken = self.units.roles[labels["phone"]] > 0
        costs = self.spectral.rough_costs(features[spoken, : self.spectral.dimension])
        own = costs[np.arange(len(costs)), labels["spectral"][spoken]]
        return float((own - costs.min(axis=1)).mean()) if spoken.any() else np.inf

    def refit(self, profile: Profile) -> dict[str, np.ndarray]:
        if "blocks" in profile.parameters:
            return self.fine_tuned(profile)
        bases, owners, _ = self._clips_of(profile)
        return self._parameters(list(map(self._hidden, bases)), owners, float(profile.parameters["strength"]))

    def fine_tuned(self, profile: Profile) -> dict[str, np.ndarray]:
        """Parameters for all of the projection, from the running speech that a profile keeps."""
        examples = []
        for base, owners, spoken in zip(*self._clips_of(profile), strict=True):
            near = np.convolve(spoken, np.ones(2 * _MARGIN + 1))[_MARGIN:-_MARGIN] > 0
            chosen, encoded = self._encoded(base[:, :MELS], in_pairs(near[:, None]).max(axis=1))
            examples.append((encoded, in_pairs(base[:, MELS:])[chosen], in_pairs(owners)[chosen]))
        encoded, tones, pairs = map(np.vstack, zip(*examples, strict=True))
        return adapted_layers(self.projection, encoded, tones, pairs.reshape(-1, 2, 2), self._streams)

    def _clips_of(self, profile: Profile) -> tuple[list[np.ndarray], list[np.ndarray], list[np.ndarray]]:
        """For the frames of each: what the front end needs, their states, and whether they are speech."""
        require(profile.base.shape[1] == MELS + TONE_FEATURES, "it is misshapen")
        silent = self.units.roles[profile.heard[:, 0]] == 0
        # One clip's last silence meets the next one's first.
        starts = 1 + np.flatnonzero(silent[1:] & silent[:-1] & (np.diff(profile.heard[:, 2]) < 0))
        owners = self.tie(self.units.contexts_along(*profile.heard.T))
        return np.split(profile.base, starts), np.split(owners, starts), np.split(~silent, starts)

    @property
    def _streams(self) -> list[Stream]:
        priors = np.split(self.priors, [len(self.spectral)])
        return list(zip((self.spectral.means, self.pitch.means), priors, strict=True))

    def _parameters(
        self, hiddens: list[np.ndarray], owners: list[np.ndarray], strength: float
    ) -> dict[str, np.ndarray]:
        last = self.projection.last
        if hiddens:
            pairs = np.vstack(list(map(in_pairs, owners))).reshape(-1, 2, 2)
            last = adapted_layer(last, np.vstack(hiddens), pairs, self._streams, strength)
        return {"last": last, "strength": np.array(strength)}

    def fitted(self, parameters: Mapping[str, np.ndarray]) -> Self:
        names = ("first", "blocks", "last") if "blocks" in parameters else ("last",)
        require(all(parameters[x].shape == getattr(self.projection, x).shape for x in names), "it is misshapen")
        return replace(
            self, projection=replace(self.projection, **{x: parameters[x].astype(np.float32) for x in names})
        )

    def front_end_arrays(self) -> dict[str, np.ndarray]:
        layers = {name: layer.astype(np.float16) for name, layer in vars(self.projection).items()}
        contours = grouped("contours", stored_mixtures.to_arrays(self.contours))
        return (
            grouped("projection", layers)
            | grouped("updates", self.encoder.updates)
            | contours
            | {"priors": self.priors}
        )

    @classmethod
    def fields_from(cls, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> dict[str, Any]:
        layers = {name: layer.astype(np.float32) for name, layer in group("projection", arrays).items()}
        stock = STOCK[header["front_end"][0]]
        chosen = tuple(map(int, header.get("encoder_layers", stock.layers)))
        return super().fields_from(header, arrays) | {
            "encoder": Encoder(stock.weights, chosen, group("updates", arrays)),
            "projection": Projection(**layers),
            "priors": arrays["priors"].astype(np.float32),
            "contours": stored_mixtures.from_arrays(**group("contours", arrays)),
        }

    def validate(self) -> None:
        super().validate()
        self.encoder.validate()
        self.projection.validate(self.encoder.columns, self.spectral.dimension + self.pitch.dimension)
        require(self.priors.shape == (len(self.spectral.means) + len(self.pitch.means),), "the priors are misshapen")
        require((len(self.contours), self.contours.dimension) == (len(self.pitch), TONE_FEATURES), "bad pitch states")


def _near_sound(clip: Analysis) -> np.ndarray:
    decibels = 10 * np.log10(smooth(voice_energy(clip.spectra), np.ones(3) / 3) + 1e-20)
    limit = min(np.clip(np.percentile(decibels, 10) + _ABOVE_FLOOR_DB, *_SILENT_DB), decibels.max())
    return smooth(decibels >= limit, np.ones(2 * _MARGIN + 1)) > 0


def _windows(heard: np.ndarray, start: int, end: int) -> list[tuple[int, int]]:
    """Attention's cost grows with length, so long stretches are encoded in parts, divided at their longest silences."""
    sounds = start + np.flatnonzero(heard[start:end])
    if end - start <= _WINDOW or (gaps := np.diff(sounds)).max(initial=0) <= 1:
        return [(start, end)]
    middle = int(sounds[gaps.argmax()] + gaps.max() // 2 + _SILENT_STRIDE // 2) // _SILENT_STRIDE * _SILENT_STRIDE
    if not sounds[0] < middle <= sounds[-1]:
        return [(start, end)]
    return _windows(heard, start, middle) + _windows(heard, middle, end)


def _base(clip: Analysis) -> np.ndarray:
    return np.hstack([log_mels(clip), tone_features(clip.pitch)])
