"""How results are laid out, and where they go: to standard output, one file, or a file for each recording."""

import logging
import sys
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Annotated, Literal

import typer

from wfst_asr.errors import InputError
from wfst_asr.io.cues import CueRules
from wfst_asr.io.formats import DOCUMENTS, SUBTITLES, SUFFIXES, Layout, json_line
from wfst_asr.io.manifest import Clip
from wfst_asr.io.segments import read_segments
from wfst_asr.io.transcripts import Entry
from wfst_asr.result import MAX_SPEAKERS, Result
from wfst_asr.util.storage import replacing_file

MaxChars = Annotated[int | None, typer.Option(min=2, max=500, help="The most characters in a row of a subtitle.")]
MaxLines = Annotated[int | None, typer.Option(min=1, max=10, help="The most rows in a subtitle.", show_default="1")]
MaxSeconds = Annotated[
    float | None, typer.Option(min=0.5, max=3600, help="The longest that a subtitle lasts.", show_default="6")
]
SegmentsFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Times to keep: subtitles, a TextGrid, RTTM, labels or a table.")
]
SpeakerCount = Annotated[str | None, typer.Option(metavar="N|auto", help="Label the turns of so many speakers.")]


def speaker_count(text: str | None) -> int | Literal["auto"] | None:
    if text is None:
        return None
    if text.lower() == "auto":
        return "auto"
    if not (text.isdecimal() and len(text) < 9 and 1 <= int(text) <= MAX_SPEAKERS):
        raise typer.BadParameter(f"--speakers takes auto, or a number from 1 to {MAX_SPEAKERS}")
    return int(text)


def given_segments(path: Path | None, clips: Sequence[Clip]) -> list[Entry]:
    if path and len(clips) > 1:
        raise typer.BadParameter("--segments is for one recording; for several, list their times in a manifest")
    return read_segments(path) if path else []


def layout_for(
    form: str | None, output: Path | None, clips: Sequence[Clip], nbest: int = 1, cues: CueRules | None = None
) -> Layout:
    """With no format given, the output's name decides."""
    by_suffix = {suffix.lower(): name for name, suffix in SUFFIXES.items()}
    form = str(form or by_suffix.get(output.suffix.lower() if output else "", "text"))
    if form in DOCUMENTS and len(clips) > 1 and (not output or output.suffix.lower() in by_suffix):
        raise typer.BadParameter(f"{form} needs a file for each recording; name a folder with --output")
    if output and any(output.resolve() in (c.audio.resolve(), c.place and Path(c.place.path).resolve()) for c in clips):
        raise typer.BadParameter(f"{output} is an input; give --output another name")
    if cues and any(cues[:3]) and form not in SUBTITLES:
        raise typer.BadParameter("--max-chars, --max-lines and --max-seconds shape subtitles; write srt, vtt or lrc")
    return Layout(form, len(clips) > 1, nbest > 1, cues or CueRules())


def write_results(
    outcomes: Iterable[tuple[Clip, Result | InputError, float]], layout: Layout, output: Path | None
) -> None:
    """Write each clip's result, or report its fault and go on. Exits with 1 at the end if any had one."""
    apart = output and (output.is_dir() or (layout.with_id and layout.form in DOCUMENTS))
    failed = False
    with ExitStack() as stack:
        stream: IO[str] | None = None
        for clip, result, seconds in outcomes:
            if isinstance(result, InputError):
                failed = True
                logging.getLogger(__name__).error("error: %s", result)
                text = json_line({"id": clip.id, "text": "", "error": str(result)}) if layout.form == "jsonl" else None
            else:
                text = layout._replace(with_id=layout.with_id and not apart).render(clip.id, result, seconds)
            if text is None:
                continue
            if output and apart:
                with replacing_file(output / clip.filename(SUFFIXES[layout.form])) as temporary:
                    temporary.write_text(text, "utf-8", "backslashreplace")
                continue
            if output and not stream:
                temporary = stack.enter_context(replacing_file(output))
                stream = stack.enter_context(temporary.open("w", encoding="utf-8", errors="backslashreplace"))
            print(text, end="", file=stream or sys.stdout, flush=True)
    raise typer.Exit(int(failed))
