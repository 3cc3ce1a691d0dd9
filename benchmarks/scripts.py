"""Long recordings joined from real clips, aligned with scripts that have faults put into them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.common import Speech
from wfst_asr.io.audio import RATE
from wfst_asr.phonology.script import is_han
from wfst_asr.result import Alignment, Line

FAULTS = ("missing", "added", "replaced", "reworded")
_SHARE = 0.1


class Joined(NamedTuple):
    """`clips` and `sounds` are each clip's (start, end), whole and from its first loud sound to its last."""

    samples: np.ndarray
    clips: np.ndarray
    sounds: np.ndarray


def joined(recordings: Sequence[np.ndarray], rng: np.random.Generator, longest_pause: float = 0.8) -> Joined:
    """Each is trimmed to 0.1 s around its sound, brought to one level, and followed by a pause or by none."""
    parts, clips, sounds, now = [], [], [], 0
    for samples in recordings:
        level = np.sqrt(np.square(np.pad(samples, (0, -len(samples) % 320))).reshape(-1, 320).mean(axis=1))
        first, last = 320 * np.flatnonzero(level > 0.06 * level.max())[[0, -1]] + (0, 320)
        start = max(0, first - RATE // 10)
        own = samples[start : last + RATE // 10] * (0.15 / level.max())
        parts += [own, rng.normal(0, 3e-4, int(RATE * max(0, rng.uniform(-0.2, longest_pause))))]
        clips.append((now, now + len(own)))
        sounds.append((now + first - start, now + last - start))
        now += len(own) + len(parts[-1])
    return Joined(np.concatenate(parts, dtype=np.float32), np.array(clips) / RATE, np.array(sounds) / RATE)


class Row(NamedTuple):
    """A line of a script, or a clip that has none. An added line has no clip."""

    text: str
    clip: int | None
    fault: str = ""


def with_faults(texts: Sequence[str], spare: Sequence[str], rng: np.random.Generator) -> list[Row]:
    """A tenth have a fault, of each kind in turn. To reword is to replace a run of a third of the characters."""
    chosen = rng.permutation(len(texts))[: round(_SHARE * len(texts))]
    faults, rows = {at: FAULTS[n % len(FAULTS)] for n, at in enumerate(chosen.tolist())}, []
    for at, text in enumerate(texts):
        fault, other = faults.get(at, ""), spare[rng.integers(len(spare))]
        if fault == "added":
            rows += [Row(other, None, fault), Row(text, at)]
        elif fault == "reworded":
            places, letters = [n for n, char in enumerate(text) if is_han(char)], list(text)
            count = min(len(places), max(2, round(len(places) / 3)))
            run = places[rng.integers(len(places) - count + 1) :][:count]
            for place, char in zip(run, filter(is_han, other * count), strict=False):
                letters[place] = char
            rows.append(Row("".join(letters), at, fault))
        else:
            rows.append(Row({"missing": "", "replaced": other}.get(fault, text), at, fault))
    return rows


def halves(speech: Speech, spare: int = 20) -> tuple[Speech, list[str]]:
    """The clips to join, and the texts of a few others that are not among them."""
    used = speech[:-spare]
    return used, [clip.text for clip, _ in speech[-spare:] if clip.text not in {own.text for own, _ in used}]


def verdicts(rows: Sequence[Row], alignment: Alignment, clips: np.ndarray) -> list[tuple[Row, Line | None, bool]]:
    """Each row with its aligned line, and whether it is listed: by its line's number, or by its clip's time."""
    numbered, found = {line.number: line for line in alignment.lines}, []
    faulty = {one.number for one in alignment.mismatches if one.kind != "unwritten"}
    gaps = np.array([(x.start, x.end) for x in alignment.mismatches]).reshape(-1, 2)
    for row, number in zip(rows, np.cumsum([bool(row.text) for row in rows]).tolist(), strict=True):
        overlap = 0.0 if row.clip is None else np.diff(gaps.clip(*clips[row.clip])).sum()
        listed = overlap > 0.2 or (bool(row.text) and number in faulty)
        found.append((row, numbered.get(number) if row.text else None, bool(listed)))
    return found
