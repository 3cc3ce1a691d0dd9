"""Look up, segment and pronounce text in one language."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache, reduce
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from wfst_asr.errors import some_of
from wfst_asr.io.textfiles import Row, half_width, read_table
from wfst_asr.lexicon.classes import WordClasses
from wfst_asr.lexicon.dictionary import load_dictionary, pack, unpack
from wfst_asr.lexicon.neighbours import contexts_of, load_contexts
from wfst_asr.lexicon.polyphones import reading_between
from wfst_asr.normalisation.tokens import WRITTEN, Saying, tokens
from wfst_asr.phonology.pinyin import NEUTRAL_TONE
from wfst_asr.phonology.romanisation import parse, parse_alternatives, unparse
from wfst_asr.phonology.script import fold, is_spoken, plain
from wfst_asr.phonology.syllable import NEUTRAL, PAUSE, WORD, Reading, SpellingError, Syllable, Syllables, joined
from wfst_asr.util.languages import LANGUAGES
from wfst_asr.util.resources import LEXICONS, MODELS

TABLES = (LEXICONS / "cmn.tsv", LEXICONS / "nan.tsv", LEXICONS / "nan-classes.tsv", LEXICONS / "user.tsv")
COUNTS = MODELS / "readings.tsv.xz"
COLUMNS = ("word", "reading", "lang", "probability", "class")
LONGEST_WORD = 12
MOST_READINGS = 8
LEAST_SHARE = 0.03
# A neighbour that is part of a longer word says less.
_BESIDE_WORD = 0.3
# A reading that the classes of the neighbours call for gains this many times the weight of all.
_RULED = 1.5
_TOUCHING = re.compile(r"[0-9A-Za-z][-./:&+]?[0-9A-Za-z]")


class Unpronounceable(ValueError):
    """Characters and whole tokens with no reading."""

    def __init__(self, tokens: Iterable[str]) -> None:
        self.tokens = tuple(dict.fromkeys(tokens))
        remedy = "add a row with the word, its reading and its lang to lexicons/user.tsv"
        super().__init__(f"no reading for {some_of(self.tokens, ' ')}; {remedy}")


class Part(NamedTuple):
    """A word as it was typed, from `start` in its text, with the boundary before it. It has no readings if unknown."""

    boundary: str
    text: str
    readings: list[Reading]
    start: int


def pronounced(parts: list[Part]) -> list[tuple[str, str, list[Reading]]]:
    if missing := [part.text for part in parts if not part.readings]:
        raise Unpronounceable(missing)
    return [part[:3] for part in parts]


def spell_out(word: str, syllables: Syllables) -> Syllables:
    """Tell each syllable its character, where they pair off. Rules may ask."""
    chars = fold("".join(filter(is_spoken, word)))
    if len(chars) != len(syllables):
        return syllables
    return tuple(map(_written_as, syllables, chars))


@cache
def _written_as(syllable: Syllable, char: str) -> Syllable:
    return syllable._replace(char=char)


def row_readings(row: Row, languages: Sequence[str] = LANGUAGES) -> list[Syllables]:
    """The `reading` cell of a table, in the row's `lang` or else the one language that it spells."""
    lang, text = row.get("lang").lower(), row.get("reading")
    if lang and lang not in LANGUAGES:
        raise SpellingError(f"lang is {lang!r}; write cmn for Mandarin or nan for Taiwanese")
    found, faults = [], []
    for candidate in [lang] if lang else languages:
        try:
            found.append(parse_alternatives(text, candidate))
        except SpellingError as error:
            faults.append(str(error))
    if len(found) != 1:
        both = f"{text!r} could be Mandarin or Taiwanese; say which with lang"
        raise SpellingError(both if found else ", and ".join(faults))
    return found[0]


