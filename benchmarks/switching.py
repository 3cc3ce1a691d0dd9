"""A change of language inside an utterance. The speech is spliced, so the voice changes with the language."""

import numpy as np

from benchmarks.common import Bench, Speech, dictation, header, recognize, row, shown
from benchmarks.sentences import SETS
from wfst_asr import Result
from wfst_asr.acoustic.analysis import PAD_FRAMES, analyse
from wfst_asr.acoustic.spectrum import SHIFT
from wfst_asr.evaluation.error_rates import character_error
from wfst_asr.io.audio import RATE
from wfst_asr.phonology.script import comparable

GUESTS = {"cmn": "nan-words-new-voice", "nan": "cmn-words"}
_PAIRS, _INSERTIONS = 30, 50


def _sample(speech: Speech, count: int) -> Speech:
    return [speech[i] for i in np.random.default_rng(0).permutation(len(speech))[:count]]


def _bare(samples: np.ndarray, result: Result | None = None) -> np.ndarray:
    """At one level, from the first word of the result to its last, or else the loud part."""
    loud = np.flatnonzero(analyse(samples).speech) - PAD_FRAMES
    start, end = max(loud[0], 0) * SHIFT, (loud[-1] + 1) * SHIFT
    if result and result.words:
        start, end = round(result.words[0].start * RATE), round(result.words[-1].end * RATE)
    return samples[start:end] * (0.05 / samples[start:end].std())


def _labels(result: Result, ends: list[float], langs: list[str]) -> list[bool]:
    """Whether each word has the language of the piece that its middle lies in."""
    return [word.lang == langs[np.searchsorted(ends, (word.start + word.end) / 2)] for word in result.words]


def joined_pairs(bench: Bench) -> None:
    recognizer = bench.recognizer(dictation())
    sides = [_sample(bench.speech(name), _PAIRS) for name in SETS.values()]
    alone = [recognize(recognizer, (samples for _, samples in side)) for side in sides]
    pieces = [
        [(clip, _bare(samples, result), result.text) for (clip, samples), result in zip(*each, strict=True)]
        for each in zip(sides, alone, strict=True)
    ]
    header("Order", "Apart", "Joined with no pause", "Words with the right language")
    for first, second in (pieces, pieces[::-1]):
        pairs = list(zip(first, second, strict=True))
        results = recognize(recognizer, (np.append(a[1], b[1]) for a, b in pairs))
        texts, labels = [a[0].text + b[0].text for a, b in pairs], []
        for (a, b), result in zip(pairs, results, strict=True):
            labels += _labels(result, [len(a[1]) / RATE], [a[0].lang, b[0].lang])
        heard = [a[2] + b[2] for a, b in pairs], [result.text for result in results]
        errors = (shown(character_error(zip(texts, each, strict=True))) for each in heard)
        row(f"{first[0][0].lang}, {second[0][0].lang}", *errors, f"{np.mean(labels):.1%}")


def inserted_words(bench: Bench) -> None:
    """A recorded word of two characters or more goes in before the middle word of a sentence."""
    recognizer = bench.recognizer(dictation())
    header("Sentence", "Word from", "Those words right", "The same words alone", "Words with the right language")
    for lang, name in SETS.items():
        hosts = _sample(bench.speech(name), _INSERTIONS)
        guests = _sample([pair for pair in bench.speech(GUESTS[lang]) if len(pair[0].text) > 1], _INSERTIONS)
        alone, made, labels = recognize(recognizer, (samples for _, samples in [*hosts, *guests])), [], []
        for (_, host), (_, guest), result in zip(hosts, guests, alone, strict=False):
            host, words = _bare(host, result), result.words
            at = round((words[len(words) // 2].start - words[0].start) * RATE) if words else 0
            made.append((host[:at], _bare(guest), host[at:]))
        results = recognize(recognizer, map(np.concatenate, made))
        for parts, (guest, _), result in zip(made, guests, results, strict=True):
            labels += _labels(result, list(np.cumsum(list(map(len, parts[:2]))) / RATE), [lang, guest.lang, lang])
        rights = (
            np.mean([comparable(clip.text) in comparable(r.text) for (clip, _), r in zip(guests, each, strict=True)])
            for each in (results, alone[len(hosts) :])
        )
        row(name, GUESTS[lang], *(f"{share:.0%}" for share in rights), f"{np.mean(labels):.1%}")


def switching(bench: Bench) -> None:
    joined_pairs(bench)
    inserted_words(bench)


SECTIONS = (switching,)
