"""The likeliest characters for a romanisation, so that the rules can treat it as they would the characters."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from wfst_asr.lexicon.dictionary import unpack
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lm.model import LanguageModel
from wfst_asr.lm.ngram import BOUNDARY, NONE, NGram
from wfst_asr.phonology.romanisation import numbered
from wfst_asr.phonology.script import fold
from wfst_asr.phonology.syllable import PAUSE, WORD, Syllables
from wfst_asr.util.resources import MODELS

_LONGEST, _BEAM = 5, 24
# For a word that runs across a typed space, for one that ends at a hyphen, and for a syllable that no word has.
_ACROSS_SPACE, _AT_HYPHEN, _UNKNOWN = 2.0, 3.0, 20.0
# The n-gram knows nothing of words, so their counts keep some weight beside it.
_WORD_WEIGHT = 0.3
_NO_CHARACTER = "?"


class _Path(NamedTuple):
    cost: float
    text: str


@lru_cache(4)
def _homophones(lexicon: Lexicon) -> dict[str, dict[str, float]]:
    """For each reading, the folded words that have it, each with the cost of being read so."""
    words: dict[str, dict[str, float]] = defaultdict(dict)
    for word, packed in lexicon.words.items():
        for reading, probability in unpack(packed).items():
            own = words[" ".join(re.findall(r"[a-z]+\d", reading))]
            own[fold(word)] = -math.log(probability + math.exp(-own.get(fold(word), math.inf)))
    return words


@cache
def _characters(lang: str) -> NGram:
    return LanguageModel.load(MODELS / f"{lang}.lm.npz").characters


def with_characters(syllables: Syllables, lexicon: Lexicon, *, in_context: bool = True) -> Syllables:
    """By the shipped character n-gram, or unless `in_context` by the words' counts, which load much sooner."""
    sounds, ngram = list(map(numbered, syllables)), _characters(lexicon.lang) if in_context else None
    paths = [[_Path(0.0, "")]]
    for stop in range(1, len(syllables) + 1):
        steps = []
        for start in range(stop - 1, max(-1, stop - 1 - _LONGEST), -1):
            inner = [one.boundary for one in syllables[start + 1 : stop]]
            if PAUSE in inner:
                break
            cut = _ACROSS_SPACE * inner.count(WORD) + _AT_HYPHEN * (start > 0 and not syllables[start].boundary)
            words = _homophones(lexicon).get(" ".join(sounds[start:stop]), {} if inner else {_NO_CHARACTER: _UNKNOWN})
            opening = chr(BOUNDARY) * (not start or syllables[start].boundary == PAUSE)
            steps += [
                (path, opening + word, cut + cost + (_WORD_WEIGHT if ngram else 1) * lexicon.word_cost(word))
                for word, cost in words.items()
                if len(word) == stop - start
                for path in paths[start]
            ]
        ends = stop == len(syllables)
        paths.append(_extended([(path, word + chr(BOUNDARY) * ends, cost) for path, word, cost in steps], ngram))
    text = paths[-1][0].text.replace(chr(BOUNDARY), "")
    return tuple(one._replace(char=char.strip(_NO_CHARACTER)) for one, char in zip(syllables, text, strict=True))


def _window(text: str, order: int) -> Iterator[int]:
    """No history reaches past the start of a clause."""
    return map(ord, text[max(0, text.rfind(chr(BOUNDARY), 0, -1)) :][-order:].rjust(order, chr(NONE)))


def _extended(steps: list[tuple[_Path, str, float]], ngram: NGram | None) -> list[_Path]:
    """The best few of the paths, each with a word and its cost added."""
    costs = np.array([path.cost + cost for path, _, cost in steps])
    if ngram:
        texts = (path.text[-ngram.order :] + word for path, word, _ in steps)
        windows = [
            (number, *_window(text[: len(text) - back], ngram.order))
            for number, (text, (_, word, _)) in enumerate(zip(texts, steps, strict=True))
            for back in range(len(word))
        ]
        table = np.array(windows)
        costs += np.bincount(table[:, 0], ngram.cost(table[:, 1:]))
    best: dict[str, _Path] = {}
    for at in np.argsort(costs, kind="stable")[: _BEAM * 4].tolist():
        text = steps[at][0].text + steps[at][1]
        best.setdefault(text[-ngram.order :] if ngram else "", _Path(float(costs[at]), text))
    return list(best.values())[:_BEAM]
