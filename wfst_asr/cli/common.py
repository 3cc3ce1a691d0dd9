"""Option types that several commands share."""

from collections import Counter
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from wfst_asr.errors import InputError
from wfst_asr.io.audio import STANDARD_INPUT, SUFFIXES
from wfst_asr.io.manifest import Clip, is_manifest, read_manifest

if TYPE_CHECKING:
    from wfst_asr.recognizer import Recognizer


class Lang(StrEnum):
    cmn = "cmn"
    nan = "nan"


class Langs(StrEnum):
    cmn = "cmn"
    nan = "nan"
    both = "both"


class Format(StrEnum):
    text = "text"
    jsonl = "jsonl"
    srt = "srt"
    vtt = "vtt"
    ctm = "ctm"
    textgrid = "textgrid"
    lrc = "lrc"
    rttm = "rttm"


class Script(StrEnum):
    traditional = "traditional"
    simplified = "simplified"
    tailo = "tailo"
    poj = "poj"
    pinyin = "pinyin"


GraphFolder = Annotated[Path | None, typer.Option(help="A compiled graph.", show_default="dictation")]
ProfileFile = Annotated[Path | None, typer.Option(help="A speaker profile from 'adapt'.")]
UserName = Annotated[
    str | None, typer.Option(metavar="NAME|DIR", help="Use the voice and words that 'learn' has learnt.")
]
WordsFile = Annotated[Path | None, typer.Option(help="A list of names to add to dictation and boost.")]
NarrowLang = Annotated[Langs | None, typer.Option(help="Narrow the default dictation to one language.")]
Nbest = Annotated[int, typer.Option(min=1, max=200, help="How many different texts to give.")]
ScriptName = Annotated[Script | None, typer.Option(help="How to write the text.", show_default="as in the graph")]
FormatName = Annotated[
    Format | None, typer.Option("--format", case_sensitive=False, show_default="text, or as --output is named")
]
ResultPath = Annotated[
    Path | None, typer.Option("--output", "-o", help="A file to write, or a folder to hold one for each recording.")
]
Language = Annotated[Lang, typer.Option(help="Mandarin (cmn) or Taiwanese (nan).")]
ClipLanguage = Annotated[Lang | None, typer.Option("--lang", help="The language of clips that do not state one.")]
ModelName = Annotated[
    Path | None, typer.Option(metavar="NAME|DIR", help="The acoustic model: standard, classic, large, or a folder.")
]
Jobs = Annotated[int | None, typer.Option(min=1, max=256, help="How many cores to use.")]
Accent = Annotated[str, typer.Option(help="south, north, coastal, kinmen, taiwan, a .rules file, or any for a mix.")]
GraphAccent = Annotated[
    str | None, typer.Option(help="Fit the graph to south, north, coastal, kinmen, taiwan or a .rules file.")
]
Lists = Annotated[
    list[str] | None,
    typer.Option("--list", metavar="NAME=FILE", help="Use this file for one of the grammar's lists; may be repeated."),
]
Fast = Annotated[bool, typer.Option("--fast", help="Leave out the second pass of Mandarin dictation.")]
Fallback = Annotated[bool, typer.Option("--fallback", help="Dictate what the grammar rejects, marked as no command.")]
DictationGraph = Annotated[
    Path | None, typer.Option(metavar="GRAPH", help="The dictation for a grammar's free text and its fallback.")
]
Readable = Annotated[bool, typer.Option("--readable", help="Write digits, commas and full stops.")]
UnitSetName = Annotated[str, typer.Option(metavar="NAME", help="A unit set from grammars/units/, or a .toml file.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Work on this Dask cluster, such as tcp://host:8786.")
]
RuleFiles = Annotated[
    list[Path] | None,
    typer.Option(
        "--rules", metavar="FILE", help="A rule file to use in place of the shipped sandhi rules; may be repeated."
    ),
]


def output(help: str) -> typer.models.OptionInfo:
    return typer.Option("--output", "-o", help=help)


def clips_of(manifests: list[Path], lang: Lang | None) -> list[Clip]:
    return [replace(clip, lang=clip.lang or str(lang or "")) for path in manifests for clip in read_manifest(path)]


def recordings_of(inputs: list[Path]) -> list[Clip]:
    """A file's id is its stem, or its path within a folder. Where two files would share an id, each keeps its path."""
    clips = []
    for path in inputs:
        if is_manifest(path):
            clips += read_manifest(path)
        elif path.is_dir():
            files = sorted(file for file in path.rglob("[!.]*") if file.suffix.lower() in SUFFIXES and file.is_file())
            if not files:
                raise InputError(
                    f"{path}: holds no sound files; their names should end in {', '.join(SUFFIXES[:4])} or the like"
                )
            clips += [Clip(file.relative_to(path).with_suffix("").as_posix(), file) for file in files]
        else:
            clips.append(Clip("stdin" if path == STANDARD_INPUT else path.stem, path))
    if not any(clip.audio == STANDARD_INPUT or clip.audio.exists() for clip in clips):
        missing = f"{clips[0].audio}: No such file or directory; check the path"
        raise clips[0].place.error(missing) if clips[0].place else InputError(missing)
    uses = Counter(name for name, _ in {(clip.id, clip.audio) for clip in clips})
    return [replace(clip, id=str(clip.audio)) if uses[clip.id] > 1 and not clip.place else clip for clip in clips]


def recognizer_of(
    graph: Path | None, profile: Path | None, words: Path | None, model: Path | None,
    lang: Langs | None, accent: str | None, lists: list[str] | None = None, *, fast: bool = False,
    fallback: bool = False, dictation: Path | None = None,
) -> "Recognizer":  # fmt: skip
    if graph and accent:
        raise typer.BadParameter("a graph's accent is fixed when it is compiled; give --accent to 'compile'")
    if graph and lang:
        raise typer.BadParameter("a graph's languages are fixed when it is compiled; give --lang to 'compile'")
    replaced = [text.partition("=") for text in lists or ()]
    if not all(graph and name and file for name, _, file in replaced):
        raise typer.BadParameter("give --list as NAME=FILE, with the --graph of a grammar that imports the list")
    from wfst_asr.recognizer import Recognizer

    loaded = Recognizer.load(
        graph, profile=profile, words=words, model=model, lang=str(lang or "both"), accent=accent, fast=fast,
        fallback=fallback, dictation=dictation,
    )  # fmt: skip
    for name, _, file in replaced:
        loaded = loaded.with_list(name, Path(file).expanduser())
    return loaded
