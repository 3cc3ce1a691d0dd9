"""Train an acoustic model from manifests, with a checkpoint after every stage."""

import logging
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from wfst_asr.acoustic import model as model_file
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.units import Units
from wfst_asr.errors import InputError
from wfst_asr.graph.transcripts import Transcript, transcript, transcript_graphs
from wfst_asr.lexicon.lexicon import Lexicons
from wfst_asr.manifest import Clip
from wfst_asr.parallel import ordered_map
from wfst_asr.progress import track
from wfst_asr.resources import digest
from wfst_asr.rules.cascade import Cascade
from wfst_asr.storage import load_arrays, replacing_file, replacing_folder, save_arrays
from wfst_asr.training import stages
from wfst_asr.training.data import Aligned, Data
from wfst_asr.training.normaliser import train_normaliser
from wfst_asr.training.shards import Job, Shard, batches, make_shard
from wfst_asr.training.stages import Settings
from wfst_asr.training.transcribed import MISALIGNED

SET_ASIDE = "set-aside.tsv"
FEWEST_CLIPS = 20
_SEED_FRAMES = 2_000_000
_log = logging.getLogger(__name__)


def train(
    clips: Sequence[Clip], output: Path, settings: Settings, rules: Cascade, lexicons: Lexicons, work: Path, jobs: int
) -> Model:
    """Write a model into `output`. Run again with the same `work` folder, it resumes where it stopped."""
    set_aside: dict[Clip, str] = {}
    transcripts = _check(clips, lexicons, set_aside)
    clips, units = list(transcripts), Units.declared()
    sizes = [(clip.id, str(clip.audio.resolve()), clip.audio.stat().st_size, clip.start, clip.end) for clip in clips]
    work = work / digest([repr(sizes), repr(units), str(settings.copies)])

    if not (work / model_file.FILENAME).exists():
        _log.info("modelling voices")
        stages.blank_model(units, train_normaliser(clips, np.random.default_rng(0))).save(work)
    model = Model.load(work)
    _log.info("computing features of %d clips", len(clips))
    shards = _shards(transcripts, model, settings.copies, work, jobs)
    _log.info("compiling transcripts")
    graphs = transcript_graphs(list(transcripts.values()), rules, units)
    frames = sum(int(shard.first_copies(1).bounds[-1]) for shard in shards)
    settings = settings.for_frames(frames)
    seed = [shard.first_copies(1) for shard in shards[:: 1 + frames // _SEED_FRAMES]]

    key = digest([graphs.fst.arcs.tobytes(), graphs.contexts.tobytes()])
    data = Data(graphs, units, [], jobs)
    for stage, subset in _plan(seed, shards):
        key = digest([key, stage.__name__, repr(settings), settings.questions])
        folder = work / f"{stage.__name__}-{key}"
        if not folder.exists():
            _log.info("stage: %s", stage.__name__.replace("_", " "))
            if [part.shard for part in data.parts] != subset:
                fresh = replace(data, parts=[Aligned(shard, np.zeros(0, np.int32)) for shard in subset])
                data = fresh.aligned(model, model.tie(graphs.contexts)) if data.parts else fresh
            _save_checkpoint(folder, *stage(data, model, settings))
        # Going on from the file, even when it was just written, makes a resumed run identical.
        data, model = _load_checkpoint(folder, data, subset)

    _note_failures(data, clips, set_aside)
    output.mkdir(parents=True, exist_ok=True)
    with replacing_file(output / model_file.FILENAME) as temporary:
        shutil.copyfile(folder / model_file.FILENAME, temporary)
    _list_set_aside(output / SET_ASIDE, set_aside)
    return model


def _plan(seed: list[Shard], shards: list[Shard]) -> list[tuple[stages.Stage, list[Shard]]]:
    """Each stage with its data. Early stages have few parameters, and need only part of a large corpus."""
    half = shards[::2] if len(seed) < len(shards) else shards
    return [
        (stages.monophones, seed),
        (stages.triphones, seed),
        (stages.lda_mllt, half),
        (stages.speaker_adaptive, shards),
        (stages.discriminative, shards),
    ]


def _check(clips: Sequence[Clip], lexicons: Lexicons, set_aside: dict[Clip, str]) -> dict[Clip, Transcript]:
    """Find what can be found before any long work: missing files, and text that cannot be pronounced."""
    transcripts = {}
    for clip in sorted(clips, key=lambda clip: str(clip.audio)):
        try:
            if not clip.audio.is_file():
                raise ValueError(f"{clip.audio} does not exist; check the path")
            transcripts[clip] = transcript(clip, lexicons)
        except ValueError as error:
            set_aside[clip] = str(error)
    if len(transcripts) < max(FEWEST_CLIPS, len(clips) / 2):
        first = "".join(f"; first fault: {clip.place}: {fault}" for clip, fault in list(set_aside.items())[:1])
        raise InputError(
            f"only {len(transcripts)} of {len(clips)} clips are usable; training needs half, and {FEWEST_CLIPS}{first}"
        )
    for clip, fault in list(set_aside.items())[:10]:
        _log.warning("%s: %s is set aside: %s", clip.place, clip.id, fault)
    return transcripts


def _shards(transcripts: dict[Clip, Transcript], model: Model, copies: int, work: Path, jobs: int) -> list[Shard]:
    clips = list(transcripts)
    syllables = [sum(len(readings[0].syllables) for *_, readings in parts) for parts in transcripts.values()]
    todo = [
        Job(work / f"features-{number}.npy", [(i, clips[i], syllables[i]) for i in batch], model.normaliser, copies)
        for number, batch in enumerate(batches(clips))
    ]
    made = ordered_map(make_shard, todo, min(jobs, len(todo)), processes=True)
    shards = [shard for shard in track(made, "features", len(todo)) if len(shard.clips)]
    if sum(len(shard.first_copies(1).clips) for shard in shards) < FEWEST_CLIPS:
        raise InputError(f"fewer than {FEWEST_CLIPS} clips could be read and hold speech; check the audio")
    return shards


def _save_checkpoint(folder: Path, data: Data, model: Model) -> None:
    arrays = {f"labels{i}": part.labels for i, part in enumerate(data.parts)}
    arrays |= {f"coefficients{i}": p.coefficients for i, p in enumerate(data.parts) if p.coefficients is not None}
    with replacing_folder(folder, model_file.FILENAME) as temporary:
        model.save(temporary)
        save_arrays(temporary / "alignment.npz", "checkpoint", 1, {}, arrays)


def _load_checkpoint(folder: Path, data: Data, shards: list[Shard]) -> tuple[Data, Model]:
    arrays = load_arrays(folder / "alignment.npz", "checkpoint", 1)[1]
    parts = [Aligned(shard, arrays[f"labels{i}"], arrays.get(f"coefficients{i}")) for i, shard in enumerate(shards)]
    return replace(data, parts=parts), Model.load(folder)


def _note_failures(data: Data, clips: Sequence[Clip], set_aside: dict[Clip, str]) -> None:
    faults = dict.fromkeys(range(len(clips)), "its audio cannot be read, is shorter than its times, or holds no speech")
    for part in data.parts:
        originals = part.shard.first_copies(1)
        for number, begin in zip(originals.clips, originals.bounds, strict=False):
            faults[number] = "" if part.labels[begin] else MISALIGNED
    set_aside |= {clips[number]: fault for number, fault in faults.items() if fault}


def _list_set_aside(path: Path, set_aside: dict[Clip, str]) -> None:
    if not set_aside:
        path.unlink(missing_ok=True)
        return
    rows = [f"{clip.id}\t{clip.place}\t{fault}\n" for clip, fault in set_aside.items()]
    with replacing_file(path) as temporary:
        temporary.write_text("id\tplace\treason\n" + "".join(rows), "utf-8")
    _log.warning("%d clips were set aside; %s lists them", len(set_aside), path)
