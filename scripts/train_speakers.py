"""Train models/speakers.npz on the corpus. It takes about 13 minutes of one core that has bfloat16 instructions."""

import argparse
from pathlib import Path

import numpy as np

from wfst_asr.acoustic.speaker_network import SHIPPED
from wfst_asr.io.manifest import read_manifest
from wfst_asr.training.speakers import fitted, voices_of

SETS = ("cmn-sentences", "cmn-accented")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--steps", type=int, default=3000)
    parser.add_argument("--output", "-o", type=Path, default=SHIPPED)
    options, rng = parser.parse_args(), np.random.default_rng(0)
    clips = [clip for name in SETS for clip in read_manifest(options.corpus / f"{name}.train.tsv")]
    fitted(voices_of(clips, rng), options.steps, rng).save(options.output)


if __name__ == "__main__":
    main()
