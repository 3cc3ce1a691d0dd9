"""The assistant graph, judged by hassil, which Home Assistant parses commands with."""

import random
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from home_assistant_intents import get_intents

from benchmarks.common import Bench, compiled, header, row
from benchmarks.served import hush
from benchmarks.templates import Judge
from wfst_asr import InputError
from wfst_asr.acoustic.loading import load_model
from wfst_asr.alignment.batch import align_clips
from wfst_asr.fst.words import DICTATED
from wfst_asr.grammar.semantics import interpret, text_of
from wfst_asr.grammar.spoken import Spoken, spoken
from wfst_asr.grammar.templates.tables import read_home
from wfst_asr.graph.recipe import read_recipe
from wfst_asr.io.audio import RATE
from wfst_asr.io.clips import read_clips
from wfst_asr.io.manifest import read_manifest
from wfst_asr.jsgf.imports import Grammars
from wfst_asr.lexicon.lexicon import Lexicons
from wfst_asr.phonology.romanisation import numbered
from wfst_asr.phonology.syllable import Syllables, joined
from wfst_asr.rules.cascade import Cascade
from wfst_asr.util.resources import GRAMMARS, MODELS

ASSISTANT = GRAMMARS / "assistant.toml"
_COMMANDS, _TRIES, _FADE = 150, 20_000, 80


class Sampled(NamedTuple):
    """`text` is what the words stand for, and `slots` holds the intent too."""

    said: str
    citation: Syllables
    text: str
    tags: tuple[str, ...]
    slots: dict[str, Any]


def automaton(recipe: Path, lexicons: Lexicons, lang: str) -> Spoken:
    """What the graph's G is made of, in one language."""
    return spoken(Grammars(read_recipe(recipe).grammar), lexicons, [lang], gaps=True)


def sampled(network: Spoken, seed: int = 0) -> Iterator[Sampled]:
    """Random paths. Each way out of a state is as likely as another, and none has free text."""
    ways, choose = defaultdict(list, {state: [None] for state in network.finals()}), random.Random(seed)
    for source, label, _, target in network.arcs():
        ways[source].append((network.sayings[label - 1], target))
    while True:
        state, path, citation = network.fst.start, [], ()
        while way := choose.choice(ways[state]):
            (word, readings), state = way
            path.append(word)
            citation = joined(citation, readings[0].syllables if readings else ())
        if all(word.lang != DICTATED for word in path):
            yield Sampled("".join(w.text for w in path if w.syllables), citation, text_of(path), *interpret(path))


@cache
def judge() -> Judge:
    return Judge(get_intents("zh-TW"), read_home(GRAMMARS / "assistant-home.tsv", Lexicons()))


def understood(text: str) -> dict[str, Any] | None:
    """The intent and slots, among all of zh-TW's templates, for the shipped home."""
    return judge().best(text)


def _syllables(bench: Bench, name: str) -> list[dict[str, list[np.ndarray]]]:
    """For each voice of the set's `dev` and `test`, the recordings of each syllable as it is spoken."""
    clips = [clip for split in ("dev", "test") for clip in read_manifest(bench.corpus / f"{name}.{split}.tsv")]
    voices = defaultdict(lambda: defaultdict(list))
    aligned = align_clips(clips, load_model(MODELS / "standard"), Cascade())
    for (clip, samples), (_, alignment, _) in zip(read_clips(clips), aligned, strict=True):
        for one in () if isinstance(alignment, InputError) else alignment.syllables:
            voices[clip.speaker][one.reading].append(samples[round(one.start * RATE) : round(one.end * RATE)])
    return list(voices.values())


def _spliced(bench: Bench, name: str, lang: str) -> Iterator[tuple[Sampled, np.ndarray]]:
    """Different commands, each of whose syllables one voice has said somewhere, in the tone that sandhi gives it."""
    voices, rules, choose, seen = _syllables(bench, name), Cascade(accent="south"), random.Random(0), set()
    for command in islice(sampled(automaton(ASSISTANT, Lexicons(), lang)), _TRIES):
        if command.said in seen:
            continue
        seen.add(command.said)
        needed = list(map(numbered, rules.apply(command.citation)[0].syllables))
        if voice := next((voice for voice in voices if all(one in voice for one in needed)), None):
            pieces = [_faded(choose.choice(voice[one])) for one in needed]
            yield command, np.concatenate([hush(0.3), *pieces, hush(0.3)])


def _faded(samples: np.ndarray) -> np.ndarray:
    ramp = np.minimum(np.arange(len(samples)) / _FADE, 1)
    return samples * ramp * ramp[::-1]


def assistant(bench: Bench) -> None:
    """No command speech is recorded, so commands are spliced from syllables of other speech."""
    recognizer = bench.recognizer(compiled("assistant", read_recipe(ASSISTANT)))
    header("Spliced from", "Commands", "Intents", "Right intent and slots", "Rejected", "Wrong")
    for name, lang in (("cmn-words", "cmn"), ("nan-sentences", "nan")):
        heard = [(c.slots, recognizer.recognize(x).text) for c, x in islice(_spliced(bench, name, lang), _COMMANDS)]
        right, rejected = sum(understood(text) == slots for slots, text in heard), sum(not text for _, text in heard)
        shares = (f"{count / len(heard):.0%}" for count in (right, rejected, len(heard) - right - rejected))
        row(f"`{name}`", len(heard), len({slots["intent"] for slots, _ in heard}), *shares)


def no_commands(bench: Bench) -> None:
    recognizer = bench.recognizer(compiled("assistant", read_recipe(ASSISTANT)))
    header("Speech that is no command", "Clips", "Taken for one")
    for name, count in (("cmn-sentences", 150), ("nan-sentences", 150), ("nan-words-new-voice", 100)):
        speech = bench.speech(name)[:count]
        row(f"`{name}`", len(speech), sum(bool(recognizer.recognize(samples).text) for _, samples in speech))


SECTIONS = (assistant, no_commands)
