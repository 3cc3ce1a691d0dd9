"""Kaldi's FasterDecoder in a process of its own, because two builds of OpenFst cannot share one.

Given a graph and the pruning, it reads the name of a matrix of log likelihoods from each line of
standard input, and prints the seconds that its search took and the words that it found.
"""

import json
import sys
import time

import kaldi_decoder
import kaldifst
import numpy as np


def main() -> None:
    graph, beam, most, least = sys.argv[1:]
    fst = kaldifst.StdConstFst.read(graph)
    options = kaldi_decoder.FasterDecoderOptions(beam=float(beam), max_active=int(most), min_active=int(least))
    decoder = kaldi_decoder.FasterDecoder(fst, options)
    for line in sys.stdin:
        scores = kaldi_decoder.DecodableCtc(np.load(line.rstrip("\n")))
        start = time.process_time()
        decoder.decode(scores)
        path = decoder.get_best_path()[1]
        seconds = time.process_time() - start
        print(json.dumps([seconds, kaldifst.get_linear_symbol_sequence(path)[2]]), flush=True)


if __name__ == "__main__":
    main()
