"""What a user's corrections say of words: how the user spells some, and which ones the graph should be given."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from itertools import groupby
from typing import NamedTuple

from wfst_asr.lexicon.lexicon import Lexicon, Unpronounceable
from wfst_asr.phonology.romanisation import unparse
from wfst_asr.phonology.script import fold, is_han
from wfst_asr.pipeline.user import Sentence, Spelling, Word
from wfst_asr.util.edits import align_sequences

# A word is respelt once it has been corrected in one way this often, and this many times as often as it was left.
# It takes once more if the graph has the other spelling too, since they may be two words.
_LEAST_CORRECTIONS, _LEAST_RATIO = 2, 2
# A run of wrong characters up to this long may be a name, and is added whole.
_LONGEST_NAME = 4

# The text and the language of each of a graph's words.
Vocabulary = Collection[tuple[str, str]]


class Pairing(NamedTuple):
    """For each character of a sentence's text, what was `heard` there; and what was `written` for each word heard."""

    heard: list[str]
    written: list[tuple[str, str]]

    @classmethod
    def of(cls, sentence: Sentence) -> "Pairing":
        words, places = sentence.heard.split(), [at for at, char in enumerate(sentence.text) if char.isalnum()]
        owners = [number for number, word in enumerate(words) for _ in word]
        said, guessed = "".join(sentence.text[at] for at in places), "".join(words)
        heard, written = [""] * len(sentence.text), [""] * len(words)
        for at, other in align_sequences(fold(said), fold(guessed)):
            if at is not None and other is not None:
                heard[places[at]] = guessed[other]
                written[owners[other]] += said[at]
        return cls(heard, list(zip(words, written, strict=True)))


def revised_spellings(
    old: Sequence[Spelling], sentences: Sequence[Sentence], new: Sequence[Sentence], vocabulary: Vocabulary
) -> list[Spelling]:
    """Only the words that were heard in the `new` sentences are judged again, so the user's own rows stand."""
    counts = Counter(Spelling(*pair, each.lang) for each in sentences for pair in Pairing.of(each).written)
    latest = {Spelling(*pair, each.lang) for each in new for pair in Pairing.of(each).written}

    def outnumbers_the_word(spelling: Spelling) -> bool:
        return counts[spelling] > _LEAST_RATIO * counts[spelling._replace(written=spelling.word)]

    def is_habit(spelling: Spelling) -> bool:
        """Taiwanese has many spellings, but two words of Mandarin that sound alike are both needed."""
        word, written, lang = spelling
        rival = (written, lang) in vocabulary and fold(written) != fold(word)
        often = counts[spelling] >= _LEAST_CORRECTIONS + rival and outnumbers_the_word(spelling)
        return often and len(written) == len(word) and (word, lang) in vocabulary and not (rival and lang == "cmn")

    kept = [each for each in old if each._replace(written=each.word) not in latest or outnumbers_the_word(each)]
    found = {(each.word, each.lang): each for each in kept}
    for spelling, _ in counts.most_common():
        if spelling in latest and is_habit(spelling):
            found.setdefault((spelling.word, spelling.lang), spelling)
    return list(found.values())


def words_in(sentence: Sentence, lexicon: Lexicon, vocabulary: Vocabulary) -> Iterator[Word]:
    """Those that were misheard. Each is read as in the lexicon, and if that cannot read it, as what was heard."""
    text, heard = sentence.text, Pairing.of(sentence).heard
    spans = [range(part.start, part.start + len(part.text)) for part in lexicon.divided(text)]

    def is_wrong(span: range) -> bool:
        return any(fold(heard[at].lower()) != fold(text[at].lower()) for at in span if text[at].isalnum())

    for wrong, group in groupby(spans, is_wrong):
        run = list(group)
        whole = range(run[0].start, run[-1].stop)
        all_wrong = all(is_han(text[at]) and is_wrong(range(at, at + 1)) for at in whole)
        is_name = all_wrong and len(whole) <= _LONGEST_NAME
        for span in ([whole] if is_name else run) if wrong else ():
            word, sounds = text[span.start : span.stop], "".join(heard[span.start : span.stop])
            if len(word) > 1 or (word, lexicon.lang) not in vocabulary:
                yield from _with_reading(word, sounds, lexicon)


def _with_reading(word: str, heard: str, lexicon: Lexicon) -> Iterator[Word]:
    with suppress(Unpronounceable):
        if lexicon.pronounce(word):
            yield Word(word, "", lexicon.lang)
        return
    with suppress(Unpronounceable):
        if len(heard) == len(word) and (readings := lexicon.pronounce(readable(word, heard, lexicon))):
            yield Word(word, unparse(readings[0].syllables), lexicon.lang)


def readable(text: str, heard: Sequence[str], lexicon: Lexicon) -> str:
    """With what was heard in place of each character that has no reading."""
    unknown = {part.start + at for part in lexicon.divided(text) if not part.readings for at in range(len(part.text))}
    return "".join(heard[at] or char if at in unknown else char for at, char in enumerate(text))
