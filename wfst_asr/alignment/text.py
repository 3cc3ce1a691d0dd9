"""A transcript as people write one, in characters, a romanisation or both, as words with their readings."""

from bisect import bisect
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate, groupby, pairwise
from string import ascii_letters

from wfst_asr.alignment.script import is_romanised
from wfst_asr.graph.citations import stated
from wfst_asr.graph.transcripts import Transcript, with_classes
from wfst_asr.io.manifest import Clip
from wfst_asr.lexicon.glosses import without_glosses
from wfst_asr.lexicon.lexicon import Lexicon, Part
from wfst_asr.phonology.romanisation import parse, parse_alternatives, unparse
from wfst_asr.phonology.script import is_spoken
from wfst_asr.phonology.syllable import NEUTRAL, PAUSE, WORD, Reading, SpellingError, Syllables
from wfst_asr.result import Alignment

MAX_CHARACTERS = 100_000
_SENTENCE_WORDS = 4


def check_length(clip: Clip) -> None:
    if len(clip.text) + len(clip.reading) > MAX_CHARACTERS:
        raise SpellingError(f"its transcript is over {MAX_CHARACTERS} characters; split the recording")


def words_of(clip: Clip, lexicon: Lexicon) -> tuple[Transcript, list[str]]:
    """The words, and what was left out for want of a reading. A stated reading overrides the lexicon."""
    check_length(clip)
    if clip.reading:
        return _stated(clip.text, parse_alternatives(clip.reading, lexicon.lang), lexicon), []
    parts = parts_of(clip.text, lexicon)
    return transcript_of(parts, lexicon), [part.text for part in parts if not part.readings]


def parts_of(text: str, lexicon: Lexicon) -> list[Part]:
    parts = [_toneless(part, lexicon.lang) for part in _without_translations(text, lexicon.divided(text))]
    return without_glosses(text, parts, lexicon)


def transcript_of(parts: Iterable[Part], lexicon: Lexicon) -> Transcript:
    """Of those that have readings."""
    words: Transcript = []
    boundary = ""
    for part in parts:
        boundary = PAUSE if PAUSE in (boundary, part.boundary) else WORD
        if part.readings:
            words.append((boundary if words else "", part.text.removeprefix(NEUTRAL), part.readings))
            boundary = ""
    return with_classes(words, lexicon)


def _toneless(part: Part, lang: str) -> Part:
    """In a transcript, pinyin with no tones is likelier than the English word that it may also spell."""
    with suppress(SpellingError):
        syllables = parse(part.text, lang)
        if syllables in [reading.syllables for reading in part.readings]:
            others = [x._replace(probability=x.probability / 4) for x in part.readings if x.syllables != syllables]
            return part._replace(readings=[Reading(syllables, 1 - sum(x.probability for x in others)), *others])
    return part


def _without_translations(text: str, parts: list[Part]) -> list[Part]:
    """A sentence of English is taken for a translation, as in bilingual subtitles, and so has no readings."""
    kept, line_ends = [], [at for at, char in enumerate(text) if char == "\n"]
    for (latin, _), group in groupby(
        parts, lambda part: (part.text[0] in ascii_letters, bisect(line_ends, part.start))
    ):
        run = list(group)
        english = sum(len(part.text) > 1 and part.text[1:].islower() and not is_romanised(part.text) for part in run)
        unspoken = latin and len(run) >= _SENTENCE_WORDS and 2 * english >= len(run)
        kept += [part._replace(readings=[]) for part in run] if unspoken else run
    return kept


def as_written(alignment: Alignment, text: str) -> Alignment:
    """Give each word its stretch of the transcript."""
    starts, done = list[int](), 0
    for word in alignment.words:
        if (start := text.find(word.text, done)) < 0:
            return alignment
        starts.append(start)
        done = start + len(word.text)
    words = (replace(word, written=own) for word, own in zip(alignment.words, stretches(text, starts), strict=True))
    return replace(alignment, words=tuple(words))


def stretches(text: str, starts: list[int]) -> list[str]:
    """The text, divided among words that start there, with its punctuation and whatever else was not aligned."""
    edges = [before + len(text[before:start].rstrip("(（[【「『《〈“‘")) for before, start in pairwise(starts)]
    return [text[start:end] for start, end in pairwise([0, *edges, len(text)])]


def _stated(text: str, alternatives: list[Syllables], lexicon: Lexicon) -> Transcript:
    """Divide a reading at its word boundaries, or at the text's if it marks none. Whole alternatives stay whole."""
    if len(alternatives) > 1:
        return [
            (
                "",
                text or unparse(alternatives[0]),
                [Reading(stated(x, lexicon, text), 1 / len(alternatives)) for x in alternatives],
            )
        ]
    syllables, letters = stated(alternatives[0], lexicon, text), "".join(filter(is_spoken, text))
    starts = {0, *(at for at, syllable in enumerate(syllables) if syllable.boundary in (WORD, PAUSE))}
    paired = len(letters) == len(syllables)
    if lexicon.lang == "cmn" and all(syllable.boundary != WORD for syllable in syllables):
        lengths = map(len, lexicon.segment(letters)) if paired else [1] * len(syllables)
        starts |= set(accumulate(lengths))
    words = []
    for start, end in pairwise(sorted(starts | {len(syllables)})):
        first, *rest = syllables[start:end]
        own = (first if first.boundary == NEUTRAL else first._replace(boundary=""), *rest)
        name = letters[start:end] if paired else text if text and end - start == len(syllables) else unparse(own)
        words.append(((first.boundary or WORD) * bool(start), name, [Reading(own)]))
    return words
