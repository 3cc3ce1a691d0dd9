"""Join aligned syllables from many utterances, as one voice would say them in a sentence."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import signal

from wfst_asr.acoustic.spectrum import SHIFT
from wfst_asr.hmm.units import LAST, POSITION, TAIL, TONE, Units
from wfst_asr.training.tandem.speech import HEARD, contexts_of_frames
from wfst_asr.util.arrays import distinct_rows

# In frames: the usual length of a syllable of running speech, from fast to deliberate.
SYLLABLE_FRAMES = (11, 29)
_STOPS, _GLOTTAL = "ptk", "ʔ"


class Fragment(NamedTuple):
    """The `spans` of some syllables in a row of an utterance, and the log pitch of its voice.

    Each is said at its share of `stress` of the usual length. A `tone` replaces their label.
    """

    frames: np.ndarray
    register: float
    spans: np.ndarray
    pause: bool
    stress: np.ndarray | float = 1.0
    tone: int = 0


class Plan(NamedTuple):
    """Aligned frames, each with the pace to say it at and a factor for its pitch."""

    frames: np.ndarray
    paces: np.ndarray
    pitches: np.ndarray


def syllable_spans(frames: np.ndarray, units: Units) -> np.ndarray:
    """(syllables, 2): where each starts and ends."""
    roles = units.roles[frames["phone"]]
    ends = np.flatnonzero((roles == TAIL) & (np.append(roles[1:], 0) != TAIL)) + 1
    spoken = np.flatnonzero(roles)
    return np.stack([spoken[np.searchsorted(spoken, np.append(0, ends)[:-1])], ends], axis=1)


def usual_pitch(frames: np.ndarray) -> float:
    return float(np.median(frames["log_hz"][frames["voiced"]] if frames["voiced"].any() else frames["log_hz"]))


def registers(utterances: Sequence[np.ndarray], units: Units) -> np.ndarray:
    """The log pitch of each utterance's voice. Its own median would not do: a word of low tones lies below that."""
    voiced = [frames["voiced"] & (frames["tone"] > 0) for frames in utterances]
    pairs = list(zip(utterances, voiced, strict=True))
    log_hz = np.concatenate([frames["log_hz"][rows] for frames, rows in pairs])
    contexts = np.vstack([contexts_of_frames(frames, units)[rows] for frames, rows in pairs])
    kinds = distinct_rows(contexts[:, [TONE, POSITION, LAST]])[1]
    owners = np.repeat(np.arange(len(pairs)), [rows.sum() for rows in voiced])
    found = np.array(list(map(usual_pitch, utterances)))
    for _ in range(20):
        heights = np.bincount(kinds, np.clip(log_hz - found[owners], -0.5, 0.5)) / (np.bincount(kinds) + 1)
        errors = np.clip(log_hz - heights[kinds] - found[owners], -0.15, 0.15)
        found = found + np.bincount(owners, errors, len(pairs)) / (np.bincount(owners, minlength=len(pairs)) + 1)
    return found


def spliced(fragments: Sequence[Fragment], units: Units, rng: np.random.Generator) -> Plan:
    """The last fragment should have a pause."""
    length, spread = rng.uniform(*SYLLABLE_FRAMES), rng.uniform(0.6, 1.1)
    pieces, paused, overhang = [], True, np.zeros(SHIFT)
    for number, fragment in enumerate(fragments, 1):
        own, paces, after = _cut(fragment, length, units, rng, first=number == 1, paused=paused)
        samples = np.vstack([own["samples"], after]) * rng.uniform(0.6, 1) * (0.6 if fragment.tone else 1)
        samples[0] += (overhang - samples[0]) * np.linspace(1, 0, SHIFT)
        own["samples"], overhang, paused = samples[:-1], samples[-1], fragment.pause
        height = fragments[0].register + rng.normal(0.06 - 0.12 * number / len(fragments), 0.03)
        pieces.append((own, paces, height + spread * (own["log_hz"] - fragment.register)))
    frames, paces, log_hz = map(np.concatenate, zip(*pieces, strict=True))
    return Plan(frames, paces, np.exp(_carried_over(log_hz, paces, rng.uniform(0.2, 0.75)) - frames["log_hz"]))


def _cut(
    fragment: Fragment, length: float, units: Units, rng: np.random.Generator, *, first: bool, paused: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The frames to use, their paces, and the samples that followed them. It may be `first`, or follow a pause."""
    frames, _, spans, pause, stress, tone = fragment
    whole, paces = syllable_spans(frames, units), np.ones(len(frames))
    for (start, end), share in zip(spans, np.broadcast_to(stress, len(spans)), strict=True):
        wanted = share * length * np.exp(rng.normal(0.3 * (pause and end == spans[-1, 1]), 0.2))
        paces[start:end] = np.clip(((end - start) / wanted) ** 0.85, 0.85, 3.5)
    start, end = spans[0, 0], spans[-1, 1]
    labels = sounds = np.arange(start, end)
    onset = units.phones[frames["phone"][start] - 1].name
    if not paused and start == whole[0, 0] and onset[0] in _STOPS:
        # A stop that starts a word has left its closure in the silence before it.
        sounds = np.arange(start - min(start, rng.integers(2, 8)), end)
        labels = np.maximum(sounds, start)
    elif not paused and onset == _GLOTTAL and rng.random() < 0.7:
        # In talk, a vowel runs on from the syllable before.
        sounds = labels[np.argmax(frames["phone"][start:end] != frames["phone"][start]) :]
        labels = np.append([start, sounds[0] - 1], sounds[2:])
        paces[sounds[:2]] = 1
    lead, trail = np.arange(whole[0, 0] * first), np.arange(whole[-1, 1], len(frames))[: 40 * pause]
    rows = np.concatenate([lead, sounds, trail])
    own = frames[rows]
    for name in HEARD:
        own[name] = frames[name][np.concatenate([lead, labels, trail])]
    if tone:
        own["tone"][own["tone"] > 0] = tone
    return own, paces[rows], frames["samples"][min(rows[-1] + 1, len(frames) - 1)]


def _carried_over(log_hz: np.ndarray, paces: np.ndarray, inertia: float) -> np.ndarray:
    """A voice cannot jump: each tone starts from where the one before ended, and a quick one falls short."""
    times = np.cumsum(1 / paces)
    steps = np.arange(times[-1] + 1)
    moves = signal.lfilter([1 - inertia], [1, -inertia], np.interp(steps, times, log_hz - log_hz[0]))
    return log_hz[0] + np.interp(times, steps, moves)
