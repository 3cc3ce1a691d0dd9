"""The bilingual paper's table 5 and figure 8: where pronunciation variants come from, and how many to keep."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.common import WORK, Bench, compiled, header, row
from wfst_asr.acoustic.loading import load_model
from wfst_asr.grammar.wordlist import read_words
from wfst_asr.graph.builder import Pronunciation
from wfst_asr.graph.recipe import Recipe
from wfst_asr.io.manifest import read_manifest
from wfst_asr.io.textfiles import read_table
from wfst_asr.lexicon.lexicon import Lexicons, Unpronounceable
from wfst_asr.phonology.romanisation import parse
from wfst_asr.rules.cascade import Cascade
from wfst_asr.training.variants import LEAST_SHARE, LEAST_TIMES, Variant, confusions, rule_file
from wfst_asr.util.resources import MODELS

SETS = ("cmn-words", "nan-words-new-voice")
SOURCES = {"cmn": "cmn-accented", "nan": "nan-words"}
_CLIPS = {"cmn": 180, "nan": 400}
# The sets' own words are joined by every nth word of bilingual-30k, so that the graphs compile quickly.
_DISTRACTOR_STEP = 5


def _compare_with_labels(corpus: Path, found: list[Variant], lexicons: Lexicons) -> None:
    labelled: Counter[tuple[str, str]] = Counter()
    for cells in read_table(corpus / "cmn-accented.train.tsv", ("audio",)):
        canonical, spoken = (
            lexicons["cmn"].pronounce(cells.get("text"))[0].syllables,
            parse(cells.get("spoken"), "cmn"),
        )
        if len(canonical) == len(spoken):
            labelled.update((a.initial, b.initial) for a, b in zip(canonical, spoken, strict=True))
    header("Initial", "Forced recognition", "The corpus's labels")
    heard = {(v.canonical, v.heard): v.times / v.chances for v in found if v.part == "initial"}
    for old, new in [pair for pair, _ in labelled.most_common() if pair[0] != pair[1]][:3]:
        chances = sum(times for (canonical, _), times in labelled.items() if canonical == old)
        row(f"{old} → {new}", f"{heard.get((old, new), 0):.0%}", f"{labelled[old, new] / chances:.0%}")


def _learn(corpus: Path, model: str, lang: str, lexicons: Lexicons) -> Path:
    clips = read_manifest(corpus / f"{SOURCES[lang]}.train.tsv")
    found = confusions(clips[:: -(-len(clips) // _CLIPS[lang])], lang, load_model(MODELS / model), lexicons)
    if lang == "cmn":
        _compare_with_labels(corpus, found, lexicons)
    (WORK / f"{lang}-heard.rules").write_text(rule_file(found, lang, LEAST_SHARE, LEAST_TIMES), "utf-8")
    return WORK / f"{lang}-heard.rules"


def _bare_words(bench: Bench, lexicons: Lexicons) -> Path:
    """A list with no readings, so that they all come from the lexicon and the rules."""
    rows = [(r.get("word"), r.get("lang")) for r in read_table(bench.corpus / "vocab/bilingual-30k.tsv", ("word",))]
    lines = []
    for word, lang in dict.fromkeys(
        rows[::_DISTRACTOR_STEP] + [(c.text, c.lang) for s in SETS for c, _ in bench.speech(s)]
    ):
        try:
            lexicons[lang].parts(word)
        except Unpronounceable:
            continue
        lines.append(f"{word}\t\t{lang}\n")
    (WORK / "bare.tsv").write_text("".join(lines), "utf-8")
    return WORK / "bare.tsv"


def _per_character(recipe: Recipe, learned: tuple[Path, ...]) -> float:
    """Over the list's characters: how many syllables each can be, in either language, before tone sandhi."""
    assert recipe.words
    said: dict[str, set] = {}
    for listed in read_words(recipe.words, Pronunciation.of(recipe).lexicons, recipe.languages):
        for syllable in (s for reading in listed.readings for s in reading.syllables):
            said.setdefault(syllable.char, set()).add(syllable._replace(boundary="", char=""))
    rules = Cascade(learned)
    forms = {s: {r.syllables for r in rules.apply((s,), 20)} for s in set().union(*said.values())}
    return float(np.mean([len(set().union(*(forms[s] for s in syllables))) for syllables in said.values()]))


def variants(bench: Bench) -> None:
    lexicons = Lexicons()
    learned = tuple(_learn(bench.corpus, bench.model, lang, lexicons) for lang in SOURCES)
    base = Recipe(words=_bare_words(bench, lexicons))
    header("Variants", "`least_share`", "Syllables a character", *SETS)
    for name, share, extra in (
        ("none", 1, ()),
        ("knowledge-based", 0.3, ()),
        ("knowledge-based", 0.03, ()),
        ("data-driven", 1, learned),
        ("both", 0.03, learned),
    ):
        recipe = replace(base, least_share=share, rules=extra + base.rules)
        graph = compiled(f"variants-{name}-{share}", recipe)
        errors = (f"{bench.characters(each, bench.results(each, graph)).percent:.1f}%" for each in SETS)
        row(name, share, f"{_per_character(recipe, extra):.2f}", *errors)


SECTIONS = (variants,)
