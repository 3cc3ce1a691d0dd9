"""Lay examples end to end in batches of one size, and hide parts of them (SpecAugment)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from wfst_asr.acoustic.tandem.encoder import MELS, MOST_FRAMES
from wfst_asr.acoustic.tandem.running import MEMORY

# A batch is so many stretches of so many pairs of frames. The projection sees each stretch apart.
STRETCHES, LENGTH = 8, 192
_WIDEST_BAND, _LONGEST_GAP, _FRAMES_PER_GAP = 12, 8, 150
# This share of utterances is heard as partial results hear it: a few pairs at a time, with no future.
_LIVE_SHARE, _LIVE_PAIRS = 0.12, (12, 24)


class Batch(NamedTuple):
    """`mels` is (frames, MELS), for utterances of these `lengths` in pairs. The rest have a row for each stretch."""

    mels: torch.Tensor
    lengths: list[int]
    masks: list[torch.Tensor | None]
    tones: torch.Tensor
    targets: torch.Tensor


def batches(examples: Sequence[np.ndarray], rng: np.random.Generator) -> list[list[np.ndarray]]:
    """The examples in random order. One that a batch has no room for is cut, and repeats fill the last batch."""
    size, shuffled = STRETCHES * LENGTH, [examples[number] for number in rng.permutation(len(examples))]
    ends = np.cumsum([len(example) for example in shuffled])
    total = -(-ends[-1] // size) * size
    pairs = np.concatenate(shuffled)[np.arange(total) % ends[-1]]
    edges = np.concatenate([ends + repeat for repeat in range(0, total, ends[-1])])
    # An example that is too long for the encoder is divided too.
    longest = MOST_FRAMES // 2
    return [
        [piece for own in np.split(pairs[at : at + size], edges[(edges > at) & (edges < at + size)] - at)
         for piece in np.array_split(own, -(-len(own) // longest))]
        for at in range(0, total, size)
    ]  # fmt: skip


def augmented(examples: Sequence[np.ndarray], rng: np.random.Generator) -> Batch:
    lengths, pairs = [len(example) for example in examples], np.concatenate(examples)
    mels = np.vstack([_masked(example["mels"].reshape(-1, MELS).astype(np.float32), rng) for example in examples])
    masks = [_live_mask(length, rng) if rng.random() < _LIVE_SHARE else None for length in lengths]
    tones = torch.tensor(pairs["tones"].astype(np.float32)).view(STRETCHES, LENGTH, -1)
    targets = torch.tensor(pairs["targets"].astype(np.int64)).view(STRETCHES, 2 * LENGTH, 3)
    return Batch(torch.from_numpy(mels), lengths, masks, tones, targets)


def _masked(mels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    mean = mels.mean(axis=0)
    for width in rng.integers(_WIDEST_BAND + 1, size=rng.integers(3)):
        band = slice(start := rng.integers(MELS - width), start + width)
        mels[:, band] = mean[band]
    for start in rng.integers(len(mels), size=rng.poisson(len(mels) / _FRAMES_PER_GAP)):
        mels[start : start + rng.integers(_LONGEST_GAP + 1)] = mean
    return mels


def _live_mask(length: int, rng: np.random.Generator) -> torch.Tensor:
    step, pairs = int(rng.integers(*_LIVE_PAIRS)), torch.arange(length)
    firsts = (pairs // step * step)[:, None]
    return (pairs >= firsts - MEMORY) & (pairs < firsts + step)
