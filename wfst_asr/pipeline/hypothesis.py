"""The words of a sentence's best path, and those of its rivals."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from wfst_asr.decoder.lattice import frame_labels
from wfst_asr.decoder.rescoring import distinct_paths
from wfst_asr.fst.words import DICTATED, GAPS, STANDS_FOR, WordSymbol
from wfst_asr.grammar.grammar import FILLER
from wfst_asr.phonology.script import comparable
from wfst_asr.pipeline.engine import Engine
from wfst_asr.pipeline.search import SearchResult
from wfst_asr.pipeline.timings import TimedSyllable, garbage_spans, heard_words


class Candidate(NamedTuple):
    """A path's outputs, tags included, and its cost. `gaps` are the utterance's frames for each DICTATED output."""

    outputs: list[WordSymbol]
    cost: float
    gaps: list[range]


class Hypothesis(NamedTuple):
    """The best path's `labels` and `spoken` words are timed from the frame `start`. It is the first alternative."""

    start: int
    labels: np.ndarray
    spoken: list[tuple[WordSymbol, list[TimedSyllable]]]
    alternatives: list[Candidate]

    @property
    def has_free_text(self) -> bool:
        return any(each.gaps for each in self.alternatives)

    def in_fillers(self) -> np.ndarray:
        """Whether each frame is."""
        frames, spoken, inside = np.zeros(len(self.labels), bool), iter(self.spoken), False
        for word in self.alternatives[0].outputs:
            inside = word == FILLER or (inside and word.lang != STANDS_FOR)
            if word.syllables:
                _, syllables = next(spoken)
                frames[syllables[0].start : syllables[-1].end] = inside
        return frames

    def words(self, confidences: Iterable[float]) -> list["HeardWord"]:
        return [
            HeardWord(word, [TimedSyllable(one, self.start + a, self.start + b) for one, a, b in syllables], chance)
            for (word, syllables), chance in zip(self.spoken, confidences, strict=True)
        ]


class HeardWord(NamedTuple):
    """Its syllables are timed from the start of the utterance."""

    word: WordSymbol
    syllables: list[TimedSyllable]
    confidence: float


def hypothesis_of(engine: Engine, found: SearchResult, nbest: int) -> Hypothesis | None:
    """None if no word was heard."""
    graph, lattice = engine.graph, found.lattice
    paths = distinct_paths(lattice, engine.spellings, nbest) if nbest > 1 else lattice.best_paths()
    said = [list(heard_words(graph, links, lattice.frames)) for links, _ in paths]
    if not (spoken := [(word, syllables) for word, syllables in said[0] if syllables]):
        return None

    def candidate(outputs: list[WordSymbol], links: np.ndarray, cost: float) -> Candidate:
        kinds = [word.lang for word in outputs if word.lang in GAPS]
        spans = garbage_spans(graph, frame_labels(links, lattice.frames)) if DICTATED in kinds else []
        # A path that was cut short may lack its last.
        spans += [(0, 0)] * (len(kinds) - len(spans))
        pairs = zip(kinds, spans, strict=False)
        return Candidate(
            outputs, cost, [range(found.start + a, found.start + b) for k, (a, b) in pairs if k == DICTATED]
        )

    others = [candidate([word for word, _ in own], *path) for own, path in zip(said, paths, strict=True)]
    return Hypothesis(found.start, frame_labels(paths[0][0], lattice.frames), spoken, others)


def words_within(words: Iterable[HeardWord], frames: range) -> Iterator[HeardWord]:
    """The syllables whose middles are in those frames. A word is divided only if it has a character for each."""
    for word, syllables, confidence in words:
        inside = [at for at, one in enumerate(syllables) if (one.start + one.end) // 2 in frames]
        if inside and len(word.text) == len(syllables):
            text = word.text[(own := slice(inside[0], inside[-1] + 1))]
            yield HeardWord(WordSymbol(text, word.lang, len(text), comparable(text)), syllables[own], confidence)
        elif len(syllables) // 2 in inside:
            yield HeardWord(word, syllables, confidence)
