"""Align many clips, in order. One that does not match its transcript is named with the likely cause."""

import logging
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.model import Model
from wfst_asr.alignment.forced import Speech, force
from wfst_asr.alignment.text import as_written, words_of
from wfst_asr.alignment.tiers import read_tiers
from wfst_asr.errors import InputError
from wfst_asr.graph.transcripts import Transcript
from wfst_asr.io.audio import array_blocks
from wfst_asr.io.clips import read_clips
from wfst_asr.io.manifest import Clip
from wfst_asr.lexicon.lexicon import Lexicons
from wfst_asr.pipeline.aligner import ForcedAligner
from wfst_asr.pipeline.fit import likelihood_ratios
from wfst_asr.result import Alignment
from wfst_asr.rules.cascade import Cascade
from wfst_asr.util.parallel import ordered_map

_BATCH = 100
LEAST_CONFIDENCE = 0.35
# The share of a transcript that may lack readings, and of the loud frames that may be left to silence.
_MOST_SKIPPED, _MOST_LEFT_OVER = 0.3, 0.35
# Loud frames for each syllable, in anything from gabble to dictation.
_FASTEST, _SLOWEST = 8, 70
_log = logging.getLogger(__name__)


class Choice(NamedTuple):
    """A clip's transcript in one language, what it leaves out, and its start in the batch's network."""

    words: Transcript
    skipped: list[str]
    entry: int


class Task(NamedTuple):
    clip: Clip
    samples: np.ndarray | InputError
    choices: list[Choice] | ValueError
    aligner: ForcedAligner | None


def align_clips(
    clips: Sequence[Clip], model: Model, rules: Cascade, jobs: int = 1
) -> Iterator[tuple[Clip, Alignment | InputError, np.ndarray]]:
    """Each clip with its alignment and its samples. If its language is not given, the one that fits is used."""

    def align(task: Task) -> tuple[Clip, Alignment | InputError, np.ndarray]:
        clip, samples, choices, aligner = task
        if isinstance(samples, InputError):
            return clip, samples, np.zeros(0, np.float32)
        try:
            if isinstance(choices, ValueError):
                raise choices
            assert aligner
            speech = Speech.of(array_blocks(samples), model)
            return clip, _aligned(clip, model, speech, choices, aligner.with_model(model)), samples
        except ValueError as error:
            return clip, InputError(f"{clip.place or clip.audio}: {clip.id} is not aligned: {error}"), samples

    return ordered_map(align, _tasks(clips, model, rules), jobs)


def _tasks(clips: Sequence[Clip], model: Model, rules: Cascade) -> Iterator[Task]:
    lexicons, audio = Lexicons(), read_clips(clips)
    for at in range(0, len(clips), _BATCH):
        transcripts: list[Transcript] = []
        choices = [_choices(clip, model, lexicons, transcripts) for clip in clips[at : at + _BATCH]]
        aligner = ForcedAligner(transcripts, model, rules) if transcripts else None
        for own, (clip, samples) in zip(choices, islice(audio, _BATCH), strict=True):
            yield Task(clip, samples, own, aligner)


def _choices(clip: Clip, model: Model, lexicons: Lexicons, transcripts: list[Transcript]) -> list[Choice] | ValueError:
    """The transcript in each language that can say it, which is added to `transcripts`."""
    found, fault = [], ValueError(f"the model has no {clip.lang} units; choose another with --model")
    for lang in (lang for lang in model.units.declaration.languages if clip.lang in ("", lang)):
        try:
            words, skipped = words_of(clip, lexicons[lang])
        except ValueError as error:
            fault = error
            continue
        if words and len(skipped) <= _MOST_SKIPPED * (len(skipped) + _syllables(words)):
            found.append(Choice(words, skipped, len(transcripts)))
            transcripts.append(words)
        elif skipped:
            fault = ValueError(f"there is no reading for {_listed(skipped)}; write it in characters or as it is said")
        else:
            fault = ValueError("it has no text and no reading; give one of them")
    return found or fault


def _syllables(words: Transcript) -> int:
    return sum(len(readings[0].syllables) for *_, readings in words)


def _listed(skipped: list[str]) -> str:
    return " ".join(list(dict.fromkeys(skipped))[:20])


def _aligned(clip: Clip, model: Model, speech: Speech, choices: list[Choice], aligner: ForcedAligner) -> Alignment:
    if not len(speech.features):
        raise ValueError("it holds no speech; check the audio and its times")
    tried = ((*force(aligner, model, choice.entry, speech), choice) for choice in choices)
    path, features, choice = min(tried, key=lambda one: (not one[0].complete, one[0].cost))
    pace, cause = (
        speech.loudness.sum() / _syllables(choice.words),
        "the words or the language may not be the ones spoken",
    )
    if path.complete:
        labels = path.labels()
        ratios = likelihood_ratios(model, aligner.decoder.scorer, features, labels)[0][:, 0]
        alignment = read_tiers(aligner.graphs, aligner.graph, model, path, speech, ratios)
        left_over = speech.loudness[~aligner.graph.is_speech[labels]].sum() / speech.loudness.sum()
        if alignment.confidence >= LEAST_CONFIDENCE and left_over <= _MOST_LEFT_OVER:
            if choice.skipped:
                _log.warning("%s: %s has no reading, and is left out", clip.id, _listed(choice.skipped))
            return as_written(alignment, clip.text)
        pace = np.inf if left_over > _MOST_LEFT_OVER else pace
    if not _FASTEST <= pace <= _SLOWEST:
        cause = "the transcript is too long for it" if pace < _FASTEST else "the transcript covers only part of it"
    raise ValueError(f"it does not match the audio: {cause}; check that they belong together")
