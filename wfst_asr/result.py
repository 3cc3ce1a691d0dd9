"""What recognition and alignment return."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Word:
    """Times are in seconds. `reading` is what was heard, after sandhi, as numbered syllables."""

    text: str
    start: float
    end: float
    confidence: float
    lang: str
    reading: str


@dataclass(frozen=True)
class Alternative:
    """`probability` is this text's share among the alternatives listed."""

    text: str
    probability: float


@dataclass(frozen=True)
class Result:
    """`text` is empty for silence and for rejected speech. `confidence` is the chance that the best guess is right."""

    text: str = ""
    confidence: float = 0.0
    words: tuple[Word, ...] = ()
    tags: tuple[str, ...] = ()
    slots: dict[str, Any] = field(default_factory=dict)
    nbest: tuple[Alternative, ...] = ()
