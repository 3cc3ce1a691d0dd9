"""Commands that learn one speaker's voice and words."""

import logging
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.cli.common import ClipLanguage, GraphFolder, Language, ModelName, clips_of, output
from wfst_asr.errors import InputError, some_of
from wfst_asr.hmm.folders import model_folders
from wfst_asr.io.manifest import Clip, is_manifest
from wfst_asr.util.resources import MODELS

_log = logging.getLogger(__name__)


def adapt(
    manifest: Annotated[Path, typer.Argument(metavar="MANIFEST.tsv", help="One speaker's clips.")],
    profile: Annotated[Path, output("The profile file to write.")],
    graph: Annotated[
        Path | None, typer.Option(help="Use this graph's model, and its words for clips with no transcript.")
    ] = None,
    unsupervised: Annotated[bool, typer.Option("--unsupervised", help="Ignore any transcripts.")] = False,
    lang: ClipLanguage = None,
    model: ModelName = None,
) -> None:
    """Learn a voice from a minute or so of speech, with or without transcripts.

    Example: wfst-asr adapt me.tsv -o me.profile
    """
    from wfst_asr.acoustic.loading import choose_model
    from wfst_asr.acoustic.profile import LEAST_SECONDS
    from wfst_asr.io.clips import readable
    from wfst_asr.loading import Source
    from wfst_asr.pipeline.enrolment import unsupervised_profile

    clips = clips_of([manifest], lang)
    if len(speakers := {clip.speaker for clip in clips}) > 1:
        _log.warning("%s: lists %d speakers, but a profile suits one; make one for each", manifest, len(speakers))
    if unsupervised or not any(clip.text or clip.reading for clip in clips):
        made = unsupervised_profile(
            Source(graph, model=model, lang=str(lang or "both")).engine("adapt"), readable(clips)
        )
    else:
        from wfst_asr.training.enrolment import supervised_profile

        made = supervised_profile(choose_model(model_folders(model, graph or MODELS)), clips)
    if not made:
        raise InputError(f"{manifest}: no clip holds speech; check the recordings")
    made.save(profile)
    too_little = (
        f"; under {LEAST_SECONDS:g} s it changes nothing, so record more" if made.seconds < LEAST_SECONDS else ""
    )
    _log.info("%s is made from %.0f s of speech%s", profile, made.seconds, too_little)


def prompts(
    lang: Language,
    words: Annotated[
        Path | None, typer.Argument(help="A word list to cover.", show_default="the lexicon's common words")
    ] = None,
    manifest: Annotated[Path | None, output("The manifest to write. Without it, it is printed.")] = None,
    count: Annotated[
        int | None, typer.Option(min=1, help="Stop after this many words; 40 take about a minute to say.")
    ] = None,
    speaker: Annotated[str, typer.Option()] = "me",
) -> None:
    """Write a manifest of the fewest words that cover all phones and phone pairs, to record against.

    Example: wfst-asr prompts --lang nan --count 40 -o me/prompts.tsv
    """
    from wfst_asr.lexicon.lexicon import Lexicons
    from wfst_asr.tools.prompts import candidates, cover, manifest_text
    from wfst_asr.util.storage import replacing_file

    if manifest and manifest.exists():
        raise InputError(f"{manifest}: exists, and recordings may depend on it; choose another name, or delete it")
    choices = candidates(words, str(lang), Lexicons())
    text = manifest_text(
        {word: choices[word] for word in islice(cover({w: r[0] for w, r in choices.items()}), count)}, speaker
    )
    if not manifest:
        print(text, end="")
        return
    with replacing_file(manifest) as temporary:
        temporary.write_text(text, "utf-8")
    _log.info("%s lists %d words; record each into the file named beside it", manifest, text.count("\n") - 1)


def learn(
    audio: Annotated[Path, typer.Argument(metavar="AUDIO|MANIFEST.tsv")],
    user: Annotated[str, typer.Option(metavar="NAME|DIR", help="Whose speech it is. A new name makes a new user.")],
    corrected: Annotated[Path | None, typer.Argument(help="What was said, as a text or subtitle file.")] = None,
    speaker: Annotated[str | None, typer.Option(metavar="LABEL", help="Take only the lines with this label.")] = None,
    graph: GraphFolder = None,
    lang: ClipLanguage = None,
    model: ModelName = None,
) -> None:
    """Learn a user's voice, words and sentences from a corrected transcript, for 'decode --user'.

    Example: wfst-asr learn talk.wav talk.srt --user mei
    """
    from wfst_asr.alignment.excerpts import excerpts
    from wfst_asr.alignment.script import script_of
    from wfst_asr.io.textfiles import read_text
    from wfst_asr.io.transcripts import entries_of, lines_of
    from wfst_asr.loading import Source
    from wfst_asr.pipeline.user import user_folder
    from wfst_asr.training import learning

    folder = user_folder(user)
    if not audio.is_file() and not audio.is_dir():
        raise InputError(f"{audio}: no such file or folder; check the path, and save a pipe to a file first")
    if (is_manifest(audio) or audio.is_dir()) == bool(corrected):
        raise typer.BadParameter("give a sound file and then its corrected transcript, or a manifest alone")
    entries = lines_of(entries_of(read_text(corrected), corrected)) if corrected else []
    text = "\n".join(entry.text for entry in entries)
    if corrected and not text.strip():
        raise InputError(f"{corrected}: holds no words; give the transcript of {audio}")
    clips = [Clip(audio.stem, audio, lang=str(lang or ""), text=text)] if corrected else clips_of([audio], lang)
    engine = Source(graph, model=model, fast=True).engine("learn")
    _log.info("aligning %s", corrected or audio)
    learnt = learning.learn(folder, excerpts(clips, engine.trained, script_of(entries), speaker), engine)
    if not learnt.sentences:
        _log.info("%s has all these sentences already", folder)
        return
    for kind, items in (("words", learnt.words), ("spellings", [f"{b} for {a}" for a, b in learnt.spellings])):
        if items:
            _log.info("new %s: %s", kind, some_of(items))
    _log.info("%s has learnt %d sentences, and now knows %.0f s of speech", folder, learnt.sentences, learnt.seconds)


COMMANDS = (prompts, adapt, learn)
