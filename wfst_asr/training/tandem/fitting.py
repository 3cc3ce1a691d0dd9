"""Fit the encoder's updates, the projection and the Gaussians to examples, with a checkpoint after each part."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import nn

from wfst_asr.acoustic.mixtures import Mixtures
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.tandem.encoder import MELS, MOST_FRAMES, Encoder
from wfst_asr.acoustic.tandem.model import TandemModel
from wfst_asr.acoustic.tuning import Tuning
from wfst_asr.hmm.folders import SHIPPED, TUNING
from wfst_asr.hmm.units import CENTRE, POSITION, TONE
from wfst_asr.training.tandem.batches import augmented, batches
from wfst_asr.training.tandem.low_rank import LowRankEncoder
from wfst_asr.training.tandem.network import PRECISION, TandemNetwork, random_start
from wfst_asr.training.tandem.sequence import Bigram
from wfst_asr.training.tandem.speech import contexts_of_frames, read_speech
from wfst_asr.util.arrays import distinct_rows
from wfst_asr.util.languages import LANGUAGES
from wfst_asr.util.resources import MODELS
from wfst_asr.util.storage import group, grouped, reading, replacing_file

# Scores are likelihoods only in part: a full division by the prior would favour rare states too much.
_PRIOR_POWER = 0.8
# How likely a state is in a language that never has it, against its usual prior.
_OTHER_LANGUAGE = 0.005
_WARM_UP_STEPS = 100
_CHECKPOINT = "training checkpoint"
_log = logging.getLogger(__name__)


class Course(NamedTuple):
    """`parts(n)` gives the examples of each of `length` parts in turn, from the nth on.

    The learning rates fall evenly to 0. An `encoder_rate` of 0 leaves the encoder frozen. A `bigram` is for
    sequence training.
    """

    parts: Callable[[int], Iterator[list[np.ndarray]]]
    length: int
    rate: float
    encoder_rate: float
    bigram: Bigram | None = None


class _Learner(nn.Module):
    """`counts` are each language's frames of each stream's states so far, and `progress` the parts and steps."""

    def __init__(self, encoder: LowRankEncoder, network: TandemNetwork) -> None:
        super().__init__()
        self.encoder = encoder
        self.network = network
        self.counts = [np.zeros((len(LANGUAGES), len(means)), np.int64) for means in network.own]
        self.progress = np.zeros(2, np.int64)
        groups = [*network.weights, *network.biases], [*network.own, *network.shared], list(encoder.updates)
        self.optimiser = torch.optim.AdamW(
            [{"params": each} for each in groups], betas=(0.9, 0.98), weight_decay=0.03, fused=True
        )

    def priors(self) -> list[np.ndarray]:
        logs = [np.log(counts.sum(axis=0) + 20 + 0.02 * counts.mean()) for counts in self.counts]
        return [(_PRIOR_POWER * (each - each.mean())).astype(np.float32) for each in logs]

    def priors_by_language(self) -> Iterator[torch.Tensor]:
        """Each language has its own few voices. Told the language, the network need not learn it from the voice."""
        for counts, priors in zip(self.counts, self.priors(), strict=True):
            shares = (counts + 0.1) / (counts.sum(axis=1, keepdims=True) + 0.01 * counts.sum())
            yield torch.tensor(priors + np.log(_OTHER_LANGUAGE + shares / shares.mean(axis=0)), dtype=torch.float32)

    def learn(self, examples: list[np.ndarray], course: Course) -> float:
        """From the next part. Returns its mean loss."""
        number = int(self.progress[0])
        rng, total = np.random.default_rng(number), 0.0
        torch.manual_seed(number)
        *states, languages = np.concatenate([example["targets"] for example in examples]).reshape(-1, 3).T
        for counts, own in zip(self.counts, states, strict=True):
            np.add.at(counts, (languages, own), 1)
        priors, planned = list(self.priors_by_language()), batches(examples, rng)
        for at, batch in enumerate(augmented(each, rng) for each in planned):
            self.progress[1] += 1
            share = min(self.progress[1] / _WARM_UP_STEPS, 1) * (1 - (number + at / len(planned)) / course.length)
            rates = course.rate, 3 * course.rate, course.encoder_rate
            for parameters, rate in zip(self.optimiser.param_groups, rates, strict=True):
                parameters["lr"] = float(rate * share)
            self.optimiser.zero_grad()
            encoded = self.encoder(batch.mels, batch.lengths, batch.masks).view(*batch.tones.shape[:2], -1)
            total += self.network.backpropagate(encoded, batch.tones, batch.targets, priors, course.bigram)
            self.optimiser.step()
        self.progress[0] += 1
        return total / len(planned)

    def save(self, path: Path) -> None:
        arrays: dict[str, Any] = {"progress": self.progress, "counts": np.hstack(self.counts)}
        for name, parameter in self.named_parameters():
            tensors = {"value": parameter, **self.optimiser.state.get(parameter, {})}
            arrays |= grouped(name.replace(".", "-"), {key: tensor.detach().numpy() for key, tensor in tensors.items()})
        with replacing_file(path) as temporary, temporary.open("wb") as stream:
            np.savez(stream, **arrays)

    def restore(self, path: Path) -> None:
        with reading(path, _CHECKPOINT), np.load(path) as stored:
            arrays = dict(stored)
            for name, parameter in self.named_parameters():
                tensors = {key: torch.from_numpy(x) for key, x in group(name.replace(".", "-"), arrays).items()}
                parameter.data.copy_(tensors.pop("value"))
                self.optimiser.state[parameter] = tensors
            self.progress = arrays["progress"]
            self.counts = np.hsplit(arrays["counts"], [self.counts[0].shape[1]])


def fit(stock: Encoder, seed: Model, speech: Sequence[Path], course: Course, checkpoint: Path) -> TandemModel:
    """Go on from a `seed` on the same encoder, or start afresh on the `stock` one with the seed's topology."""
    learner = _start(stock, seed, _sharing(seed, speech), course)
    if checkpoint.exists():
        learner.restore(checkpoint)
    for examples in course.parts(int(learner.progress[0])):
        loss = learner.learn(examples, course)
        learner.save(checkpoint)
        _log.info("  part %d of %d: loss %.3f", learner.progress[0], course.length, loss)
    return _model(learner, seed)