class Lexicon:
    """The dictionary of `lang`, with the rows of editable `tables` laid over it."""

    def __init__(
        self, lang: str, tables: Sequence[Path] = TABLES, counts: Path | None = COUNTS, least: float = LEAST_SHARE
    ) -> None:
        self.lang, self._least, self._sightings = lang, least, counts
        self._stated: set[str] = set()
        self.words, self._spellings, self.counts, self._in_words, self._longest = load_dictionary(lang, counts)
        self._log_total = math.log(sum(self.counts.values()) + len(self.words))
        self.classes = WordClasses(lang, self._count, self._log_total)
        for path in tables:
            self._merge(path)
        # The same few thousand characters are left over again and again.
        self._alone, self._beside = lru_cache(1 << 14)(self._as_piece), lru_cache(1 << 14)(self._in_contexts)

    def _count(self, folded: str) -> float | None:
        return self.counts.get(folded, 0) if folded in self._spellings else None

    def word_cost(self, folded: str) -> float:
        return self._log_total - math.log(self.counts.get(folded, 0) + 1)

    def _merge(self, path: Path) -> None:
        """A row's reading takes its probability (by default, one half). The others share what is left."""
        stated: dict[str, dict[str, float]] = defaultdict(dict)
        for row in read_table(path, COLUMNS, headless=True):
            if row.get("class"):
                self.classes.add(row)
                if not row.get("reading"):
                    continue
            try:
                readings = row_readings(row)
            except SpellingError as error:
                raise row.place.error(str(error)) from None
            word, probability = _letters(row.get("word")), row.number("probability", 1)
            if not 0 < len(word) <= LONGEST_WORD:
                raise row.place.error(f"a word needs 1 to {LONGEST_WORD} characters; split a longer one")
            for syllables in readings if readings[0][0].lang == self.lang else ():
                share = (0.5 if probability is None else probability) / len(readings)
                stated[self._entry_for(word)][unparse(syllables)] = share
        # The user's own rows are not to be outvoted by counts.
        self._stated |= set() if path.stem in LANGUAGES and path.parent == LEXICONS else set(stated)
        for word, shares in stated.items():
            others = {r: p for r, p in unpack(self.words.get(word, "")).items() if r not in shares}
            scale = max(0.0, 1 - sum(shares.values())) / (sum(others.values()) or 1)
            self.words[word] = pack({reading: p * scale for reading, p in others.items()} | shares)
            if word not in self.forms(word):
                self._spellings[fold(word)] = " ".join([*self.forms(word), word])
                self._longest[fold(word[-1])] = max(len(word), self._longest.get(fold(word[-1]), 0))
                self.counts.setdefault(fold(word), math.exp(self._log_total) * 1e-5)
            if not self.words[word]:
                del self.words[word]
                if not self.forms(word):
                    del self._spellings[fold(word)]
                    self.counts.pop(fold(word), None)

    def _entry_for(self, word: str) -> str:
        """A row in Simplified characters is for the usual entry. One in Traditional is for no word but its own."""
        own = word != fold(word) and all(plain(word) != plain(form) for form in self.forms(word))
        return word if own else self.written(word) or word

    def forms(self, word: str) -> list[str]:
        """The entries that are this word in some script, preferred first."""
        return [form for form in self._spellings.get(fold(word), "").split() if form in self.words]

    def syllables(self) -> set[Syllable]:
        """Every syllable of the entries, in its citation tone."""
        texts = set(re.findall(r"[a-z]+\d", " ".join(self.words.values())))
        return {syllable for text in texts for syllable in parse(text, self.lang)}

    def knows(self, char: str) -> bool:
        return fold(char) in self._in_words or bool(self.forms(char))

    def written(self, word: str) -> str | None:
        """The entry for a word: as it is written if that is one, or else the preferred form."""
        return word if word in self.words else next(iter(self.forms(word)), None)

    def lookup(self, word: str) -> list[Reading]:
        """The readings of an entry, likeliest first. Other spellings of it lend theirs, at a discount."""
        own, weights = self.written(word), defaultdict[str, float](float)
        for form in self.forms(word):
            for reading, probability in unpack(self.words[form]).items():
                weights[reading] += probability * (1 if form == own else 0.1 if word == fold(word) else 0)
        return self._readings(word, weights)

    def _readings(self, word: str, weights: dict[str, float]) -> list[Reading]:
        spelt = (Reading(self._bracketed(spell_out(word, parse(text, self.lang))), p) for text, p in weights.items())
        return self._classed(self._likeliest(spelt))

    def _classed(self, readings: list[Reading]) -> list[Reading]:
        return [Reading(self.classes.divided(syllables), probability) for syllables, probability in readings]

    def _bracketed(self, syllables: Syllables) -> Syllables:
        """Mark a word's structure where sandhi can depend on it: in a run of three like tones, and after 一."""
        if len(syllables) < 3:
            return syllables
        marked = list(syllables)
        for at, (a, b, c) in enumerate(zip(syllables, syllables[1:], syllables[2:], strict=False)):
            first, second = self.counts.get(a.char + b.char, 0), self.counts.get(b.char + c.char, 0)
            if a.tone == b.tone == c.tone:
                marked[at] = marked[at]._replace(outer=second > first)
            if self.lang == "cmn" and b.char == "一" and first > 10 * second + 100 and not c.boundary:
                marked[at + 2] = c._replace(boundary=WORD)
        return tuple(marked)

    def _likeliest(self, readings: Iterable[Reading]) -> list[Reading]:
        ranked = sorted(readings, key=lambda reading: -reading.probability)[:MOST_READINGS]
        kept = [r for r in ranked if r.probability > 0 and r.probability >= self._least * ranked[0].probability]
        total = sum(reading.probability for reading in kept)
        return [Reading(syllables, probability / total) for syllables, probability in kept]

    def segment(self, text: str) -> list[str]:
        """The likeliest division of unspaced text into entries. Unknown characters stand alone."""
        folded, known, counts, total = fold(text), self._spellings, self.counts, self._log_total
        best = [(0.0, 0)]
        for end, char in enumerate(folded, 1):
            choice = (best[-1][0] + 2 * total, end - 1)
            for start in range(max(0, end - min(self._longest.get(char, 1), LONGEST_WORD)), end):
                if (word := folded[start:end]) in known:
                    choice = min(choice, (best[start][0] + total - math.log(counts.get(word, 0) + 1), start))
            best.append(choice)
        words, end = [], len(text)
        while end:
            words.append(text[best[end][1] : end])
            end = best[end][1]
        return words[::-1]

    def parts(self, text: str) -> list[tuple[str, str, list[Reading]]]:
        """Each word of any text, with the boundary before it and its readings. Punctuation is a pause."""
        return pronounced(self.divided(text))

    def divided(self, text: str) -> list[Part]:
        """Numbers and Latin words are normalised, unless the tables have entries for them."""
        words = self._entries(text, 0, len(text))
        if WRITTEN.search(half_width(text)):
            unknown = {at for start, end, readings in words if not readings for at in range(start, end)}
            words, done = [], 0
            for start, end, sayings in tokens(text, self.lang):
                if not unknown.isdisjoint(range(start, end)):
                    words += [*self._entries(text, done, start), (start, end, self._said(sayings))]
                    done = end
            words += self._entries(text, done, len(text))
        return self._bounded(text, words)

    def _bounded(self, text: str, words: list[tuple[int, int, list[Reading]]]) -> list[Part]:
        """Letters and digits that touch are one word, and a sign between them stays, so the spelling is kept."""
        parts, done = list[Part](), 0
        for start, end, readings in words:
            gap = text[done:start]
            if parts and _TOUCHING.fullmatch(half_width(text[done - 1 : start + 1])):
                before = parts.pop()
                if not gap:
                    both = self._product([("", before.readings), (WORD, readings)])
                    parts.append(before._replace(text=text[before.start : end], readings=both))
                    done = end
                    continue
                parts.append(before._replace(text=before.text + gap))
            boundary = PAUSE if half_width(gap).strip(" \t\"'“”「」『』《》") else WORD
            if self.lang == "nan" and half_width(gap).strip() == NEUTRAL:
                boundary, readings = WORD, _neutral(readings)
            parts.append(Part(boundary if parts else "", text[start:end], readings, start))
            done = end
        return parts

    def _entries(self, text: str, start: int, end: int) -> list[tuple[int, int, list[Reading]]]:
        """The start, end and readings of each word in a stretch of text."""
        found = []
        for spoken, run in groupby(_lowered(text[start:end]), is_spoken):
            characters = "".join(run)
            words = self.segment(characters) if spoken else []
            for before, word, after in zip(["", *words], words, [*words[1:], ""], strict=False):
                readings = self.lookup(word) if len(word) > 1 or len(words) == 1 else None
                found.append((start, start + len(word), readings or self._in_phrase(before, word, after)))
                start += len(word)
            start += 0 if spoken else len(characters)
        return found

    def _said(self, sayings: Iterable[Saying]) -> list[Reading]:
        """A speaker is taken to keep to the first of every piece's readings, or to the second."""
        weights: dict[Syllables, float] = defaultdict(float)
        for pieces, weight in sayings:
            choices = [
                [spell_out(text, one) for one in parse_alternatives(reading, self.lang)]
                if reading
                else [one.syllables for one in self._product((WORD, x) for *_, x in self._entries(text, 0, len(text)))]
                for text, reading in pieces
            ]
            for rank, share in enumerate((0.7, 0.3) if all(choices) else ()):
                weights[reduce(joined, (own[min(rank, len(own) - 1)] for own in choices))] += share * weight
        return self._likeliest(Reading(*item) for item in weights.items())

    def _in_phrase(self, before: str, char: str, after: str) -> list[Reading]:
        """A character left over by segmentation, between two words. How it is read beside them counts."""
        if len(self._alone(char)) < 2 or self.written(char) in self._stated:
            return self._beside(char, ())
        known = load_contexts(self.lang, self._sightings)
        sides = zip(contexts_of(before[-1:], char, after[:1]), (before, after), strict=True)
        contexts = tuple((x, _BESIDE_WORD if len(word) > 1 else 1) for x, word in sides if x in known)
        return self._beside(char, contexts, reading_between(before, char, after) if self.lang == "cmn" else "")

    def _as_piece(self, char: str) -> dict[str, float]:
        """It may be a word, or a piece of one that has no entry."""
        weights = {reading: 0.25 * p for reading, p in unpack(self._in_words.get(fold(char), "")).items()}
        for syllables, probability in self.lookup(char):
            weights[unparse(syllables)] = weights.get(unparse(syllables), 0) + 0.75 * probability
        return weights

    def _in_contexts(self, char: str, contexts: tuple[tuple[str, float], ...], ruled: str = "") -> list[Reading]:
        """They hardly count for a Mandarin particle, which goes with anything. A `ruled` reading comes first."""
        weights = dict(self._alone(char))
        particle = self.lang == "cmn" and max(weights, key=weights.__getitem__, default="").endswith(str(NEUTRAL_TONE))
        for context, trust in contexts:
            for reading, count in load_contexts(self.lang, self._sightings)[context].items():
                if reading in weights or self.lang != "cmn":
                    weights[reading] = weights.get(reading, 0) + trust * count * (0.03 if particle else 1)
        if ruled:
            weights[ruled] = weights.get(ruled, 0) + _RULED * sum(weights.values())
        return self._readings(char, weights)

    def pronounce(self, text: str) -> list[Reading]:
        """The likeliest readings of a word or phrase, from its parts if it has no entry."""
        parts = self.parts(text)
        readings = self._product((boundary, choices) for boundary, _, choices in parts)
        return self._classed(readings) if len(parts) > 1 else readings

    def _product(self, words: Iterable[tuple[str, list[Reading]]]) -> list[Reading]:
        readings = [Reading(())]
        for boundary, choices in words:
            pairs = (Reading(joined(left, right, boundary), p * q) for left, p in readings for right, q in choices)
            readings = choices if readings == [Reading(())] else self._likeliest(pairs)
        return [reading for reading in readings if reading.syllables]


