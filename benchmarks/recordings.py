"""Long recordings and live speech, against the same speech clip by clip."""

import time
from collections import defaultdict
from dataclasses import replace
from functools import partial
from itertools import compress, pairwise
from pathlib import Path

import numpy as np
from rapidfuzz.distance import Levenshtein

from benchmarks.common import Bench, compiled, dictation, header, phrase_grammar, row, shown
from benchmarks.search import Stopwatch
from wfst_asr import InputError, Recognizer, Result, Word
from wfst_asr.acoustic.loading import load_model
from wfst_asr.alignment.batch import align_clips
from wfst_asr.evaluation.error_rates import character_error
from wfst_asr.graph.recipe import read_recipe
from wfst_asr.io.audio import RATE
from wfst_asr.io.manifest import Clip
from wfst_asr.phonology.script import comparable
from wfst_asr.rules.cascade import Cascade
from wfst_asr.util.edits import align_sequences
from wfst_asr.util.parallel import default_jobs, ordered_map
from wfst_asr.util.resources import GRAMMARS, MODELS

SETS = {
    "cmn-sentences": "dictation", "nan-sentences": "dictation", "nan-words": "nan-18k", "cmn-words": "cmn-20k",
    "nan-places": "nan-places", "nan-words-new-voice": "nan-18k", "cmn-digits": "digits",
}  # fmt: skip
# A word is inside its clip if it overhangs by no more than this many seconds.
_SLACK = 0.05
_CHUNK = RATE // 20


def graph_of(bench: Bench, name: str) -> Path:
    if SETS[name] == "digits":
        return compiled("digits", read_recipe(GRAMMARS / "digits.toml"))
    return dictation() if SETS[name] == "dictation" else bench.vocabulary(SETS[name])


def joined(bench: Bench, name: str) -> dict[Clip, list[Clip]]:
    """Each of the set's recordings as one clip with the whole transcript, and its own clips."""
    groups = defaultdict(list)
    for clip, _ in bench.speech(name):
        groups[clip.audio].append(clip)
    return {
        Clip(audio.stem, audio, lang=own[0].lang, text="。".join(clip.text for clip in own)): own
        for audio, own in groups.items()
    }


def inside(clips: list[Clip], words: tuple[Word, ...]) -> list[bool]:
    """For each word with a character that is right, whether it is timed inside the clip that says that character."""
    said = [(char, clip) for clip in clips for char in comparable(clip.text)]
    heard = [(char, number) for number, word in enumerate(words) for char in comparable(word.text)]
    pairs = align_sequences([char for char, _ in said], [char for char, _ in heard])
    owners = {
        heard[j][1]: said[i][1] for i, j in pairs if i is not None and j is not None and said[i][0] == heard[j][0]
    }
    return [clip.start - _SLACK <= words[n].start and words[n].end <= clip.end + _SLACK for n, clip in owners.items()]


def recordings(bench: Bench) -> None:
    header("Set", "Clip by clip", "Whole", "Times the clips' CPU", "Words inside their clip")
    for name in SETS:
        recognizer, groups = bench.recognizer(graph_of(bench, name)), joined(bench, name)
        recognizer.recognize(bench.speech(name)[0][1])
        runs, seconds = [], []
        for clips in ([clip for clip, _ in bench.speech(name)], list(groups)):
            start = time.process_time()
            runs.append([(clip, result) for clip, result, _ in recognizer.recognize_clips(clips, jobs=default_jobs())])
            seconds.append(time.process_time() - start)
        timed = [flag for clip, result in runs[1] for flag in inside(groups[clip], result.words)]
        errors = (character_error((clip.text, result.text) for clip, result in run).percent for run in runs)
        row(name, *(f"{error:.1f}%" for error in errors), f"{seconds[1] / seconds[0]:.2f}", f"{np.mean(timed):.1%}")


def alignment(bench: Bench) -> None:
    """Mismatches are made by giving each clip the next one's transcript."""
    model, rules = load_model(MODELS / bench.model), Cascade()
    header("Set", "Right transcripts refused", "Wrong ones accepted", "Pitch tone agrees")
    for name in ("cmn-sentences", "nan-sentences", "nan-words", "cmn-words", "nan-words-new-voice", "cmn-digits"):
        clips = [clip for clip, _ in bench.speech(name)][::6][:50]
        wrong = [replace(a, text=b.text, reading=b.reading) for a, b in pairwise(clips) if a.text != b.text]
        right, others = ([r for _, r, _ in align_clips(each, model, rules, default_jobs())] for each in (clips, wrong))
        tones = [one.pitch_tone == one.heard_tone for r in right if isinstance(r, Result) for one in r.syllables]
        refused, accepted = sum(isinstance(r, InputError) for r in right), sum(isinstance(r, Result) for r in others)
        row(
            name,
            f"{refused} of {len(right)}",
            f"{accepted} of {len(others)}",
            f"{np.mean(tones):.0%}",
        )


