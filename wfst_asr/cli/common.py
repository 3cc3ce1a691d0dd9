"""Option types that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.manifest import Clip, read_manifest


class Lang(StrEnum):
    cmn = "cmn"
    nan = "nan"


class Langs(StrEnum):
    cmn = "cmn"
    nan = "nan"
    both = "both"


Language = Annotated[Lang, typer.Option(help="Mandarin (cmn) or Taiwanese (nan).")]
ClipLanguage = Annotated[Lang | None, typer.Option("--lang", help="The language of clips that do not state one.")]
ModelFolder = Annotated[Path | None, typer.Option(metavar="DIR", help="An acoustic model other than the shipped one.")]
Jobs = Annotated[int | None, typer.Option(min=1, max=256, help="How many cores to use.", show_default="all, up to 8")]
Accent = Annotated[str, typer.Option(help="An accent that the rules declare (south, north), or any to mix them.")]
RuleFiles = Annotated[
    list[Path] | None,
    typer.Option(
        "--rules", metavar="FILE", help="A rule file to use in place of the shipped sandhi rules; may be repeated."
    ),
]


def output(help: str) -> typer.models.OptionInfo:
    return typer.Option("--output", "-o", help=help)


def clips_of(manifests: list[Path], lang: Lang | None) -> list[Clip]:
    from dataclasses import replace

    return [replace(clip, lang=clip.lang or str(lang or "")) for path in manifests for clip in read_manifest(path)]
