"""The command that aligns speech with its transcript."""

import logging
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from enum import StrEnum
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wfst_asr.cli.common import Accent, ClipLanguage, FormatName, Jobs, ModelName, ResultPath, RuleFiles, clips_of
from wfst_asr.cli.results import (
    MaxChars,
    MaxLines,
    MaxSeconds,
    SegmentsFile,
    SpeakerCount,
    given_segments,
    layout_for,
    speaker_count,
    write_results,
)
from wfst_asr.errors import InputError
from wfst_asr.hmm.folders import model_folders
from wfst_asr.io.audio import STANDARD_INPUT
from wfst_asr.io.cues import CueRules
from wfst_asr.io.manifest import Clip, is_manifest
from wfst_asr.io.segments import segments_of
from wfst_asr.io.textfiles import read_text
from wfst_asr.io.transcripts import SUFFIXES, Entry, entries_of, lines_of
from wfst_asr.result import Alignment, Result

if TYPE_CHECKING:
    from wfst_asr.recognizer import Recognizer

_PICTURES = (".png", ".svg", ".pdf")
_TEXT_SUFFIXES = (*SUFFIXES, ".text", ".trn", ".tsv", ".csv", ".md", ".doc", ".docx")
_MISMATCHES = {
    "unwritten": "said but not written", "unsaid": "written but not said", "changed": "said in other words"
}  # fmt: skip


class Breaks(StrEnum):
    auto = "auto"
    lines = "lines"
    pauses = "pauses"


def align(
    source: Annotated[Path, typer.Argument(metavar="MANIFEST.tsv|FOLDER|AUDIO")],
    text: Annotated[
        str | None, typer.Argument(help="The audio's characters or romanisation, or a text or subtitle file of them.")
    ] = None,
    form: FormatName = None,
    output: ResultPath = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Draw a .png, .svg or .pdf file, or a folder of PNGs.")
    ] = None,
    lang: ClipLanguage = None,
    accent: Accent = "any",
    rules: RuleFiles = None,
    model: ModelName = None,
    jobs: Jobs = 1,
    fill: Annotated[bool, typer.Option("--fill", help="Dictate what was said but not written.")] = False,
    graph: Annotated[Path | None, typer.Option(help="The dictation for --fill.", show_default="the default")] = None,
    cues: Annotated[
        Breaks, typer.Option(help="Make a subtitle of each of the script's lines, or ignore them and cut at pauses.")
    ] = Breaks.auto,
    speakers: SpeakerCount = None,
    segments: SegmentsFile = None,
    max_chars: MaxChars = None,
    max_lines: MaxLines = None,
    max_seconds: MaxSeconds = None,
) -> None:
    """Time the words, syllables and phones of a known text, and list what was said or written but not both.

    Example: wfst-asr align clip.wav 這港水真大港 --lang nan -o clip.TextGrid --plot clip.png
    """
    if (several := is_manifest(source) or source.is_dir()) == (text is not None or bool(segments and not several)):
        if not source.exists():
            raise InputError(f"{source}: no such file or folder; check the path")
        raise typer.BadParameter("give a manifest or a folder alone, or a sound file and then its text")
    if graph and not fill:
        raise typer.BadParameter("--graph is the dictation for --fill; give both")
    clips = clips_of([source], lang) if several else [Clip(source.stem, source, lang=str(lang or ""))]
    count, given = speaker_count(speakers), given_segments(segments, clips)
    timed = not several and bool(segments) and (text is None or Path(text) == segments)
    entries = lines_of(given if timed else _transcript(text or "", source))
    if not several:
        clips = [replace(clips[0], text="\n".join(entry.text for entry in entries))]
    times = segments_of(entries if timed else given)
    layout = layout_for(form, output, clips, cues=CueRules(max_chars, max_lines, max_seconds, str(cues), times))
    if output and text and os.path.exists(text) and output.exists() and output.samefile(text):  # noqa: PTH110
        raise typer.BadParameter(f"{output} is an input; give --output another name")
    one_picture = plot and plot.suffix.lower() in _PICTURES
    if plot and (len(clips) > 1 if one_picture else plot.suffix and not plot.is_dir()):
        raise typer.BadParameter(f"--plot takes a folder, or for one clip a name ending in {', '.join(_PICTURES)}")

    from wfst_asr.acoustic.loading import choose_model
    from wfst_asr.alignment.additions import in_segments, with_voices
    from wfst_asr.alignment.batch import align_clips
    from wfst_asr.alignment.script import script_of
    from wfst_asr.recognizer import Recognizer
    from wfst_asr.rules.cascade import SANDHI, Cascade
    from wfst_asr.util.progress import track

    dictation = cache(lambda: Recognizer.load(graph, model=model, lang="both" if graph else str(lang or "both")))
    script = script_of(entries, timed=timed)

    def outcomes(clips: list[Clip]) -> Iterator[tuple[Clip, Result | InputError, float]]:
        acoustic, sandhi = choose_model(model_folders(model)), Cascade(rules or SANDHI, accent)
        aligned = align_clips(clips, acoustic, sandhi, jobs or 1, script=script)
        for clip, result, seconds in track(aligned, "aligning", len(clips)):
            if isinstance(result, Alignment) and fill and any(x.kind != "unsaid" for x in result.mismatches):
                result = _filled(result, clip, dictation(), jobs or 1)
            if isinstance(result, Alignment):
                result = with_voices(result, clip, count) if count else result
                result = in_segments(result, times, script) if times else result
                _report(result, clip.id if several else segments if timed else _name(text or ""))
                if plot:
                    from wfst_asr.alignment.plot import draw

                    draw(result, clip, plot if one_picture else plot / clip.filename(".png"))
            yield clip, result, seconds

    with _rereadable(clips) as saved:
        write_results(outcomes(saved), layout, output)