def streamed(recognizer: Recognizer, samples: np.ndarray) -> tuple[str, float]:
    """The text of a clip that is followed by silence, and how long after its last word the last result came."""
    stream, texts, delay = recognizer.stream(), [], np.nan
    padded = np.pad(samples, (0, 2 * RATE))
    for at in range(0, len(padded), _CHUNK):
        for result in stream.feed(padded[at : at + _CHUNK]):
            texts.append(result.text)
            delay = (at + _CHUNK) / RATE - result.words[-1].end if result.words else delay
    return "".join(texts + [result.text for result in stream.finish()]), delay


def latency(bench: Bench) -> None:
    """How much longer the call that gives a live result takes with the second pass than without, on one thread."""
    recognizers, extra = [bench.recognizer(dictation(), fast=fast) for fast in (False, True)], []
    for _, samples in bench.speech("cmn-sentences")[::4]:
        streams, padded = [each.stream() for each in recognizers], np.pad(samples, (0, 2 * RATE))
        for at in range(0, len(padded), _CHUNK):
            watch = Stopwatch()
            results = [watch.time(str(n), one.feed, padded[at : at + _CHUNK]) for n, one in enumerate(streams)]
            if all(results):
                extra.append(watch["0"] - watch["1"])
    header("Results", "Median seconds later", "95th percentile", "Most")
    # The first loaded the kernels.
    row(len(extra) - 1, *(f"{seconds:.2f}" for seconds in np.percentile(extra[1:], (50, 95, 100))))


def _guesses(recognizer: Recognizer, samples: np.ndarray) -> list[str]:
    """After each chunk, the last partial text of each utterance so far."""
    stream, texts, guesses = recognizer.stream(), [""], []
    for at in range(0, len(samples), _CHUNK):
        texts += [""] * len(stream.feed(samples[at : at + _CHUNK]))
        texts[-1] = stream.partial() or texts[-1]
        guesses.append("".join(texts))
    stream.finish()
    return guesses


def _nearest_start(text: str, guess: str) -> tuple[str, str]:
    """The start of the text that is nearest to the guess, and the guess."""
    text, guess = comparable(text), comparable(guess)
    return min((text[:end] for end in range(len(text), 0, -1)), key=partial(Levenshtein.distance, guess)), guess


def partials(bench: Bench) -> None:
    """Each clip, with a second of silence after it, is heard as a file and then as a stream, on one thread."""
    words = bench.speech("nan-words")
    grammar, covered = phrase_grammar("reject-nan-words", words, 100, 0)
    tasks = {
        "Dictation": (dictation(), bench.speech("cmn-sentences")[::4]),
        "A grammar of 100 phrases": (grammar, list(compress(words, covered))),
    }
    header("Graph", "CPU seconds for 100 s of stream", "Times the file's", "File", "Last partial", "Two thirds through")
    for name, (graph, speech) in tasks.items():
        recognizer, seconds, pairs = bench.recognizer(graph, fast=True), np.zeros(2), []
        padded = [np.pad(samples, (0, RATE)) for _, samples in speech]
        _guesses(recognizer, padded[0])
        for (clip, own), samples in zip(speech, padded, strict=True):
            start = time.process_time()
            whole = recognizer.recognize(samples).text
            middle = time.process_time()
            guesses = _guesses(recognizer, samples)
            seconds += middle - start, time.process_time() - middle
            midway = _nearest_start(clip.text, guesses[2 * len(own) // 3 // _CHUNK])
            pairs.append([(clip.text, whole), (clip.text, guesses[-1]), midway])
        errors = (f"{character_error(each).percent:.1f}%" for each in zip(*pairs, strict=True))
        row(name, f"{100 * seconds[1] * RATE / sum(map(len, padded)):.1f}", f"{seconds[1] / seconds[0]:.2f}", *errors)


def streaming(bench: Bench) -> None:
    header("Set", "Streamed", "Median delay", "Within 0.7 s")
    for name in ("nan-words", "cmn-sentences"):
        graph, speech = graph_of(bench, name), bench.speech(name)
        recognizer = bench.recognizer(graph)
        texts, delays = zip(
            *ordered_map(lambda pair, r=recognizer: streamed(r, pair[1]), speech, default_jobs()), strict=True
        )
        measure = bench.characters if "sentences" in name else bench.error
        error, soon = shown(measure(name, list(map(Result, texts)))), np.mean(np.array(delays) <= 0.7)
        row(name, error, f"{np.nanmedian(delays):.2f} s", f"{soon:.1%}")


SECTIONS = (recordings, streaming, latency, partials, alignment)
