"""Commands that learn one speaker's voice."""

import logging
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.cli.common import ClipLanguage, Language, ModelName, clips_of, output
from wfst_asr.errors import InputError
from wfst_asr.hmm.folders import model_folders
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


COMMANDS = (prompts, adapt)
