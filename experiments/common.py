"""What every experiment needs: models, graphs, and rows of results that are kept once they are measured."""

import json
import logging
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.common import BUILD, Bench
from wfst_asr.acoustic.analysis import Analysis, analyse
from wfst_asr.acoustic.tuning import SearchSettings
from wfst_asr.decoder.decoder import BestPath
from wfst_asr.decoder.pruning import Pruning
from wfst_asr.evaluation.error_rates import Rate
from wfst_asr.graph.compiler import compile_graph
from wfst_asr.graph.folder import Graph
from wfst_asr.graph.recipe import Recipe
from wfst_asr.hmm.folders import FILENAME
from wfst_asr.hmm.unit_sets import find_unit_set, read_unit_set
from wfst_asr.io.manifest import Clip, read_manifest
from wfst_asr.loading import Source
from wfst_asr.pipeline.engine import Engine
from wfst_asr.pipeline.search import best_path
from wfst_asr.training.stages import Settings, full_size
from wfst_asr.training.train import train
from wfst_asr.util.parallel import ordered_map
from wfst_asr.util.storage import replacing_file

WORK = BUILD / "experiments"
RESULTS = Path(__file__).with_name("results")
# Fixed apart from the recognizer's defaults, so that rows measured at different times compare.
SEARCH = SearchSettings(Pruning(10, 1000, 100), Pruning(14, 4000, 200, 8), (0.085, 0.085))
UNEXPLAINED = "Its cause has not been measured."


def texts_of(graph: Graph, outputs: Iterable[int]) -> list[str]:
    return [graph.words[output - 1].text for output in outputs if output]


def best_of(engine: Engine, features: np.ndarray, pruning: Pruning) -> BestPath:
    with engine.decoder() as decoder:
        return best_path(engine, decoder, features, pruning)


def read_rows(path: Path) -> dict:
    return json.loads(path.read_bytes()) if path.exists() else {}


class Lab:
    """One experiment. Rows on `test` are kept in the repository, and those on `dev` in the build folder."""

    def __init__(self, name: str, corpus: Path, split: str, jobs: int = 1, dictation: Path | None = None) -> None:
        self.bench, self.work, self.jobs = Bench(corpus, split, "classic"), WORK / name, jobs
        self.dictation = dictation
        self._path = RESULTS / f"{name}.json" if split == "test" else self.work / f"{split}.json"
        self.rows = read_rows(self._path)
        self.analysed: Callable[[str], list[tuple[Clip, Analysis]]] = cache(self._analysed)

    def measure(self, name: str, function: Callable[..., dict], *arguments: object) -> None:
        """Unless this row is there already."""
        if name not in self.rows:
            self.rows[name] = function(*arguments)
            logging.getLogger("experiments").info("%s: %s", name, self.rows[name])
            lines = (f" {json.dumps(key)}: {json.dumps(row)}" for key, row in self.rows.items())
            with replacing_file(self._path) as temporary:
                temporary.write_text("{\n" + ",\n".join(lines) + "\n}\n")

    def training_clips(self, name: str, count: int) -> list[Clip]:
        """Evenly spread over the set."""
        clips = read_manifest(self.bench.corpus / f"{name}.train.tsv")
        return [clips[i * len(clips) // count] for i in range(min(count, len(clips)))]

    def _analysed(self, name: str) -> list[tuple[Clip, Analysis]]:
        return [(clip, analyse(samples)) for clip, samples in self.bench.speech(name)]

    def model(self, name: str, clips: Sequence[Clip], settings: Settings, parent: Settings | None = None) -> Path:
        """With a `parent` of the same units, its states are tied and grown again from that model's alignment."""
        if not ((folder := self.work / name) / FILENAME).exists():
            if parent:
                data, model = train(clips, self.work / "parent", parent, WORK / "training", self.jobs)
                full_size(data, model, settings.for_frames(int(data.label_frames.sum()))).save(folder)
            else:
                train(clips, folder, settings, WORK / "training", self.jobs)
        return folder

    def engine(self, name: str, recipe: Recipe) -> Engine:
        compile_graph(recipe, self.work / f"{name}.graph")
        engine = Source(self.work / f"{name}.graph").engine()
        return Engine(engine.graph, engine.trained, None, SEARCH)

    def timed(self, function: Callable, items: Iterable) -> tuple[list, float]:
        """The function of each item, and the CPU seconds that all but loading its kernels took."""

        def run(item: object) -> tuple[object, float]:
            start = time.thread_time()
            return function(item), time.thread_time() - start

        items = list(items)
        function(items[0])
        results, seconds = zip(*ordered_map(run, items, self.jobs), strict=True)
        return list(results), round(sum(seconds), 2)


def plain(units: str, components: int, **tying: object) -> Settings:
    """As the papers train: cepstra with deltas, no augmented copies, and no transforms."""
    declared, own = read_unit_set(find_unit_set(units))
    return Settings(declared, replace(own, **tying), copies=0, components=components, plain=True)


def figure(rate: Rate, *, right: bool = False) -> list[float]:
    """A percentage with its 95% limits: of errors, or of what is `right`."""
    low, high = rate.interval()
    return [round(x, 1) for x in ((100 - rate.percent, 100 - high, 100 - low) if right else (rate.percent, low, high))]


def shown(figures: Sequence[float]) -> str:
    return "{:.1f} ({:.1f}–{:.1f})".format(*figures)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [f"| {' | '.join(map(str, cells))} |" for cells in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def departures(paper: dict[str, float], ours: dict[str, list[float]], causes: dict[str, str]) -> str:
    """The cause of each step down a table that goes against the paper's by more than its row's interval."""
    against = [
        b
        for a, b in pairwise(paper)
        if (paper[b] - paper[a]) * (ours[b][0] - ours[a][0]) < 0 and not ours[b][1] <= ours[a][0] <= ours[b][2]
    ]
    lines = (f"**{name}** goes against the paper's step. {causes.get(name, UNEXPLAINED)}" for name in against)
    return "\n\n".join(lines) or "No step down the table goes against the paper's by more than its interval."
