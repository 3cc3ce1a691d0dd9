"""Train a tandem model in rounds, each of which aligns the speech with the model that the one before left."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wfst_asr.acoustic.loading import load_model
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.spectrum import SHIFT
from wfst_asr.acoustic.tandem.encoder import STOCK
from wfst_asr.acoustic.tandem.model import TandemModel
from wfst_asr.errors import InputError
from wfst_asr.hmm.folders import FILENAME
from wfst_asr.io.clips import readable
from wfst_asr.io.manifest import Clip
from wfst_asr.phonology.syllable import Syllables
from wfst_asr.pipeline.aligner import MISALIGNED
from wfst_asr.training.runs import (
    FEWEST_CLIPS,
    SET_ASIDE,
    UNREADABLE,
    copy_model,
    list_set_aside,
    usable_clips,
    work_folder,
)
from wfst_asr.training.shards import batches
from wfst_asr.training.tandem.examples import AlignmentJob, SimulationJob, align, simulate
from wfst_asr.training.tandem.rooms import random_room
from wfst_asr.training.tandem.speech import index_path
from wfst_asr.util.parallel import Workers, default_jobs, ordered_map
from wfst_asr.util.progress import track
from wfst_asr.util.storage import grouped, replacing_file

# A job simulates about this many utterances, and this many jobs make the part that is learnt between checkpoints.
_UTTERANCES, _JOBS = 700, 2
_CLIPS_PER_ROOM, _MOST_ROOMS = 50, 200
_BIGRAM_JOBS = 6
_log = logging.getLogger(__name__)


class Round(NamedTuple):
    """`passes` over the speech, with the share `changed` simulated anew in each, and the first learning rates.

    It may train on `sequences` as well as on frames.
    """

    passes: float
    changed: float
    rate: float
    encoder_rate: float = 0.0
    sequences: bool = False


class Material(NamedTuple):
    """Transcribed `clips`, sounds with no speech, and `sentences` in citation form to say with the clips' syllables."""

    clips: Sequence[Clip]
    noises: Sequence[Clip] = ()
    sentences: Sequence[Syllables] = ()


def rounds_for(front_end: str, seed: Model, copies: float) -> list[Round]:
    """A seed on the same encoder is only fine-tuned, gently, so that it keeps what the new speech does not show.

    Any tandem seed aligns well enough to need no round before the one that trains the encoder.
    """
    changed = copies / (1 + copies)
    if seed.front_end == front_end:
        return [Round(2 + 2 * copies, changed, 1e-4)]
    last = Round(2 + copies, changed, 2e-3, 7e-4)
    return [last] if isinstance(seed, TandemModel) else [Round(1, changed, 4e-3), last]


def check_prerequisites(front_end: str) -> None:
    if not find_spec("torch") or not find_spec("pyroomacoustics"):
        raise InputError("this front end is trained with PyTorch; in the project's folder, run: pip install '.[train]'")
    STOCK[front_end].weights.file()


