"""Results as text, JSON lines, subtitles, CTM, RTTM and Praat TextGrid. A user's words stay words in each."""

import html
import json
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import Any, NamedTuple

from wfst_asr.io.cues import Cue, CueRules, cues, label_of, one_line
from wfst_asr.io.textfiles import percent_escaped
from wfst_asr.io.textgrid import Interval, textgrid
from wfst_asr.result import Alignment, Result, Word, spaced

SUFFIXES = {
    "text": ".txt", "jsonl": ".jsonl", "srt": ".srt", "vtt": ".vtt", "lrc": ".lrc", "ctm": ".ctm", "rttm": ".rttm",
    "textgrid": ".TextGrid",
}  # fmt: skip
SUBTITLES = ("srt", "vtt", "lrc")
# In these formats, a file holds one recording.
DOCUMENTS = (*SUBTITLES, "textgrid")
# SRT and LRC have no escapes, so what players take for markup is written in full width.
_SRT_SAFE, _LRC_SAFE = str.maketrans("<>{}\\", "＜＞｛｝＼"), str.maketrans("<>[]", "＜＞［］")
_NO_COMMAND = "(not a command)"
# A pause this long divides a turn in RTTM, and clears the screen in LRC.
_LONG_PAUSE = 1.0
# JSON has these fields only where they say something.
_OPTIONAL = ("speaker", "segment", "line", "translation")


class Turn(NamedTuple):
    speaker: str
    start: float
    end: float
    text: str


class Layout(NamedTuple):
    """`with_id` and `with_nbest` add those to the formats that can leave them out."""

    form: str = "text"
    with_id: bool = False
    with_nbest: bool = False
    cues: CueRules = CueRules()

    def render(self, name: str, result: Result, seconds: float) -> str:
        """The result of the recording with this id and length, ending in a newline."""
        if self.form == "jsonl":
            fields = {key: value for key, value in vars(result).items() if self.with_nbest or key != "nbest"}
            spoken = [turn._asdict() for turn in turns(result.words) if turn.speaker]
            return json_line({"id": name, **fields, **({"turns": spoken} if spoken else {})})
        if self.form == "ctm":
            return "".join(_ctm_line(name, word) for word in result.words)
        if self.form == "rttm":
            return "".join(_rttm_line(name, turn) for turn in turns(result.words, _LONG_PAUSE))
        if self.form == "textgrid":
            plain = {one_line(k): [(a, b, one_line(x)) for a, b, x in own] for k, own in tiers(result).items()}
            return textgrid(plain, seconds)
        if self.form in SUBTITLES:
            own = cues(result, self.cues, labelled=self.form != "vtt")
            return "".join(_lyrics(own) if self.form == "lrc" else _subtitles(own, self.form))
        rows = [(*row, _NO_COMMAND) if result.fallback else row for row in self._rows(result)]
        return "".join("\t".join(map(one_line, (name,) * self.with_id + row)) + "\n" for row in rows)

    def _rows(self, result: Result) -> Sequence[tuple[str, ...]]:
        if isinstance(result, Alignment):
            return [(tier, f"{a:.2f}", f"{b:.2f}", *rest) for tier, a, b, *rest in _table(result)]
        if self.with_nbest and result.nbest:
            return [(other.text, f"{other.probability:.3f}") for other in result.nbest]
        if any(word.speaker or word.segment is not None for word in result.words):
            return [(label_of(turn.speaker) + turn.text,) for turn in turns(result.words)]
        return [(result.text,)]


def json_line(item: dict) -> str:
    """Separators that some readers take for line ends are escaped too."""
    text = json.dumps(item, ensure_ascii=False, default=_fields)
    return re.sub("[\x85\u2028\u2029]", lambda match: f"\\u{ord(match[0]):04x}", text) + "\n"


def _fields(record: Any) -> dict[str, Any]:
    return {key: value for key, value in vars(record).items() if key not in _OPTIONAL or value not in ("", None)}


def turns(words: Sequence[Word], pause: float = float("inf")) -> Iterator[Turn]:
    """Each run of one speaker's words within one segment, up to a pause of so many seconds."""
    for (speaker, _), group in groupby(words, lambda word: (word.speaker, word.segment)):
        run = list(group)
        edges = [at for at in range(1, len(run)) if run[at].start - run[at - 1].end >= pause]
        for a, b in pairwise([0, *edges, len(run)]):
            yield Turn(speaker, run[a].start, run[b - 1].end, spaced(word.text for word in run[a:b]))


