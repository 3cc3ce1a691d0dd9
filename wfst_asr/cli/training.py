"""Commands that learn from speech and text."""

import logging
import shutil
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from wfst_asr.cli.common import (
    ClipLanguage,
    Langs,
    Language,
    ModelName,
    Scheduler,
    UnitSetName,
    clips_of,
    output,
    recognizer_of,
    recordings_of,
)
from wfst_asr.errors import InputError
from wfst_asr.hmm.folders import CLASSIC, SHIPPED, model_folders
from wfst_asr.io.manifest import Clip, read_manifest
from wfst_asr.util.resources import MODELS

_log = logging.getLogger(__name__)
_MANIFESTS = typer.Argument(metavar="MANIFEST.tsv...", help="Manifests, Common Voice tables or Kaldi data folders.")
Manifests = Annotated[list[Path], _MANIFESTS]


class Tie(StrEnum):
    none = "none"
    first = "first"
    first_two = "first-two"
    all = "all"


class FrontEnd(StrEnum):
    cepstra = "cepstra"
    whisper_base = "whisper-base"
    whisper_small = "whisper-small"


class Criterion(StrEnum):
    likelihood = "likelihood"
    distance = "distance"


_TIED = {Tie.none: [], Tie.first: [1], Tie.first_two: [1, 2], Tie.all: "all"}


