"""Whole processes: start-up, memory, two jobs against one, and growth with the length of the audio."""

import compileall
import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.common import WORK, Bench, dictation, header, phrase_grammar, row
from wfst_asr.evaluation.error_rates import character_error
from wfst_asr.io.audio import RATE
from wfst_asr.util.resources import PACKAGE

# A child's peak memory is never below its parent's, so a small process in between does the measuring.
_METER = """
import os, subprocess, sys, time
start = time.perf_counter()
child = subprocess.Popen([sys.executable, *sys.argv[1:]], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print([status, time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6])
"""
_REPEATS = 9


def measure(*command: object, **environment: str) -> tuple[float, float]:
    """The seconds and peak megabytes of Python with these arguments."""
    meter = [sys.executable, "-c", _METER, *map(str, command)]
    status, seconds, megabytes = json.loads(subprocess.check_output(meter, env=os.environ | environment))
    if status:
        raise RuntimeError(f"failed: {command}")
    return seconds, megabytes


def _decode(bench: Bench, graph: Path, audio: Path, *options: object, **environment: str) -> tuple[float, float]:
    return measure("-m", "wfst_asr", "decode", "--graph", graph, "--model", bench.model, audio, *options, **environment)


def _recording(bench: Bench, name: str, minutes: int, times: int = 1) -> Path:
    """The set's clips end to end for that long, and then the same again."""
    samples = np.resize(np.concatenate([samples for _, samples in bench.speech(name)]), minutes * 60 * RATE)
    soundfile.write(path := WORK / "long.wav", np.tile(samples, times), RATE)
    return path


def _graphs(bench: Bench) -> dict[str, Path]:
    grammar = phrase_grammar("reject-nan-words", bench.speech("nan-words"), 100, 0)[0]
    return {"A grammar of 100 phrases": grammar, "Dictation": dictation()}


def startup(bench: Bench) -> None:
    compileall.compile_dir(PACKAGE, quiet=1)  # As pip does, and did for the peer.
    soundfile.write(clip := WORK / "short.wav", bench.speech("nan-words")[0][1], RATE)
    header("Graph", "Seconds", "Times the imports alone", "Peak MB", "Times the imports, with no kernels yet")
    for name, graph in _graphs(bench).items():
        megabytes = [_decode(bench, graph, clip)[1] for _ in range(2)][-1]
        times = [(_decode(bench, graph, clip)[0], measure("-c", "import numpy, numba")[0]) for _ in range(_REPEATS)]
        ours, peer = np.median(times, axis=0)
        with tempfile.TemporaryDirectory() as empty:
            cold = _decode(bench, graph, clip, NUMBA_CACHE_DIR=empty)[0]
        row(name, f"{ours:.2f}", f"{ours / peer:.1f}", f"{megabytes:.0f}", f"{cold / peer:.0f}")


def processors(bench: Bench) -> None:
    """Kernels built for older processors. ONNX Runtime and NumPy still use all that this one has."""
    graph, audio = dictation(), _recording(bench, "cmn-sentences", 2)
    header("Numba's target", "Seconds", "Characters that differ from the first row's")
    texts = []
    for name in ("", "x86-64-v3", "x86-64"):
        target = {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": ""} if name else {}
        seconds = min(_decode(bench, graph, audio, "-o", WORK / "heard.txt", **target)[0] for _ in range(2))
        texts.append((WORK / "heard.txt").read_text("utf-8"))
        differing = character_error([(texts[0], texts[-1])])
        row(name or "This machine", f"{seconds:.1f}", f"{differing.errors.sum()} of {differing.totals.sum()}")


def growth(bench: Bench) -> None:
    header("Graph", "MB for 6 minutes", "MB for 60", "Memory ratio", "Time ratio")
    for (name, graph), speech in zip(_graphs(bench).items(), ("nan-words", "cmn-sentences"), strict=True):
        (short, small), (long, large) = (
            _decode(bench, graph, _recording(bench, speech, 6, times)) for times in (1, 10)
        )
        row(name, f"{small:.0f}", f"{large:.0f}", f"{large / small:.2f}", f"{long / short:.1f}")
    (WORK / "long.wav").unlink()


def jobs(bench: Bench) -> None:
    """The peer is two separate processes at once, which is the most that the machine's two cores can give."""
    graph, audio = dictation(), _recording(bench, "cmn-sentences", 20)
    (one, memory), (two, _) = (_decode(bench, graph, audio, "--jobs", count) for count in (1, 2))
    with ThreadPoolExecutor(2) as pool:
        together = np.mean([seconds for seconds, _ in pool.map(_decode, [bench] * 2, [graph] * 2, [audio] * 2)])
    header("Two jobs against one", "Two processes against one", "MB for one job")
    row(f"{one / two:.2f}", f"{2 * one / together:.2f}", f"{memory:.0f}")


SECTIONS = (startup, growth, jobs, processors)
