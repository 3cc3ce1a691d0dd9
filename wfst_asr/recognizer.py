"""The public way to recognise speech."""

import json
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.graph.limits import Limits
from wfst_asr.graph.origin import Text
from wfst_asr.graph.recipe import located
from wfst_asr.io.audio import RATE, array_blocks, channel_blocks, file_blocks
from wfst_asr.io.manifest import Clip
from wfst_asr.io.textfiles import MAX_BYTES, read_bytes
from wfst_asr.loading import Source
from wfst_asr.pipeline.batch import Division, recognize_clips, with_speakers
from wfst_asr.pipeline.diarization import Speakers
from wfst_asr.pipeline.engine import Engine
from wfst_asr.pipeline.enrolment import unsupervised_profile
from wfst_asr.pipeline.listener import Listener
from wfst_asr.pipeline.results import gathered
from wfst_asr.pipeline.user import user_folder
from wfst_asr.pipeline.wake import Sleeper
from wfst_asr.result import Result
from wfst_asr.stream import Stream
from wfst_asr.util.languages import LANGUAGES
from wfst_asr.util.parallel import workers_for

MAX_NBEST = 200
PathLike = str | os.PathLike[str]
Audio = PathLike | np.ndarray


class Recognizer:
    """A loaded graph. Make one with `load`; threads may share it."""

    def __init__(self, source: Source) -> None:
        self._source = source
        source.loaded  # noqa: B018  Faults in the files are raised here.

    @classmethod
    def load(
        cls,
        graph: PathLike | None = None,
        *,
        profile: PathLike | None = None,
        words: PathLike | None = None,
        model: PathLike | None = None,
        lang: str = "both",
        accent: PathLike | None = None,
        fast: bool = False,
        fallback: bool = False,
        dictation: PathLike | None = None,
        user: PathLike | None = None,
    ) -> "Recognizer":
        """Open a compiled graph, or bilingual dictation, which is compiled on first use.

        `words` is a list of names to add to dictation. `model` is "standard", "classic" or a folder,
        and must tie its states as the graph does. An isolated-syllable model needs no graph.
        `lang` narrows the default dictation to "cmn" or "nan", and `accent` fits it to a name or a rule file.
        `fast` leaves out dictation's second pass. With `fallback`, what a grammar rejects is dictated.
        That, and a grammar's free text, use the default dictation unless `dictation` names a graph.
        `user` is the name, or the folder, of someone whom `wfst-asr learn` has learnt.
        """
        if lang not in (*LANGUAGES, "both") or (graph and lang != "both"):
            raise ValueError(f"lang must be one of {LANGUAGES}, and a graph's own is fixed when it is compiled")
        if graph and accent:
            raise ValueError("a graph's accent is fixed when it is compiled")
        paths = (None if path is None else Path(path) for path in (graph, profile, words, model, dictation))
        graph, profile, words, model, dictation = paths
        source = Source(graph, profile, words, model, lang, located(str(accent)) if accent else None)
        folder = None if user is None else user_folder(user)
        return cls(replace(source, fast=fast, fallback=fallback, dictation=dictation, user=folder))

    @classmethod
    def from_grammar(
        cls, text: str, *, lang: str = "both", model: "PathLike | Recognizer | None" = None,
        seconds: float = 60, gigabytes: float = 2,
    ) -> "Recognizer":  # fmt: skip
        """Compile a JSGF grammar, which may import only the library, within limits of time and memory. Needs pynini.

        `model` is as for `load`, or a recognizer whose model and profile are to be shared.
        """
        return cls._compiled(Text("grammar", _encoded(text)), lang, model, Limits(seconds / 60, gigabytes))

    @classmethod
    def from_phrases(
        cls, phrases: Iterable[str], *, lang: str = "both", model: "PathLike | Recognizer | None" = None,
        seconds: float = 60, gigabytes: float = 2, spot: bool = False,
    ) -> "Recognizer":  # fmt: skip
        """Like `from_grammar`, for any one of the phrases. A string is taken as one phrase a line.

        With `spot`, they are keywords to be found in any speech.
        """
        lines = _lines(phrases)
        if spot:
            return cls._compiled(_listed("phrases", lines), lang, model, Limits(seconds / 60, gigabytes), spot=True)
        quoted = ['"' + re.sub(r'(["\\])', r"\\\1", re.sub(r"[\s=]+", " ", line)) + '"' for line in lines]
        choices = "\n| ".join(line if line.strip('" ') else "<VOID>" for line in quoted) or "<VOID>"
        text = Text("phrases", _encoded(f"public <phrase> = {choices};"))
        return cls._compiled(text, lang, model, Limits(seconds / 60, gigabytes))

    @classmethod
    def _compiled(
        cls, text: Text, lang: str, model: "PathLike | Recognizer | None", limits: Limits, *, spot: bool = False
    ) -> "Recognizer":
        if lang not in (*LANGUAGES, "both"):
            raise ValueError(f"lang must be both or one of {LANGUAGES}")
        if not isinstance(model, Recognizer):
            return cls(
                Source(model=None if model is None else Path(model), lang=lang, grammar=(text, limits), spot=spot)
            )
        from wfst_asr.graph.in_memory import from_text

        source = model._source
        graph = from_text(text, limits, lang, source.engine().graph.topology, spot=spot)
        own = partial(source.with_graph, words=None, lists={}, fallback=False)
        return cls(own(graph, lang=lang, grammar=(text, limits), spot=spot))

    def with_list(self, name: str, words: PathLike | Iterable[str | Mapping[str, Any]]) -> "Recognizer":
        """A recognizer whose grammar has these words in one of its lists. This one and its streams are unchanged.

        `words` is a file, or else words, each a string or a mapping with a list's columns. Needs pynini.
        """
        from wfst_asr.graph.in_memory import with_lists

        if isinstance(words, str | os.PathLike):
            text = Text(os.fspath(words), read_bytes(Path(words), MAX_BYTES + 1))
        else:
            text = _listed(name, words)
        graph = with_lists(self._source.engine("replace a list").graph, {name: text})
        return Recognizer(self._source.with_graph(graph, lists={**self._source.lists, name: text}))

    def with_user(self, user: PathLike) -> "Recognizer":
        """A recognizer for a `user`, as in `load`, which shares this one's model. This one is unchanged."""
        return Recognizer(self._source.with_user(user_folder(user)))

    def written(self, result: Result, *, script: str | None = None, readable: bool = False) -> Result:
        """The result in a script: traditional, simplified, pinyin, tailo or poj. `readable` adds digits and stops."""
        from wfst_asr.writing.readable import for_readers
        from wfst_asr.writing.scripts import in_script

        loaded = self._source.loaded
        graph = loaded.graph if isinstance(loaded, Engine) else None
        return in_script(for_readers(result, graph, script) if readable else result, script)

    def adapted_to(self, recordings: Iterable[Audio], *, rate: int = RATE) -> "Recognizer":
        """A recognizer for the one speaker of these untranscribed recordings. This one is unchanged."""
        profile = unsupervised_profile(self._source.engine("adapt"), (_blocks(x, rate) for x in recordings))
        return Recognizer(self._source.with_profile(profile))

    def recognize(
        self, audio: Audio, *, rate: int = RATE, nbest: int = 1, lattice: PathLike | None = None,
        words: Iterable[str] = (), speakers: Speakers | None = None, channels: bool = False,
    ) -> Result:  # fmt: skip
        """Recognise a sound file of any length, or samples at `rate` shaped (frames,) or (frames, channels).

        `lattice` names a file to write the word lattice to, in OpenFst's format. `words` are hot words, which
        dictation is to prefer in this recording. Both need pynini.
        Each word gets a speaker if `speakers` is their number or "auto", or if each of the `channels` is one.
        """
        _check(nbest)
        division, hot_words = Division.checked(speakers, channels), _lines(words)
        if channels and lattice:
            raise ValueError("each channel has a lattice of its own; use recognize_clips")
        symbols = () if lattice is None else self._source.engine("write lattices").graph.words
        results, listeners = [], []
        for blocks in channel_blocks(audio, rate) if channels else [_blocks(audio, rate)]:
            listeners.append(listener := division.listener())
            with closing(self._source.session(nbest, words=hot_words)) as session:
                utterances = session.segmenter.split(listener.listening(blocks) if listener else blocks)
                outcomes = chain.from_iterable(map(session.recognize, utterances))
                results.append(gathered(outcomes, nbest, None if lattice is None else Path(lattice), symbols))
        return with_speakers(results, listeners)

    def recognize_clips(
        self,
        clips: Sequence[Clip],
        *,
        nbest: int = 1,
        adapt: bool = False,
        lattices: PathLike | None = None,
        jobs: int = 1,
        scheduler: str | None = None,
        progress: Callable[[float], None] | None = None,
        speakers: Speakers | None = None,
        channels: bool = False,
        segments: Iterable[tuple[float, float] | tuple[float, float, str]] = (),
    ) -> Iterator[tuple[Clip, Result | InputError, float]]:
        """Each clip in turn, with its result or its fault, and its seconds. The options are those of `decode`.

        `progress` is told how many seconds of audio are done. `speakers` and `channels` are as for `recognize`.
        With `segments`, each a start, an end and perhaps a speaker, only those seconds of each clip are heard.
        """
        _check(nbest)
        division = Division.checked(speakers, channels, segments)
        folder = None if lattices is None else Path(lattices)
        with workers_for(jobs, scheduler) as workers:
            report = progress or (lambda _: None)
            yield from recognize_clips(
                self._source, clips, nbest, workers, adapt=adapt, lattices=folder, progress=report, division=division
            )

    def stream(
        self, *, rate: int = RATE, nbest: int = 1, words: Iterable[str] = (), wake: "Recognizer | None" = None
    ) -> Stream:
        """A new stream of live audio. Any number may run at once, each in a thread of its own.

        `words` are as for `recognize`. With a recognizer that spots, only a command after a `wake` phrase is heard.
        """
        _check(nbest)
        session = partial(self._source.session, nbest, live=True, words=_lines(words))
        listener = Listener(session(), nbest)
        if not wake:
            return Stream(listener, rate)
        if not isinstance(wake, Recognizer) or not wake._source.engine("spot keywords").traits.spots:
            raise ValueError("wake must be a recognizer that spots, such as Recognizer.from_phrases(..., spot=True)")
        return Stream(Sleeper(wake._source.session(live=True), session, nbest), rate)


def _lines(words: Iterable[str]) -> list[str]:
    return words.splitlines() if isinstance(words, str) else list(words)


def _listed(name: str, words: Iterable[str | Mapping[str, Any]]) -> Text:
    """As a word list in JSON, with a line for each."""
    items = (json.dumps(word if isinstance(word, str) else dict(word), ensure_ascii=False) for word in words)
    return Text(name, _encoded("[" + ",\n".join(items) + "]"))


def _encoded(text: str) -> bytes:
    """With a byte-order mark, which overrules any encoding that the text names."""
    return text.removeprefix("\ufeff").encode("utf-8-sig", "replace")


def _check(nbest: int) -> None:
    if not 1 <= nbest <= MAX_NBEST:
        raise ValueError(f"nbest must be from 1 to {MAX_NBEST}")


def _blocks(audio: Audio, rate: int) -> Iterator[np.ndarray]:
    return file_blocks(Path(audio)) if isinstance(audio, str | os.PathLike) else array_blocks(audio, rate)
