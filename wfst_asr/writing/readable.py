"""Write a result as a person would: with digits, commas and full stops."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate

from wfst_asr.graph.folder import Graph
from wfst_asr.lm.ngram import ALPHABET, BOUNDARY, codes
from wfst_asr.lm.tree import NGrams, character_cost
from wfst_asr.normalisation.values import found, written_forms
from wfst_asr.phonology.script import comparable, fold
from wfst_asr.result import Result, Word, spaced

# The log odds of a mark are the language model's times a weight, plus so much a second of pause, plus a constant.
_LANGUAGE_WEIGHT, _PAUSE_WEIGHT, _BIAS = 0.6, 10.0, -2.0
_LONGEST_PAUSE, _STOP_PAUSE = 0.5, 0.8
_CONTEXT = 3
_QUESTIONS = ("嗎", "吗")


def for_readers(result: Result, graph: Graph | None, script: str | None) -> Result:
    """A romanisation spells numbers out, and a text that a grammar put in place of the words is left as it is."""
    if not result.words or result.text != spaced(word.text for word in result.words):
        return result
    spelt = script not in (None, "traditional", "simplified")
    spans = [(at, at + 1, word.text) for at, word in enumerate(result.words)] if spelt else _with_digits(result.words)
    words = [
        _merged(result.words[first:last], text + mark_before(result.words, last, graph)) for first, last, text in spans
    ]
    text = spaced(word.text for word in words)
    nbest = (*(replace(best, text=text) for best in result.nbest[:1]), *result.nbest[1:])
    return replace(result, text=text, words=tuple(words), nbest=nbest)


def _with_digits(words: Sequence[Word]) -> Iterator[tuple[int, int, str]]:
    """Runs of words, and how each is written. A number must start with a word, and take in every numeral beside it."""
    text = "".join(word.text for word in words)
    edges, folded = [0, *accumulate(len(word.text) for word in words)], fold(text)
    numbers = [(start, end) for rule in ("value", "inexact") for start, end, _ in found(rule, text)]
    first = 0
    while first < len(words):
        start, last, written = edges[first], first + 1, words[first].text
        for end, digits in sorted(written_forms("readable", folded, start).items(), reverse=True):
            # What is left of its last word may be a measure word, as in 十五個, but not the rest of an idiom.
            after = next(at for at, edge in enumerate(edges) if edge >= end)
            cut = any(a < start <= b or a < end < b or (a == end and not digits[-1].isalpha()) for a, b in numbers)
            if edges[after] - end <= 1 and not cut:
                last, written = after, digits + text[end : edges[after]]
                break
        yield first, last, written
        first = last


def _merged(words: Sequence[Word], text: str) -> Word:
    reading, confidence = " ".join(word.reading for word in words), min(word.confidence for word in words)
    return replace(words[0], text=text, end=words[-1].end, confidence=confidence, reading=reading)


def mark_before(words: Sequence[Word], at: int, graph: Graph | None) -> str:
    """What goes before word `at`."""
    stop = "？" if words[at - 1].text.endswith(_QUESTIONS) else "。"
    if at == len(words):
        return stop
    pause = words[at].start - words[at - 1].end
    odds = _BIAS + _PAUSE_WEIGHT * min(pause, _LONGEST_PAUSE) + _LANGUAGE_WEIGHT * clause_odds(words, at, graph)
    return "" if odds < 0 else stop if pause >= _STOP_PAUSE else "，"


def clause_odds(words: Sequence[Word], at: int, graph: Graph | None) -> float:
    """By the graph's character n-grams, the log odds that a clause ends before word `at`. Without any, a guess."""
    if not graph or not graph.ngrams:
        return -3.0
    sides = words[max(at - _CONTEXT, 0) : at], words[at : at + _CONTEXT]
    before, after = (codes(comparable("".join(word.text for word in side))).tolist() for side in sides)
    model = graph.options.languages.index(words[at - 1].lang)
    history = [BOUNDARY, *before][-_CONTEXT:]
    joined, parted = (_cost(graph.ngrams, model, history, x) for x in (after[:_CONTEXT], [BOUNDARY, *after[:_CONTEXT]]))
    return joined - parted


def _cost(ngrams: NGrams, model: int, history: list[int], tokens: list[int]) -> float:
    total = 0.0
    for token in tokens:
        packed = sum(code * ALPHABET**place for place, code in enumerate(history[::-1][:_CONTEXT]))
        total += character_cost(ngrams, model, packed, token)
        history = [BOUNDARY] if token == BOUNDARY else [*history, token]
    return total
