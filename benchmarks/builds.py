"""The time and memory of compiling, each in a process of its own and beside a peer from the same run."""

import os
import shutil
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from timeit import timeit
from unittest.mock import patch

from benchmarks.common import WORK, Bench, header, row
from benchmarks.processes import measure
from wfst_asr.graph.recipe import DICTATION
from wfst_asr.io.textfiles import read_table, read_text
from wfst_asr.util.resources import cache_dir

_BUILT = ("dictation-*", "dictionary-*", "neighbours-*", "normalisation-*", "rules-*", "code-*", "kernels-*", "numba*")


def _compile(source: Path, output: Path = WORK / "timed") -> tuple[float, float]:
    shutil.rmtree(output, ignore_errors=True)
    return measure("-m", "wfst_asr", "compile", source, "-o", output)


def _peer() -> float:
    return median(measure("-c", "import numpy, numba, pynini")[0] for _ in range(5))


def _file(name: str, text: str) -> Path:
    (WORK / name).write_text(text, "utf-8")
    return WORK / name


def builds(bench: Bench) -> None:
    words = list(dict.fromkeys(r.get("word") for r in read_table(bench.corpus / "vocab/cmn-20k.tsv", ("word",))))
    _file("names.txt", "\n".join(words))
    phrases = " | ".join(a + b for a, b in zip(words[::90], words[45::90][:200], strict=False))
    sources = {
        "200-phrase grammar": _file("phrases.jsgf", f"public <a> = {phrases};"),
        "grammar with a 20,000-name slot": _file("slot.jsgf", "import <names.name>; public <a> = [請] 打給 <name>;"),
        "bilingual-30k": bench.corpus / "vocab/bilingual-30k.tsv",
    }
    _compile(sources["200-phrase grammar"])  # Fills the caches.
    peer = _peer()
    header("Source", "Seconds", "Times the imports alone", "GB")
    for name, source in sources.items():
        seconds, memory = _compile(source)
        row(name, f"{seconds:.1f}", f"{seconds / peer:.0f}", f"{memory / 1000:.1f}")
    _compile(sources["grammar with a 20,000-name slot"])
    recognizer = bench.recognizer(WORK / "timed")
    times = [timeit(partial(recognizer.with_list, "name", words[at::100][:200]), number=1) for at in range(6)]
    for name, seconds in (("replacing it with 200 names, first", times[0]), ("and again", median(times[1:]))):
        row(name, f"{seconds:.2f}", f"{seconds / peer:.1f}", "")


def scaling(bench: Bench) -> None:
    """Ten times the text for `lm`, and ten times the words and bigrams for `compile`."""
    lines = read_text(bench.corpus / "text/cmn-everyday.txt.xz").split("\n") + read_text(
        bench.corpus / "text/cmn-news.txt.xz"
    ).split("\n")
    results = []
    for step in (10, 10, 1):  # The first fills the caches.
        text, model = _file("text.txt", "\n".join(lines[::step])), WORK / "text.npz"
        sizes = "--words", 10_000 // step, "--bigrams", 40_000 // step
        trained = measure("-m", "wfst_asr", "lm", "--lang", "cmn", "--share", 1, *sizes, text, "-o", model)
        results.append(
            (trained, _compile(_file("scaled.toml", 'dictation = true\nlang = "cmn"\nlanguage_models = ["text.npz"]')))
        )
    header("Ten times the", "Time", "Memory")
    for name, small, large in zip(("text", "vocabulary and bigrams"), *results[1:], strict=True):
        row(name, *(f"{b / a:.1f}×" for a, b in zip(small, large, strict=True)))


def dictation_build(_: Bench) -> None:
    seconds, memory = _compile(DICTATION, WORK.parent / "dictation")
    header("Source", "Seconds", "Times the imports alone", "GB")
    row("default dictation", f"{seconds:.0f}", f"{seconds / _peer():.0f}", f"{memory / 1000:.1f}")


def first_run(_: Bench) -> None:
    """What `make demo` runs, with no kernels, dictionaries or rules cached. The encoder is already downloaded."""
    with TemporaryDirectory() as cold:
        shutil.copytree(cache_dir(), Path(cold, "cache"), ignore=shutil.ignore_patterns(*_BUILT))
        settings = {"WFST_ASR_CACHE": f"{cold}/cache", "NUMBA_CACHE_DIR": f"{cold}/numba"}
        graph, clips = f"{cold}/graph", WORK.parent / "demo-clips"
        steps = (
            ("-m", "wfst_asr", "compile", DICTATION, "-o", graph),
            (WORK.parents[1] / "scripts/demo.py", graph, clips),
        )
        with patch.dict(os.environ, settings):
            seconds = sum(measure(*step)[0] for step in steps)
    header("Seconds", "Times the imports alone")
    row(f"{seconds:.0f}", f"{seconds / _peer():.0f}")


SECTIONS = (dictation_build, first_run, builds, scaling)
