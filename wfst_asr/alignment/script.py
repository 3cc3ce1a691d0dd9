"""What in a script is to be said: not its speakers' labels, its notes of sounds, or its translations."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

from wfst_asr.io.transcripts import Entry
from wfst_asr.phonology.romanisation import parse
from wfst_asr.phonology.script import is_han
from wfst_asr.phonology.syllable import SpellingError
from wfst_asr.util.languages import LANGUAGES

# A name, perhaps a role in brackets, and a colon, but not a time of day.
_NAME = r"([^\W\d_][\w .·・‧]{0,23}?)[ \t]*(?:[(（][^()（）\n]{1,16}[)）])?"
_LABEL = re.compile(rf"^[ \t]*+(?:[-–—－]|>>)?[ \t]*+{_NAME}(?:：|:(?!\d\d))", re.MULTILINE)
# As programs that transcribe meetings head each turn.
_HEADING = re.compile(rf"{_NAME}\s+\(?(?:\d+:)?\d+:\d\d\)?")
_DASH = re.compile(r"^[ \t]*(?:[-–—－](?![-\d])|>>)", re.MULTILINE)
_NOTE = re.compile(r"\[[^\[\]\n]*\]|［[^［］\n]*］|[♪♫♬]")
_ASIDE = re.compile(r"[(（][^()（）\n]*[)）]|【[^【】\n]*】|〔[^〔〕\n]*〕|\*[^*\n]{1,12}\*")
_KANA_OR_HANGUL = re.compile("[\u3041-\u3096\u30a1-\u30fa\uac00-\ud7a3]")
_LONGEST_NAME, _LONGEST_SENTENCE = 8, 200


class ScriptLine(NamedTuple):
    """`spoken` is the `text`, character for character, with blanks in place of what is not said.

    A label or an aside might be said after all, as in 他說：, so each is listed among the `doubtful` stretches.
    The `speaker` is the one that its file names in some other way. With `times`, it is looked for only within them.
    """

    number: int
    text: str
    spoken: str
    doubtful: tuple[range, ...] = ()
    label: str = ""
    speaker: str = ""
    translation: str = ""
    times: tuple[float, float] | None = None


def is_one_sentence(lines: Sequence[ScriptLine]) -> bool:
    """With nothing else to it."""
    return len(lines) <= 1 and all(
        line == ScriptLine(line.number, line.text, line.text)
        and len(line.text) <= _LONGEST_SENTENCE
        and not re.search(r"[。！？!?]\W*\w", line.text)
        for line in lines
    )


def script_of(entries: Sequence[Entry], *, timed: bool = False) -> list[ScriptLine]:
    """If it is `timed`, the entries' times are to be trusted."""
    entries = list(_turns(entries))
    cues = [[row.strip() for row in entry.text.split("\n") if row.strip()] for entry in entries]
    rows = [row for cue in cues for row in cue]
    chinese = sum(map(_is_chinese, rows))
    # Where about every other row is in another language, even a short one is a translation.
    bilingual = 1 < chinese <= 2 * (len(rows) - chinese) <= 4 * chinese
    lines = list[ScriptLine]()
    for entry, cue in zip(entries, cues, strict=True):
        foreign = [row for row in cue if chinese and not _is_chinese(row) and _is_translation(row, bilingual)]
        said, translation = [row for row in cue if row not in foreign], " ".join(foreign)
        if said:
            line = _line(entry.line, "\n".join(said))
            times = (entry.start or 0.0, math.inf if entry.end is None else entry.end) if timed else None
            lines.append(line._replace(speaker=entry.speaker, translation=translation, times=times))
        elif lines and not lines[-1].translation and entry.start is None:
            lines[-1] = lines[-1]._replace(translation=translation)
        elif translation:
            lines.append(ScriptLine(entry.line, translation, " " * len(translation)))
    return lines


def _turns(entries: Sequence[Entry]) -> Iterator[Entry]:
    """A cue with two speakers is two entries, and a label that often stands alone goes with the line below it."""
    headings = [_HEADING.fullmatch(entry.text) for entry in entries]
    if sum(map(bool, headings)) > max(1, len(entries) / 8):
        entries = [x._replace(text=f"{name[1]}：") if name else x for x, name in zip(entries, headings, strict=True)]
    label, counts = "", Counter(entry.text for entry in entries)
    for at, entry in enumerate(entries):
        often = counts[entry.text] > 1 or headings[at]
        alone = often and entry.start is None and _LABEL.fullmatch(entry.text.strip())
        if alone and not label and at + 1 < len(entries):
            label = entry.text.strip()
            continue
        rows = (label + entry.text).split("\n")
        starts = [
            n for n, row in enumerate(rows) if not n or (_is_chinese(row) and (_DASH.match(row) or _LABEL.match(row)))
        ]
        yield from (entry._replace(text="\n".join(rows[a:b])) for a, b in pairwise([*starts, len(rows)]))
        label = ""


def _is_chinese(row: str) -> bool:
    return any(map(is_han, row)) and len(_KANA_OR_HANGUL.findall(row)) < 2


def _is_translation(row: str, bilingual: bool) -> bool:
    words = re.findall(r"[^\W\d_][^\s,.!?;:\"“”]*", _ASIDE.sub("", _NOTE.sub("", row)))
    foreign = sum(not word.isupper() and not is_romanised(word) for word in words)
    return bool(words) and (bilingual or bool(_KANA_OR_HANGUL.search(row)) or 2 * foreign >= len(words) >= 3)


def is_romanised(word: str) -> bool:
    for lang in LANGUAGES:
        with suppress(SpellingError):
            return bool(parse(word, lang))
    return False


def _line(number: int, text: str) -> ScriptLine:
    spoken = _DASH.sub(_blank, _NOTE.sub(_blank, text))
    labels = [x for x in _LABEL.finditer(spoken) if x[1].isascii() or len(x[1]) <= _LONGEST_NAME]
    # Brackets with a romanisation in them hold a reading.
    certain = [range(*label.span()) for label in labels if label[1].isascii()]
    asides = [range(*aside.span()) for aside in _ASIDE.finditer(spoken) if not is_romanised(aside[0][1:-1])]
    doubtful = [own for own in (*(range(*label.span()) for label in labels), *asides) if own not in certain]
    for stretch in certain:
        spoken = spoken[: stretch.start] + " " * len(stretch) + spoken[stretch.stop :]
    name = labels[0][1] if labels and not spoken[: labels[0].start()].strip() else ""
    return ScriptLine(number, text, spoken, tuple(sorted(doubtful, key=lambda own: own.start)), name)


def _blank(match: re.Match[str]) -> str:
    return " " * len(match[0])
