"""Make new utterances from aligned ones: spliced into running speech, in other voices, rooms and noises."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import soxr

from wfst_asr.acoustic.analysis import PAD_FRAMES
from wfst_asr.acoustic.spectrum import SHIFT
from wfst_asr.hmm.topology import Topology
from wfst_asr.hmm.units import Units
from wfst_asr.io.audio import RATE
from wfst_asr.training.tandem.psola import psola
from wfst_asr.training.tandem.sounds import any_sound
from wfst_asr.training.tandem.speech import Aligned, targets_of
from wfst_asr.training.tandem.splicing import (
    SYLLABLE_FRAMES,
    Fragment,
    Plan,
    registers,
    spliced,
    syllable_spans,
    usual_pitch,
)
from wfst_asr.training.tandem.surroundings import Surroundings
from wfst_asr.util.languages import LANGUAGES

# Utterances with more syllables are running speech already.
_WORD_SYLLABLES = 6
_UTTERANCES_PER_NOISE = 30
_MOST_SILENCE = 80
# The chance that another speaker takes a turn after a short utterance, and how much fainter one of them may be.
_TURNS, _TURN_FRAMES, _TURN_DB = 0.16, 450, 14
_VOICE_HZ = (90, 260)
# A voice that is higher by some factor has formants that are higher by this power of it.
_FORMANT_POWER = 0.28


def _whole(frames: np.ndarray, units: Units, rng: np.random.Generator) -> Plan | None:
    """An utterance in another voice, and at a pace between its own and that of talk. Or None, to keep its own."""
    if rng.random() < 0.45:
        return None
    own = np.diff(syllable_spans(frames, units)).mean()
    pace = (own / rng.uniform(*SYLLABLE_FRAMES)) ** rng.uniform(0, 0.9)
    return Plan(frames, np.full(len(frames), np.clip(pace, 0.8, 3)), np.ones(len(frames)))


def _at_random(utterances: Sequence[tuple[np.ndarray, float]], units: Units, rng: np.random.Generator) -> Plan:
    """A few syllables of each utterance in turn."""
    fragments = []
    for number, (frames, register) in enumerate(utterances, 1):
        spans = syllable_spans(frames, units)
        # A word's last syllable is drawn out, and in Taiwanese keeps a tone that running speech would change.
        count = len(spans) - (len(spans) > 1 and number < len(utterances) and rng.random() < 0.4)
        first = rng.integers(count - 3) if len(spans) > _WORD_SYLLABLES else 0
        spans = spans[first : min(count, first + rng.integers(3, 8))]
        fragments.append(Fragment(frames, register, spans, number == len(utterances) or rng.random() < 0.1))
    return spliced(fragments, units, rng)


def _voiced(frames: np.ndarray, plan: Plan | None, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The samples of the plan, or else of the frames, and for each 10 ms of them the frame that it came from."""
    samples = frames["samples"].astype(np.float32).ravel()
    speed, paces = np.exp(rng.normal(0, 0.06)), np.ones(len(frames))
    if plan:
        higher = np.exp(np.clip(rng.uniform(*np.log(_VOICE_HZ)) - usual_pitch(frames), -0.75, 0.65))
        speed = higher**_FORMANT_POWER * np.exp(rng.normal(0, 0.04))
    speed = round(speed * 50) / 50
    if plan:
        paces, factors = plan.paces / speed, np.clip(plan.pitches * higher / speed, 0.5, 2)
        samples = psola(samples, np.exp(frames["log_hz"]) * frames["voiced"], factors, paces)
    samples = soxr.resample(samples, round(RATE * speed), RATE, "MQ")
    sources = np.searchsorted(np.cumsum(1 / (paces * speed)), np.arange(len(samples) // SHIFT) + 0.5)
    return samples[: len(sources) * SHIFT], np.minimum(sources, len(frames) - 1)


def plans_for(utterances: Sequence[Aligned], units: Units, rng: np.random.Generator) -> Iterator[np.ndarray | Plan]:
    """Words, and a few sentences, are spliced with others of their voice, or now and then of any voice.

    The other sentences are said whole, and so are some of the words as well.
    """
    groups: dict[int | None, list[tuple[np.ndarray, float]]] = {}
    for (frames, voice), register in zip(utterances, registers([x.frames for x in utterances], units), strict=True):
        running = len(syllable_spans(frames, units)) > _WORD_SYLLABLES
        if not running or rng.random() < 0.12:
            key = None if rng.random() < 0.15 else voice
            groups.setdefault(key, []).append((frames, register))
            if len(groups[key]) >= rng.integers(3, 9):
                yield _at_random(groups.pop(key), units, rng)
            if running or rng.random() < 0.65:
                continue
        yield _whole(frames, units, rng) or frames
    yield from (_at_random(group, units, rng) for group in groups.values())


def simulated(
    plans: Iterable[np.ndarray | Plan], topology: Topology, surroundings: Surroundings, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Samples, with the targets of each frame of their analysis. The last few hold no speech.

    Each is the others' background, and what they say while it is silent is labelled silence. But a faint voice that
    waits its turn is labelled as speech.
    """
    units = topology.units
    silence = topology.tie(units.contexts_along(np.full(3, units.silence), np.zeros(3, int), np.arange(3)))

    def hush(states: Sequence[int], lang: int) -> np.ndarray:
        return np.column_stack([silence[states], np.full(len(states), lang)])

    said = []
    for plan in plans:
        frames = plan.frames if isinstance(plan, Plan) else plan
        samples, sources = _voiced(frames, plan if isinstance(plan, Plan) else None, rng)
        if len(sources) > 4 * PAD_FRAMES:
            said.append((samples, targets_of(frames, topology)[sources]))
    voices, turns = [samples for samples, _ in said], list[tuple[np.ndarray, np.ndarray]]()
    for number, (samples, states) in enumerate(said, 1):
        before, after = rng.integers(0, _MOST_SILENCE, 2) * (rng.random() < 0.35)
        samples = np.pad(samples / (samples.std() + 1e-9), (before * SHIFT, after * SHIFT))
        states = np.vstack([hush([1] * before, states[0, 2]), states, hush([1] * after, states[-1, 2])])
        turns.append((samples * 10 ** (rng.uniform(-_TURN_DB, 0) / 20), states))
        if number < len(said) and sum(len(states) for _, states in turns) < _TURN_FRAMES and rng.random() < _TURNS:
            continue
        others = surroundings._replace(voices=voices[: number - len(turns)] + voices[number:])
        samples, states = map(np.concatenate, zip(*turns, strict=True))
        yield others.heard(samples, rng)[PAD_FRAMES * SHIFT : -PAD_FRAMES * SHIFT], states
        turns = []
    for length in rng.integers(60, 500, len(said) // _UTTERANCES_PER_NOISE):
        if (samples := any_sound(surroundings.noises, length * SHIFT, rng)).std() > 0:
            yield (
                surroundings.heard(samples, rng),
                hush([0, 0, *[1] * (length + 2 * PAD_FRAMES - 4), 2, 2], length % len(LANGUAGES)),
            )
