"""Train the speaker network to tell the corpus's voices apart, in simulated rooms. It needs the `train` extra."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import soxr
import torch
from scipy import signal
from torch import nn
from torch.nn import functional

from wfst_asr.acoustic.speaker_network import DILATIONS, MELS, SpeakerNetwork, filter_bank_energies
from wfst_asr.io.audio import RATE
from wfst_asr.io.clips import read_clips
from wfst_asr.io.manifest import Clip
from wfst_asr.training.augment import add_noise
from wfst_asr.training.tandem.rooms import damped, random_room
from wfst_asr.util.progress import track

# A voice at another speed counts as another voice. The corpus has few women, so most are faster.
_SPEEDS = (0.88, 1.0, 1.13, 1.28)
_MOST_SECONDS, _ROOMS, _ECHOED_COPIES = 80, 24, 2
_WIDTH, _WIDE, _DIMENSION = 192, 512, 96
_BATCH, _FRAMES, _RATE = 96, (80, 120, 160, 200), 4e-3
# Of the additive-margin softmax.
_SCALE, _MARGIN = 24.0, 0.2


def voices_of(clips: Sequence[Clip], rng: np.random.Generator) -> list[np.ndarray]:
    """Each voice's filter-bank energies: clean and in rooms, end to end."""
    rooms = [random_room(seed) for seed in range(_ROOMS)]
    responses = np.concatenate([damped(room, rng) for room in rooms * 12])
    speakers = defaultdict(list)
    for clip, samples in read_clips(_spread(clips, rng)):
        if isinstance(samples, np.ndarray):
            speakers[clip.speaker].append(samples)

    def copies(samples: np.ndarray) -> Iterator[np.ndarray]:
        yield samples
        for response in rng.choice(responses, _ECHOED_COPIES):
            echoed = signal.oaconvolve(samples, response.astype(np.float32))[: len(samples)]
            yield add_noise(echoed, rng.uniform(8, 35), rng, rng.choice([0, 0.9])) if rng.random() < 0.4 else echoed

    def voice(recordings: list[np.ndarray], speed: float) -> np.ndarray:
        resampled = (soxr.resample(samples, RATE * speed, RATE, "LQ") for samples in recordings)
        return np.vstack([filter_bank_energies(x) for each in resampled for x in copies(each)], dtype=np.float16)

    voices = (voice(own, speed) for own in track(speakers.values(), "simulating", len(speakers)) for speed in _SPEEDS)
    return [each for each in voices if len(each) > 2 * max(_FRAMES)]


def _spread(clips: Sequence[Clip], rng: np.random.Generator) -> list[Clip]:
    """Up to _MOST_SECONDS of each speaker, from anywhere, in their first order."""
    seconds, chosen = defaultdict[str, float](float), []
    for at in rng.permutation(len(clips)).tolist():
        clip = clips[at]
        if clip.speaker and seconds[clip.speaker] < _MOST_SECONDS:
            seconds[clip.speaker] += (clip.end or clip.start + 5) - clip.start
            chosen.append(at)
    return [clips[at] for at in sorted(chosen)]


class _Layer(nn.Module):
    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.linear = nn.Linear(inputs, outputs, bias=False)
        self.norm = nn.BatchNorm1d(outputs)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return self.norm(self.linear(x.flatten(0, -2))).unflatten(0, x.shape[:-1])

    def folded(self) -> np.ndarray:
        """As one matrix, with the normalisation in it."""
        state = {name: value.numpy() for name, value in self.state_dict().items()}
        gains = state["norm.weight"] / np.sqrt(state["norm.running_var"] + self.norm.eps)
        return np.vstack([state["linear.weight"].T * gains, state["norm.bias"] - gains * state["norm.running_mean"]])


class Trainee(nn.Module):
    """SpeakerNetwork, with a direction for each of the training `voices`."""

    def __init__(self, voices: int) -> None:
        super().__init__()
        self.first = _Layer(2 * MELS, _WIDTH)
        self.blocks = nn.ModuleList(_Layer(3 * _WIDTH, _WIDTH) for _ in DILATIONS)
        self.wide = _Layer(_WIDTH, _WIDE)
        self.last = _Layer(_WIDE, _DIMENSION)
        self.voices = nn.Parameter(0.1 * torch.randn(voices, _DIMENSION))

    def forward(self, energies: torch.Tensor) -> torch.Tensor:
        """The mean embedding of each of (stretches, frames, MELS)."""
        x = self.first(energies.reshape(len(energies), -1, 2 * MELS)).relu()
        for block, reach in zip(self.blocks, DILATIONS, strict=True):
            padded = functional.pad(x, (0, 0, reach, reach))
            x = x + block(torch.cat([padded[:, : -2 * reach], x, padded[:, 2 * reach :]], 2)).relu()
        return self.last(self.wide(x).relu().mean(1))

    def exported(self) -> SpeakerNetwork:
        first, *blocks, wide, last = (each.folded() for each in self.modules() if isinstance(each, _Layer))
        return SpeakerNetwork(first, np.stack(blocks), wide, last)


def _batch(voices: Sequence[np.ndarray], chosen: np.ndarray, rng: np.random.Generator) -> torch.Tensor:
    """A stretch of each, through some microphone, at some level, and with a few bands masked."""
    frames = int(rng.choice(_FRAMES))
    batch = np.stack([voices[n][rng.integers(len(voices[n]) - frames) :][:frames] for n in chosen])
    energies, bands = torch.from_numpy(batch).float(), np.arange(MELS)
    curves = np.cos(np.outer(np.arange(6), bands * np.pi / MELS))
    gains = rng.normal(0, (0.35, 0.15, 0.12, 0.1, 0.08, 0.06), (len(chosen), 6)) @ curves
    kept = np.abs(bands - rng.integers(MELS, size=(len(chosen), 1))) >= rng.integers(-3, 5, (len(chosen), 1))
    return (energies + torch.from_numpy(gains).float()[:, None]) * torch.from_numpy(kept)[:, None]


def fitted(voices: Sequence[np.ndarray], steps: int, rng: np.random.Generator) -> SpeakerNetwork:
    torch.manual_seed(0)
    network, chances = Trainee(len(voices)), np.sqrt([len(voice) for voice in voices])
    optimiser = torch.optim.AdamW(network.parameters(), _RATE, weight_decay=0.1, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, _RATE, steps, pct_start=0.1)
    for step in track(range(steps), "training", steps):
        chosen = rng.choice(len(voices), _BATCH, p=chances / chances.sum())
        with torch.autocast("cpu", torch.bfloat16):
            embeddings = network(_batch(voices, chosen, rng))
        cosines = functional.normalize(embeddings.float()) @ functional.normalize(network.voices).T
        margins = functional.one_hot(targets := torch.from_numpy(chosen), len(voices)) * _MARGIN
        optimiser.zero_grad()
        functional.cross_entropy(_SCALE * (cosines - margins * min(1, 3 * step / steps)), targets).backward()
        optimiser.step()
        schedule.step()
    return network.exported()
