"""Keywords in running speech, a wake word, and hot words for one request."""

import random
import time
from collections import Counter
from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from pathlib import Path

import jieba.posseg
import numpy as np

from benchmarks.common import WORK, Bench, Speech, compiled, dictation, header, recognize, row, sample, share, shown
from wfst_asr import Recognizer, Result
from wfst_asr.evaluation.error_rates import character_error
from wfst_asr.graph.recipe import Recipe
from wfst_asr.io.audio import RATE
from wfst_asr.io.clips import read_clips
from wfst_asr.io.manifest import read_manifest
from wfst_asr.lexicon.lexicon import Lexicons, Unpronounceable
from wfst_asr.phonology.script import comparable
from wfst_asr.util.parallel import default_jobs, ordered_map

WAKE = "小雲小雲"
RUNNING = ("cmn-sentences", "cmn-aishell", "nan-sentences", "nan-yunlin")
_KEYWORDS, _OTHER_NAMES = 50, 20
_lexicons = cache(Lexicons)


def words_of(speech: Speech, lang: str) -> list[str]:
    """Those of two characters or more, as the lexicon divides the texts, and each pair of words that makes four."""
    found = set[str]()
    for clip, _ in speech:
        try:
            words = [text for _, text, _ in _lexicons()[lang].parts(clip.text)]
        except Unpronounceable:
            continue
        found.update(word for word in words if len(word) > 1)
        found.update(a + b for a, b in pairwise(words) if len(a) == len(b) == 2 and a + b in clip.text)
    return sorted(filter(str.isalpha, found))


def keyword_graph(name: str, speech: Speech, count: int, seed: int) -> tuple[Path, list[str]]:
    """Of random words from the set's texts, in its language. None holds another."""
    words, chosen = words_of(speech, name[:3]), list[str]()
    for word in random.Random(seed).sample(words, len(words)):
        if len(chosen) < count and not any(
            comparable(a) in comparable(b) for x in chosen for a, b in ((x, word), (word, x))
        ):
            chosen.append(word)
    (source := WORK / f"keywords-{name}-{seed}.txt").write_text("\n".join(chosen), "utf-8")
    return compiled(source.stem, Recipe(words=source, spot=True, lang=name[:3])), chosen


def streamed(recognizer: Recognizer, samples: np.ndarray) -> list[Result]:
    stream = recognizer.stream()
    return [*stream.feed(samples), *stream.finish()]


def keywords(bench: Bench) -> None:
    header("Set", "Found", "Reports right", "Found, of three characters or more", "Their reports right")
    for name in RUNNING:
        speech, counts = bench.speech(name), Counter[tuple[str, bool]]()
        graph, chosen = keyword_graph(name, speech, _KEYWORDS, 0)
        for (clip, _), result in zip(speech, recognize(bench.recognizer(graph), (x for _, x in speech)), strict=True):
            for word in map(comparable, chosen):
                said, heard = comparable(clip.text).count(word), [comparable(w.text) for w in result.words].count(word)
                for kind, count in (("said", said), ("heard", heard), ("right", min(said, heard))):
                    counts[kind, False] += count
                    counts[kind, True] += count * (len(word) > 2)
        cells = ((counts["right", long], counts[kind, long]) for long in (False, True) for kind in ("said", "heard"))
        row(f"`{name}`", *(share([at < right for at in range(total)]) for right, total in cells))


