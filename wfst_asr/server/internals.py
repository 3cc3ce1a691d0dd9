"""All that the server knows of a recognizer beyond the public API."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from wfst_asr.hmm.folders import SHIPPED, model_folders
from wfst_asr.pipeline.engine import Engine
from wfst_asr.recognizer import Recognizer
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


def threshold(recognizer: Recognizer) -> float:
    return _engine(recognizer).threshold


def never_rejecting(recognizer: Recognizer) -> Recognizer:
    graph = _engine(recognizer).graph
    return Recognizer(recognizer._source.with_graph(replace(graph, options=replace(graph.options, threshold=0.0))))
