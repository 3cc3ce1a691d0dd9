"""Random changes of voice, room and channel, so that a few speakers stand in for many."""

import numpy as np
import soxr
from scipy import fft, signal

from wfst_asr.acoustic.analysis import PAD_FRAMES, Analysis, analyse
from wfst_asr.acoustic.cepstral.features import Voice
from wfst_asr.acoustic.pitch import Pitch
from wfst_asr.io.audio import RATE

_HIGH_VOICE_WARP = 1.02
_WARP_JITTER = 0.03
_MICROPHONE_TAPS = 256
_FEWEST_FRAMES_PER_SYLLABLE = 15


def add_noise(samples: np.ndarray, snr_db: float, rng: np.random.Generator, rumble: float = 0.0) -> np.ndarray:
    """Gaussian noise through a one-pole filter: a `rumble` of 0 is white, and near 1 is brown."""
    noise = signal.lfilter([1], [1, -rumble], rng.standard_normal(len(samples), np.float32))
    return (samples + noise * samples.std() / noise.std() * 10 ** (-snr_db / 20)).astype(np.float32)


def telephone(samples: np.ndarray) -> np.ndarray:
    return soxr.resample(soxr.resample(samples, RATE, 8000), 8000, RATE)


def microphone(samples: np.ndarray, rng: np.random.Generator, echo_chance: float = 0.0) -> np.ndarray:
    hz = fft.rfftfreq(_MICROPHONE_TAPS, 1 / RATE)
    decibels = np.interp(np.log1p(hz / 700), np.linspace(0, 2.52, 8), rng.normal(0, 3.5, 8))
    gains = 10 ** (decibels / 20) * hz**2 / (hz**2 + rng.uniform(20, 220) ** 2)
    response = np.roll(fft.irfft(gains), _MICROPHONE_TAPS // 2)
    if rng.random() < echo_chance:
        echo = rng.standard_normal(RATE // 4) * 10 ** (-3 * np.arange(RATE // 4) / RATE / rng.uniform(0.1, 0.55))
        echo *= 10 ** (-rng.uniform(0, 14) / 20) / np.linalg.norm(echo)
        echo[:40], echo[0] = 0, 1
        response = signal.fftconvolve(response, echo)
    return signal.oaconvolve(samples, response.astype(np.float32))[_MICROPHONE_TAPS // 2 :][: len(samples)]


def augment(samples: np.ndarray, clean: Analysis, syllables: int, rng: np.random.Generator) -> Analysis:
    """The clip as someone else might have said and recorded it."""
    # Slowing a high voice brings its harmonics as close together as a low voice's, and the reverse.
    speed = rng.uniform(*((0.74, 1.06) if clean.pitch_warp() > _HIGH_VOICE_WARP else (0.9, 1.2)))
    samples = microphone(soxr.resample(samples, round(RATE * speed, -2), RATE, "MQ"), rng, echo_chance=0.3)
    if rng.random() < 0.5:
        samples = add_noise(samples, rng.uniform(10, 26), rng, rng.choice([0, 0, 0, 0.6, 0.9, 0.98]))
    if rng.random() < 0.25:
        samples = telephone(samples)
    if rng.random() < 0.15:
        samples = np.pad(samples, rng.integers(0, RATE // 4, 2))
    clip = analyse(samples)
    fastest = np.clip(clip.speech.sum() / syllables / _FEWEST_FRAMES_PER_SYLLABLE, 1, 1.7 / speed)
    return _at_tempo(clip, fastest ** rng.random())


def _at_tempo(clip: Analysis, tempo: float) -> Analysis:
    """Skip frames evenly: dictionary recordings are far slower than talk."""
    count = len(clip.spectra)
    inner = np.arange(PAD_FRAMES, count - PAD_FRAMES, tempo)
    times = np.concatenate([np.arange(PAD_FRAMES), inner, np.arange(count - PAD_FRAMES, count)])
    rows = np.round(times).astype(int)
    pitch = Pitch(np.interp(times, np.arange(count), clip.pitch.log_hz), clip.pitch.correlation[rows])
    return clip._replace(spectra=clip.spectra[rows], speech=clip.speech[rows], pitch=pitch)


def jitter(voice: Voice, rng: np.random.Generator) -> Voice:
    """A slightly wrong warp, as a new voice will get."""
    return voice._replace(warp=voice.warp * float(np.exp(rng.normal(0, _WARP_JITTER))))
