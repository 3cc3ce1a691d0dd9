"""English phones as the nearest syllables of Mandarin or Taiwanese."""

from functools import cache
from typing import NamedTuple

from wfst_asr.errors import InputError
from wfst_asr.io.textfiles import Row, read_table
from wfst_asr.normalisation.english import STRESS, Phones
from wfst_asr.normalisation.rewriting import Rewriter
from wfst_asr.phonology.inventory import language
from wfst_asr.phonology.romanisation import numbered, parse, unparse
from wfst_asr.phonology.syllable import SpellingError, Syllable
from wfst_asr.util.languages import LANGUAGES
from wfst_asr.util.resources import LEXICONS

SOUNDS, TONES = (LEXICONS / "english" / name for name in ("sounds.tsv", "tones.tsv"))
_PLACES = ("before", "stressed", "stressed last", "after", "after last")


class _Sounded(NamedTuple):
    """A syllable's spelling, and the row that gave it. One that is `full` has a vowel of the word, and no tone yet."""

    spelling: str
    row: Row
    full: bool = False
    stressed: bool = False


@cache
def _sounds() -> Rewriter:
    return Rewriter(SOUNDS, LANGUAGES)


@cache
def _tones() -> dict[str, Row]:
    rows = {row.get("place"): row for row in read_table(TONES, ("place", *LANGUAGES))}
    if missing := [place for place in _PLACES if place not in rows]:
        raise InputError(f"{TONES}: the row for {missing[0]!r} is missing; put it back")
    for row in rows.values():
        for lang in LANGUAGES:
            if not set(row.get(lang).split("/")) <= set(map(str, language(lang).tones)):
                raise row.place.error(f"{row.get(lang)!r} is not a tone of {lang}; write a digit, or two as in 4/1")
    return rows


def borrowed(phones: Phones, lang: str) -> str:
    """The readings of the tables' two kinds of speaker, as `first/second`. Empty if nothing is said."""
    return "/".join(filter(None, dict.fromkeys(_reading(phones, lang, speaker) for speaker in (0, -1))))


def _reading(phones: Phones, lang: str, speaker: int) -> str:
    sounded, syllables = _sounded(phones, lang, speaker), list[Syllable]()
    full = [at for at, one in enumerate(sounded) if one.full]
    stress = next((at for at in reversed(full) if sounded[at].stressed), full[0] if full else 0)
    for at, one in enumerate(sounded):
        tone = ""
        if one.full:
            place = "before" if at < stress else ("after" if at > stress else "stressed") + " last" * (at == full[-1])
            tone = _tones()[place].get(lang).split("/")[speaker]
        try:
            syllables += parse(one.spelling + tone, lang)
        except SpellingError:
            fault = f"{' '.join(phones)} gets {one.spelling + tone}, which is no syllable of {lang}"
            raise one.row.place.error(f"{fault}; change this row, or add an earlier one") from None
    return unparse(tuple(syllables))


def _sounded(phones: Phones, lang: str, speaker: int) -> list[_Sounded]:
    sounded, initial = [], ""
    for stretch, row in _sounds().matches([phone.rstrip("012") for phone in phones]):
        for piece in row.get(lang).split("/")[speaker].split():
            if piece.endswith("-"):
                initial = piece[:-1]
                continue
            if piece.startswith("-") and (final := piece[1:].rstrip("0123456789")):
                spelling = numbered(Syllable(lang, initial, final, 0))[:-1] + piece[1 + len(final) :]
                stressed = any(phone.endswith(STRESS) for phone in phones[stretch])
                sounded.append(_Sounded(spelling, row, not piece[-1].isdigit(), stressed))
            elif piece != "0":
                sounded.append(_Sounded(piece, row))
            initial = ""
    return sounded