def train(
    model: Annotated[Path, output("The model folder to write.")],
    manifests: Annotated[list[Path] | None, _MANIFESTS] = None,
    lang: ClipLanguage = None,
    front_end: Annotated[
        FrontEnd | None, typer.Option(help="Cepstra, or Whisper's encoder.", show_default="cepstra")
    ] = None,
    seed: Annotated[
        Path | None,
        typer.Option(
            "--from", metavar="NAME|DIR", help="Start from this model. One on the same encoder is fine-tuned."
        ),
    ] = None,
    noise: Annotated[
        Path | None,
        typer.Option(metavar="MANIFEST.tsv", help="Sounds with no speech, to learn to ignore."),
    ] = None,
    unlabelled: Annotated[
        Path | None, typer.Option(metavar="DIR", help="With --from, learn from these untranscribed recordings too.")
    ] = None,
    copies: Annotated[int, typer.Option(min=0, max=20, help="Augmented copies of each clip.")] = 2,
    units: UnitSetName = "default",
    tie: Annotated[Tie | None, typer.Option(help="The states to cluster.", show_default="the unit set's")] = None,
    criterion: Annotated[
        Criterion | None, typer.Option(help="How splits are chosen.", show_default="the unit set's")
    ] = None,
    questions: Annotated[Path | None, typer.Option(help="The trees' questions.", show_default="the unit set's")] = None,
    components: Annotated[
        int | None,
        typer.Option(min=1, max=128, help="Gaussians in each state.", show_default="by the amount of speech"),
    ] = None,
    plain: Annotated[
        bool,
        typer.Option(
            "--plain",
            help="Leave out LDA, speaker-adaptive and discriminative training, or with --isolated, adaptation.",
        ),
    ] = False,
    isolated: Annotated[
        bool, typer.Option("--isolated", help="Adapt to one speaker's isolated syllables, for dictation with pauses.")
    ] = False,
    work: Annotated[Path | None, typer.Option(help="Keep features and checkpoints here, even after success.")] = None,
    jobs: Annotated[
        int | None, typer.Option(min=1, max=256, help="How many cores to use.", show_default="all, up to 8")
    ] = None,
    scheduler: Scheduler = None,
) -> None:
    """Train an acoustic model. Run the same command again to resume after an interruption.

    Example: wfst-asr train my-speech.tsv -o my-model
    """
    from wfst_asr.hmm.folders import FILENAME
    from wfst_asr.hmm.unit_sets import find_unit_set, read_unit_set, tied_states
    from wfst_asr.loading import SEGMENTAL
    from wfst_asr.util.parallel import default_jobs, workers_for
    from wfst_asr.util.resources import cache_dir, digest

    if model.is_file() or (model / (FILENAME if isolated else SEGMENTAL)).exists():
        raise InputError(f"{model}: is a file, or holds another kind of model; choose another folder")
    manifests = manifests or []
    if not (manifests or unlabelled) or (unlabelled and (isolated or not seed)):
        raise typer.BadParameter("give manifests, or --unlabelled DIR with a model to start --from, or both")
    if isolated:
        if (units, tie, criterion, questions, noise, scheduler) != ("default", None, None, None, None, None):
            raise typer.BadParameter("--isolated takes no units, trees, noise or scheduler; leave them out")
        if (plain or components) and (seed or front_end not in (None, FrontEnd.cepstra)):
            raise typer.BadParameter("--plain and --components choose segmental models, which start from no other")
        if seed and front_end:
            raise typer.BadParameter("--from keeps that model's front end; leave out --front-end")
        start = Path(SHIPPED[front_end]) if front_end else seed
        _train_isolated(clips_of(manifests, lang), model, start, components, plain or bool(components))
        return
    tandem = front_end != FrontEnd.cepstra if front_end else seed is not None
    if (seed or noise) and not tandem:
        raise typer.BadParameter("--from and --noise are for --front-end whisper-base or whisper-small")
    if seed and (units, tie, criterion, questions, components, plain) != ("default", None, None, None, None, False):
        raise typer.BadParameter("--from keeps that model's units and trees; leave out the options that choose them")
    clips = clips_of(manifests, lang)
    from wfst_asr.training import train as trainer
    from wfst_asr.training.stages import Settings

    declared, tying = read_unit_set(find_unit_set(units))
    tying = replace(tying, questions=questions or tying.questions, criterion=str(criterion or tying.criterion))
    if tie and tying.pool_phones and tie != Tie.all:
        raise typer.BadParameter("this unit set pools its phones, so all its states are tied; choose other --units")
    tying = replace(tying, tied=tied_states(_TIED[tie])) if tie else tying
    scratch = work or cache_dir() / f"training-{digest([str(model.resolve())])}"
    noises = read_manifest(noise) if noise else []
    with workers_for(jobs or default_jobs(), scheduler) as workers:
        if tandem:
            from wfst_asr.acoustic.loading import load_model
            from wfst_asr.acoustic.tandem.encoder import STOCK
            from wfst_asr.training.tandem.train import Material, check_prerequisites, rounds_for, train_tandem

            encoder = str(front_end or load_model(model_folders(seed)[0]).front_end)
            encoder = encoder if encoder in STOCK else str(FrontEnd.whisper_base)
            check_prerequisites(encoder)
        if unlabelled:
            from wfst_asr.training.unlabelled import confident_clips

            recordings, recognizer = (
                recordings_of([unlabelled]),
                recognizer_of(None, None, None, seed, Langs(lang or "both"), None),
            )
            clips += confident_clips(recognizer.recognize_clips(recordings, jobs=jobs or default_jobs()))
        if not seed:
            seed = scratch / "seed" if tandem else model
            trainer.train(clips, seed, Settings(declared, tying, copies, components, plain), scratch, workers)
        if tandem:
            rounds = rounds_for(encoder, load_model(seed := model_folders(seed)[0]), copies)
            train_tandem(encoder, Material(clips, noises), model, seed, rounds, scratch, workers)
    if not work:
        shutil.rmtree(scratch, ignore_errors=True)
    _log.info("%s is trained; use it with 'wfst-asr compile --model %s'", model, model)


def _train_isolated(clips: list[Clip], folder: Path, seed: Path | None, components: int | None, plain: bool) -> None:
    from wfst_asr.acoustic.loading import choose_model
    from wfst_asr.isolated.adapted import MARGIN
    from wfst_asr.isolated.enrolment import enrol
    from wfst_asr.isolated.model import Shape
    from wfst_asr.isolated.training import tokens_of, train_segmental
    from wfst_asr.loading import SEGMENTAL

    if plain:
        shape = Shape(components=components, second_components=components) if components else Shape()
        train_segmental(list(tokens_of(clips)), shape).save(folder / SEGMENTAL)
    else:
        enrol(choose_model(model_folders(seed)), list(tokens_of(clips, MARGIN))).save(folder / SEGMENTAL)
    _log.info("%s is trained; use it with 'wfst-asr decode --model %s'", folder, folder)


