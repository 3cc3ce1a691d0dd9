"""Train everything in models/ from a corpus folder, as `make model` does."""

import argparse
import logging
import shutil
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
from wfst_asr.util.resources import MODELS, cache_dir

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
ROUNDS = {"standard": [Round(1, 0.9, 4e-3), Round(3, 0.9, 2e-3)], "large": [Round(0.4, 0.9, 3e-3)]}


def sentences_of(paths: Iterable[Path]) -> Iterator[Syllables]:
    for line in (line for path in paths for line in read_text(path).splitlines()):
        with suppress(SpellingError):
            yield from filter(None, [parse(line.split("\t")[1], "nan")])


def general_model(work: Path) -> list[Path]:
    if not (model := sunpinyin.installed()):
        raise SystemExit(f"error: install Debian's sunpinyin-data and sunpinyin-utils, or leave out {GENERAL}")
    work.mkdir(parents=True, exist_ok=True)
    sunpinyin.write_arpa(model, path := work / f"{GENERAL}.arpa")
    return [path]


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

    if "readings" in options.only:
        lines = (
            (*line.split("\t")[:2], weight)
            for name, weight in READING_WEIGHTS.items()
            for line in (read_text(sources[name]).splitlines() if name in sources else ())
        )
        write_counts(COUNTS, "nan", count_readings(lines, Lexicon("nan", counts=None)))
    work = options.work or cache_dir() / "training-shipped"
    if "language" in options.only:
        # Taiwanese has little text, so it backs off to this Mandarin model for the words that they share.
        general = general_model(work) if GENERAL not in options.without else []
        for lang, sizes in SIZES.items():
            own = {name: path for name, path in sources.items() if name.startswith(lang)}
            texts = [path for name, path in own.items() if path.suffix == ".xz" or name in TRANSCRIPTS]
            dev = options.corpus / f"{lang}-sentences.dev.tsv"
            train_language_model([*texts, *general], Lexicon(lang), sizes, dev).save(MODELS / f"{lang}.lm.npz")
    clips = [clip for path in sources.values() if path.suffix == ".tsv" for clip in read_manifest(path)]
    if "classic" in options.only:
        train(clips, CLASSIC, Settings(), work, default_jobs())
    sentences = list(sentences_of(sources[name] for name in SPOKEN_TEXTS if name in sources))
    material = Material(clips, read_manifest(options.corpus / "noise/train.tsv"), sentences)
    if "standard" in options.only:
        train_tandem("whisper-base", material, STANDARD, CLASSIC, ROUNDS["standard"], work, default_jobs())
    if "large" in options.only:
        train_tandem("whisper-small", material, MODELS / "large", STANDARD, ROUNDS["large"], work, default_jobs())
    for path in MODELS.glob(f"*/{SET_ASIDE}"):
        shutil.move(path, MODELS.parent / "build" / f"{path.parent.name}-{SET_ASIDE}")
    if not options.work:
        shutil.rmtree(work, ignore_errors=True)


if __name__ == "__main__":
    main()
