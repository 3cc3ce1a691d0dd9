"""G from a list of words or phrases. Determinizing L∘G then gives the lexicon tree."""

import logging
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from wfst_asr.errors import InputError, Place, some_of
from wfst_asr.fst.algebra import table
from wfst_asr.fst.flat import AUXILIARY
from wfst_asr.fst.words import SKIPPED, WordSymbol
from wfst_asr.grammar.grammar import GARBAGE, NONTERMINAL, Grammar, WordNumbers, entries_of, spoken_word
from wfst_asr.io.textfiles import Row
from wfst_asr.io.wordlists import word_rows
from wfst_asr.lexicon.lexicon import Lexicons, Unpronounceable, row_readings, spell_out
from wfst_asr.lexicon.scripts import identity
from wfst_asr.phonology.syllable import Reading, SpellingError
from wfst_asr.rules.alphabet import Alphabet
from wfst_asr.util.languages import LANGUAGES

MAX_WORDS = 500_000
MAX_CHARACTERS = 200
# Misspelt readings stop the build, unless they are this rare: a slip in a big list is only reported.
_TOLERATED_SHARE = 0.005
SILENCE_COST = 6.0
_log = logging.getLogger(__name__)


class Listed(NamedTuple):
    """A word of a list. `value` is what a grammar's slot gets in place of its text."""

    text: str
    readings: list[Reading]
    weight: float = 1.0
    value: str = ""


def read_words(path: Path, lexicons: Lexicons, languages: Sequence[str]) -> list[Listed]:
    """Rows for one word in two scripts merge, under the first spelling."""
    rows = word_rows(path)
    if len(rows) > MAX_WORDS:
        raise InputError(f"{path}: more than {MAX_WORDS} rows; split the list")
    spellings: dict[str, str] = {}
    weights: dict[str, float] = {}
    values: dict[str, str] = {}
    readings: dict[str, dict[tuple, float]] = defaultdict(dict)
    misspelt: list[InputError] = []
    clashes: list[str] = []
    unknown: dict[Place, Sequence[str]] = {}
    for row in rows:
        key, lang = identity(row.get("word"), lexicons[languages[0]]), row.get("lang").lower()
        if not 0 < len(key) <= MAX_CHARACTERS:
            raise row.place.error(f"a word needs 1 to {MAX_CHARACTERS} characters; fill in or shorten the first cell")
        word, found = spellings.setdefault(key, row.get("word")), []
        try:
            found = _stated(row, languages)
        except SpellingError as error:
            misspelt.append(row.place.error(str(error)))
        try:
            found = found or lexicons.pronounce(row.get("word"), [x for x in languages if lang in ("", x)])
        except Unpronounceable as error:
            if not row.get("reading"):
                unknown[row.place] = error.tokens
        weight, value = row.number("weight"), row.get("value")
        if value and values.get(word, "") not in ("", value):
            clashes.append(f"{row.place}: {row.get('word')} is {value}, but an earlier row has {values[word]}")
        for syllables, probability in found if weight != 0 else ():
            if syllables[0].lang in languages:
                readings[word][syllables] = probability
                weights[word] = weight or weights.get(word, 1.0)
                values[word] = value or values.get(word, "")
    if len(misspelt) > _TOLERATED_SHARE * len(rows):
        raise misspelt[0]
    for slip in misspelt:
        _log.warning("%s (the lexicon's reading is used instead)", slip)
    if clashes:
        _log.warning("%s; the later value is used, so delete one row or write them differently", some_of(clashes, "\n"))
    report_unknown(unknown, "{}, a tab and its reading")
    if not readings:
        raise InputError(f"{path}: lists no {' or '.join(languages)} words; write one word on each line")
    first = ", ".join(word[:20] for word in list(readings)[:5]) + ", …" * (len(readings) > 5)
    _log.info("%s: found %s word%s: %s", path, f"{len(readings):,}", "s" * (len(readings) > 1), first)
    return [
        Listed(w, [Reading(*item) for item in found.items()], weights[w], values[w]) for w, found in readings.items()
    ]


def _stated(row: Row, languages: Sequence[str]) -> list[Reading]:
    """Readings that the list gives are all fully allowed, so listing a second does not penalise a word."""
    if not row.get("reading"):
        if row.get("lang").lower() not in ("", *LANGUAGES):
            raise row.place.error(f"lang is {row.get('lang')!r}; write cmn for Mandarin or nan for Taiwanese")
        return []
    return [Reading(spell_out(row.get("word"), syllables)) for syllables in row_readings(row, languages)]


def report_unknown(unknown: Mapping[Place, Sequence[str]], inline: str) -> None:
    """Raise one error for all the tokens that have no reading. `inline` is the form that gives one a reading."""
    if unknown:
        first, (token, *_) = next(iter(unknown.items()))
        places = some_of([f"{some_of(tokens, ' ')} ({place})" for place, tokens in unknown.items()])
        remedy = f"give each word its reading, as in {inline.format(token[:40])}, or a row in lexicons/user.tsv"
        raise first.error(f"no reading for {places}; {remedy}")


def word_list(words: list[Listed], alphabet: Alphabet, *, loop: bool = False, word_cost: float = 0.0) -> Grammar:
    """One of the words, or with `loop` any number of them. Silence alone is accepted too."""
    numbers, entries, costs = WordNumbers(), [], {}
    total = sum(listed.weight for listed in words)
    for text, readings, weight, _ in words:
        for reading in readings:
            symbol = numbers.number(spoken_word(text, reading.syllables))
            entries += entries_of(symbol, [reading], alphabet)
            costs[symbol] = math.log(total / weight) + word_cost
    arcs = [(0, symbol, symbol, cost, 0 if loop else 1) for symbol, cost in costs.items()]
    finals = {0: 0.0} if loop else {0: SILENCE_COST + math.log(len(words)), 1: 0.0}
    return Grammar(table(arcs, finals), entries, numbers.told_apart())


def keyword_list(words: list[Listed], alphabet: Alphabet) -> Grammar:
    """Any number of the words, in among other speech. How many are listed does not change the cost of each."""
    total, loop = sum(listed.weight for listed in words), word_list(words, alphabet, loop=True)
    arcs = [(0, label, output, cost - math.log(total), 0) for label, output, cost, _ in loop.fst.arcs.tolist()]
    arcs += [
        (0, AUXILIARY + 1, len(loop.words) + 1, 0.0, 1),
        (1, NONTERMINAL, 0, 0.0, 2),
        (2, AUXILIARY + 1, 0, 0.0, 0),
    ]
    return Grammar(table(arcs, {0: 0.0}), loop.entries, [*loop.words, WordSymbol("", SKIPPED, 0)], (GARBAGE,))
