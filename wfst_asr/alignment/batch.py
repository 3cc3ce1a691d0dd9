"""Align many clips, in order. One that does not match its transcript is named with the likely cause."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from itertools import islice
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.model import Model
from wfst_asr.alignment.forced import Speech, force
from wfst_asr.alignment.long import align_script
from wfst_asr.alignment.phrases import phrases_of
from wfst_asr.alignment.script import ScriptLine, is_one_sentence, script_of
from wfst_asr.alignment.spool import Spool
from wfst_asr.alignment.text import as_written, check_length, words_of
from wfst_asr.alignment.tiers import read_tiers
from wfst_asr.errors import InputError
from wfst_asr.graph.transcripts import Transcript
from wfst_asr.io.audio import RATE, TooLong, array_blocks, whole
from wfst_asr.io.clips import clip_blocks
from wfst_asr.io.manifest import Clip
from wfst_asr.io.transcripts import Entry
from wfst_asr.lexicon.lexicon import Lexicons
from wfst_asr.pipeline.aligner import ForcedAligner
from wfst_asr.pipeline.fit import likelihood_ratios
from wfst_asr.result import Alignment
from wfst_asr.rules.cascade import Cascade
from wfst_asr.util.parallel import ordered_map

_BATCH = 100
LEAST_CONFIDENCE = 0.35
# The share of a sentence that may lack readings, and of the loud frames that may be left to silence.
_MOST_SKIPPED, _MOST_LEFT_OVER = 0.3, 0.35
# Loud frames for each syllable, in anything from gabble to dictation.
_FASTEST, _SLOWEST = 8, 70
# A longer clip is not held in memory, and is aligned as a script.
_HELD_SECONDS = 30
# A script belongs to other audio if less than this share matches, both of its text and of the speech.
_LEAST_MATCHED = 0.25
_OTHER_WORDS = "the words or the language may not be the ones spoken"
_log = logging.getLogger(__name__)


class Choice(NamedTuple):
    """A clip's transcript in one language, what it leaves out, and its start in the batch's network."""

    words: Transcript
    skipped: list[str]
    entry: int


class Task(NamedTuple):
    """A long clip has no `samples`, and is read again by its worker. Only a single sentence has `choices`."""

    clip: Clip
    samples: np.ndarray | InputError | None
    script: Sequence[ScriptLine]
    choices: list[Choice] | ValueError | None
    aligner: ForcedAligner | None


def align_clips(
    clips: Sequence[Clip], model: Model, rules: Cascade, jobs: int = 1,
    *, script: Sequence[ScriptLine] = (),
) -> Iterator[tuple[Clip, Alignment | InputError, float]]:  # fmt: skip
    """Each clip with its alignment and its seconds. If its language is not given, the one that fits is used.

    A lone clip's text may also be given as a `script`, with what its file says of each line.
    """
    lexicons = Lexicons()

    def align(task: Task) -> tuple[Clip, Alignment | InputError, float]:
        clip, samples, lines, choices, aligner = task
        if isinstance(samples, InputError):
            return clip, samples, 0.0
        lengths = list[int]()
        blocks = _counted(next(clip_blocks([clip]))[1] if samples is None else array_blocks(samples), lengths)
        try:
            if choices is None or (samples is None and not clip.reading):
                found = _as_script(clip, lines, blocks, model, rules, lexicons)
            elif isinstance(choices, ValueError):
                raise choices
            else:
                assert aligner
                found = _as_sentence(clip, model, Speech.whole(blocks, model), choices, aligner.with_model(model))
        except InputError as error:
            return clip, error, 0.0
        except ValueError as error:
            return clip, InputError(f"{clip.place or clip.audio}: {clip.id} is not aligned: {error}"), 0.0
        return clip, found, sum(lengths) / RATE

    return ordered_map(align, _tasks(clips, script, model, rules, lexicons), jobs)


def _counted(blocks: Iterable[np.ndarray], lengths: list[int]) -> Iterator[np.ndarray]:
    for block in blocks:
        lengths.append(len(block))
        yield block


def _tasks(
    clips: Sequence[Clip], script: Sequence[ScriptLine], model: Model, rules: Cascade, lexicons: Lexicons
) -> Iterator[Task]:
    audio = (_held(blocks) for _, blocks in clip_blocks(clips))
    for at in range(0, len(clips), _BATCH):
        batch, transcripts = clips[at : at + _BATCH], list[Transcript]()
        scripts = [script or script_of([Entry(x, n) for n, x in enumerate(c.text.split("\n"), 1)]) for c in batch]
        choices = [
            _choices(clip, model, lexicons, transcripts) if clip.reading or is_one_sentence(lines) else None
            for clip, lines in zip(batch, scripts, strict=True)
        ]
        aligner = ForcedAligner(transcripts, model, rules) if transcripts else None
        for task in zip(batch, islice(audio, _BATCH), scripts, choices, strict=True):
            yield Task(*task, aligner)


def _held(blocks: Iterable[np.ndarray]) -> np.ndarray | InputError | None:
    try:
        with suppress(TooLong):
            return whole(blocks, max_seconds=_HELD_SECONDS)
    except InputError as error:
        return error
    return None


def _languages(clip: Clip, model: Model) -> list[str]:
    if not (languages := [lang for lang in model.units.declaration.languages if clip.lang in ("", lang)]):
        raise ValueError(f"the model has no {clip.lang} units; choose another with --model")
    return languages


def _choices(clip: Clip, model: Model, lexicons: Lexicons, transcripts: list[Transcript]) -> list[Choice] | ValueError:
    """The transcript in each language that can say it, which is added to `transcripts`."""
    found, fault = [], ValueError()
    try:
        languages = _languages(clip, model)
    except ValueError as error:
        return error
    for lang in languages:
        try:
            words, skipped = words_of(clip, lexicons[lang])
        except ValueError as error:
            fault = error
            continue
        if words and len(skipped) <= _MOST_SKIPPED * (len(skipped) + _syllables(words)):
            found.append(Choice(words, skipped, len(transcripts)))
            transcripts.append(words)
        else:
            fault = _unreadable(skipped)
    return found or fault


def _unreadable(skipped: list[str]) -> ValueError:
    if skipped:
        return ValueError(f"there is no reading for {_listed(skipped)}; write it in characters or as it is said")
    return ValueError("it has no text and no reading; give one of them")


def _syllables(words: Transcript) -> int:
    return sum(len(readings[0].syllables) for *_, readings in words)


def _listed(skipped: list[str]) -> str:
    return " ".join(list(dict.fromkeys(skipped))[:20])


def _warn_of(clip: Clip, skipped: list[str]) -> None:
    if skipped:
        _log.warning("%s: %s has no reading, and is left out", clip.id, _listed(skipped))


def _mismatch(cause: str) -> ValueError:
    return ValueError(f"it does not match the audio: {cause}; check that they belong together")


def _as_script(
    clip: Clip, lines: Sequence[ScriptLine], blocks: Iterable[np.ndarray], model: Model, rules: Cascade,
    lexicons: Lexicons,
) -> Alignment:  # fmt: skip
    check_length(clip)
    phrases = list(phrases_of(lines, [lexicons[lang] for lang in _languages(clip, model)]))
    if not phrases:
        raise _unreadable([line.spoken.strip()[:20] for line in lines if line.spoken.strip()])
    with closing(Spool(blocks, model)) as spool:
        alignment = align_script(lines, phrases, spool, model, rules, lexicons)
    if _matched_share(alignment) < _LEAST_MATCHED:
        raise _mismatch(_OTHER_WORDS)
    _warn_of(clip, [word for phrase in phrases for word in phrase.unreadable()])
    return alignment


def _matched_share(alignment: Alignment) -> float:
    """Of the text or of the speech, whichever is greater."""
    faults = alignment.mismatches
    written = sum(len(line.text) for line in alignment.lines if line.status != "note")
    spoken = sum(line.end - line.start for line in alignment.lines if line.status != "note")
    spoken += sum(one.end - one.start for one in faults if one.kind == "unwritten")
    if not alignment.words:
        return 0.0
    return 1 - min(sum(len(one.text) for one in faults) / written, sum(x.end - x.start for x in faults) / spoken)


def _as_sentence(clip: Clip, model: Model, speech: Speech, choices: list[Choice], aligner: ForcedAligner) -> Alignment:
    tried = ((*force(aligner, model, choice.entry, speech), choice) for choice in choices)
    path, features, choice = min(tried, key=lambda one: (not one[0].complete, one[0].cost))
    pace, cause = speech.loudness.sum() / _syllables(choice.words), _OTHER_WORDS
    if path.complete:
        labels = path.labels()
        ratios = likelihood_ratios(model, aligner.decoder.scorer, features, labels)[0][:, 0]
        alignment = read_tiers(aligner.graphs, aligner.graph, model, path, speech, ratios)
        left_over = speech.loudness[~aligner.graph.is_speech[labels]].sum() / speech.loudness.sum()
        if alignment.confidence >= LEAST_CONFIDENCE and left_over <= _MOST_LEFT_OVER:
            _warn_of(clip, choice.skipped)
            return as_written(alignment, clip.text)
        pace = np.inf if left_over > _MOST_LEFT_OVER else pace
    if not _FASTEST <= pace <= _SLOWEST:
        cause = "the transcript is too long for it" if pace < _FASTEST else "the transcript covers only part of it"
    raise _mismatch(cause)
