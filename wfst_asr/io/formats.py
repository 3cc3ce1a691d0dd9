"""Results as text, JSON lines, SRT, WebVTT, CTM and Praat TextGrid. A user's words stay words in each."""

import html
import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from itertools import pairwise
from typing import NamedTuple

from wfst_asr.io.textfiles import percent_escaped
from wfst_asr.result import Alignment, Result, Word, spaced

SUFFIXES = {"text": ".txt", "jsonl": ".jsonl", "srt": ".srt", "vtt": ".vtt", "ctm": ".ctm", "textgrid": ".TextGrid"}
# In these formats, a file holds one recording.
DOCUMENTS = ("srt", "vtt", "textgrid")
# A subtitle ends at a pause this long, and is otherwise cut at its longest pause until it fits.
_CUE_PAUSE, _CUE_SECONDS, _CUE_SYLLABLES = 0.5, 6.0, 18
# SRT has no escapes, so what players take for markup is written in full width.
_SRT_SAFE = str.maketrans("<>{}\\", "＜＞｛｝＼")
_NO_COMMAND = "(not a command)"

Interval = tuple[float, float, str]


class Layout(NamedTuple):
    """`with_id` and `with_nbest` add those to the formats that can leave them out."""

    form: str = "text"
    with_id: bool = False
    with_nbest: bool = False

    def render(self, name: str, result: Result, seconds: float) -> str:
        """The result of the recording with this id and length, ending in a newline."""
        if self.form == "jsonl":
            fields = {key: value for key, value in asdict(result).items() if self.with_nbest or key != "nbest"}
            return json_line({"id": name, **fields})
        if self.form == "ctm":
            return "".join(
                f"{_field(name)} 1 {w.start:.2f} {w.end - w.start:.2f} {_field(w.text)} {w.confidence:.3f}\n"
                for w in result.words
            )
        if self.form == "textgrid":
            return _textgrid(tiers(result), seconds)
        if self.form in DOCUMENTS:
            return _subtitles(result.words, self.form)
        if isinstance(result, Alignment):
            rows = [(tier, f"{a:.2f}", f"{b:.2f}", *rest) for tier, a, b, *rest in _table(result)]
        else:
            rows = [(other.text, f"{other.probability:.3f}") for other in result.nbest if self.with_nbest]
        rows = [(*row, _NO_COMMAND) if result.fallback else row for row in rows or [(result.text,)]]
        return "".join("\t".join(map(_one_line, (name,) * self.with_id + row)) + "\n" for row in rows)


def json_line(item: dict) -> str:
    """Separators that some readers take for line ends are escaped too."""
    text = json.dumps(item, ensure_ascii=False)
    return re.sub("[\x85\u2028\u2029]", lambda match: f"\\u{ord(match[0]):04x}", text) + "\n"


def _one_line(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", text)


def _field(text: str) -> str:
    return percent_escaped(text, ";")


def _table(result: Alignment) -> list[tuple]:
    rows: list[tuple] = [("word", w.start, w.end, w.text, w.citation, w.reading) for w in result.words]
    rows += [("syllable", s.start, s.end, s.text, s.citation, s.reading) for s in result.syllables]
    rows += [("phone", p.start, p.end, p.text, "", "") for p in result.phones]
    return sorted(rows, key=lambda row: row[1])


def tiers(result: Result) -> dict[str, list[Interval]]:
    found = {"words": [(word.start, word.end, word.text) for word in result.words]}
    if not isinstance(result, Alignment):
        return found | {"readings": [(word.start, word.end, word.reading) for word in result.words]}
    return found | {
        "variants": [(word.start, word.end, word.citation) for word in result.words],
        "syllables": [(one.start, one.end, one.reading) for one in result.syllables],
        **{
            name.replace("_", " ") + "s": [(one.start, one.end, str(getattr(one, name))) for one in result.syllables]
            for name in ("citation_tone", "heard_tone", "pitch_tone")
        },
        "phones": [(phone.start, phone.end, phone.text) for phone in result.phones],
    }


def _textgrid(named: dict[str, list[Interval]], seconds: float) -> str:
    """Praat's long text form. Each tier covers the whole recording, with empty intervals between the others."""
    total = max([seconds, 0.01, *(end for intervals in named.values() for _, end, _ in intervals)])
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", "xmin = 0", f"xmax = {total}"]
    lines += ["tiers? <exists>", f"size = {len(named)}", "item []:"]
    for number, (name, intervals) in enumerate(named.items(), 1):
        texts = {start: text for start, end, text in intervals if end > start}
        times = sorted({0, total, *(time for start, end, _ in intervals for time in (start, end))})
        lines += [f"    item [{number}]:", '        class = "IntervalTier"', f'        name = "{name}"']
        lines += ["        xmin = 0", f"        xmax = {total}", f"        intervals: size = {len(times) - 1}"]
        for count, (start, end) in enumerate(pairwise(times), 1):
            text = _one_line(texts.get(start, "")).replace('"', '""')
            lines += [f"        intervals [{count}]:", f"            xmin = {start}", f"            xmax = {end}"]
            lines.append(f'            text = "{text}"')
    return "\n".join(lines) + "\n"


def _cues(words: Sequence[Word]) -> Iterator[Sequence[Word]]:
    waiting = [words] if words else []
    while waiting:
        cue = waiting.pop()
        gaps = [after.start - before.end for before, after in pairwise(cue)]
        fits = cue[-1].end - cue[0].start <= _CUE_SECONDS and sum(len(w.reading.split()) for w in cue) <= _CUE_SYLLABLES
        if not gaps or (fits and max(gaps) < _CUE_PAUSE):
            yield cue
        else:
            at = 1 + max(
                range(len(gaps)), key=lambda i: (min(round(gaps[i], 2), _CUE_PAUSE), -abs(2 * i + 1 - len(gaps)))
            )
            waiting += [cue[at:], cue[:at]]


def _subtitles(words: Sequence[Word], form: str) -> str:
    def clock(seconds: float) -> str:
        minutes, thousandths = divmod(round(1000 * seconds), 60_000)
        return f"{minutes // 60:02}:{minutes % 60:02}:{thousandths / 1000:06.3f}".replace(
            ".", "." if form == "vtt" else ","
        )

    blocks = ["WEBVTT\n\n"] if form == "vtt" else []
    for number, cue in enumerate(_cues(words), 1):
        text = _one_line(spaced(getattr(word, "written", "") or word.text for word in cue)).strip()
        text = html.escape(text, quote=False) if form == "vtt" else text.translate(_SRT_SAFE)
        blocks.append(f"{number}\n{clock(cue[0].start)} --> {clock(cue[-1].end)}\n{text}\n\n")
    return "".join(blocks)
