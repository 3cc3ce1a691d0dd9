"""The search, the scoring and the whole pipeline, each against a peer in the same run, on one thread."""

import json
import shutil
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import recordings
from benchmarks.common import WORK, Bench, Speech, dictation, header, phrase_grammar, recognize, row
from wfst_asr import Recognizer
from wfst_asr.acoustic.analysis import analyse
from wfst_asr.acoustic.mixtures import Mixtures
from wfst_asr.acoustic.scoring import all_costs, load_block, score_row
from wfst_asr.acoustic.tuning import SearchSettings
from wfst_asr.decoder.decoder import Decoder
from wfst_asr.decoder.frame_rate import EVERY_FRAME
from wfst_asr.decoder.pruning import Pruning
from wfst_asr.decoder.scores import BLOCK, TableScorer
from wfst_asr.fst import flat
from wfst_asr.hmm.folders import TUNING
from wfst_asr.io.audio import RATE
from wfst_asr.pipeline.engine import Engine
from wfst_asr.pipeline.search import adapted
from wfst_asr.pipeline.search import search as last_pass
from wfst_asr.util.jit import kernel
from wfst_asr.util.resources import MODELS

_SENTENCES, _WIDE_TOKENS = 120, 12_000
_PEER = "FasterDecoder's search"


class Stopwatch(Counter):
    """Seconds of this process's CPU time, by name."""

    def time(self, name: str, function: Callable, *arguments: object):
        start = time.process_time()
        result = function(*arguments)
        self[name] += time.process_time() - start
        return result


@contextmanager
def kaldi(engine: Engine, pruning: Pruning) -> Iterator[Callable[[np.ndarray], tuple[float, list[int]]]]:
    """FasterDecoder on the engine's graph, with a column of scores for each spectral state."""
    fst = engine.graph.fst
    arcs = fst.arcs.copy()
    arcs["input"] = np.where(arcs["input"] > 0, engine.graph.labels["spectral"][arcs["input"]] + 1, 0)
    with (WORK / "kaldi.fst").open("wb") as stream:
        stream.writelines(flat.serialize(fst._replace(arcs=arcs)))
    command = [sys.executable, Path(__file__).with_name("kaldi_peer.py"), WORK / "kaldi.fst", *map(str, pruning[:3])]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peer:

        def decode(table: np.ndarray) -> tuple[float, list[int]]:
            np.save(WORK / "scores.npy", -table[:, : len(engine.model.spectral)])
            print(WORK / "scores.npy", file=peer.stdin, flush=True)
            return json.loads(peer.stdout.readline())

        yield decode
    for name in ("kaldi.fst", "scores.npy"):
        (WORK / name).unlink()


def sentences(bench: Bench, count: int) -> Speech:
    """Evenly spaced clips of both languages."""
    both = bench.speech("cmn-sentences") + bench.speech("nan-sentences")
    return [both[i] for i in np.linspace(0, len(both) - 1, count).astype(int)]


def search(bench: Bench, graph: Path | None = None, count: int = _SENTENCES) -> None:
    """Each clip goes to both decoders and then through the pipeline, so that a busy spell slows all alike.

    Kaldi's labels have one score each, so both decoders get the spectral stream's alone. Ours still adds the other's 0.
    """
    engine, speech = bench.engine(graph or dictation()), sentences(bench, count)
    last, recognizer = engine.search.last._replace(lattice_beam=0.0), bench.recognizer(graph or dictation(), fast=True)
    watch, agreed = Stopwatch(), 0
    with kaldi(engine, last) as peer, engine.decoder() as own:
        engine.languages.weigh(own)
        scorer = own.scorer
        decoder = Decoder(engine.graph.network, TableScorer.of(scorer.rows, len(scorer.costs)), last)
        for number, (_, samples) in enumerate([speech[0], *speech]):
            if number == 1:  # The first turn loaded the kernels.
                watch, agreed = Stopwatch(), 0
            clip = watch.time("Spectra and pitch", analyse, samples)
            seen = watch.time("Features, and any first pass", engine.scoring.observe, clip)
            features = watch.time("Features, and any first pass", adapted, engine, own, *seen)[0]
            watch.time("Last pass and rescoring", last_pass, engine, own, features)
            table = all_costs(scorer, features)
            table[:, len(engine.model.spectral) :] = 0
            seconds, words = peer(table)
            watch[_PEER] += seconds
            agreed += words == watch.time("Our search", decoder.decode, table).words().tolist()
            watch.time("Our whole first pass", recognizer.recognize, samples)
    audio = sum(len(samples) for _, samples in speech) / RATE
    header("Stage", "CPU seconds for 100 s of audio", "Times as fast as FasterDecoder's search")
    for name, seconds in watch.items():
        row(name, f"{100 * seconds / audio:.2f}", f"{watch[_PEER] / seconds:.1f}")
    print(f"\nThe same words on {agreed} of {len(speech)} clips, at beam {last.beam:g} and {last.max_active} tokens.")