def _start(stock: Encoder, seed: Model, sharing: list[np.ndarray], course: Course) -> _Learner:
    if isinstance(seed, TandemModel) and seed.front_end == stock.name:
        encoder, projection, means = seed.encoder, seed.projection, [seed.spectral.means, seed.pitch.means]
    else:
        sample = (each["mels"].reshape(-1, MELS)[:MOST_FRAMES] for each in next(course.parts(0))[::8])
        encoder, (projection, means) = stock, random_start(np.vstack(list(map(stock.encode, sample))), sharing)
        if isinstance(seed, TandemModel):
            # Only the first layer depends on the encoder.
            projection = replace(projection, blocks=seed.projection.blocks, last=seed.projection.last)
            means = [seed.spectral.means, seed.pitch.means]
    learns = course.encoder_rate > 0
    return _Learner(LowRankEncoder(encoder, PRECISION, learns=learns), TandemNetwork(projection, means, sharing))


def _model(learner: _Learner, seed: Model) -> TandemModel:
    spectral, pitch = (
        Mixtures(np.arange(len(means) + 1), np.ones(len(means)), means, np.ones_like(means))
        for means in (each.detach().numpy() for each in learner.network.means())
    )
    encoder = learner.encoder.encoder()
    same = seed.front_end == encoder.name
    tuning = seed.tuning if same else Tuning.load(MODELS / SHIPPED[encoder.name] / TUNING)
    kept = {field.name: getattr(seed, field.name) for field in fields(Model)}
    kept |= {"spectral": spectral, "pitch": pitch, "tuning": tuning}
    return TandemModel(
        **kept,
        encoder=encoder,
        projection=learner.network.projection(),
        priors=np.concatenate(learner.priors()),
        contours=seed.pitch_alone(),
    )


def _sharing(model: Model, speech: Sequence[Path]) -> list[np.ndarray]:
    """For each stream, each state's shares in its phones or tones, and in their parts. Rare states lean on these."""
    utterances = list(read_speech(speech))
    sample = utterances[:: 1 + len(utterances) // 8000]
    contexts = np.vstack([contexts_of_frames(frames, model.units) for frames, _ in sample])
    found = []
    for states, column, mixtures in zip(
        model.tie(contexts).T, (CENTRE, TONE), (model.spectral, model.pitch), strict=True
    ):
        parts = []
        for columns in ([column], [column, POSITION]):
            kinds, kind = distinct_rows(contexts[:, columns])
            counts = np.bincount(states * len(kinds) + kind, minlength=len(mixtures) * len(kinds)).reshape(
                -1, len(kinds)
            )
            parts.append(counts / np.maximum(counts.sum(axis=1, keepdims=True), 1))
        found.append(np.hstack(parts, dtype=np.float32))
    return found