def wake(bench: Bench) -> None:
    """As live streams. The other speech is joined with no pauses, as a television gives it."""
    spotter = Recognizer.from_phrases([WAKE], spot=True, model=bench.model)

    def spotted(recordings: Sequence[np.ndarray]) -> list[list[Result]]:
        return list(ordered_map(lambda samples: streamed(spotter, samples), recordings, default_jobs()))

    said = [samples for _, samples in bench.speech("cmn-wake")]
    other = [np.concatenate([x for _, x in bench.speech(name)]) for name in (*RUNNING, "cmn-commands", "nan-kinmen")]
    talk = [
        np.concatenate([other[1][at * 3 * RATE :][: 3 * RATE], x, other[1][-3 * RATE :]]) for at, x in enumerate(said)
    ]
    header("Measure", "Result")
    found = spotted(said)
    row(f"{WAKE} found in `cmn-wake`", share(list(map(bool, found))))
    row("Further reports in those clips, which say it once", sum(len(own[1:]) for own in found))
    row("The same, with talk before and after", share(list(map(bool, spotted(talk)))))
    start, hours = time.process_time(), sum(map(len, other)) / RATE / 3600
    row("False alarms", f"{sum(map(len, spotted(other)))} in {hours:.2f} hours of other speech")
    row("Share of a core, in that speech", f"{(time.process_time() - start) / hours / 3600:.1%}")
    noises = [x for _, x in read_clips(read_manifest(bench.corpus / "noise" / "dev.tsv")) if isinstance(x, np.ndarray)]
    hiss = np.random.default_rng(0).normal(0, 1e-3, 120 * RATE).astype(np.float32)
    for label, samples in (("a quiet room's hiss", hiss), ("household noises", np.concatenate(noises))):
        stream, start = spotter.stream(), time.process_time()
        alarms = sum(len(stream.feed(chunk)) for chunk in np.array_split(samples, len(samples) // (RATE // 10)))
        row(
            f"Share of a core, in {label}",
            f"{(time.process_time() - start) / len(samples) * RATE:.2%}, {alarms} alarms",
        )


def requests(speech: Speech, names: dict[str, list[str]]) -> list[list[str]]:
    """For each clip: its own names, and some that it does not have."""
    rng, every = random.Random(0), sorted({name for own in names.values() for name in own})
    return [
        [*names[clip.id], *rng.sample([name for name in every if name not in clip.text], _OTHER_NAMES)]
        for clip, _ in speech
    ]


def names_in(speech: Speech, lang: str) -> dict[str, list[str]]:
    """As jieba tags people and places. Taiwanese has few, so there any words stand for them."""
    if lang == "nan":
        return {clip.id: words_of([(clip, x)], lang)[:2] for clip, x in speech}
    tags = "nr", "nrt", "ns", "nz"
    return {c.id: sorted({w for w, tag in jieba.posseg.cut(c.text) if tag in tags and len(w) > 1}) for c, _ in speech}


def hot_words(bench: Bench) -> None:
    """Only the first pass, and only the clips that have names."""
    header("Set", "Hot words", "Heard, of two characters", "Heard, of more", "False ones", "Character error")
    recognizer, delays = bench.recognizer(dictation(), fast=True), []
    recognizer.stream(words=["熱身"])
    for name in ("cmn-sentences", "nan-sentences"):
        names = names_in(bench.speech(name), name[:3])
        speech = sample([(clip, x) for clip, x in bench.speech(name) if names[clip.id]], 150)
        lists = requests(speech, names)
        for words in lists:
            start = time.perf_counter()
            recognizer.stream(words=words)
            delays.append(time.perf_counter() - start)
        for label, given in (("None", [[]] * len(lists)), (f"Its own and {_OTHER_NAMES} others", lists)):
            texts = [recognizer.recognize(x, words=words).text for (_, x), words in zip(speech, given, strict=True)]
            found = [
                (word in clip.text, len(word) > 2, comparable(word) in comparable(text))
                for (clip, _), text, words in zip(speech, texts, lists, strict=True)
                for word in words
            ]
            heard = (share([hit for said, long, hit in found if said and long == own]) for own in (False, True))
            error = character_error(zip((clip.text for clip, _ in speech), texts, strict=True))
            row(f"`{name}`", label, *heard, sum(hit and not said for said, _, hit in found), shown(error))
    print(f"\nA request's words were ready in {np.median(delays):.3f} s, and at most {max(delays):.3f} s.")


SECTIONS = (keywords, wake, hot_words)
