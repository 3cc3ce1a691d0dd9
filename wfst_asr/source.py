"""The files that a recognizer is loaded from."""

from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path

from wfst_asr.acoustic.profile import Profile
from wfst_asr.errors import InputError
from wfst_asr.graph.folder import read_graph
from wfst_asr.listener import GraphListener, Listener
from wfst_asr.search.engine import Engine

SEGMENTAL = "segmental.npz"


@dataclass(frozen=True)
class Source:
    """Only the paths travel to a cluster's workers, and each loads them for itself."""

    graph: Path | None = None
    profile: Path | None = None
    words: Path | None = None
    model: Path | None = None
    lang: str = "both"

    def __reduce__(self) -> tuple:
        values = (getattr(self, field.name) for field in fields(self))
        return Source, tuple(value.absolute() if isinstance(value, Path) else value for value in values)

    @cached_property
    def listener(self) -> Listener:
        if self.model and (self.model / SEGMENTAL).exists():
            if self.graph or self.profile or self.words:
                raise InputError(f"{self.model}: an isolated-syllable model takes no graph, profile or words")
            from wfst_asr.isolated.listener import SyllableListener

            return SyllableListener.load(self.model / SEGMENTAL)
        if self.graph:
            graph = read_graph(self.graph, self.model)
        else:
            from wfst_asr.graph.default import default_graph

            graph = default_graph(self.lang, self.model)
        if self.words:
            from wfst_asr.graph.added_words import with_words
            from wfst_asr.lexicon.lexicon import Lexicons
            from wfst_asr.rules.cascade import Cascade

            graph = with_words(graph, self.words, Cascade(), Lexicons())
        profile = Profile.load(self.profile) if self.profile else None
        if profile and profile.model_id != graph.model.id:
            from wfst_asr.training.adaptation import refitted

            profile = refitted(profile, graph.model, self.profile)
        return GraphListener(Engine(graph, profile))


def with_graph(listener: Listener, purpose: str) -> GraphListener:
    if not isinstance(listener, GraphListener):
        raise InputError(f"an isolated-syllable model cannot {purpose}; use a graph")
    return listener
