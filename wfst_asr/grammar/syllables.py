"""A language's syllables as a word list, for a free syllable loop."""

from collections import defaultdict
from collections.abc import Sequence

from wfst_asr.grammar.wordlist import Listed
from wfst_asr.lexicon.lexicon import Lexicons
from wfst_asr.phonology.inventory import language
from wfst_asr.phonology.romanisation import numbered
from wfst_asr.phonology.syllable import Reading, Syllable

# At the full cost of an even choice among hundreds, a loop drops many syllables. This was best on `dev`.
LOOP_BONUS = 3.0


def syllable_list(lexicons: Lexicons, languages: Sequence[str], *, tonal: bool) -> list[Listed]:
    """Every base syllable of the lexicon, in each tone that is found with the same last phone.

    Sandhi makes tonal syllables that no citation form has, so the lexicon's own would be too few.
    """
    readings = defaultdict(list)
    for lang in languages:
        attested, units, tones = lexicons[lang].syllables(), language(lang).tones, defaultdict(set)
        for syllable in attested:
            tones[_shape(syllable)].add(syllable.tone)
        own = {number for number, unit in units.items() if unit.endswith(str(number))}
        for base in sorted({syllable._replace(tone=0) for syllable in attested}):
            for syllable in (base._replace(tone=tone) for tone in sorted(tones[_shape(base)] & own)):
                readings[numbered(syllable)[: None if tonal else -1]].append(Reading((syllable,)))
    return [Listed(text, each) for text, each in readings.items()]


def _shape(syllable: Syllable) -> str:
    return language(syllable.lang).phones[syllable.initial, syllable.final][-1]