@contextmanager
def _rereadable(clips: list[Clip]) -> Iterator[list[Clip]]:
    """A long recording is read more than once, so one that comes through a pipe is saved first."""
    audio = clips[0].audio
    if len(clips) > 1 or (audio != STANDARD_INPUT and not audio.is_fifo()):
        yield clips
        return
    with tempfile.TemporaryDirectory() as folder:
        saved = Path(folder, "stdin")
        with sys.stdin.buffer if audio == STANDARD_INPUT else audio.open("rb") as stream, saved.open("wb") as copy:
            shutil.copyfileobj(stream, copy)
        yield [replace(clips[0], audio=saved)]


def _filled(alignment: Alignment, clip: Clip, dictation: "Recognizer", jobs: int) -> Alignment | InputError:
    from wfst_asr.alignment.additions import filled, gaps
    from wfst_asr.phonology.script import is_simplified

    [(_, result, _)] = dictation.recognize_clips([clip], segments=gaps(alignment), jobs=jobs)
    if isinstance(result, InputError):
        return result
    return filled(alignment, dictation.written(result, script="simplified" if is_simplified(clip.text) else None))


def _report(alignment: Alignment, name: object) -> None:
    for one in alignment.mismatches:
        times = f"{one.start:.1f}" + f" to {one.end:.1f}" * (one.end > one.start)
        texts = "".join(f": {text}" for text in (one.text, one.heard and f"heard {one.heard}") if text)
        place = f"{name}:{one.number}" if one.number else name
        logging.getLogger(__name__).warning("%s: %s s: %s%s", place, times, _MISMATCHES[one.kind], texts)


def _name(argument: str) -> str:
    # Unlike Path.exists, this is not upset by a long sentence.
    return argument if os.path.exists(argument) else "text"  # noqa: PTH110


def _transcript(argument: str, audio: Path) -> list[Entry]:
    """The text itself, or that of the file it names. What looks like a path is never taken for words."""
    if os.path.exists(argument):  # noqa: PTH110
        return entries_of(read_text(Path(argument)), Path(argument))
    name, suffix = os.path.splitext(argument)  # noqa: PTH122
    pathlike = re.fullmatch(r"\.[A-Za-z]{2,4}", suffix) and (name == audio.stem or re.search(r"[/\\]", name))
    if pathlike or suffix.lower() in _TEXT_SUFFIXES or argument.startswith(("/", "./", "../", "~/")):
        raise InputError(f"{argument}: no such file; check the path")
    return [Entry(line, number) for number, line in enumerate(argument.split("\n"), 1)]


COMMANDS = (align,)
