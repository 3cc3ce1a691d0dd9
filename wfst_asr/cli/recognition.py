"""Commands that recognise speech and score the results."""

import logging
import sys
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.cli.common import (
    DictationGraph,
    Fallback,
    Fast,
    FormatName,
    GraphAccent,
    GraphFolder,
    Jobs,
    Language,
    Lists,
    ModelName,
    NarrowLang,
    Nbest,
    ProfileFile,
    Readable,
    ResultPath,
    Scheduler,
    ScriptName,
    UserName,
    WordsFile,
    recognizer_of,
    recordings_of,
)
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
from wfst_asr.io.audio import STANDARD_INPUT, stated_seconds
from wfst_asr.io.cues import CueRules
from wfst_asr.io.manifest import read_manifest
from wfst_asr.io.segments import segments_of

_log = logging.getLogger(__name__)


def decode(
    inputs: Annotated[
        list[Path],
        typer.Argument(
            metavar="AUDIO...|MANIFEST.tsv", help="Sound files, folders, manifests, or - for standard input."
        ),
    ],
    graph: GraphFolder = None,
    profile: ProfileFile = None,
    words: WordsFile = None,
    adapt: Annotated[
        bool, typer.Option("--adapt", help="First adapt to each speaker, or each file, without transcripts.")
    ] = False,
    nbest: Nbest = 1,
    form: FormatName = None,
    output: ResultPath = None,
    script: ScriptName = None,
    lattices: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write each word lattice here, for OpenFst.")
    ] = None,
    lang: NarrowLang = None,
    accent: GraphAccent = None,
    model: ModelName = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    lists: Lists = None,
    readable: Readable = False,
    fast: Fast = False,
    fallback: Fallback = False,
    dictation: DictationGraph = None,
    speakers: SpeakerCount = None,
    channels: Annotated[bool, typer.Option("--channels", help="Take each channel as a speaker.")] = False,
    segments: SegmentsFile = None,
    max_chars: MaxChars = None,
    max_lines: MaxLines = None,
    max_seconds: MaxSeconds = None,
    user: UserName = None,
) -> None:
    """Recognise recordings of any length and print Chinese characters.

    Example: wfst-asr decode --graph build/home clip.wav
    """
    if adapt and profile:
        raise typer.BadParameter("give --adapt or --profile, not both")
    if user is not None and (adapt or profile):
        raise typer.BadParameter("a user has a voice already; leave out --adapt and --profile")
    if (adapt or channels) and STANDARD_INPUT in inputs:
        flag = "--adapt" if adapt else "--channels"
        raise typer.BadParameter(f"{flag} reads the audio twice; save standard input to a file first")
    if (count := speaker_count(speakers)) and channels:
        raise typer.BadParameter("give --speakers or --channels, not both")
    clips = recordings_of(inputs)
    times = segments_of(given_segments(segments, clips))
    layout = layout_for(form, output, clips, nbest, CueRules(max_chars, max_lines, max_seconds, segments=times))
    recognizer = recognizer_of(
        graph, profile, words, model, lang, accent, lists, fast=fast, fallback=fallback, dictation=dictation
    )
    recognizer = recognizer if user is None else recognizer.with_user(user)
    from wfst_asr.util.progress import bar

    def seconds() -> float:
        return sum((stated_seconds(clip.audio) if clip.end is None else clip.end) - clip.start for clip in clips)

    with bar("decoding", seconds) as progress:
        found = recognizer.recognize_clips(
            clips, nbest=nbest, adapt=adapt, lattices=lattices, jobs=jobs or 1, scheduler=scheduler, progress=progress,
            speakers=count, channels=channels, segments=times,
        )  # fmt: skip
        write = partial(recognizer.written, script=script, readable=readable)
        written = ((c, r if isinstance(r, InputError) else write(r), length) for c, r, length in found)
        write_results(written, layout, output)


def convert(
    syllables: Annotated[
        list[str], typer.Argument(help="Pinyin, Zhuyin, Tâi-lô or POJ, with or without tones; - reads lines.")
    ],
    lang: Language,
    nbest: Nbest = 1,
    simplified: Annotated[bool, typer.Option("--simplified", help="Write Simplified characters.")] = False,
    recipe: Annotated[Path | None, typer.Option(help="A dictation recipe with your own language models.")] = None,
) -> None:
    """Turn typed syllables into characters.

    Example: wfst-asr convert --lang cmn tai2 wan1 da4 xue2
    """
    from wfst_asr.converter import Converter
    from wfst_asr.phonology.script import to_simplified

    converter, failed = Converter.load(str(lang), recipe), False
    for number, line in enumerate(sys.stdin if syllables == ["-"] else [" ".join(syllables)], 1):
        try:
            found = converter.convert(line.strip(), nbest=nbest) if line.strip() else []
        except InputError as error:
            _log.error("error: %s%s", f"line {number}: " if syllables == ["-"] else "", error)
            found, failed = [], True
        texts = [to_simplified(other.text) if simplified else other.text for other in found]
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
    diff: Annotated[bool, typer.Option("--diff", help="List each clip's differences, aligned.")] = False,
    confusions: Annotated[int, typer.Option(min=0, help="How many of the commonest confusions to list.")] = 10,
) -> None:
    """Give character, word and syllable error, by language and by speaker, ignoring script and punctuation.

    Example: wfst-asr score clips.tsv results.jsonl --diff
    """
    from wfst_asr.evaluation import report
    from wfst_asr.evaluation.error_rates import read_hypotheses
    from wfst_asr.lexicon.lexicon import Lexicons

    clips = [clip for clip in read_manifest(manifest) if clip.text or clip.reading]
    results, lexicons = read_hypotheses(hypotheses), Lexicons()
    missing = [clip.id for clip in clips if clip.id not in results]
    if len(missing) == len(clips):
        raise InputError(f"{manifest}: no clip has both a text and a result; check the text column and the ids")
    if missing:
        _log.warning(
            "%s: no result for %d clips, such as %s; they count as empty", hypotheses, len(missing), missing[0]
        )
    scored = [report.scored(clip, results.get(clip.id, {}), lexicons) for clip in clips]
    lines = [*report.summary(scored), *report.breakdown(scored, "lang"), *report.breakdown(scored, "speaker")]
    print("\n".join([*lines, *report.confusions(scored, confusions), *(["", *report.differences(scored)] * diff)]))


def download(
    model: ModelName = None,
    folder: Annotated[
        Path | None, typer.Option("--from", metavar="DIR", help="Take model.safetensors and tokenizer.json from here.")
    ] = None,
) -> None:
    """Fetch a model's part of Whisper ahead of time. It is kept in the user's cache.

    Example: wfst-asr download
    """
    from wfst_asr.acoustic.loading import load_model
    from wfst_asr.acoustic.tandem.model import TandemModel
    from wfst_asr.hmm.folders import model_folders
    from wfst_asr.second_pass import networks

    if not isinstance(chosen := load_model(model_folders(model)[0]), TandemModel):
        _log.info("%s needs no download", model)
        return
    weights = chosen.encoder.weights
    if folder:
        weights.take_from(folder)
    chosen.encoder.prepare(must_keep=True)
    _log.info("the encoder is ready in %s", chosen.encoder.cached_path())
    if folder and not (folder / weights.tokenizer.name).exists():
        _log.warning("%s: has no %s, which the second pass will fetch when it can", folder, weights.tokenizer.name)
        return
    if folder:
        weights.tokenizer.take_from(folder)
    networks.prepare(weights, must_keep=True)
    _log.info("the second pass is ready")


COMMANDS = (decode, convert, score, download)
