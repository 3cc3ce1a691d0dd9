"""Commands that recognise speech and score the results."""

import json
import logging
import sys
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.cli.common import Jobs, Langs, Language, ModelFolder
from wfst_asr.errors import InputError
from wfst_asr.manifest import Clip, is_manifest, read_manifest
from wfst_asr.result import Result

_log = logging.getLogger(__name__)


class Format(StrEnum):
    text = "text"
    jsonl = "jsonl"


class Script(StrEnum):
    traditional = "traditional"
    simplified = "simplified"
    tailo = "tailo"
    poj = "poj"
    pinyin = "pinyin"


def decode(
    inputs: Annotated[list[Path], typer.Argument(metavar="AUDIO...|MANIFEST.tsv")],
    graph: Annotated[Path | None, typer.Option(help="A compiled graph.", show_default="dictation")] = None,
    profile: Annotated[Path | None, typer.Option(help="A speaker profile from 'adapt'.")] = None,
    words: Annotated[Path | None, typer.Option(help="A list of names to add to dictation and boost.")] = None,
    adapt: Annotated[
        bool, typer.Option("--adapt", help="First adapt to each speaker, or each file, without transcripts.")
    ] = False,
    nbest: Annotated[int, typer.Option(min=1, max=200, help="How many different texts to give.")] = 1,
    form: Annotated[Format, typer.Option("--format")] = Format.text,
    script: Annotated[
        Script | None, typer.Option(help="How to write the text.", show_default="as in the graph")
    ] = None,
    lattices: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write each word lattice here, for OpenFst.")
    ] = None,
    lang: Annotated[Langs | None, typer.Option(help="Narrow the default dictation to one language.")] = None,
    model: ModelFolder = None,
    jobs: Jobs = 1,
) -> None:
    """Recognise speech and print Chinese characters.

    Example: wfst-asr decode --graph build/home clip.wav
    """
    if adapt and profile:
        raise typer.BadParameter("give --adapt or --profile, not both")
    if graph and lang:
        raise typer.BadParameter("a graph's languages are fixed when it is compiled; give --lang to 'compile'")
    clips = [
        clip for path in inputs for clip in (read_manifest(path) if is_manifest(path) else [Clip(path.stem, path)])
    ]
    if not any(clip.audio.exists() for clip in clips):
        missing = f"{clips[0].audio}: No such file or directory; check the path"
        raise clips[0].place.error(missing) if clips[0].place else InputError(missing)

    from wfst_asr.batch import recognize_clips
    from wfst_asr.graph.default import default_graph
    from wfst_asr.output import in_script
    from wfst_asr.progress import track
    from wfst_asr.recognizer import Recognizer

    recognizer = Recognizer.load(
        graph or default_graph(lang or "both", model), profile=profile, words=words, model=model
    )
    failed = False
    for clip, result in track(
        recognize_clips(recognizer, clips, nbest, jobs or 1, adapt=adapt, lattices=lattices), "decoding", len(clips)
    ):
        if isinstance(result, InputError):
            failed = True
            _log.error("error: %s", result)
            if form == Format.jsonl:
                print(json.dumps({"id": clip.id, "text": "", "error": str(result)}, ensure_ascii=False), flush=True)
        else:
            _show(clip, in_script(result, script) if script else result, form, nbest > 1, len(clips) > 1)
    raise typer.Exit(int(failed))


def _show(clip: Clip, result: Result, form: Format, with_nbest: bool, with_id: bool) -> None:
    if form == Format.jsonl:
        fields = {name: value for name, value in asdict(result).items() if with_nbest or name != "nbest"}
        print(json.dumps({"id": clip.id, **fields}, ensure_ascii=False), flush=True)
        return
    lines = [f"{other.text}\t{other.probability:.3f}" for other in result.nbest if with_nbest] or [result.text]
    print("\n".join(f"{clip.id}\t{line}" if with_id else line for line in lines), flush=True)


def convert(
    syllables: Annotated[
        list[str], typer.Argument(help="Pinyin, Zhuyin, Tâi-lô or POJ, with or without tones; - reads lines.")
    ],
    lang: Language,
    nbest: Annotated[int, typer.Option(min=1, max=200, help="How many different texts to give.")] = 1,
    simplified: Annotated[bool, typer.Option("--simplified", help="Write Simplified characters.")] = False,
    recipe: Annotated[Path | None, typer.Option(help="A dictation recipe with your own language models.")] = None,
) -> None:
    """Turn typed syllables into characters.

    Example: wfst-asr convert --lang cmn tai2 wan1 da4 xue2
    """
    from wfst_asr.converter import Converter
    from wfst_asr.phonology.script import to_script

    converter, failed = Converter.load(str(lang), recipe), False
    for number, line in enumerate(sys.stdin if syllables == ["-"] else [" ".join(syllables)], 1):
        try:
            found = converter.convert(line.strip(), nbest=nbest) if line.strip() else []
        except InputError as error:
            _log.error("error: %s%s", f"line {number}: " if syllables == ["-"] else "", error)
            found, failed = [], True
        texts = [to_script(other.text, "simplified") if simplified else other.text for other in found]
        print(
            "\n".join(
                f"{text}\t{other.probability:.3f}" if nbest > 1 else text
                for text, other in zip(texts, found, strict=True)
            )
        )
    raise typer.Exit(int(failed))


def score(
    manifest: Annotated[Path, typer.Argument(metavar="MANIFEST.tsv")],
    hypotheses: Annotated[Path, typer.Argument(metavar="HYPOTHESES.jsonl")],
) -> None:
    """Compare results with a manifest's transcripts, ignoring script and punctuation.

    Example: wfst-asr score test.tsv results.jsonl
    """
    from wfst_asr.scoring import character_error, clip_error, read_hypotheses

    clips, results = [clip for clip in read_manifest(manifest) if clip.text], read_hypotheses(hypotheses)
    missing = [clip.id for clip in clips if clip.id not in results]
    if len(missing) == len(clips):
        raise InputError(f"{manifest}: no clip has both a text and a result; check the text column and the ids")
    if missing:
        _log.warning(
            "%s: no result for %d clips, such as %s; they count as empty", hypotheses, len(missing), missing[0]
        )
    pairs = [(clip.text, results.get(clip.id, {}).get("text", "")) for clip in clips]
    for name, rate in (("character error", character_error(pairs)), ("word error (whole clips)", clip_error(pairs))):
        (low, high), counts = rate.interval(), f"{rate.errors.sum()} of {rate.totals.sum()}"
        print(f"{name}: {rate.percent:.2f}% ({counts}; 95% interval {low:.1f} to {high:.1f})")
