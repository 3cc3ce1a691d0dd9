"""A Mandarin polyphone's reading, by the classes of the words beside it."""

from collections import defaultdict
from functools import cache

from wfst_asr.io.textfiles import read_table
from wfst_asr.lexicon.dictionary import POLYPHONES
from wfst_asr.lexicon.tags import mandarin_tags
from wfst_asr.phonology.romanisation import parse, unparse
from wfst_asr.phonology.script import fold
from wfst_asr.phonology.syllable import SpellingError

_EDGE = "."


@cache
def _rows() -> dict[str, list[tuple[list[set[str]], str]]]:
    rows = defaultdict(list)
    for row in read_table(POLYPHONES, ("word", "before", "after", "reading")):
        try:
            reading = unparse(parse(row.get("reading"), "cmn"))
        except SpellingError as error:
            raise row.place.error(str(error)) from None
        rows[fold(row.get("word"))].append(([set(fold(row.get(x)).split()) for x in ("before", "after")], reading))
    return rows


def reading_between(before: str, char: str, after: str) -> str:
    """Empty if no row fits. A neighbour is empty at the edge of a clause."""
    if fold(char) not in _rows():
        return ""
    sides = [{word, mandarin_tags("cmn").get(word)} if word else {_EDGE} for word in (fold(before), fold(after))]
    for wanted, reading in _rows()[fold(char)]:
        if all(not one or one & side for one, side in zip(wanted, sides, strict=True)):
            return reading
    return ""
