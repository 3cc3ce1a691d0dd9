"""Text against its labels: first readings, and the script and punctuation of dictation."""

import re
from collections.abc import Iterator
from itertools import accumulate

from benchmarks.common import Bench, dictation, header, row, share
from wfst_asr import Result
from wfst_asr.graph.folder import Graph, read_graph
from wfst_asr.io.textfiles import read_table
from wfst_asr.lexicon.lexicon import Lexicons
from wfst_asr.phonology.romanisation import parse
from wfst_asr.phonology.script import comparable, from_simplified, plain
from wfst_asr.phonology.syllable import NEUTRAL, Syllable
from wfst_asr.rules.cascade import Cascade
from wfst_asr.writing.readable import mark_before


def _pairs(bench: Bench, name: str, column: str, rules: Cascade | None) -> Iterator[tuple[Syllable, Syllable]]:
    lexicons = Lexicons()
    for cells in read_table(bench.corpus / f"{name}.tsv", ("audio",)):
        try:
            ours = lexicons[cells.get("lang")].pronounce(cells.get("text"))[0].syllables
            theirs = parse(cells.get(column).split("/")[0], cells.get("lang"))
        except ValueError:
            continue
        if len(ours) == len(theirs):
            yield from zip(rules.apply(ours)[0].syllables if rules else ours, theirs, strict=True)


def readings(bench: Bench) -> None:
    """Mandarin is labelled as spoken, after sandhi. Taiwanese is in citation tones, with -- before a neutral one."""
    header("Text", "Syllables", "Base syllable right", "Tone right")
    for name, column, rules in (
        ("cmn-accented.train", "spoken", Cascade()),
        (f"nan-sentences.{bench.split}", "reading", None),
    ):
        pairs = list(_pairs(bench, name, column, rules))
        bases = sum(a[1:3] == b[1:3] for a, b in pairs)
        tones = sum((a.tone, a.boundary == NEUTRAL) == (b.tone, b.boundary == NEUTRAL) for a, b in pairs)
        row(name, len(pairs), *(f"{100 * right / len(pairs):.1f}" for right in (bases, tones)))


def polyphones(bench: Bench) -> None:
    """AISHELL-3's characters that have several readings in the lexicon, one of which was said, but for 一 and 不."""
    lexicon, alone, every = Lexicons()["cmn"], [], []
    for cells in read_table(bench.corpus / "cmn-accented.train.tsv", ("audio",)):
        try:
            words, said = lexicon.parts(cells.get("text")), parse(cells.get("spoken"), "cmn")
        except ValueError:
            continue
        ours = [(one, len(text) == 1) for _, text, readings in words for one in readings[0].syllables]
        for (one, single), theirs in zip(ours, said, strict=True) if len(ours) == len(said) else ():
            choices = {reading.syllables[0][:4] for reading in lexicon.lookup(one.char)}
            if len(choices) > 1 and theirs[:4] in choices and one.char not in "一不":
                every.append(one[:4] == theirs[:4])
                alone += every[-1:] * single
    header("Polyphones right", "Of those that are words by themselves")
    row(share(every), share(alone))


def _marks(text: str) -> set[int]:
    """How many characters come before each comma or stop inside the text."""
    return set(
        list(accumulate(len(comparable(x)) for x in re.split("[，。,；！？、：]+", text.rstrip("。！？.」"))))[:-1]
    )


def _punctuated(result: Result, graph: Graph) -> str:
    return "".join(word.text + mark_before(result.words, at, graph) for at, word in enumerate(result.words, 1))


def _looks_simplified(word: str) -> bool:
    """Strictly: OpenCC would change it, other than from 台 to 臺."""
    return plain(from_simplified(word)) != plain(word)


def readable(bench: Bench) -> None:
    """Marks are compared on the clips whose result is as long as their transcript."""
    header("Set", "Results with a Simplified character", "Marks written", "Of them right", "Marks in the transcripts")
    graph = read_graph(dictation())
    for name in ("cmn-sentences", "nan-sentences"):
        results, clips = bench.results(name, dictation()), [clip for clip, _ in bench.speech(name)]
        pairs = [
            (_marks(clip.text), _marks(_punctuated(result, graph)))
            for clip, result in zip(clips, results, strict=True)
            if len(comparable(clip.text)) == len(comparable(result.text))
        ]
        found = ([w.text for w in r.words if w.lang == "cmn" and _looks_simplified(w.text)] for r in results)
        simplified = ["+".join(words) for words in found if words]
        counts = map(sum, zip(*((len(ours), len(ours & theirs), len(theirs)) for theirs, ours in pairs), strict=True))
        row(name, f"{len(simplified)} of {len(results)} {' '.join(simplified)}", *counts)


SECTIONS = (readings, polyphones, readable)
