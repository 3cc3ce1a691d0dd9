"""The files that a recognizer is loaded from, and the sessions that they give."""

import logging
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from functools import cache, cached_property, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from wfst_asr.acoustic.loading import choose_model
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.profile import Profile
from wfst_asr.acoustic.tandem.model import TandemModel
from wfst_asr.errors import InputError
from wfst_asr.graph.folder import Graph, read_graph
from wfst_asr.graph.limits import Limits
from wfst_asr.graph.origin import Text
from wfst_asr.hmm.folders import model_folders
from wfst_asr.pipeline.engine import Engine
from wfst_asr.pipeline.hot_words import HotWords
from wfst_asr.pipeline.session import GraphSession, KeywordSession, Session
from wfst_asr.pipeline.user import WORDS, User
from wfst_asr.second_pass.networks import available
from wfst_asr.util.resources import MODELS

SEGMENTAL = "segmental.npz"


@dataclass(frozen=True)
class Source:
    """Only the fields travel to a cluster's workers, and each loads the files for itself."""

    graph: Path | None = None
    profile: Path | Profile | None = None
    words: Path | None = None
    model: Path | None = None
    lang: str = "both"
    accent: str | None = None
    grammar: tuple[Text, Limits] | None = None
    lists: Mapping[str, Text] = field(default_factory=dict)
    fast: bool = False
    spot: bool = False
    fallback: bool = False
    dictation: Path | None = None
    user: Path | None = None

    def __reduce__(self) -> tuple:
        values = (getattr(self, each.name) for each in fields(self))
        return Source, tuple(x.absolute() if isinstance(x, Path) and x.exists() else x for x in values)

    def session(self, nbest: int = 1, *, live: bool = False, words: Sequence[str] = ()) -> Session:
        """`words` are hot words for this session alone."""
        hot_words = self._hot_words(words) if words else None
        if not isinstance(self.loaded, Engine):
            return self.loaded(nbest)
        if live and self.loaded.traits.spots:
            return KeywordSession(self.loaded)
        return GraphSession(self.loaded, nbest, live=live, hot_words=hot_words)

    def _hot_words(self, words: Sequence[str]) -> HotWords:
        engine = self.engine("take hot words")
        if not (dictation := engine if engine.traits.free_text else engine.dictation):
            raise InputError("words can be added only to dictation; put them in the graph's own list or grammar")
        return HotWords(dictation.model.units, _compiler().spoken_forms(dictation.graph, words))

    def engine(self, purpose: str = "search a graph") -> Engine:
        if not isinstance(self.loaded, Engine):
            raise InputError(f"an isolated-syllable model cannot {purpose}; use a graph")
        return self.loaded

    def with_profile(self, profile: Profile | None) -> "Source":
        """Without reading the files again."""
        adapted = replace(self, profile=profile)
        vars(adapted)["loaded"] = self.engine("adapt").with_profile(profile)
        return adapted

    def with_graph(self, graph: Graph, **changes: Any) -> "Source":
        """For a graph that is already made from the changed fields. The model is shared."""
        changed, engine = replace(self, **changes), self.engine()
        dictation = engine if engine.traits.free_text else engine.dictation
        vars(changed)["loaded"] = changed._engine(graph, engine.trained, engine.model.profile, dictation)
        return changed

    def with_user(self, folder: Path) -> "Source":
        """The model is shared, unless there is a user already. The user's voice takes the place of any profile."""
        changed, engine = replace(self, user=folder, profile=None), self.engine("take a user")

        def own(graph: Graph, dictation: Engine | None = None) -> Engine:
            return changed._engine(changed._for_user(graph), engine.trained, changed._user.profile, dictation)

        if not self.user:
            vars(changed)["loaded"] = own(engine.graph, engine.dictation and own(engine.dictation.graph))
        return changed

    @cached_property
    def _user(self) -> User:
        return User.load(self.user) if self.user else User()

    def _for_user(self, graph: Graph) -> Graph:
        """A grammar or a list keeps its own words."""
        if not self.user or not graph.options.traits.free_text:
            return graph
        if any(word.lang in ("", *graph.options.languages) and word.weight != "0" for word in self._user.words):
            if find_spec("pynini"):
                graph = _compiler().with_added_words(graph, self.user / WORDS)
            else:
                logging.getLogger(__name__).warning("%s: is left out, as adding words needs pynini", self.user / WORDS)
        return self._user.applied(graph)

    @cached_property
    def loaded(self) -> Engine | Callable[[int], Session]:
        if self.model and (self.model / SEGMENTAL).exists():
            return self._isolated(self.model / SEGMENTAL)
        profile = Profile.load(self.profile) if isinstance(self.profile, Path) else self.profile
        profile = profile or self._user.profile
        model = cache(partial(choose_model, model_folders(self.model, self.graph or MODELS), profile))
        if self.grammar:
            graph = _compiler().from_text(*self.grammar, self.lang, model(), spot=self.spot)
        else:
            graph = read_graph(self.graph, model) if self.graph else self._dictation(model())
        if self.words and not self._dictates(graph):
            graph = _compiler().with_added_words(graph, self.words)
        graph = _compiler().with_lists(graph, self.lists) if self.lists else graph
        return self._engine(self._for_user(graph), model(), profile)

    def _dictates(self, graph: Graph) -> bool:
        """Whether the graph needs one for dictation beside it."""
        if self.fallback and not graph.options.traits.one_sentence:
            raise InputError("only a grammar or a list of commands can fall back to dictation; leave out the fallback")
        return self.fallback or graph.options.fallback or graph.has_free_text

    def _engine(self, graph: Graph, model: Model, profile: Profile | None, dictation: Engine | None = None) -> Engine:
        """A `dictation` that is already loaded is shared."""
        if self._dictates(graph):
            dictation = dictation or self._engine_for_dictation(graph, model, profile)
            return Engine(_falling_back(graph) if self.fallback else graph, model, profile, dictation=dictation)
        wanted = graph.options.wants_second_pass and not self.fast
        whisper = available(model.encoder.weights) if wanted and isinstance(model, TandemModel) else None
        return Engine(graph, model, profile, whisper=whisper)

    def _engine_for_dictation(self, beside: Graph, model: Model, profile: Profile | None) -> Engine:
        languages = beside.options.languages
        own = Source(model=self.model, lang="both" if len(languages) > 1 else languages[0], fast=self.fast)
        folder = self.dictation or beside.dictation
        graph = read_graph(folder, lambda: model) if folder else own._dictation(model)
        if not graph.options.traits.free_text:
            raise InputError(f"{folder}: is not dictation; give a graph whose recipe says dictation = true")
        graph = _compiler().with_added_words(graph, self.words) if self.words else graph
        return own._engine(self._for_user(graph), model, profile)

    def _dictation(self, model: Model) -> Graph:
        from wfst_asr.graph.compiler import cached_dictation
        from wfst_asr.graph.inputs import decoding_options
        from wfst_asr.graph.recipe import DICTATION, read_recipe
        from wfst_asr.warm_up.first_run import preparation

        recipe = read_recipe(DICTATION, self.lang, self.model, self.accent)
        folder = cached_dictation(recipe, checked=False, meanwhile=preparation(recipe))
        with suppress(InputError):
            graph = read_graph(folder, lambda: model)
            return replace(graph, options=replace(graph.options, **decoding_options(recipe)))
        return read_graph(cached_dictation(recipe), lambda: model)

    def _isolated(self, path: Path) -> Callable[[int], Session]:
        from wfst_asr.converter import Converter
        from wfst_asr.isolated.adapted import load_isolated
        from wfst_asr.isolated.session import SyllableSession

        if self.graph or self.profile or self.words or self.user:
            raise InputError(f"{self.model}: an isolated-syllable model takes no graph, profile or words, nor a user")
        model = load_isolated(path)
        return partial(SyllableSession, model, Converter.load(model.lang).convert)


def _falling_back(graph: Graph) -> Graph:
    """A list that rejects nothing of itself now does."""
    return replace(graph, options=replace(graph.options, fallback=True, threshold=graph.options.threshold or None))


def _compiler() -> Any:
    """Imported late, as it needs pynini."""
    from wfst_asr.graph import in_memory

    return in_memory
