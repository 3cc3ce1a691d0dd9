"""Who spoke, in conversations joined from real clips and heard through one measured room."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
import soxr
from scipy import signal
from scipy.optimize import linear_sum_assignment

from benchmarks.common import Bench, Speech, dictation, header, row
from benchmarks.scripts import joined
from wfst_asr import Word
from wfst_asr.io.audio import RATE, array_blocks
from wfst_asr.pipeline.diarization import Diarizer

_MOST_CLIPS = 6


class Conversation(NamedTuple):
    """Each turn's (start, end), and its speaker's number."""

    samples: np.ndarray
    turns: np.ndarray
    speakers: np.ndarray


def conversations(corpus: Path, speech: Speech, sizes: Sequence[int], seed: int = 0) -> Iterator[Conversation]:
    """One for each of the `sizes`, of that many voices at one level, in the next of the rooms. A turn is a clip."""
    rng, voices = np.random.default_rng(seed), defaultdict(list)
    rooms = sorted((corpus / "rooms").glob("*.flac"))
    for clip, samples in speech:
        voices[clip.speaker].append(samples)
    for number, size in enumerate(sizes):
        chosen = [voices[name] for name in rng.choice(sorted(voices), size, replace=False)]
        turns = [(n, own[at]) for n, own in enumerate(chosen) for at in rng.permutation(len(own))[:_MOST_CLIPS]]
        owners, recordings = zip(*(turns[at] for at in rng.permutation(len(turns))), strict=True)
        dry = joined(recordings, rng)
        response, rate = soundfile.read(rooms[number % len(rooms)], dtype="float32", always_2d=True)
        response = soxr.resample(response[:, 0], rate, RATE)
        echoed = signal.oaconvolve(dry.samples, response)[np.abs(response).argmax() :][: len(dry.samples)]
        yield Conversation(echoed / np.abs(echoed).max() / 2, dry.clips, np.array(owners))


def right_seconds(words: Sequence[Word], talk: Conversation) -> tuple[float, float]:
    """Of the words' seconds: those in a turn of the right speaker, under the best pairing of names, and all."""
    names = sorted({word.speaker for word in words})
    shared = np.zeros((len(names), talk.speakers.max() + 1))
    for word in words:
        overlaps = np.diff(talk.turns.clip(word.start, word.end))[:, 0]
        shared[names.index(word.speaker)] += np.bincount(talk.speakers, overlaps)
    return float(shared[linear_sum_assignment(-shared)].sum()), sum(word.end - word.start for word in words)


def speakers(bench: Bench) -> None:
    """The words are those of dictation's first pass. `nan-survey` has only `dev`."""
    recognizer = bench.recognizer(dictation(), fast=True)
    header("Set", "Voices", "Conversations", "Right, given the number", "Right, with `auto`", "Number found")
    sets = [("cmn-sentences", size, 5) for size in (2, 3, 4)] + [("nan-sentences", 2, 5), ("nan-survey", 4, 5)]
    for name, size, count in sets:
        seconds, found = np.zeros((2, 2)), 0
        for talk in conversations(bench.corpus, bench.speech(name), [size] * count, seed=size):
            given, diarizer = recognizer.recognize(talk.samples, speakers=size), Diarizer("auto")
            list(diarizer.listening(array_blocks(talk.samples)))
            auto = diarizer.labelled(replace(given, words=tuple(replace(word, speaker="") for word in given.words)))
            seconds += [right_seconds(result.words, talk) for result in (given, auto)]
            found += len({word.speaker for word in auto.words}) == size
        row(f"`{name}`", size, count, *(f"{right / whole:.1%}" for right, whole in seconds), found)


SECTIONS = (speakers,)
