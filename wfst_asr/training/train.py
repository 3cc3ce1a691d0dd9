"""Train an acoustic model from manifests, with a checkpoint after every stage."""

import logging
import shutil
import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from wfst_asr.acoustic.cepstral.model import CepstralModel
from wfst_asr.acoustic.loading import load_model
from wfst_asr.errors import InputError
from wfst_asr.hmm.folders import FILENAME
from wfst_asr.hmm.units import Units, contexts_of
from wfst_asr.io.manifest import Clip
from wfst_asr.pipeline.aligner import MISALIGNED
from wfst_asr.training import stages
from wfst_asr.training.data import VOICES, Data, Part
from wfst_asr.training.normaliser import train_normaliser
from wfst_asr.training.runs import (
    FEWEST_CLIPS,
    SET_ASIDE,
    UNREADABLE,
    copy_model,
    list_set_aside,
    usable_clips,
    work_folder,
)
from wfst_asr.training.shards import Job, batches, make_shard, read_network
from wfst_asr.training.stages import Settings
from wfst_asr.util.arrays import distinct
from wfst_asr.util.parallel import Workers, ordered_map
from wfst_asr.util.progress import track
from wfst_asr.util.resources import digest
from wfst_asr.util.storage import replacing_folder

# The early stages use at most about this many frames. A plain model's have fewer parameters to pass on.
_SEED_FRAMES, _PLAIN_SEED_FRAMES = 2_000_000, 250_000
_log = logging.getLogger(__name__)


def train(
    clips: Sequence[Clip], output: Path, settings: Settings, work: Path, workers: Workers
) -> tuple[Data, CepstralModel]:
    """Write a model into `output`. Run again with the same `work` folder, it resumes where it stopped.

    Models of the same clips share their features there. Also returns the data, as last aligned.
    """
    set_aside: dict[Clip, str] = {}
    units = Units.declared(settings.units)
    clips = usable_clips(clips, units, set_aside)
    settings.questions(units)
    with work_folder(work, clips, __name__, str(settings.copies)) as work:
        if not (work / FILENAME).exists():
            _log.info("modelling voices")
            stages.blank_model(units, train_normaliser(clips, np.random.default_rng(0))).save(work)
        model = stages.blank_model(units, _load(work).normaliser)
        _log.info("computing features and graphs of %d clips", len(clips))
        key = digest([repr(units)])
        jobs = [
            Job(work / f"{n}.npy", work / key / f"{n}.npz", batch, model.normaliser, units, settings.copies)
            for n, batch in enumerate(batches(clips))
        ]
        data, model, last = _run_stages(_prepare(jobs, work / "alignment", workers), model, settings, work / key)
        _note_failures(data, jobs, set_aside)
        copy_model(last, output)
    list_set_aside(output / SET_ASIDE, set_aside)
    return data, model


def _load(folder: Path) -> CepstralModel:
    return cast(CepstralModel, load_model(folder))


def _prepare(jobs: list[Job], folder: Path, workers: Workers) -> Data:
    """Make every shard, and number the contexts that their transcripts have."""
    # Starting processes takes longer than a few shards do.
    own = 1 if isinstance(workers, int) and sum(not job.transcripts.exists() for job in jobs) < 4 else workers
    shards = track(ordered_map(make_shard, jobs, own, processes=True), "features", len(jobs))
    parts = [
        Part(shard, job.transcripts, folder, voices_of(job.clips))
        for shard, job in zip(shards, jobs, strict=True)
        if len(shard.clips)
    ]
    if sum(len(part.shard.first_copies(1).clips) for part in parts) < FEWEST_CLIPS:
        raise InputError(f"fewer than {FEWEST_CLIPS} clips could be read and hold speech; check the audio")
    keys = np.zeros(1, np.int64)
    for part in parts:
        keys = distinct(np.concatenate([keys, read_network(part.transcripts)[1]]))
    return Data(contexts_of(keys), jobs[0].units, parts, workers)


def voices_of(clips: Sequence[Clip]) -> np.ndarray:
    return np.array([zlib.crc32(clip.speaker.encode()) % VOICES for clip in clips], np.uint8)


def _run_stages(data: Data, model: CepstralModel, settings: Settings, work: Path) -> tuple[Data, CepstralModel, Path]:
    """Early stages have few parameters, and need only part of a large corpus. Also returns the last checkpoint."""
    everything, originals = data.parts, [part._replace(shard=part.shard.first_copies(1)) for part in data.parts]
    frames = sum(int(part.shard.bounds[-1]) for part in originals)
    settings = settings.for_frames(frames)
    seed = originals[:: 1 + frames // (_PLAIN_SEED_FRAMES if settings.plain else _SEED_FRAMES)]
    plan: list[tuple[stages.Stage, list[Part]]] = [(stages.monophones, seed), (stages.triphones, seed)]
    if settings.plain:
        plan.append((stages.full_size, everything))
    else:
        plan.append((stages.lda_mllt, everything[::2] if len(seed) < len(everything) else everything))
        plan += [(stages.speaker_adaptive, everything), (stages.discriminative, everything)]
    key, previous, alignment = (
        digest([repr(settings), settings.tying.questions or "", *(p.voices.tobytes() for p in everything)]),
        None,
        everything[0].folder,
    )
    shutil.rmtree(alignment, ignore_errors=True)
    for stage, parts in plan:
        folder, data = work / f"{stage.__name__}-{key}", replace(data, parts=parts)
        if not folder.exists():
            _log.info("stage: %s", stage.__name__.replace("_", " "))
            if previous not in (None, parts):
                data = data.aligned(model, model.tie(data.contexts))
            with replacing_folder(folder, FILENAME) as temporary:
                stage(data, model, settings).save(temporary)
                shutil.copytree(alignment, temporary / alignment.name)
        # Going on from the files, even when they were just written, makes a resumed run identical.
        shutil.copytree(folder / alignment.name, alignment, dirs_exist_ok=True)
        model, previous = _load(folder), parts
    return replace(data), model, folder


def _note_failures(data: Data, jobs: list[Job], set_aside: dict[Clip, str]) -> None:
    parts = {part.shard.path: part for part in data.parts}
    for job in jobs:
        faults = dict.fromkeys(job.clips, UNREADABLE)
        if part := parts.get(job.path):
            originals, labels = part.shard.first_copies(1), part.labels()
            for number, begin in zip(originals.clips, originals.bounds, strict=False):
                faults[job.clips[number]] = "" if labels[begin] else MISALIGNED
        set_aside |= {clip: fault for clip, fault in faults.items() if fault}
