"""Train everything in models/ from a corpus folder, as `make model` does. Run it again to resume."""

import argparse
import logging
import shutil
import subprocess
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import sunpinyin

from wfst_asr.hmm.folders import CLASSIC, STANDARD
from wfst_asr.io.manifest import read_manifest
from wfst_asr.io.textfiles import read_text
from wfst_asr.lexicon.counting import count_readings, write_counts
from wfst_asr.lexicon.lexicon import COUNTS, Lexicon
from wfst_asr.lm.training import Sizes, train_language_model
from wfst_asr.phonology.romanisation import parse
from wfst_asr.phonology.syllable import SpellingError, Syllables
from wfst_asr.training.runs import SET_ASIDE
from wfst_asr.training.stages import Settings
from wfst_asr.training.tandem.train import Material, Round, train_tandem
from wfst_asr.training.train import train
from wfst_asr.util.parallel import default_jobs
from wfst_asr.util.resources import MODELS, cache_dir, digest

# The news corpus has some wrong readings, so its word counts for less.
READING_WEIGHTS = {"nan-examples": 1.0, "nan-everyday": 1.0, "nan-news": 0.2}
# Mandarin's tuning text is all from an encyclopedia, so the other sources are given more than it would.
SIZES = {"cmn": Sizes(70_000, 200_000, 4, 4_000_000, 0.08), "nan": Sizes(45_000, 100_000, 4, 900_000)}
# Beside the texts, these sets' transcripts are learnt from.
TRANSCRIPTS = ("cmn-sentences", "nan-words")
GENERAL = "sunpinyin"
STEPS = ("readings", "language", "classic", "standard", "large")
# Nobody recorded running Taiwanese, so these texts are said with the syllables of the recorded words.
SPOKEN_TEXTS = ("nan-examples", "nan-everyday")
# The encoder learns last, when the projection has settled.
LAST_ROUND = Round(0.8, 0.87, 7e-4, 6e-4)
TANDEM = {
    "standard": ("whisper-base", CLASSIC, [Round(1, 0.92, 4e-3), Round(2, 0.92, 3e-3), LAST_ROUND]),
    "large": ("whisper-small", STANDARD, [Round(1, 0.92, 3e-3), LAST_ROUND]),
}


def sentences_of(paths: Iterable[Path]) -> Iterator[Syllables]:
    for line in (line for path in paths for line in read_text(path).splitlines()):
        with suppress(SpellingError):
            yield from filter(None, [parse(line.split("\t")[1], "nan")])


def general_model(work: Path) -> list[Path]:
    if not (model := sunpinyin.installed()):
        raise SystemExit(f"error: install Debian's sunpinyin-data and sunpinyin-utils, or leave out {GENERAL}")
    sunpinyin.write_arpa(model, path := work / f"{GENERAL}.arpa")
    return [path]


def count_all_readings(sources: dict[str, Path]) -> None:
    lines = (
        (*line.split("\t")[:2], weight)
        for name, weight in READING_WEIGHTS.items()
        for line in (read_text(sources[name]).splitlines() if name in sources else ())
    )
    write_counts(COUNTS, "nan", count_readings(lines, Lexicon("nan", counts=None)))


def train_language_models(corpus: Path, sources: dict[str, Path], general: list[Path]) -> None:
    """Taiwanese has little text, so it backs off to the `general` Mandarin model for the words that they share."""
    for lang, sizes in SIZES.items():
        own = {name: path for name, path in sources.items() if name.startswith(lang)}
        texts = [path for name, path in own.items() if path.suffix == ".xz" or name in TRANSCRIPTS]
        dev = corpus / f"{lang}-sentences.dev.tsv"
        train_language_model([*texts, *general], Lexicon(lang), sizes, dev).save(MODELS / f"{lang}.lm.npz")


def train_acoustic_model(name: str, corpus: Path, sources: dict[str, Path], work: Path) -> None:
    """And calibrate its confidence."""
    clips = [clip for path in sources.values() if path.suffix == ".tsv" for clip in read_manifest(path)]
    if name == "classic":
        train(clips, CLASSIC, Settings(), work, default_jobs())
    else:
        sentences = list(sentences_of(sources[text] for text in SPOKEN_TEXTS if text in sources))
        material = Material(clips, read_manifest(corpus / "noise/train.tsv"), sentences)
        front_end, seed, rounds = TANDEM[name]
        train_tandem(front_end, material, MODELS / name, seed, rounds, work, default_jobs())
    if (set_aside := MODELS / name / SET_ASIDE).exists():
        (MODELS.parent / "build").mkdir(exist_ok=True)
        shutil.move(set_aside, MODELS.parent / "build" / f"{name}-{SET_ASIDE}")
    command = [sys.executable, "-m", "benchmarks.calibrate", corpus.resolve(), "--model", name]
    subprocess.run(command, cwd=MODELS.parent, check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--without", nargs="+", default=[], metavar="SET", help="speech sets or texts to leave out")
    parser.add_argument("--only", nargs="+", default=STEPS, choices=STEPS)
    parser.add_argument("--work", type=Path, help="keep features and checkpoints here")
    options = parser.parse_args()
    logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%H:%M:%S")
    logging.getLogger("wfst_asr").setLevel(logging.INFO)
    everything = sorted([*options.corpus.glob("*.train.tsv"), *options.corpus.glob("text/*.xz")])
    if unknown := set(options.without) - {GENERAL} - {path.name.partition(".")[0] for path in everything}:
        parser.error(f"the corpus has no {', '.join(unknown)}")
    sources = {name: path for path in everything if (name := path.name.partition(".")[0]) not in options.without}

    work = (options.work or cache_dir() / "training-shipped") / digest(map(str, sources.values()))
    work.mkdir(parents=True, exist_ok=True)
    for step in (step for step in STEPS if step in options.only and not (work / f"{step}.done").exists()):
        logging.getLogger("wfst_asr").info("step: %s", step)
        if step == "readings":
            count_all_readings(sources)
        elif step == "language":
            train_language_models(options.corpus, sources, [] if GENERAL in options.without else general_model(work))
        else:
            train_acoustic_model(step, options.corpus, sources, work)
        (work / f"{step}.done").touch()
    if not options.work:
        shutil.rmtree(work.parent, ignore_errors=True)


if __name__ == "__main__":
    main()
