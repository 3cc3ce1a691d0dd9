"""One language's dictionary: the packages' entries weighted by corpus counts, built once and cached."""

import json
import logging
import re
from collections import defaultdict
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

from wfst_asr.io.textfiles import read_table
from wfst_asr.lexicon import sources
from wfst_asr.phonology import inventory
from wfst_asr.phonology.script import VARIANTS, fold
from wfst_asr.util.code import code_key
from wfst_asr.util.resources import LEXICONS, cache_dir, digest
from wfst_asr.util.storage import replacing_file

GUESSES, POLYPHONES = LEXICONS / "class-guesses.tsv", LEXICONS / "cmn-polyphones.tsv"
COUNT_COLUMNS = ("word", "reading", "lang", "count")
# The dictionary's opinion of a word's readings is worth this many sightings in the corpus.
_PRIOR_SIGHTINGS = 4


class Dictionary(NamedTuple):
    """Readings stay as `probability reading;...` text until asked for, which keeps loading quick.

    `spellings` maps a folded word to its written forms, preferred first. `in_words` gives a folded
    character's readings inside longer words, which predict a new word better than its reading alone.
    `longest` gives the length of the longest folded word that ends in each character.
    """

    words: dict[str, str]
    spellings: dict[str, str]
    counts: dict[str, float]
    in_words: dict[str, str]
    longest: dict[str, int]


def unpack(packed: str) -> dict[str, float]:
    pairs = (item.split(" ", 1) for item in packed.split(";") if item)
    return {reading: float(probability) for probability, reading in pairs}


def pack(weights: dict[str, float]) -> str:
    total = sum(weights.values())
    ranked = sorted(weights.items(), key=lambda item: -item[1])
    return ";".join(f"{weight / total:.4g} {reading}" for reading, weight in ranked if weight > 0)


def dictionary_key(counts: Path | None) -> str:
    versions = [version(package) for package in (*sources.PACKAGES, "opencc")]
    return digest([*versions, counts or "", VARIANTS, GUESSES, POLYPHONES, *inventory.TABLES, code_key(__name__)])


def load_dictionary(lang: str, counts: Path | None) -> Dictionary:
    path = cache_dir() / f"dictionary-{lang}-{dictionary_key(counts)}.json"
    with suppress(OSError, ValueError, TypeError):
        return Dictionary._make(dict(zip(*columns, strict=True)) for columns in json.loads(path.read_bytes()))
    logging.getLogger(__name__).info("building the %s dictionary; only a first run has to", lang)
    built = _build(lang, counts)
    with suppress(OSError), replacing_file(path) as temporary:
        # Columns load twice as fast as JSON's objects.
        columns = [(list(table), list(table.values())) for table in built]
        temporary.write_text(json.dumps(columns, ensure_ascii=False), "utf-8")
    return built


def _build(lang: str, counts_path: Path | None) -> Dictionary:
    weights = sources.mandarin() if lang == "cmn" else sources.taiwanese()
    counts = sources.mandarin_counts() if lang == "cmn" else defaultdict(float)
    sightings: sources.Weights = defaultdict(dict)
    for row in read_table(counts_path, COUNT_COLUMNS) if counts_path else ():
        if row.get("lang") == lang and row.get("word") in weights:
            sightings[row.get("word")][row.get("reading")] = count = row.number("count") or 0
            counts[fold(row.get("word"))] += count
    for word, seen in sightings.items():
        scale = _PRIOR_SIGHTINGS / sum(weights[word].values())
        readings = dict.fromkeys([*weights[word], *seen])
        weights[word] = {r: scale * weights[word].get(r, 0) + seen.get(r, 0) for r in readings}

    pairs: sources.Weights = defaultdict(lambda: defaultdict(float))
    uses: dict[str, float] = defaultdict(float)
    for word, choices in weights.items():
        folded, total = fold(word), sum(choices.values())
        for char in word:
            uses[char] += 1
        for reading, weight in choices.items():
            for char, syllable in zip(folded, re.findall(r"[a-z]+\d", reading), strict=False):
                pairs[char][syllable] += weight / total
    forms = defaultdict(list)
    for word in sorted(weights, key=lambda word: -sum(uses[char] for char in word)):
        forms[fold(word)].append(word)
    return Dictionary(
        {word: pack(choices) for word, choices in weights.items()},
        {folded: " ".join(words) for folded, words in forms.items()},
        {folded: counts[folded] for folded in forms if counts.get(folded)},
        {char: pack(readings) for char, readings in pairs.items()},
        {word[-1]: len(word) for word in sorted(forms, key=len)},
    )
