"""Whether the papers' duration models earn their cost with the shipped acoustic models, on new voices."""

import time
from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from benchmarks.common import Bench, dictation
from experiments.common import Lab, table
from wfst_asr import Recognizer
from wfst_asr.acoustic.analysis import Analysis
from wfst_asr.acoustic.loading import load_model
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.tandem.model import TandemModel
from wfst_asr.evaluation.error_rates import Rate, character_error, clip_error
from wfst_asr.fst import flat
from wfst_asr.graph.folder import Graph
from wfst_asr.graph.self_loops import Duration, add_durations
from wfst_asr.hmm.folders import CLASSIC, DEFAULTS
from wfst_asr.hmm.prosody import Prosody
from wfst_asr.io.manifest import read_manifest
from wfst_asr.loading import Source
from wfst_asr.pipeline.engine import Engine
from wfst_asr.training.prosody import estimate_prosody, observations
from wfst_asr.util.resources import MODELS

SENTENCES, WORDS = 400, 1200
# Each task's `dev` sets, with the stride through their clips.
TASKS = {
    "Taiwanese words": {"nan-words-new-voice": 1, "nan-700": 2},
    "Mandarin dictation": {"cmn-aishell": 1},
    "Taiwanese dictation": {"nan-sentences": 3},
}
PLAIN, WEIGHT = "Geometric", 0.1
# A topology, or a prosody scheme and its weight. With this spread, a chain is no longer than its minimum needs.
ROWS: dict[str, tuple] = {
    PLAIN: (),
    "At least half the mean": Duration("hybrid", -3, 0.5),
    "State durations": ("states", WEIGHT),
    "Rates and syllables": ("syllables", WEIGHT),
}


def with_topology(graph: Graph, duration: Duration) -> Graph:
    """A geometric graph as it would be with another topology, which saves compiling dictation again."""
    fst, sources, topology = graph.fst, graph.fst.sources(), graph.topology
    kept = (fst.arcs["next"] != sources) | (fst.arcs["input"] == 0)
    arcs = fst.arcs[kept]
    leaving = -topology.transition_scale * np.log1p(-topology.stay[graph.labels["spectral"]])
    arcs["cost"] -= np.where(arcs["input"] > 0, leaving[arcs["input"]], 0)
    bare = flat.assemble(sources[kept], arcs, fst.states["final"], fst.start)
    changed = add_durations(bare, graph.labels, topology, duration)
    return replace(graph, fst=changed, packed=None, options=replace(graph.options, duration=duration))


def remembering(model: Model, seconds: list[float]) -> Model:
    """A tandem model that encodes each clip once for all the rows, and adds the time that took to `seconds`."""
    found, compute = {}, model.features

    def features(clip: Analysis) -> np.ndarray:
        if (key := clip.samples.tobytes()) not in found:
            start = time.thread_time()
            found[key] = compute(clip)
            seconds.append(time.thread_time() - start)
        return found[key]

    if isinstance(model, TandemModel):
        vars(model)["features"] = features
    return model


def run(lab: Lab) -> None:
    bench, encoding = Bench(lab.bench.corpus, "dev"), list[float]()
    models = cache(lambda name: remembering(load_model(MODELS / name), encoding))

    @cache
    def prosody() -> Prosody:
        """The shipped models have the same states, so one file serves both."""
        model = load_model(CLASSIC)
        if not (path := lab.work / "prosody.npz").exists():
            clips = lab.training_clips("cmn-sentences", SENTENCES)
            clips += read_manifest(bench.corpus / "nan-words.train.tsv")[:WORDS]
            estimate_prosody(observations(clips, model), model).save(path)
        return Prosody.load(path, model)

    @cache
    def folder(words: bool) -> Path:
        return bench.vocabulary("nan-18k") if words else lab.dictation or dictation()

    @lru_cache(2)
    def changed(words: bool, name: str) -> Graph:
        graph, change = Source(folder(words), model=Path("classic")).engine().graph, ROWS[name]
        if isinstance(change, Duration):
            return with_topology(graph, change)
        return replace(graph, prosody=prosody(), options=replace(graph.options, prosody=change)) if change else graph

    def decode(model: str, name: str, task: str) -> dict:
        speech = [each for own, stride in TASKS[task].items() for each in bench.speech(own)[::stride]]
        source = Source(folder(words := "words" in task), model=Path(model))
        vars(source)["loaded"] = Engine(changed(words, name), models(model))
        recognizer = Recognizer(source)
        recognizer.recognize(speech[0][1])
        encoding.clear()
        results, seconds = lab.timed(recognizer.recognize, (samples for _, samples in speech))
        seconds = round(seconds - sum(encoding), 2)
        errors, totals = (clip_error if words else character_error)(
            (clip.text, result.text) for (clip, _), result in zip(speech, results, strict=True)
        )
        if name == PLAIN:
            return {"errors": errors.tolist(), "error": round(Rate(errors, totals).percent, 1), "seconds": seconds}
        change = Rate(errors - lab.rows[f"{model}: {PLAIN}: {task}"]["errors"], totals)
        return {"change": [round(x, 1) for x in (change.percent, *change.interval())], "seconds": seconds}

    for name in ROWS:
        for model in DEFAULTS:
            for task in TASKS:
                lab.measure(f"{model}: {name}: {task}", decode, model, name, task)


def section(rows: dict) -> str:
    def cells(model: str, name: str) -> tuple[str, ...]:
        own, plain = ([rows[f"{model}: {row}: {task}"] for task in TASKS] for row in (name, PLAIN))
        cpu = sum(row["seconds"] for row in own) / sum(row["seconds"] for row in plain)
        figures = (
            f"{row['error']:.1f}" if name == PLAIN else "{:+.1f} ({:+.1f} to {:+.1f})".format(*row["change"])
            for row in own
        )
        return f"`{model}`", name, *figures, f"{cpu:.1f}"

    winners = [name for name, row in rows.items() if "change" in row and row["change"][2] < 0]
    verdict = (
        f"These gain by more than their intervals: {'; '.join(winners)}."
        if winners
        else "No row gains by more than its interval, so all are off by default."
    )
    return f"""## Durations with the shipped models

`shipped`, on `dev`, in new voices. The words are `nan-words-new-voice` and half of `nan-700`, against `nan-18k`.
Dictation is `cmn-aishell` and a third of `nan-sentences`. Prosody has a weight of {WEIGHT}, and is estimated on
{SENTENCES} Mandarin sentences and {WORDS:,} Taiwanese words. A model's first row is its error, and the others are
paired changes from that. CPU leaves out the encoder.

{table(("Model", "Durations", *TASKS, "CPU"), (cells(model, name) for model in DEFAULTS for name in ROWS))}

{verdict} The Taiwanese states' lengths come from
slow, isolated words, and a minimum harms only running Taiwanese.
"""