def _neutral(readings: list[Reading]) -> list[Reading]:
    """As they are after a typed --."""
    weights: dict[Syllables, float] = defaultdict(float)
    for syllables, probability in readings:
        own = (one._replace(boundary="" if at else NEUTRAL, stated=True) for at, one in enumerate(syllables))
        weights[tuple(own)] += probability
    return [Reading(*item) for item in weights.items()]


def _lowered(text: str) -> str:
    """Column for column."""
    return half_width(text).replace("İ", "I").lower()


def _letters(text: str) -> str:
    return "".join(filter(is_spoken, _lowered(text)))


class Lexicons(dict[str, Lexicon]):
    """Each language's lexicon, loaded when first used."""

    def __init__(
        self, tables: Sequence[Path] = TABLES, counts: Path | None = COUNTS, least: float = LEAST_SHARE
    ) -> None:
        self._arguments = tables, counts, least

    def __missing__(self, lang: str) -> Lexicon:
        self[lang] = Lexicon(lang, *self._arguments)
        return self[lang]

    def pronounce(self, text: str, languages: Sequence[str]) -> list[Reading]:
        """Readings in each language that can say the whole text. Each language's sum to one."""
        readings, faults = [], []
        for lang in languages:
            try:
                readings += self[lang].pronounce(text)
            except Unpronounceable as error:
                faults.append(error)
        if faults and not readings:
            raise min(faults, key=lambda error: len(error.tokens))
        return readings
