"""Long recordings joined from real clips, aligned with scripts that have faults put into them."""

import re
import subprocess
import sys
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import soundfile

from benchmarks.common import WORK, Bench, dictation, header, row, share
from wfst_asr.acoustic.loading import load_model
from wfst_asr.alignment.batch import align_clips
from wfst_asr.io.audio import RATE
from wfst_asr.io.manifest import Clip
from wfst_asr.phonology.script import is_han
from wfst_asr.result import Alignment, Line
from wfst_asr.rules.cascade import Cascade
from wfst_asr.util.resources import MODELS

FAULTS = ("missing", "added", "replaced", "reworded")
_SHARE, _NEAR = 0.1, 0.3
# The texts of so many clips are kept out of the recording, to make faults with.
_SPARE = 20


class Joined(NamedTuple):
    """With each clip's (start, end)."""

    samples: np.ndarray
    clips: np.ndarray


def joined(recordings: Sequence[np.ndarray], rng: np.random.Generator, longest_pause: float = 0.8) -> Joined:
    """Each is trimmed to 0.1 s around its sound, brought to one level, and followed by a pause or by none."""
    parts, clips, now = [], [], 0
    for samples in recordings:
        level = np.sqrt(np.square(np.pad(samples, (0, -len(samples) % 320))).reshape(-1, 320).mean(axis=1))
        loud = np.percentile(level, 90)  # The very loudest may be a click.
        first, last = 320 * np.flatnonzero(level > 0.1 * loud)[[0, -1]] + (0, 320)
        start = max(0, first - RATE // 10)
        own = samples[start : last + RATE // 10] * (0.05 / loud)
        parts += [own, rng.normal(0, 3e-4, int(RATE * max(0, rng.uniform(-0.2, longest_pause))))]
        clips.append((now, now + len(own)))
        now += len(own) + len(parts[-1])
    return Joined(np.concatenate(parts, dtype=np.float32), np.array(clips) / RATE)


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


def verdicts(rows: Sequence[Row], alignment: Alignment, clips: np.ndarray) -> list[tuple[Row, Line | None, bool]]:
    """Each row with its aligned line, and whether it is listed: by its line's number, or by its clip's time."""
    numbered, found = {line.number: line for line in alignment.lines}, []
    faulty = {one.number for one in alignment.mismatches if one.kind != "unwritten"}
    gaps = np.array([(x.start, x.end) for x in alignment.mismatches]).reshape(-1, 2)
    for own, number in zip(rows, np.cumsum([bool(own.text) for own in rows]).tolist(), strict=True):
        overlap = 0.0 if own.clip is None else np.diff(gaps.clip(*clips[own.clip])).sum()
        listed = overlap > 0.2 or (bool(own.text) and number in faulty)
        found.append((own, numbered.get(number) if own.text else None, bool(listed)))
    return found


def scripts(bench: Bench) -> None:
    """A line's true times are those of its clip aligned alone. Its language is not given."""
    model, rules = load_model(MODELS / bench.model), Cascade()
    columns = "Lines", "Within 0.3 s", "Inside their clip", *(fault.capitalize() for fault in FAULTS), "Wrongly listed"
    header("Set", *columns)
    for name in ("cmn-sentences", "nan-sentences", "nan-words-new-voice"):
        rng, speech = np.random.default_rng(0), bench.speech(name)
        speech = [speech[at] for at in rng.permutation(len(speech))]
        used, texts = speech[_SPARE:], [clip.text for clip, _ in speech]
        recording = joined([samples for _, samples in used], rng)
        soundfile.write(path := WORK / "joined.wav", recording.samples, RATE, "FLOAT")
        rows = with_faults(texts[_SPARE:], texts[:_SPARE], rng)
        script = Clip(name, path, text="\n".join(own.text for own in rows if own.text))
        [(_, alignment, _)] = align_clips([script], model, rules)
        clips = [
            Clip(clip.id, path, *times, lang=clip.lang, text=clip.text)
            for (clip, _), times in zip(used, recording.clips.tolist(), strict=True)
        ]
        alone = [own for _, own, _ in align_clips(clips, model, rules)]
        listed, near, inside = defaultdict(list), [], []
        for own, line, is_listed in verdicts(rows, alignment, recording.clips):
            listed[own.fault].append(is_listed)
            if own.fault:
                continue
            (start, end), truth, timed = recording.clips[own.clip], alone[own.clip], line.end > line.start
            inside.append(timed and start - _NEAR <= line.start and line.end <= end + _NEAR)
            if isinstance(truth, Alignment):
                errors = line.start - start - truth.words[0].start, line.end - start - truth.words[-1].end
                near.append(timed and max(map(abs, errors)) <= _NEAR)
        faults = (f"{sum(listed[fault])} of {len(listed[fault])}" for fault in FAULTS)
        row(f"`{name}`", len(used), share(near), f"{np.mean(inside):.1%}", *faults, share(listed[""]))


def _peak_megabytes(*arguments: object) -> int:
    """Of a process of its own, which reports the high-water mark since it was started."""
    report = "import atexit; atexit.register(lambda: print(open('/proc/self/status').read()))"
    program = f"{report}; from wfst_asr.cli.main import main; main()"
    done = subprocess.run([sys.executable, "-c", program, *map(str, arguments)], capture_output=True, check=True)
    return int(re.findall(rb"VmHWM:\s*(\d+)", done.stdout)[-1]) >> 10


def lengths(bench: Bench) -> None:
    """Peak memory for a recording, and for one of ten times as many clips. The first run only fills the caches."""
    header("Minutes", "`align`", "`decode --fast --speakers auto`")
    audio, text, output = (WORK / name for name in ("long.wav", "long.txt", "long.srt"))
    for count in (2, 20, 200):
        speech = bench.speech("cmn-sentences")[:count]
        samples = np.concatenate([own for _, own in speech])
        soundfile.write(audio, samples, RATE)
        text.write_text("\n".join(clip.text for clip, _ in speech), "utf-8")
        commands = ("align", audio, text), ("decode", audio, "--graph", dictation(), "--fast", "--speakers", "auto")
        peaks = [_peak_megabytes(*command, "--model", bench.model, "-o", output) for command in commands]
        if count > 2:
            row(f"{len(samples) / RATE / 60:.1f}", *(f"{peak} MB" for peak in peaks))


SECTIONS = (scripts, lengths)
