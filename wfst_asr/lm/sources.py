"""What one text, or one ARPA file, says of words, of their boundaries and of characters."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.io.manifest import read_sentences
from wfst_asr.io.textfiles import read_text
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lm.arpa import WordNGram, is_arpa, read_arpa
from wfst_asr.lm.estimation import Weighted, conditional, kneser_ney
from wfst_asr.lm.ngram import BOUNDARY, NONE, NGram, codes, windows_of
from wfst_asr.normalisation.tokens import read_out
from wfst_asr.phonology.script import fold, from_simplified, is_han, is_simplified, is_spoken
from wfst_asr.util.arrays import ranges

_BREAK, _END = chr(NONE), chr(BOUNDARY)
_UNSPOKEN_MARKS = " \"'“”‘’「」『』《》〈〉·‧•"
_log = logging.getLogger(__name__)


class Text(NamedTuple):
    """Windows for both n-grams, and word counts."""

    boundaries: np.ndarray
    characters: np.ndarray
    words: Counter[str]


class Source(NamedTuple):
    """The parts of a language model, and about how many characters they were estimated from."""

    bigram: NGram
    characters: NGram
    words: dict[str, float]
    size: int


def read_source(path: Path, lexicon: Lexicon, order: int) -> Source:
    contents = _contents(path)
    if not (is_arpa(contents) or path.suffix == ".arpa"):
        text = segmented(path, lexicon, order, contents)
        total = text.words.total()
        words = {word: (count - 0.5) / total for word, count in text.words.items()}
        return Source(kneser_ney(text.boundaries), kneser_ney(text.characters), words, len(text.characters))
    _log.info("reading %s", path)
    if isinstance(arpa := read_arpa(path, contents), WordNGram):
        return spelt_out(arpa, lexicon, order)
    return Source(arpa.truncated(2), arpa, {}, len(arpa.keys[-1]))


def segmented(path: Path, lexicon: Lexicon, order: int, contents: str | None = None) -> Text:
    _log.info("segmenting %s", path)
    if is_arpa(contents := _contents(path) if contents is None else contents):
        raise InputError(f"{path}: is an ARPA model, where text is needed; give sentences")
    text = prepare(read_sentences(path, contents, lexicon.lang), lexicon, order)
    if not text.words:
        raise InputError(f"{path}: has no {lexicon.lang} words; give Chinese characters, a sentence on each line")
    return text


def _contents(path: Path) -> str:
    return "" if path.is_dir() else read_text(path)


@cache
def _classify(char: str) -> str:
    return char if is_han(char) else _BREAK if is_spoken(char) else "" if char in _UNSPOKEN_MARKS else _END


def _pieces(text: str, lexicon: Lexicon) -> list[str]:
    pieces: list[str] = []
    for run in re.findall(f"[{_END}{_BREAK}]|[^{_END}{_BREAK}]+", text):
        pieces += [run] if len(run) == 1 else lexicon.segment(run)
    return pieces


def _edges(pieces: Iterable[str], end: int) -> np.ndarray:
    return codes(fold("".join(piece[end] for piece in pieces)))


def _marked(lines: str) -> str:
    return re.sub(f"({_END}|{_BREAK})\\1+", r"\1", _END + "".join(map(_classify, lines)) + _END)


def character_windows(text: str, order: int) -> np.ndarray:
    """As in `prepare`, for text whose numbers are read out. It needs no lexicon."""
    return windows_of(codes(fold(_marked(text))), order)


def prepare(sentences: Iterable[str], lexicon: Lexicon, order: int) -> Text:
    """Segment the text. Punctuation ends a sentence, and numbers are read out. Letters break the history."""
    lines = "\n".join(read_out(line, lexicon.lang) for line in dict.fromkeys(sentences))
    lines = from_simplified(lines) if is_simplified(lines) else lines
    text = _marked(lines)
    pieces = _pieces(text, lexicon)
    words: Counter[str] = Counter()
    for piece, count in Counter(pieces).items():
        if lexicon.written(piece):
            words[piece] += count
    pairs = np.stack([_edges(pieces, -1)[:-1], _edges(pieces, 0)[1:]], axis=1)
    pairs = pairs[(pairs[:, 1] != NONE) & (pairs.max(axis=1) > BOUNDARY)]
    return Text(pairs, windows_of(codes(fold(text)), order), words)


def spelt_out(arpa: WordNGram, lexicon: Lexicon, order: int) -> Source:
    """From how often the model's n-grams would occur in an endless text drawn from it."""
    texts = list(map(_classified, arpa.words))
    texts = list(map(from_simplified, texts)) if is_simplified("".join(texts)) else texts
    levels = list(arpa.model.joint())
    words, inner = defaultdict[str, float](float), list[tuple[str, str, float]]()
    for (token,), share in zip(*(each.tolist() for each in levels[0]), strict=True):
        pieces = _pieces(texts[token], lexicon)
        inner += [(before, after, share) for before, after in pairwise(pieces)]
        for word in filter(lexicon.written, pieces):
            words[word] += share
    before, after, shares = zip(*inner, strict=True) if inner else ((), (), ())
    lasts, firsts = _edges([*texts, *before], -1), _edges([*texts, *after], 0)
    within = np.repeat(len(texts) + np.arange(len(inner)), 2).reshape(-1, 2), np.array(shares)
    singles, weights = _joined([levels[0], (within[0][:, :1], within[1])])
    pairs, pair_weights = _joined([within, *levels[1:2]])
    boundaries = [(firsts[singles], weights), (np.stack([lasts[pairs[:, 0]], firsts[pairs[:, 1]]], 1), pair_weights)]
    characters = [_joined(_spanning(level, texts, size) for level in levels[:size]) for size in range(1, order + 1)]
    total = sum(words.values())
    return Source(
        _unbroken(boundaries, (lasts[singles], weights), (firsts[singles], -weights)),
        _unbroken(characters),
        {word: share / total for word, share in words.items()},
        sum(map(len, arpa.model.keys)),
    )


