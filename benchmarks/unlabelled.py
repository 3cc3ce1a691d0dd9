"""Training on a user's recordings that have no transcripts."""

import subprocess
import sys
from tempfile import TemporaryDirectory

import soundfile

from benchmarks.common import WORK, Bench, dictation, header, recognize, row, shown
from wfst_asr import Recognizer
from wfst_asr.io.audio import RATE
from wfst_asr.io.clips import read_clips
from wfst_asr.io.manifest import read_manifest

_SET = "nan-sentences"


def unlabelled(bench: Bench) -> None:
    """The recordings are the set's `adapt` clips."""
    with TemporaryDirectory() as folder:
        for clip, samples in read_clips(read_manifest(bench.corpus / f"{_SET}.adapt.tsv")):
            soundfile.write(f"{folder}/{clip.id}.flac", samples, RATE)
        options = "--from", bench.model, "--unlabelled", folder, "-o", WORK / "unlabelled"
        subprocess.run([sys.executable, "-m", "wfst_asr", "train", *options], check=True)
    results = recognize(Recognizer.load(dictation(), model=WORK / "unlabelled"), (x for _, x in bench.speech(_SET)))
    header("Set", "Character error before", "After")
    row(_SET, *(shown(bench.characters(_SET, each)) for each in (bench.results(_SET, dictation()), results)))


SECTIONS = (unlabelled,)
