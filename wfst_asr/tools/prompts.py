"""Choose few words that cover a lexicon's phones and phone pairs, for a speaker to record."""

import csv
import heapq
import io
from collections.abc import Iterator, Mapping
from itertools import pairwise
from pathlib import Path

from wfst_asr.lexicon.lexicon import Lexicons
from wfst_asr.phonology.inventory import language
from wfst_asr.phonology.romanisation import unparse
from wfst_asr.phonology.script import fold
from wfst_asr.phonology.syllable import Syllables

# Prompts come from this many of the commonest words, which anyone can read aloud.
COMMON_WORDS = 8000
_LONGEST = 4


def phonetic_units(syllables: Syllables) -> set[tuple[str, ...]]:
    phones = [phone for s in syllables for phone in language(s.lang).phones[s.initial, s.final]]
    return {*((phone,) for phone in phones), *pairwise(phones)}


def candidates(word_list: Path | None, lang: str, lexicons: Lexicons) -> dict[str, list[Syllables]]:
    """Words with their readings, likeliest first: those of a list, or else the lexicon's commonest."""
    if word_list:
        from wfst_asr.grammar.wordlist import read_words

        return {
            listed.text: [r.syllables for r in listed.readings] for listed in read_words(word_list, lexicons, [lang])
        }
    lexicon = lexicons[lang]
    words = (word for word in lexicon.words if 1 < len(word) <= _LONGEST and lexicon.forms(word)[0] == word)
    ranked = sorted(words, key=lambda word: -lexicon.counts.get(fold(word), 0))[:COMMON_WORDS]
    return {word: [reading.syllables for reading in lexicon.lookup(word)] for word in ranked}


def manifest_text(words: Mapping[str, list[Syllables]], speaker: str) -> str:
    table = io.StringIO()
    writer = csv.writer(table, delimiter="\t", lineterminator="\n")
    writer.writerow(("id", "audio", "speaker", "lang", "text", "reading"))
    for number, (word, readings) in enumerate(words.items(), 1):
        name = f"{readings[0][0].lang}-{number:03d}"
        # A space keeps a spreadsheet from taking a cell for a formula, and reading a manifest drops it.
        cells = (speaker, readings[0][0].lang, word, "/".join(map(unparse, readings)))
        writer.writerow((name, f"{name}.wav", *(f" {cell}" if cell[:1] in "=+-@" else cell for cell in cells)))
    return table.getvalue()


def cover(words: Mapping[str, Syllables]) -> Iterator[str]:
    """Each next word adds the most units not yet covered; the earlier word wins a tie (Lyu et al., section 4).

    A word's gain can only fall, so it is recounted only when it reaches the top of the heap.
    """
    units = {word: phonetic_units(syllables) for word, syllables in words.items()}
    heap = [(-len(units[word]), rank, word) for rank, word in enumerate(words)]
    heapq.heapify(heap)
    covered: set[tuple[str, ...]] = set()
    while heap:
        gain, rank, word = heapq.heappop(heap)
        if (fresh := len(units[word] - covered)) == -gain:
            covered |= units[word]
            yield word
        elif fresh:
            heapq.heappush(heap, (-fresh, rank, word))
