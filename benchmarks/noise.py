"""Sounds that are not speech: alone, where no text is right, and mixed into speech."""

import numpy as np

from benchmarks.common import Bench, dictation, header, recognize, row, shown
from benchmarks.recordings import graph_of
from wfst_asr.io.audio import RATE
from wfst_asr.io.clips import read_clips
from wfst_asr.io.manifest import read_manifest

_SNR_DB = 10
# Each call-progress tone's frequencies, and its seconds on and off.
_TONES = [((440, 480), 1, 2), ((440, 480), 2, 4), ((450,), 1, 4), ((425,), 1, 4), ((400, 450), 0.4, 0.2)]
_TONES += [
    ((480, 620), 0.5, 0.5),
    ((350, 440), 9, 0),
    ((384, 400, 416), 1, 2),
    ((697, 1209), 0.1, 0.1),
    ((1000,), 0.3, 1),
]


def call_tones() -> list[np.ndarray]:
    times = np.arange(8 * RATE) / RATE
    return [
        sum(np.sin(2 * np.pi * f * times) for f in hz) * ((times - 0.3) % (on + off) < on) for hz, on, off in _TONES
    ]


def mixed(speech: np.ndarray, sound: np.ndarray, snr_db: float) -> np.ndarray:
    """From where the sound begins, repeated as needed. The ratio is of the whole clip's powers."""
    sound = np.resize(sound[np.argmax(np.abs(sound) > 0.05 * np.abs(sound).max()) :], len(speech))
    return speech + sound * (speech.std() / sound.std() * 10 ** (-snr_db / 20))


def noise(bench: Bench) -> None:
    sounds = [samples for _, samples in read_clips(read_manifest(bench.corpus / "noise/dev.tsv"))]
    header("Graph", "Real sounds that give text", "Synthetic call tones that give text")
    for name, graph in (
        ("dictation", dictation()),
        ("nan-18k", bench.vocabulary("nan-18k")),
        ("digit loop", graph_of(bench, "cmn-digits")),
    ):
        results = (recognize(bench.recognizer(graph), each) for each in (sounds, call_tones()))
        row(name, *(f"{sum(bool(result.text) for result in each)} of {len(each)}" for each in results))
    header("Set", "Clean", f"With real sounds at {_SNR_DB} dB SNR")
    for name in ("cmn-sentences", "nan-sentences", "nan-words-new-voice", "cmn-digits"):
        graph, order = graph_of(bench, name), np.random.default_rng(0).permutation(len(sounds))
        noisy = (mixed(x, sounds[order[n % len(order)]], _SNR_DB) for n, (_, x) in enumerate(bench.speech(name)))
        measure = bench.error if "words" in name else bench.characters
        results = bench.results(name, graph), recognize(bench.recognizer(graph), noisy)
        row(name, *(shown(measure(name, each)) for each in results))


SECTIONS = (noise,)
