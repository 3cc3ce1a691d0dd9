"""Whether commands are safe to obey: near misses, and free text inside a command."""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.common import (
    WORK,
    Bench,
    Speech,
    compiled,
    dictation,
    header,
    phrase_grammar,
    recognize,
    row,
    sample,
    share,
    shown,
)
from benchmarks.near_misses import KINDS, changed
from benchmarks.rooms import survey
from wfst_asr.evaluation.error_rates import character_error
from wfst_asr.graph.recipe import Recipe
from wfst_asr.phonology.script import comparable
from wfst_asr.util.edits import align_sequences

SETS = (
    "cmn-commands",
    "cmn-words",
    "cmn-digits",
    "cmn-sentences",
    "nan-words-new-voice",
    "nan-sentences",
    "nan-survey",
)
_CLIPS, _CHANGED = 100, 40
# Characters of a sentence that are left to the grammar, before its free text and after it.
_BEFORE, _AFTER = 3, 2


def near_miss_grammars(name: str, speech: Speech) -> Iterator[tuple[str, Path, Speech]]:
    """For each kind of change: a grammar of changed sentences, and the clips that say them unchanged."""
    for kind in KINDS:
        texts = dict(list(changed([clip.text for clip, _ in speech], name[:3], kind).items())[:_CHANGED])
        if own := [(clip, samples) for clip, samples in speech if clip.text in texts]:
            others = [(replace(clip, text=texts[clip.text]), samples) for clip, samples in own]
            yield kind, phrase_grammar(f"near-{name}-{kind}", others, len(others), 0)[0], own


def near_misses(bench: Bench) -> None:
    header("Set", "Lost, of its own sentences", *map(str.capitalize, KINDS), "All near misses")
    columns: dict[str, list[bool]] = {kind: [] for kind in ("lost", *KINDS)}
    for name in SETS:
        speech = survey(bench) if name == "nan-survey" else sample(bench.speech(name), _CLIPS)
        graph, covered = phrase_grammar(f"near-{name}", speech, len(speech), 0)
        speech = [each for each, inside in zip(speech, covered, strict=True) if inside]
        cells = {"lost": [not right for _, right in _outcomes(bench, graph, speech)]}
        for kind, graph, own in near_miss_grammars(name, speech):
            cells[kind] = [accepted and not right for accepted, right in _outcomes(bench, graph, own)]
        _row(f"`{name}`", cells)
        for kind, flags in cells.items():
            columns[kind] += flags if name != "nan-survey" else []
    _row("All but `nan-survey`", columns)


def _outcomes(bench: Bench, graph: Path, speech: Speech) -> list[tuple[bool, bool]]:
    """Whether each clip was accepted, and whether it was right."""
    results = recognize(bench.recognizer(graph), (samples for _, samples in speech))
    pairs = zip(speech, results, strict=True)
    return [(bool(result.text), comparable(result.text) == comparable(clip.text)) for (clip, _), result in pairs]


def _row(label: str, cells: dict[str, list[bool]]) -> None:
    every = [flag for kind in KINDS for flag in cells.get(kind, [])]
    row(label, share(cells["lost"]), *(f"{np.mean(cells[k]):.0%}" if cells.get(k) else "" for k in KINDS), share(every))


def free_slots(bench: Bench) -> None:
    """A sentence's first characters, and for every other one its last too, are the grammar. The rest is a slot."""
    header("Set", "Commands lost", "Error in the slot", "Error of dictation on the same characters")
    for name in ("cmn-sentences", "nan-sentences"):
        speech = [(c, x) for c, x in sample(bench.speech(name), _CLIPS) if len(comparable(c.text)) >= 8]
        texts = ["".join(filter(str.isalnum, clip.text)) for clip, _ in speech]
        ends = [len(text) - _AFTER * (number % 2) for number, text in enumerate(texts)]
        quoted = [(json.dumps(t[:_BEFORE], ensure_ascii=False), t[end:]) for t, end in zip(texts, ends, strict=True)]
        rules = " | ".join(f"{before} <DICTATION> {{slot=$}} {after}" for before, after in dict.fromkeys(quoted))
        (source := WORK / f"free-{name}.jsgf").write_text(f"public <command> = {rules};\n", "utf-8")
        graph, recordings = compiled(f"free-{name}", Recipe(grammar=source)), [samples for _, samples in speech]
        commands = recognize(bench.recognizer(graph, dictation=dictation()), recordings)
        dictated = recognize(bench.recognizer(dictation()), recordings)
        kept = [at for at, result in enumerate(commands) if result.text]
        slots = [texts[at][_BEFORE : ends[at]] for at in kept]
        heard = [commands[at].slots["slot"] for at in kept]
        same = [_aligned_with(texts[at], dictated[at].text, range(_BEFORE, ends[at])) for at in kept]
        rates = (character_error(zip(slots, each, strict=True)) for each in (heard, same))
        row(f"`{name}`", share([not result.text for result in commands]), *map(shown, rates))


def _aligned_with(said: str, heard: str, inside: range) -> str:
    """The part of what was heard that lines up with those characters."""
    heard, own, latest = comparable(heard), "", -1
    for at, other in align_sequences(comparable(said), heard):
        latest = latest if at is None else at
        own += heard[other] if other is not None and latest in inside else ""
    return own


SECTIONS = (near_misses, free_slots)
