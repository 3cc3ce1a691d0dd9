"""What `learn` gains on the second half of a speaker's material, from one long recording of the first."""

import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.common import WORK, Bench, Speech, dictation, header, recognize, row, shown
from benchmarks.served import hush
from wfst_asr.evaluation.error_rates import character_error
from wfst_asr.io.audio import RATE

SETS = ("nan-sentences", "nan-yunlin", "nan-kinmen", "nan-survey", "cmn-aishell")


def speakers(bench: Bench) -> Iterator[tuple[str, str, Speech]]:
    for name in SETS:
        for speaker in dict.fromkeys(clip.speaker for clip, _ in bench.speech(name)):
            yield name, speaker, [pair for pair in bench.speech(name) if pair[0].speaker == speaker]


def learnt_errors(bench: Bench, graph: Path, name: str, speaker: str, speech: Speech) -> tuple[int, int]:
    """Prints a row, and returns the errors before and after."""
    first, second = speech[: len(speech) // 2], speech[len(speech) // 2 :]
    audio, text, user = WORK / "first.wav", WORK / "first.txt", WORK / "users" / speaker
    soundfile.write(audio, np.concatenate([part for _, samples in first for part in (samples, hush(0.5))]), RATE)
    text.write_text("".join(f"{clip.text}\n" for clip, _ in first), "utf-8")
    shutil.rmtree(user, ignore_errors=True)
    options = "--user", user, "--graph", graph, "--model", bench.model
    subprocess.run([sys.executable, "-m", "wfst_asr", "learn", audio, text, *options], check=True)
    rates = []
    for recognizer in (plain := bench.recognizer(graph), plain.with_user(user)):
        results = recognize(recognizer, (samples for _, samples in second))
        rates.append(character_error((clip.text, x.text) for (clip, _), x in zip(second, results, strict=True)))
    before, after = (int(rate.errors.sum()) for rate in rates)
    minutes = sum(len(samples) for _, samples in first) / RATE / 60
    row(f"`{name}`", speaker, f"{minutes:.1f}", *map(shown, rates), f"{1 - after / before:.0%} ({before} to {after})")
    return before, after


def learning(bench: Bench) -> None:
    header("Set", "Speaker", "Minutes learnt", "Before", "After", "Fewer errors")
    before, after = np.sum([learnt_errors(bench, dictation(), *each) for each in speakers(bench)], axis=0)
    row("All", "", "", "", "", f"{1 - after / before:.0%} ({before} to {after})")


SECTIONS = (learning,)