def train_tandem(
    front_end: str, material: Material, output: Path, seed: Path, rounds: Sequence[Round], work: Path, workers: Workers
) -> None:
    """Write a model with the `seed` model's topology into `output`. With the same `work` folder, it resumes."""
    check_prerequisites(front_end)
    import torch

    from wfst_asr.training.tandem.fitting import Course, fit
    from wfst_asr.training.tandem.sequence import Bigram

    torch.set_num_threads(workers if isinstance(workers, int) else default_jobs())
    model, set_aside = load_model(seed), dict[Clip, str]()
    clips = usable_clips(material.clips, model.units, set_aside)
    sounds = [*clips, *(noise for noise in material.noises if noise.audio.exists())]
    with work_folder(work, sounds, __name__, model.id, repr((front_end, rounds, material.sentences))) as work:
        surroundings, seed = work / "surroundings.npz", seed.resolve()
        _save_surroundings(material.noises, min(len(clips) // _CLIPS_PER_ROOM, _MOST_ROOMS), surroundings, workers)
        for number, own in enumerate(rounds, 1):
            folder = work / f"round-{number}"
            _log.info("round %d: aligning %d clips", number, len(clips))
            jobs = [AlignmentJob(seed, group, folder / f"speech-{n}.npy") for n, group in enumerate(batches(clips))]
            list(track(_mapped(align, jobs, workers), "aligning", len(jobs)))
            if not (folder / FILENAME).exists():
                _log.info("round %d: simulating and fitting", number)
                speech = tuple(job.speech for job in jobs)
                simulations = list(_simulations(seed, speech, material.sentences, surroundings, number, own))
                count = -(-len(simulations) // _JOBS)
                bigram = Bigram.of(_states(simulations, workers), len(model.stay)) if own.sequences else None
                course = Course(partial(_parts, simulations, workers), count, own.rate, own.encoder_rate, bigram)
                fit(STOCK[front_end], load_model(seed), speech, course, folder / "checkpoint.npz").save(folder)
            seed = folder
        for job in jobs:
            kept = set(np.load(index_path(job.speech))[:, 2].tolist())
            set_aside |= {clip: f"{UNREADABLE}; or {MISALIGNED}" for at, clip in enumerate(job.clips) if at not in kept}
        copy_model(seed, output)
    list_set_aside(output / SET_ASIDE, set_aside)


def _mapped(function: Callable[[Any], Any], jobs: Sequence[object], workers: Workers) -> Iterator[Any]:
    # Starting processes takes longer than a few jobs do.
    return ordered_map(function, jobs, 1 if isinstance(workers, int) and len(jobs) < 8 else workers, processes=True)


def _save_surroundings(noises: Sequence[Clip], rooms: int, path: Path, workers: Workers) -> None:
    if path.exists():
        return
    sounds = [np.concatenate([np.zeros(0, np.float32), *blocks]) for blocks in readable(noises)]
    kept = [(x / np.abs(x).max()).astype(np.float16) for x in sounds if len(x) > SHIFT and x.any()]
    arrays: dict[str, Any] = grouped("noises", {str(number): sound for number, sound in enumerate(kept)})
    arrays["rooms"] = list(track(_mapped(random_room, range(1 + rooms), workers), "simulating rooms", 1 + rooms))
    with replacing_file(path) as temporary, temporary.open("wb") as stream:
        np.savez(stream, **arrays)


def _simulations(
    model: Path, speech: tuple[Path, ...], sentences: Sequence[Syllables], surroundings: Path, number: int, own: Round
) -> Iterator[SimulationJob]:
    """The jobs of a round. Each draws on all the speech and all the sentences, so that any makes fair batches."""
    if (count := sum(len(np.load(index_path(path))) for path in speech)) < FEWEST_CLIPS:
        raise InputError(f"fewer than {FEWEST_CLIPS} clips could be read and aligned; check the audio and the text")
    rng, size = np.random.default_rng(number), count + len(sentences)
    order = np.concatenate([rng.permutation(size) for _ in range(math.ceil(own.passes))])[: round(own.passes * size)]
    for at, chosen in enumerate(np.array_split(order, -(-len(order) // _UTTERANCES))):
        recorded, written = chosen[chosen < count], [sentences[n - count] for n in chosen[chosen >= count]]
        changed, kept = np.split(recorded, [round(own.changed * len(recorded))])
        yield SimulationJob(model, speech, changed, kept, written, surroundings, (number, at))


def _states(jobs: Sequence[SimulationJob], workers: Workers) -> np.ndarray:
    """The spectral state of each frame of a sample of the examples."""
    examples = (example for own in _mapped(simulate, jobs[:_BIGRAM_JOBS], workers) for example in own)
    return np.concatenate([example["targets"][..., 0].ravel() for example in examples])


def _parts(jobs: Sequence[SimulationJob], workers: Workers, first: int) -> Iterator[list[np.ndarray]]:
    made = _mapped(simulate, jobs[first * _JOBS :], workers)
    while part := [example for examples in islice(made, _JOBS) for example in examples]:
        yield part
