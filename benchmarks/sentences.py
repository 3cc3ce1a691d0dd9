"""Dictation, lattices, and conversion from typed syllables."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pypinyin import Style, lazy_pinyin

from benchmarks.common import (
    Bench,
    compiled,
    dictation,
    header,
    recognize,
    reliability,
    row,
    shown,
    without_rules,
)
from wfst_asr import Converter, InputError, Result
from wfst_asr.acoustic.analysis import analyse
from wfst_asr.evaluation.error_rates import Rate, character_error
from wfst_asr.graph.recipe import DICTATION, read_recipe
from wfst_asr.lm.ngram import BOUNDARY, codes
from wfst_asr.phonology.script import comparable, is_han
from wfst_asr.pipeline.search import adapted, best_path, with_ngrams
from wfst_asr.util.edits import align_sequences
from wfst_asr.util.jit import kernel
from wfst_asr.util.parallel import default_jobs, ordered_map

SETS = {"cmn": "cmn-sentences", "nan": "nan-sentences"}
DEV_ONLY = ("cmn-aishell", "nan-yunlin", "nan-kinmen")
_ORACLE_CLIPS = 40


def right_words(reference: str, texts: Sequence[str]) -> list[bool]:
    """A word is right if the alignment matches each of its characters."""
    said, heard = comparable(reference), [comparable(text) for text in texts]
    joined = "".join(heard)
    matched = {j for i, j in align_sequences(said, joined) if i is not None and j is not None and said[i] == joined[j]}
    ends = np.cumsum([len(word) for word in heard])
    return [matched.issuperset(range(end - len(word), end)) for word, end in zip(heard, ends, strict=True)]


def bilingual(bench: Bench) -> None:
    graph = dictation()
    header("Set", "Condition", "Character error", "Words with the right language")
    for name in (*SETS.values(), *DEV_ONLY):
        labels = [word.lang == name[:3] for result in bench.results(name, graph) for word in result.words]
        row(name, "default graph", shown(bench.characters(name, bench.results(name, graph))), f"{np.mean(labels):.1%}")
    speech, adapted = bench.speech(SETS["nan"]), dict[str, Result]()
    for speaker in sorted({clip.speaker for clip, _ in speech}):
        own = {clip.id: samples for clip, samples in speech if clip.speaker == speaker}
        adapted |= zip(
            own,
            recognize(bench.with_profile(graph, bench.enrolment(SETS["nan"], speaker, np.inf)), own.values()),
            strict=True,
        )
    row(
        SETS["nan"],
        "a profile for each speaker",
        shown(bench.characters(SETS["nan"], [adapted[clip.id] for clip, _ in speech])),
    )

    pairs = [
        (clip, result)
        for name in SETS.values()
        for (clip, _), result in zip(bench.speech(name), bench.results(name, graph), strict=True)
    ]
    correct = [
        right for clip, result in pairs for right in right_words(clip.text, [word.text for word in result.words])
    ]
    reliability(np.array([word.confidence for _, result in pairs for word in result.words]), np.array(correct))


def monolingual(bench: Bench) -> None:
    header("Set", "Condition", "Character error")
    for name in (*SETS.values(), *DEV_ONLY):
        row(name, f"`--lang {name[:3]}`", shown(bench.characters(name, bench.results(name, dictation(name[:3])))))


def sentence_sandhi(bench: Bench) -> None:
    """On a smaller Taiwanese graph than the default, so that the pair compiles quickly."""
    recipe = replace(read_recipe(DICTATION, "nan"), size=0.3)
    header("Sandhi rules", "Character error")
    for name, each in (("on", recipe), ("off", without_rules(recipe))):
        row(name, shown(bench.characters(SETS["nan"], bench.results(SETS["nan"], compiled(f"sandhi-{name}", each)))))


@kernel
def _fewest_edits(
    links: np.ndarray, finals: np.ndarray, first: np.ndarray, spelled: np.ndarray, reference: np.ndarray
) -> int:
    """The least edit distance between the reference and any path."""
    edits = np.full((len(finals), len(reference) + 1), 10_000, np.int16)
    edits[0] = np.arange(len(reference) + 1)
    for link in links:
        costs = edits[link.source].copy()
        for code in spelled[first[link.output] : first[link.output + 1]]:
            if code != BOUNDARY:
                before, costs = costs, costs + np.int16(1)
                for i in range(1, len(costs)):
                    costs[i] = min(costs[i], costs[i - 1] + 1, before[i - 1] + (reference[i - 1] != code))
        edits[link.target] = np.minimum(edits[link.target], costs)
    return edits[finals < np.inf, -1].min()


def oracle(bench: Bench) -> None:
    engine = bench.engine(dictation())

    def errors(pair: tuple) -> tuple[int, int, int, int]:
        with engine.decoder() as decoder:
            engine.languages.weigh(decoder, pair[0].lang == "nan")
            features = adapted(engine, decoder, *engine.scoring.observe(analyse(pair[1])))[0]
            best_path(engine, decoder, features, engine.search.last)
            lattice = decoder.lattice()
        text = comparable(pair[0].text)
        paths = (each.best_paths()[0][0]["output"] for each in (lattice, with_ngrams(engine, lattice)))
        texts = (
            "".join(engine.graph.words[w - 1].text for w in path if w and engine.graph.words[w - 1].syllables)
            for path in paths
        )
        first, second = (int(character_error([(text, heard)]).errors[0]) for heard in texts)
        return (
            first,
            second,
            _fewest_edits(lattice.links, lattice.finals, *engine.spellings[:2], codes(text)),
            len(text),
        )

    header("Set", "Bigram alone", "Rescored", "Lattice oracle")
    for name in SETS.values():
        speech = bench.speech(name)[:: len(bench.speech(name)) // _ORACLE_CLIPS]
        *counts, totals = np.array(list(ordered_map(errors, speech, default_jobs()))).T
        row(f"{name} ({len(speech)} clips)", *(f"{Rate(each, totals).percent:.1f}%" for each in counts))


def typed(bench: Bench, lang: str) -> list[tuple[str, str]]:
    """Each sentence with its syllables: the corpus's own reading, or pypinyin's."""
    clips = [clip for clip, _ in bench.speech(SETS[lang])]
    if lang == "nan":
        return [(clip.text, clip.reading.partition("/")[0]) for clip in clips]
    texts = ("".join(char if is_han(char) else "," for char in clip.text) for clip in clips)
    return [(text, " ".join(lazy_pinyin(text, Style.TONE3, neutral_tone_with_five=True))) for text in texts]


def conversion_error(converter: Converter, sentences: list[tuple[str, str]]) -> Rate:
    def convert(syllables: str) -> str:
        try:
            return converter.convert(syllables)[0].text
        except InputError:
            return ""

    return character_error((text, convert(syllables)) for text, syllables in sentences)


def conversion(bench: Bench) -> None:
    variations = {
        "default": {},
        "`rescore = false`": {"rescore": False},
        "`rescore = false`, `literal = true`": {"rescore": False, "literal": True},
        "`compounds.jsgf`": {"compounds": (DICTATION.parent / "compounds.jsgf",)},
    }
    header("Recipe", *SETS.values())
    for name, changes in variations.items():
        converters = {lang: Converter(replace(read_recipe(DICTATION, lang), **changes)) for lang in SETS}
        row(name, *(shown(conversion_error(converter, typed(bench, lang))) for lang, converter in converters.items()))


SECTIONS = (bilingual, monolingual, sentence_sandhi, oracle, conversion)