def dense_scorer(mixtures: Mixtures) -> Callable[[np.ndarray], np.ndarray]:
    """Every mixture's cost by one float32 matrix product and a log-sum-exp."""
    precisions, starts = 1 / mixtures.variances, mixtures.first[:-1]
    constants = np.log(mixtures.weights) - 0.5 * (
        np.log(2 * np.pi * mixtures.variances) + mixtures.means**2 * precisions
    ).sum(axis=1)
    matrix = np.hstack([-0.5 * precisions, mixtures.means * precisions, constants[:, None]], dtype=np.float32).T.copy()

    def costs(frames: np.ndarray) -> np.ndarray:
        each = np.hstack([frames**2, frames, np.ones((len(frames), 1), np.float32)]) @ matrix
        peak = each.max(axis=1, keepdims=True)
        np.exp(np.maximum(np.subtract(each, peak, out=each), -80, out=each), out=each)
        return -np.log(np.add.reduceat(each, starts, axis=1)) - peak

    return costs


@kernel
def _score_again(scorer, features, needed):
    for block in range(len(needed)):
        load_block(scorer, features, block * BLOCK)
        for index in np.flatnonzero(needed[block]):
            score_row(scorer, index)


def _needed(decoder: Decoder, features: np.ndarray) -> np.ndarray:
    """(blocks, rows): which mixtures the search asks for."""
    decoder.start()
    rows = []
    for start in range(0, len(features), BLOCK):
        decoder.advance(features[start : start + BLOCK])
        rows.append(np.isfinite(decoder.scorer.costs[:, 0]))
    return np.array(rows)


def scoring(bench: Bench) -> None:
    words = bench.speech("nan-words")
    tasks = {
        "Dictation": (dictation(), sentences(bench, 20)),
        "A grammar of 100 phrases": (phrase_grammar("reject-nan-words", words, 100, 0)[0], words[::20]),
    }
    header("Graph", "Mixtures needed", "Times as fast as the dense product")
    for name, (graph, speech) in tasks.items():
        engine, watch, shares = bench.engine(graph), Stopwatch(), []
        streams = [dense_scorer(engine.model.spectral), dense_scorer(engine.model.pitch)]
        for number, (_, samples) in enumerate([speech[0], *speech]):
            watch = watch if number != 1 else Stopwatch()
            with engine.decoder() as decoder:
                features = adapted(engine, decoder, *engine.scoring.observe(analyse(samples)))[0]
                decoder.pruning = engine.search.last
                needed = _needed(decoder, features)
                watch.time("ours", _score_again, decoder.scorer, features, needed)
            for dense, columns in zip(streams, np.hsplit(features, [engine.model.spectral.dimension]), strict=True):
                watch.time("dense", dense, columns)
            shares.append(needed.mean())
        row(name, f"{np.mean(shares):.0%}", f"{watch['dense'] / watch['ours']:.1f}")


def very_wide(search: SearchSettings) -> SearchSettings:
    """Every pass with a wider beam, twice the tokens or more, and exact scores on every frame."""
    wide = Pruning(search.last.beam + 4, _WIDE_TOKENS, 1000)
    last = wide._replace(lattice_beam=search.last.lattice_beam + 1)
    return replace(search, first=wide, last=last, quantised=False, frame_rate=EVERY_FRAME)


def very_wide_model(bench: Bench, graph: Path) -> Path:
    model = bench.engine(graph).trained
    tuning = replace(model.tuning, closed=very_wide(model.tuning.closed), dictation=very_wide(model.tuning.dictation))
    shutil.copytree(MODELS / bench.model, WORK / "wide", dirs_exist_ok=True)
    tuning.save(WORK / "wide" / TUNING)
    return WORK / "wide"


def pruning(bench: Bench) -> None:
    """On `dev`, whatever the split."""
    dev = Bench(bench.corpus, "dev", bench.model)
    header("Set", "Default", "Very wide and exact")
    for name in recordings.SETS:
        graph = recordings.graph_of(dev, name)
        recognizer = Recognizer.load(graph, model=very_wide_model(bench, graph))
        measure = dev.error if "words" in name or "places" in name else dev.characters
        results = dev.results(name, graph), recognize(recognizer, (samples for _, samples in dev.speech(name)))
        row(name, *(f"{measure(name, each).percent:.1f}%" for each in results))


SECTIONS = (search, scoring, pruning)
