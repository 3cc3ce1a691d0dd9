"""All that the server knows of a recognizer beyond the public API."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from wfst_asr.graph.folder import read_graph
from wfst_asr.hmm.folders import SHIPPED, model_folders
from wfst_asr.io.audio import RATE
from wfst_asr.io.live import hum
from wfst_asr.pipeline.engine import Engine
from wfst_asr.recognizer import Recognizer
from wfst_asr.result import Result
from wfst_asr.util.resources import MODELS


def _engine(recognizer: Recognizer) -> Engine:
    return recognizer._source.engine("be served")


def model_folder(recognizer: Recognizer) -> Path:
    """Of the model that was chosen, if there was a choice."""
    source, name = recognizer._source, SHIPPED.get(_engine(recognizer).model.front_end)
    folders = model_folders(source.model, source.graph or MODELS)
    return next((folder for folder in folders if folder.name == name), folders[0]).resolve()


def is_dictation(recognizer: Recognizer) -> bool:
    return _engine(recognizer).traits.free_text


def shedding(recognizer: Recognizer, busy: Callable[[], bool]) -> Recognizer:
    """The same, except that it leaves out the second pass whenever it is `busy`."""
    shed = Recognizer(recognizer._source.with_graph(_engine(recognizer).graph))
    _engine(shed).busy = busy
    return shed


def with_graph(recognizer: Recognizer, folder: Path) -> Recognizer:
    """The model and the profile are shared."""
    return Recognizer(recognizer._source.with_graph(read_graph(folder, lambda: _engine(recognizer).trained)))


def warm_up(recognizer: Recognizer) -> list[Result]:
    """Load the kernels and tables, so that the first client is not kept waiting."""
    stream = recognizer.stream(nbest=2)
    results = stream.feed(hum(RATE))
    stream.partial()
    return results + stream.finish()


def results(recognizer: Recognizer, blocks: Iterable[np.ndarray]) -> Iterator[Result]:
    """Those that `recognize` would join, each as soon as its sentence is heard."""
    with closing(recognizer._source.session()) as session:
        for utterance in session.segmenter.split(blocks):
            yield from (outcome.result for outcome in session.recognize(utterance))


def threshold(recognizer: Recognizer) -> float:
    return _engine(recognizer).threshold


def never_rejecting(recognizer: Recognizer) -> Recognizer:
    graph = _engine(recognizer).graph
    return Recognizer(recognizer._source.with_graph(replace(graph, options=replace(graph.options, threshold=0.0))))
