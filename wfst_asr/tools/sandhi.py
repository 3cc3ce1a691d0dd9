"""Apply the rules to typed text."""

import re
from collections import defaultdict

from wfst_asr.errors import InputError
from wfst_asr.lexicon.lexicon import Lexicons, Unpronounceable
from wfst_asr.normalisation.english import listed
from wfst_asr.phonology.romanisation import numbered, parse_alternatives
from wfst_asr.phonology.script import is_han
from wfst_asr.phonology.syllable import Reading, SpellingError, Syllables
from wfst_asr.rules.cascade import Cascade

MAX_CHARACTERS = 2000
MOST_FORMS = 200


def citation_forms(text: str, lang: str, lexicons: Lexicons) -> list[Reading]:
    """The readings of a romanisation, or of any other text, likeliest first."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"the text is over {MAX_CHARACTERS} characters; give it a sentence at a time")
    fault: ValueError | None = None
    if not any(map(is_han, text)) and not _is_english(text, lang):
        try:
            alternatives = parse_alternatives(text, lang)
            return [Reading(syllables, 1 / len(alternatives)) for syllables in alternatives]
        except SpellingError as error:
            fault = error
    try:
        if (readings := lexicons[lang].pronounce(text)) or not fault:
            return readings
    except Unpronounceable as error:
        fault = fault or error
    raise InputError(str(fault))


def _is_english(text: str, lang: str) -> bool:
    """A word such as banana, which only happens to be pinyin without its tones."""
    return lang == "cmn" and len(re.findall("[aeiou]+", text.lower())) > 1 and bool(listed(text))


def written(syllables: Syllables) -> str:
    return " ".join(map(numbered, syllables))


def spoken_forms(citations: list[Reading], rules: Cascade, most: int = MOST_FORMS) -> list[tuple[str, float]]:
    """Numbered syllables with their probabilities, summed over the readings and the ways to derive them."""
    forms: dict[str, float] = defaultdict(float)
    for citation in citations:
        for spoken in rules.apply(citation.syllables, max(most, 10)):
            forms[written(spoken.syllables)] += citation.probability * spoken.probability
    return sorted(forms.items(), key=lambda form: -form[1])[:most]
