"""What happens to a voice on its way to a microphone in a home: echo, other voices, noise, and the line."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from wfst_asr.io.audio import RATE
from wfst_asr.training.augment import add_noise, microphone, telephone
from wfst_asr.training.tandem.rooms import LEAD, damped
from wfst_asr.training.tandem.sounds import any_sound, tones

# The chance of each, and how far below the voice other talk and other sounds lie, in decibels.
_ROOM, _TALK, _SOUND, _HISS = 0.55, 0.36, 0.3, 0.35
_TALK_DB, _SOUND_DB = (5, 20), (2, 24)
_GATE_WINDOW = 320


class Surroundings(NamedTuple):
    """Recorded `noises`, `rooms` from `random_room`, and the `voices` of other utterances."""

    noises: Sequence[np.ndarray] = ()
    rooms: Sequence[np.ndarray] = ()
    voices: Sequence[np.ndarray] = ()

    def heard(self, samples: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Levels are set against the samples from the first sound to the last, so silence around them is no matter."""
        sounding = np.flatnonzero(samples)
        own, others = slice(sounding[0], sounding[-1] + 1), []
        if self.voices and rng.random() < _TALK:
            background = (self._talker, self._babble, self._television)[rng.choice(3, p=(0.62, 0.16, 0.22))]
            others.append((background(len(samples), rng), rng.uniform(*_TALK_DB)))
        if rng.random() < _SOUND:
            others.append((any_sound(self.noises, len(samples), rng), rng.uniform(*_SOUND_DB)))
        if len(self.rooms) and rng.random() < _ROOM:
            near, far = damped(rng.permutation(self.rooms[int(rng.integers(len(self.rooms)))]), rng)
            samples, others = _echoed(samples, near), [(_echoed(other, far), below) for other, below in others]
        level = samples[own].std()
        for other, below in others:
            samples = samples + other * (level / (other.std() + 1e-9) * 10 ** (-below / 20))
        return _recorded(samples, rng)

    def _talker(self, length: int, rng: np.random.Generator) -> np.ndarray:
        """Someone who is already talking, and goes on."""
        said = list[np.ndarray]()
        while not said or sum(map(len, said[1:])) < length:
            voice = self.voices[int(rng.integers(len(self.voices)))]
            said.append(voice / (voice.std() + 1e-9))
        return np.concatenate(said)[rng.integers(len(said[0])) :][:length]

    def _babble(self, length: int, rng: np.random.Generator) -> np.ndarray:
        return np.sum([self._talker(length, rng) * rng.uniform(0.5, 1) for _ in range(rng.integers(2, 7))], axis=0)

    def _television(self, length: int, rng: np.random.Generator) -> np.ndarray:
        """Talk over a tune and effects, compressed, through a small loudspeaker."""
        sound = self._talker(length, rng)
        for other in (tones(length, rng), tones(length, rng), any_sound(self.noises, length, rng)):
            sound = sound + other * (rng.uniform(0, 0.35) / (other.std() + 1e-9))
        loudness = np.sqrt(signal.lfilter([0.002], [1, -0.998], np.square(sound)) + 0.1)
        band = signal.butter(2, (rng.uniform(100, 400), rng.uniform(3500, 7500)), "bandpass", fs=RATE)
        return signal.lfilter(*band, sound / loudness ** rng.uniform(0, 0.7))


def _recorded(samples: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Through some microphone, with its steady noise, and whatever its device and the line do to it."""
    if rng.random() < _HISS:
        rumble = rng.choice([0, 0, 0.6, 0.9, 0.98])
        samples = add_noise(samples, rng.uniform(7 - 7 * rumble, 32), rng, rumble)
    if rng.random() < 0.7:
        samples = microphone(samples, rng)
    if rng.random() < 0.15:
        band = rng.uniform(80, 450), rng.uniform(4000, 7800)
        samples = signal.sosfilt(signal.butter(rng.integers(2, 7), band, "bandpass", fs=RATE, output="sos"), samples)
    if rng.random() < 0.14 and len(samples) > _GATE_WINDOW:
        samples = _gated(samples, rng)
    if rng.random() < 0.04:
        samples = np.clip(samples, *np.abs(samples).max() * rng.uniform(0.15, 0.6) * np.array([-1, 1]))
    return (telephone(samples) if rng.random() < 0.13 else samples).astype(np.float32)


def _gated(samples: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """As a telephone's or a browser's noise suppression leaves it: whatever is faint is gone, weak consonants too."""
    spectra = signal.stft(samples.astype(np.float32), nperseg=_GATE_WINDOW)[2]
    power = ndimage.uniform_filter(np.square(np.abs(spectra)), (rng.integers(1, 12), 2)).clip(0) + 1e-20
    usual = ndimage.uniform_filter1d(power.mean(axis=1), 25).clip(0)[:, None]
    floor = rng.uniform(1, 5) * np.percentile(power, 20, axis=1)[:, None] + usual * 10 ** rng.uniform(-2.5, -0.7)
    gains = np.maximum(power / (power + floor), 0.1) ** rng.uniform(0.7, 2)
    return signal.istft(spectra * gains, nperseg=_GATE_WINDOW)[1][: len(samples)]


def _echoed(samples: np.ndarray, response: np.ndarray) -> np.ndarray:
    return signal.fftconvolve(samples.astype(np.float32), response)[LEAD:][: len(samples)]
