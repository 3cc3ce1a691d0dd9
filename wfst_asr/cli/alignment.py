"""The command that aligns speech with its transcript."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.cli.common import Accent, ClipLanguage, FormatName, Jobs, ModelName, ResultPath, RuleFiles, clips_of
from wfst_asr.cli.results import layout_for, write_results
from wfst_asr.errors import InputError
from wfst_asr.hmm.folders import model_folders
from wfst_asr.io.manifest import Clip, is_manifest
from wfst_asr.io.transcripts import SUFFIXES, read_transcript
from wfst_asr.result import Result

_PICTURES = (".png", ".svg", ".pdf")
_TEXT_SUFFIXES = (*SUFFIXES, ".text", ".trn", ".textgrid", ".ass", ".lrc", ".tsv", ".csv", ".md", ".doc", ".docx")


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
) -> None:
    """Time the words, syllables and phones of a known text, with the tones and variants that were heard.

    Example: wfst-asr align clip.wav 這港水真大港 --lang nan -o clip.TextGrid --plot clip.png
    """
    if (is_manifest(source) or source.is_dir()) == (text is not None):
        if not source.exists():
            raise InputError(f"{source}: no such file or folder; check the path")
        raise typer.BadParameter("give a manifest or a folder alone, or a sound file and then its text")
    if text is None:
        clips = clips_of([source], lang)
    else:
        clips = [Clip(source.stem, source, lang=str(lang or ""), text=_transcript(text, source))]
    layout, one_picture = layout_for(form, output, clips), plot and plot.suffix.lower() in _PICTURES
    if plot and (len(clips) > 1 if one_picture else plot.suffix and not plot.is_dir()):
        raise typer.BadParameter(f"--plot takes a folder, or for one clip a name ending in {', '.join(_PICTURES)}")

    from wfst_asr.acoustic.loading import choose_model
    from wfst_asr.alignment.batch import align_clips
    from wfst_asr.io.audio import RATE
    from wfst_asr.rules.cascade import SANDHI, Cascade
    from wfst_asr.util.progress import track

    def outcomes() -> Iterator[tuple[Clip, Result | InputError, float]]:
        aligned = align_clips(clips, choose_model(model_folders(model)), Cascade(rules or SANDHI, accent), jobs or 1)
        for clip, result, samples in track(aligned, "aligning", len(clips)):
            if plot and not isinstance(result, InputError):
                from wfst_asr.alignment.plot import draw

                draw(result, samples, plot if one_picture else plot / clip.filename(".png"))
            yield clip, result, len(samples) / RATE

    write_results(outcomes(), layout, output)


def _transcript(argument: str, audio: Path) -> str:
    """The text itself, or that of the file it names. What looks like a path is never taken for words."""
    # Unlike Path.exists, this is not upset by a long sentence.
    if os.path.exists(argument):  # noqa: PTH110
        return read_transcript(Path(argument))
    name, suffix = os.path.splitext(argument)  # noqa: PTH122
    pathlike = re.fullmatch(r"\.[A-Za-z]{2,4}", suffix) and (name == audio.stem or re.search(r"[/\\]", name))
    if pathlike or suffix.lower() in _TEXT_SUFFIXES or argument.startswith(("/", "./", "../", "~/")):
        raise InputError(f"{argument}: no such file; check the path")
    return argument


COMMANDS = (align,)
