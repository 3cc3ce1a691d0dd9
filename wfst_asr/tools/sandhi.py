"""Apply the rules to typed text."""

import re
from collections import defaultdict
from itertools import accumulate

from wfst_asr.errors import InputError
from wfst_asr.graph.citations import stated
from wfst_asr.lexicon.lexicon import Lexicon, Lexicons, Unpronounceable
from wfst_asr.lm.homophones import with_characters
from wfst_asr.normalisation.english import listed
from wfst_asr.phonology.marks import with_marks
from wfst_asr.phonology.respelling import to_zhuyin
from wfst_asr.phonology.romanisation import numbered, parse_alternatives
from wfst_asr.phonology.script import is_han
from wfst_asr.phonology.syllable import WORD, Reading, SpellingError, Syllables
from wfst_asr.rules.cascade import Cascade

MAX_CHARACTERS = 2000
MOST_FORMS = 200
_CHANGING = {"bu4": "不", "yi1": "一"}


def citation_forms(text: str, lang: str, lexicons: Lexicons) -> list[Reading]:
    """The readings of a romanisation, or of any other text, likeliest first."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"the text is over {MAX_CHARACTERS} characters; give it a sentence at a time")
    fault: ValueError | None = None
    if not any(map(is_han, text)) and not _is_english(text, lang):
        try:
            alternatives = parse_alternatives(text, lang)
            return [Reading(_romanised(one, lexicons[lang]), 1 / len(alternatives)) for one in alternatives]
        except SpellingError as error:
            fault = error
    try:
        if (readings := lexicons[lang].pronounce(text)) or not fault:
            return readings
    except Unpronounceable as error:
        fault = fault or error
    raise InputError(str(fault))


def _romanised(syllables: Syllables, lexicon: Lexicon) -> Syllables:
    """Pinyin shows neutral tones itself, so it needs characters only for the words whose own tones change."""
    if lexicon.lang != "cmn":
        return stated(syllables, lexicon)
    if _CHANGING.keys().isdisjoint(map(numbered, syllables)):
        return syllables
    guessed, spelt = with_characters(syllables, lexicon, in_context=False), list(syllables)
    ends = set(accumulate(map(len, lexicon.segment("".join(one.char or "?" for one in guessed)))))
    for at in (at for at, one in enumerate(guessed) if one.char in _CHANGING.values()):
        for near in range(max(0, at - 1), min(at + 2, len(spelt))):
            edge = WORD * (near in ends and near >= at)
            spelt[near] = guessed[near]._replace(boundary=spelt[near].boundary or edge)
    return tuple(spelt)


def _is_english(text: str, lang: str) -> bool:
    """A word such as banana, which only happens to be pinyin without its tones."""
    return lang == "cmn" and len(re.findall("[aeiou]+", text.lower())) > 1 and bool(listed(text))


def written(syllables: Syllables, script: str | None = None) -> str:
    """As numbered syllables, in Zhuyin, or with tone marks: pinyin for Mandarin, and else Tâi-lô or POJ."""
    if script in (None, "zhuyin"):
        return " ".join(map(to_zhuyin if script else numbered, syllables))
    return with_marks(syllables, poj=script == "poj")


def spoken_forms(
    citations: list[Reading], rules: Cascade, most: int = MOST_FORMS, script: str | None = None
) -> list[tuple[str, float]]:
    """Each as it is written, with its probability, summed over the readings and the ways to derive it."""
    forms: dict[str, float] = defaultdict(float)
    shown: dict[str, Syllables] = {}
    for citation in citations:
        for spoken in rules.apply(citation.syllables, max(most, 10)):
            forms[written(spoken.syllables)] += citation.probability * spoken.probability
            shown.setdefault(written(spoken.syllables), spoken.syllables)
    return [(written(shown[form], script), forms[form]) for form in sorted(forms, key=lambda form: -forms[form])[:most]]
