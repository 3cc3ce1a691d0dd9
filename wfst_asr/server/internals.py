"""All that the server knows of a recognizer beyond the public API."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from wfst_asr.graph.folder import read_graph
from wfst_asr.hmm.folders import SHIPPED, model_folders
from wfst_asr.io.audio import RATE
from wfst_asr.io.live import hum
from wfst_asr.loading import Source
from wfst_asr.pipeline.engine import Engine
from wfst_asr.pipeline.recognition import recognize
from wfst_asr.pipeline.results import joined
from wfst_asr.pipeline.segmenter import Utterance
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


def unadapted(recognizer: Recognizer) -> Source:
    """The files for a first pass that knows no one's voice or words."""
    return replace(recognizer._source, fast=True, profile=None, words=None, fallback=False, user=None)


def is_dictation(recognizer: Recognizer) -> bool:
    return _engine(recognizer).traits.free_text


def shedding(recognizer: Recognizer, busy: Callable[[], bool]) -> Recognizer:
    """The same, except that it leaves out the second pass whenever it is `busy`."""
    shed = Recognizer(recognizer._source.with_graph(_engine(recognizer).graph))
    for engine in filter(None, (_engine(shed), _engine(shed).dictation)):
        engine.busy = busy
    return shed


def with_graph(recognizer: Recognizer, folder: Path) -> Recognizer:
    """The model and the profile are shared."""
    return Recognizer(recognizer._source.with_graph(read_graph(folder, lambda: _engine(recognizer).trained)))


def for_one_command(recognizer: Recognizer) -> Callable[[np.ndarray, Sequence[str]], Result] | None:
    """For a grammar, what recognises some samples as one sentence, whatever pauses they have. It never falls back."""
    engine = _engine(recognizer)
    if not engine.traits.waits:
        return None
    graph = replace(engine.graph.without_loop(), options=replace(engine.graph.options, fallback=False))
    source = recognizer._source.with_graph(graph, fallback=False)

    def as_one(samples: np.ndarray, words: Sequence[str]) -> Result:
        # With only a fallback, no dictation is left to take hot words.
        with closing(source.session(words=words if graph.has_free_text else ())) as session:
            return joined((outcome.result for outcome in session.recognize(Utterance(0, samples))), 1)

    return as_one


def check_hot_words(recognizer: Recognizer, words: Sequence[str]) -> None:
    recognizer._source.session(words=words).close()


def warm_up(recognizer: Recognizer) -> list[Result]:
    """Load the kernels and tables, so that the first client is not kept waiting."""
    if dictation := _engine(recognizer).dictation:
        recognize(dictation, Utterance(0, hum(RATE)))
    stream = recognizer.stream(nbest=2)
    results = stream.feed(hum(RATE))
    stream.partial()
    return results + stream.finish()


def results(recognizer: Recognizer, blocks: Iterable[np.ndarray], words: Sequence[str] = ()) -> Iterator[Result]:
    """Those that `recognize` would join, each as soon as its sentence is heard."""
    with closing(recognizer._source.session(words=words)) as session:
        for utterance in session.segmenter.split(blocks):
            yield from (outcome.result for outcome in session.recognize(utterance))


def threshold(recognizer: Recognizer) -> float:
    return _engine(recognizer).threshold


def never_rejecting(recognizer: Recognizer) -> Recognizer:
    graph = _engine(recognizer).graph
    return Recognizer(recognizer._source.with_graph(replace(graph, options=replace(graph.options, threshold=0.0))))
