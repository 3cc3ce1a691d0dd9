"""Write a result in the script that was asked for."""

from contextlib import suppress
from dataclasses import replace
from functools import cache

from wfst_asr.lexicon.lexicon import Lexicons, Unpronounceable
from wfst_asr.lexicon.scripts import to_traditional
from wfst_asr.phonology.marks import with_marks
from wfst_asr.phonology.romanisation import parse
from wfst_asr.phonology.script import from_simplified, to_simplified
from wfst_asr.phonology.syllable import NEUTRAL, Syllables
from wfst_asr.result import Result, Word, spaced
from wfst_asr.writing.commands import command_in, is_command

SCRIPTS = ("traditional", "simplified", "tailo", "poj", "pinyin")
_lexicons = cache(Lexicons)
_MARKS = {"，": ",", "。": ".", "？": "?"}


def in_script(result: Result, script: str | None) -> Result:
    """Romanised, a Mandarin word is in pinyin, and a Taiwanese word in Tâi-lô unless the script is "poj".

    The other texts of an n-best list have no readings, so they then stay in characters.
    """
    if not script:
        return result
    if script not in SCRIPTS:
        raise ValueError(f"script must be one of {SCRIPTS}")
    if script in ("traditional", "simplified"):
        lang = result.words[0].lang if result.words else "cmn"
        words = tuple(replace(word, text=to_script(word.text, script, word.lang)) for word in result.words)
        if is_command(result):
            return replace(command_in(result, script, lambda text: to_script(text, script)), words=words)
        plain = result.text == spaced(word.text for word in result.words)
        text = spaced(word.text for word in words) if plain else to_script(result.text, script)
        others = [replace(other, text=to_script(other.text, script, lang)) for other in result.nbest[1:]]
    else:
        words = tuple(
            replace(word, text=with_marks(_citation(word), poj=script == "poj") + _MARKS.get(word.text[-1], ""))
            for word in result.words
        )
        text, others = (" ".join(word.text for word in words).replace(f" {NEUTRAL}", NEUTRAL), list(result.nbest[1:]))
    return replace(
        result, text=text, words=words, nbest=(*(replace(best, text=text) for best in result.nbest[:1]), *others)
    )


def to_script(text: str, script: str, lang: str = "cmn") -> str:
    if script == "simplified":
        return to_simplified(text)
    # Most text needs no dictionary, which takes a while to load.
    return text if from_simplified(text) == text else to_traditional(text, _lexicons()[lang])


def _citation(word: Word) -> Syllables:
    """Spelling shows tones before sandhi. So take the lexicon's reading nearest to what was heard."""
    heard, readings = parse(word.reading.replace(" ", "-"), word.lang), []
    with suppress(Unpronounceable):
        readings = [r.syllables for r in _lexicons()[word.lang].pronounce(word.text) if len(r.syllables) == len(heard)]

    def likeness(syllables: Syllables) -> int:
        pairs = zip(syllables, heard, strict=True)
        return sum(
            2 * (a.initial == b.initial) + 2 * a.final.startswith(b.final) + (a.tone == b.tone) for a, b in pairs
        )

    best = max(readings, key=likeness, default=heard)
    return best if likeness(best) >= 2.5 * len(heard) else heard