def _classified(token: str) -> str:
    """A token such as <noise> or -pau- is one break, whatever its punctuation."""
    foreign = token[:1] == "<" or (any(map(str.isalnum, token)) and not any(map(is_han, token)))
    return _BREAK if foreign else "".join(map(_classify, token)) or _BREAK


def _joined(parts: Iterable[Weighted]) -> Weighted:
    grams, weights = zip(*parts, strict=True)
    return np.vstack(grams), np.concatenate(weights)


def _spanning(level: Weighted, texts: list[str], size: int) -> Weighted:
    """The runs of `size` characters that begin in an n-gram's first word and end in its last."""
    (grams, weights), lengths = level, np.array(list(map(len, texts)))
    own = lengths[grams]
    spelt = codes(fold("".join(texts)))[ranges((lengths.cumsum() - lengths)[grams].ravel(), own.ravel())]
    totals = own.sum(axis=1)
    first = np.maximum(totals - own[:, -1] - size + 1, 0)
    counts = np.maximum(np.minimum(own[:, 0], totals - size + 1) - first, 0)
    return spelt[ranges(totals.cumsum() - totals + first, counts)[:, None] + np.arange(size)], weights.repeat(counts)


def _unbroken(events: list[Weighted], *first_corrections: Weighted) -> NGram:
    """As in text, no break is predicted, and no history reaches past a break or a sentence's end."""
    kept, lost = [], []
    for grams, weights in events:
        whole = (grams[:, :-1] != NONE).all(axis=1) & (grams[:, 1:-1] != BOUNDARY).all(axis=1)
        said = (grams[:, -1] != NONE) & ((grams.max(axis=1) > BOUNDARY) | (grams.shape[1] == 1))
        kept.append((grams[whole & said], weights[whole & said]))
        lost.append((grams[whole & ~said, :-1], -weights[whole & ~said]))
    return conditional(kept, [_joined([lost[1], *first_corrections]), *lost[2:]])