def _field(text: str) -> str:
    return percent_escaped(text, ";")


def _ctm_line(name: str, word: Word) -> str:
    line = f"{_field(name)} 1 {word.start:.2f} {word.end - word.start:.2f} {_field(word.text)} {word.confidence:.3f}"
    return f"{line} lex {_field(word.speaker)}\n" if word.speaker else f"{line}\n"


def _rttm_line(name: str, turn: Turn) -> str:
    times, speaker = f"{turn.start:.2f} {turn.end - turn.start:.2f}", _field(turn.speaker) or "<NA>"
    return f"SPEAKER {_field(name)} 1 {times} <NA> <NA> {speaker} <NA> <NA>\n"


def _table(result: Alignment) -> list[tuple]:
    rows: list[tuple] = [(one.kind, one.start, one.end, one.text or one.heard, "", "") for one in result.mismatches]
    rows += [("speaker", one.start, one.end, one.speaker, "", "") for one in turns(result.words) if one.speaker]
    rows += [("word", w.start, w.end, w.text, w.citation, w.reading) for w in result.words]
    rows += [("syllable", s.start, s.end, s.text, s.citation, s.reading) for s in result.syllables]
    rows += [("phone", p.start, p.end, p.text, "", "") for p in result.phones]
    return sorted(rows, key=lambda row: row[1])


def tiers(result: Result) -> dict[str, list[Interval]]:
    """Where speakers overlap, each has tiers of their own, named as the Montreal Forced Aligner names them."""
    apart = any(a.speaker != b.speaker and b.start < a.end for a, b in pairwise(result.words))
    found: dict[str, list[Interval]] = defaultdict(list)
    second = "variants" if isinstance(result, Alignment) else "readings"
    for word in result.words:
        owner = f"{word.speaker} - " * apart
        found[f"{owner}words"].append((word.start, word.end, word.text))
        found[owner + second].append((word.start, word.end, getattr(word, "citation", word.reading)))
    found = dict(found) or {"words": [], second: []}
    extra = {"speakers": [(x.start, x.end, x.speaker) for x in turns(result.words) if x.speaker and not apart]}
    if isinstance(result, Alignment):
        found["syllables"] = [(one.start, one.end, one.reading) for one in result.syllables]
        for name in ("citation_tone", "heard_tone", "pitch_tone"):
            found[name.replace("_", " ") + "s"] = [(x.start, x.end, str(getattr(x, name))) for x in result.syllables]
        found["phones"] = [(phone.start, phone.end, phone.text) for phone in result.phones]
        extra["lines"] = [(x.start, x.end, x.text) for x in result.lines if len(result.lines) > 1]
        extra["mismatches"] = [(x.start, x.end, f"{x.kind} {x.text or x.heard}".strip()) for x in result.mismatches]
    return found | {name: own for name, own in extra.items() if own}


def _subtitles(own: Sequence[Cue], form: str) -> Iterator[str]:
    def clock(seconds: float) -> str:
        minutes, thousandths = divmod(round(1000 * seconds), 60_000)
        text = f"{minutes // 60:02}:{minutes % 60:02}:{thousandths / 1000:06.3f}"
        return text if form == "vtt" else text.replace(".", ",")

    yield "WEBVTT\n\n" * (form == "vtt")
    for number, cue in enumerate(own, 1):
        text = "\n".join(filter(None, cue.rows))
        if form == "vtt":
            voice = f"<v {html.escape(one_line(cue.speaker), quote=False)}>" if cue.speaker else ""
            text = voice + html.escape(text, quote=False)
        else:
            text = (label_of(cue.speaker) + text).translate(_SRT_SAFE)
        yield f"{number}\n{clock(cue.start)} --> {clock(cue.end)}\n{text}\n\n"


def _lyrics(own: Sequence[Cue]) -> Iterator[str]:
    """LRC has no ends, so an empty line marks one before a long pause. A cue's rows share their stamp."""

    def stamp(seconds: float) -> str:
        minutes, hundredths = divmod(round(100 * seconds), 6000)
        return f"[{minutes:02}:{hundredths / 100:05.2f}]"

    for cue, following in zip(own, [*(cue.start for cue in own[1:]), float("inf")], strict=False):
        for row in (label_of(cue.speaker) + cue.rows[0], *cue.rows[1:]):
            yield f"{stamp(cue.start)}{row.translate(_LRC_SAFE)}\n"
        yield f"{stamp(cue.end)}\n" * (following - cue.end >= _LONG_PAUSE)
