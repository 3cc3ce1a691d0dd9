"""A typed romanisation, made ready for the rules."""

from wfst_asr.lexicon.lexicon import Lexicon, spell_out
from wfst_asr.lm.homophones import with_characters
from wfst_asr.phonology.syllable import Syllables


def stated(syllables: Syllables, lexicon: Lexicon, text: str = "") -> Syllables:
    """With its characters, from the `text` or else guessed, and the classes of its words.

    Its neutral tones are the writer's. One typed word is one tone group, and needs no classes.
    """
    spelt = spell_out(text, syllables)
    if lexicon.lang == "cmn" or not any(one.boundary for one in syllables[1:]):
        return spelt
    guessed = not spelt[0].char
    spelt = with_characters(syllables, lexicon) if guessed else spelt
    return lexicon.classes.divided(tuple(one._replace(stated=True, guessed=guessed) for one in spelt))
