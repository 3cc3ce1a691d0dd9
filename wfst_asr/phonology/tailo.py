"""Tâi-lô and Pe̍h-ōe-jī (POJ), with tone marks or digits."""

import re
import unicodedata
from functools import cache

from wfst_asr.phonology.inventory import language
from wfst_asr.phonology.syllable import SpellingError, Syllable

TONE_MARKS = {
    "\u0301": 2, "\u0300": 3, "\u0302": 5, "\u030c": 6, "\u0304": 7, "\u030d": 8, "\u030b": 9, "\u0306": 9,
}  # fmt: skip
_POJ = (
    ("o\u0358|ou", "oo"),
    ("u\u0324", "ir"),
    ("o\u0324", "er"),
    ("[ⁿᴺ]", "nn"),
    ("^ch", "ts"),
    ("(?<!o)o(?=[ae])", "u"),
    ("(?<![ur])e(?=ng$|k$)", "i"),
    ("(?<=[aeiou])hnn$", "nnh"),
    ("oonn", "onn"),
)


def from_older_poj(text: str) -> str:
    """Typewriters had N for ⁿ, and a dot after the o for o͘. A full stop counts only if the word goes on."""
    text = re.sub(r"([aeiou][\u0300-\u036f]*h?)N(?![gG])", r"\1ⁿ", unicodedata.normalize("NFD", text))
    return re.sub(r"([oO][\u0300-\u036f]?)(?:[·‧•・]|\.(?=h?[0-9]|h\b|-[^-\s]))", "\\1\u0358", text)


def spell(initial: str, final: str) -> str:
    return initial + final


@cache
def _spellings() -> dict[str, tuple[str, str]]:
    return {spell(*parts): parts for parts in language("nan").phones}


def parse_word(word: str) -> list[Syllable]:
    """One syllable, or several if digits part them. No tone means 1, or 4 in a checked syllable."""
    text = unicodedata.normalize("NFD", word.lower().replace("ı", "i"))
    syllables = []
    for marked, digit in re.findall(r"(\D*)(\d?)", text)[:-1]:
        tones = [TONE_MARKS[c] for c in marked if c in TONE_MARKS] + [int(d) for d in digit]
        letters = "".join(c for c in marked if c not in TONE_MARKS)
        for pattern, replacement in _POJ:
            letters = re.sub(pattern, replacement, letters)
        parts = _spellings().get(letters)
        if not parts or len(tones) > 1:
            raise SpellingError(f"{word!r} is not a Tâi-lô or POJ syllable; write it like tai5-uan5 or Tâi-uân")
        syllables.append(Syllable("nan", *parts, tones[0] if tones else 4 if letters[-1] in "ptkh" else 1))
    return syllables