def durations(
    manifests: Manifests,
    result: Annotated[Path, output("The duration model to write.")],
    lang: ClipLanguage = None,
    model: ModelName = None,
) -> None:
    """Learn how long states and syllables last, by speaking rate, tone and prosody. Name the file in a recipe.

    Example: wfst-asr durations sentences.tsv -o prosody.npz
    """
    from wfst_asr.acoustic.loading import choose_model
    from wfst_asr.training.prosody import estimate_prosody, observations

    acoustic = choose_model(model_folders(model or CLASSIC))
    prosody = estimate_prosody(observations(clips_of(manifests, lang), acoustic), acoustic)
    prosody.save(result)
    _log.info("%s is made; slow, medium and fast speech have the factors %.2f, %.2f and %.2f", result, *prosody.rates)


def variants(
    manifests: Manifests,
    rules: Annotated[Path, output("The rule file to write.")],
    lang: Language,
    least_share: Annotated[float, typer.Option(min=0, max=1, help="Drop variants rarer than this.")] = 0.05,
    least_count: Annotated[int, typer.Option(min=1, help="Drop variants heard fewer times than this.")] = 4,
    most_clips: Annotated[int, typer.Option(min=1, help="Use at most this many clips, evenly spread.")] = 1500,
    model: ModelName = None,
) -> None:
    """Find how speakers depart from the lexicon, and write it as a rule file to give as --accent.

    Example: wfst-asr variants --lang cmn accented.tsv -o accent.rules
    """
    from wfst_asr.acoustic.loading import choose_model
    from wfst_asr.lexicon.lexicon import Lexicons
    from wfst_asr.training.variants import confusions, rule_file
    from wfst_asr.util.storage import replacing_file

    clips = [clip for clip in clips_of(manifests, lang) if clip.lang == lang]
    if not clips:
        raise InputError(f"{manifests[0]}: has no {lang} clips; check --lang")
    found = confusions(
        clips[:: -(-len(clips) // most_clips)], str(lang), choose_model(model_folders(model)), Lexicons()
    )
    with replacing_file(rules) as temporary:
        temporary.write_text(rule_file(found, str(lang), least_share, least_count), "utf-8")


def lm(
    texts: Annotated[
        list[Path],
        typer.Argument(metavar="TEXT...", help="Text files, manifests, or n-grams (.arpa)."),
    ],
    result: Annotated[Path, output("The language model to write.")],
    lang: Language,
    share: Annotated[
        float, typer.Option(min=0.001, max=1, help="The text's weight against the shipped model; 1 leaves that out.")
    ] = 0.5,
    dev: Annotated[Path | None, typer.Option(help="Tune all the weights on this held-out text instead.")] = None,
    words: Annotated[int, typer.Option(min=1, help="The most words to keep.")] = 45_000,
    bigrams: Annotated[int, typer.Option(min=0, help="The most bigrams to keep.")] = 120_000,
    ngrams: Annotated[int, typer.Option(min=0, help="The most character n-grams to keep for rescoring.")] = 3_000_000,
    arpa: Annotated[Path | None, typer.Option(help="Also write the character n-gram here, in ARPA format.")] = None,
) -> None:
    """Train a language model for dictation from your text, mixed with the shipped one.

    Example: wfst-asr lm --lang cmn minutes.txt -o minutes.lm.npz
    """
    from wfst_asr.lexicon.lexicon import Lexicon
    from wfst_asr.lm.arpa import write_arpa
    from wfst_asr.lm.model import LanguageModel
    from wfst_asr.lm.training import Sizes, train_language_model

    base = LanguageModel.load(MODELS / f"{lang}.lm.npz") if share < 1 else None
    model = train_language_model(texts, Lexicon(str(lang)), Sizes(words, bigrams, ngrams=ngrams), dev, base, share)
    model.save(result)
    if arpa:
        write_arpa(model.characters, arpa)


COMMANDS = (train, durations, variants, lm)
