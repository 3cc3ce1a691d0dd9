"""What recognition and alignment return."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

MAX_SPEAKERS = 20
SecondPassUse = Literal["none", "used", "shed"]
Reason = Literal["extra", "missing", "different", "ambiguous", "fragment"]
_LATIN = re.compile("[0-9A-Za-z\u00c0-\u036f\u1e00-\u1eff\u207f]{2}")


@dataclass(frozen=True)
class Word:
    """Times are in seconds. `reading` is what was heard, after sandhi, as numbered syllables.

    `speaker` is empty unless speakers were asked for. `segment` is its place among the segments that were given.
    """

    text: str
    start: float
    end: float
    confidence: float
    lang: str
    reading: str
    speaker: str = field(default="", kw_only=True)
    segment: int | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Alternative:
    """`probability` is this text's share among the alternatives listed."""

    text: str
    probability: float


@dataclass(frozen=True)
class Rejection:
    """Why the `nearest` sentence of a grammar was not accepted. `heard` is toneless syllables, or else dictated text.

    The speech had "extra" sounds, had some "missing", or was "different". Or it fitted another sentence too, and so is
    "ambiguous", or it was a "fragment", which stopped short or ran on.
    """

    reason: Reason
    heard: str
    nearest: str


@dataclass(frozen=True)
class Result:
    """`text` is empty for silence and for rejected speech. `confidence` is the chance that the best guess is right.

    `second_pass` is "used" if Whisper's decoder had a say, and "shed" if a busy server left that out.
    With `fallback`, the text is no command: a grammar rejected the speech, and it was dictated.
    """

    text: str = ""
    confidence: float = 0.0
    words: tuple[Word, ...] = ()
    tags: tuple[str, ...] = ()
    slots: dict[str, Any] = field(default_factory=dict)
    nbest: tuple[Alternative, ...] = ()
    second_pass: SecondPassUse = field(default="none", kw_only=True)
    rejection: Rejection | None = field(default=None, kw_only=True)
    fallback: bool = field(default=False, kw_only=True)


@dataclass(frozen=True)
class AlignedWord(Word):
    """`citation` is the variant that was chosen among the word's readings, and `probability` its prior share.

    `written` is its stretch of the transcript, punctuation and all. `line` is its place in the alignment's `lines`,
    which a word that was dictated into a gap does not have.
    """

    citation: str
    probability: float
    written: str = ""
    line: int | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Span:
    text: str
    start: float
    end: float


@dataclass(frozen=True)
class AlignedSyllable(Span):
    """`heard_tone` is the best of those that the rules allow here. `pitch_tone` is the best of all, by pitch alone."""

    citation: str
    reading: str
    citation_tone: int
    heard_tone: int
    pitch_tone: int


@dataclass(frozen=True)
class Line(Span):
    """A line or cue of a script, and its `number` in the file. A "note", such as [music], has nothing to be said."""

    number: int
    status: Literal["matched", "changed", "unsaid", "note"]
    speaker: str = ""
    translation: str = ""


@dataclass(frozen=True)
class Mismatch(Span):
    """Speech that is "unwritten", text that is "unsaid", or text that was "changed" in the saying.

    `number` is that of its line in the file, or of the line before unwritten speech. `heard` is what was dictated.
    """

    kind: Literal["unwritten", "unsaid", "changed"]
    number: int
    heard: str = ""


@dataclass(frozen=True)
class Alignment(Result):
    words: tuple[AlignedWord, ...] = ()
    syllables: tuple[AlignedSyllable, ...] = ()
    phones: tuple[Span, ...] = ()
    lines: tuple[Line, ...] = field(default=(), kw_only=True)
    mismatches: tuple[Mismatch, ...] = field(default=(), kw_only=True)


def spaced(texts: Iterable[str]) -> str:
    """Words as one text. A space goes only between two that are in Latin letters."""
    parts = [""]
    for text in filter(None, texts):
        parts += [" ", text] if _LATIN.fullmatch(parts[-1][-1:] + text[0]) else [text]
    return "".join(parts)
