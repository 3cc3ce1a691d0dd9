"""Table 22 of Lyu, Chiang, Hsieh and Fang: units, tying and duration topologies, on isolated Taiwanese words."""

from collections import Counter, defaultdict
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from experiments.common import SEARCH, Lab, best_of, departures, figure, plain, shown, table
from experiments.search_errors import ForcedPaths
from wfst_asr.decoder.pruning import Pruning
from wfst_asr.evaluation.error_rates import Rate
from wfst_asr.grammar.wordlist import read_words
from wfst_asr.graph.recipe import Recipe
from wfst_asr.graph.topologies import estimate
from wfst_asr.io.manifest import Clip, read_manifest
from wfst_asr.lexicon.lexicon import Lexicons
from wfst_asr.phonology.romanisation import parse_alternatives
from wfst_asr.phonology.script import comparable
from wfst_asr.pipeline.search import adapted
from wfst_asr.tools.prompts import cover, phonetic_units
from wfst_asr.training.stages import Settings

CLIPS, COMPONENTS = 4391, 4
LIMITED, UNLIMITED = SEARCH.last._replace(lattice_beam=0), Pruning(25, 1 << 30, 200)
# A phone pair is rare if the training script has it fewer times than this.
RARE = 5
# Paths whose costs differ by less are the same but for rounding.
_TIE = 0.01


class System(NamedTuple):
    """A model. A `covering` script is chosen as `prompts` would, and any other is evenly spread."""

    units: str
    tied: tuple[int, ...] = ()
    components: int = COMPONENTS
    seeded: bool = True
    covering: bool = False
    tones: bool = False

    def settings(self) -> Settings:
        own = plain(self.units, self.components, tied=self.tied)
        tying = replace(own.tying, seeded=own.tying.seeded and self.seeded)
        return replace(own, units=replace(own.units, tones=self.tones), tying=tying)


BOUNDARY, _BOUNDARY = "With boundary units", System("inter-syllabic")
INSIDE, _INSIDE = "Phones, context inside the syllable", System("inside-phones")
ACROSS, _ACROSS = "Phones, context across syllables", System("across-phones")
TWO, _TWO = "States 1 and 2 tied", System("across-phones", (1, 2))
# Each row's model, its recipe's settings, and the paper's word error and states.
ROWS = {
    "Initials and Finals": (System("initial-final"), {}, 15.42, 981),
    BOUNDARY: (_BOUNDARY, {}, 11.54, 1296),
    INSIDE: (_INSIDE, {}, 12.00, 624),
    ACROSS: (_ACROSS, {}, 7.89, 3087),
    "State 1 tied": (System("across-phones", (1,)), {}, 7.18, 2501),
    TWO: (_TWO, {}, 7.22, 1902),
    "All states tied": (System("across-phones", (1, 2, 3)), {}, 8.54, 1368),
    "Finite duration": (_TWO, {"duration": "finite"}, 7.32, 6793),
    "Hybrid duration": (_TWO, {"duration": "second-hybrid"}, 7.51, 2140),
    "With minimum duration": (_TWO, {"duration": "second-hybrid", "least_duration": 0.25}, 6.94, 2140),
}
TONAL = f"{TWO}, with tones"
# The paper's own conditions, each changed alone.
CONDITIONS = {
    f"{BOUNDARY}, one Gaussian": _BOUNDARY._replace(components=1),
    f"{INSIDE}, one Gaussian": _INSIDE._replace(components=1),
    f"{ACROSS}, one Gaussian": _ACROSS._replace(components=1),
    f"{ACROSS}, not seeded": _ACROSS._replace(seeded=False),
    f"{ACROSS}, covering script": _ACROSS._replace(covering=True),
}


def covering_script(clips: list[Clip], count: int) -> list[Clip]:
    """Cover the phones and phone pairs of the clips that are left, again and again, as the paper's sets do."""
    left = {str(n): parse_alternatives(clip.reading, "nan")[0] for n, clip in enumerate(clips)}
    chosen: list[str] = []
    while left and len(chosen) < count:
        chosen += (fresh := list(cover(left)))
        for name in fresh:
            del left[name]
    return [clips[int(name)] for name in chosen[:count]]


class Words:
    """The word list, and the clips to find in it."""

    def __init__(self, lab: Lab) -> None:
        self.lab, self.path = lab, lab.bench.corpus / "vocab/nan-18k.tsv"

    @cached_property
    def homophones(self) -> dict[str, set[str]]:
        """For each word, those that can be said with the same base syllables, itself among them."""
        spelt, found = defaultdict(set), defaultdict(set)
        for listed in read_words(self.path, Lexicons(), ["nan"]):
            for reading in listed.readings:
                spelt[tuple((s.initial, s.final) for s in reading.syllables)].add(comparable(listed.text))
        for words in spelt.values():
            for word in words:
                found[word] |= words
        return found

    def decode(self, recipe: Recipe, script: list[Clip]) -> dict:
        engine, speech = self.lab.engine("words", recipe), self.lab.analysed("nan-words")
        graph, forced = engine.graph, ForcedPaths(engine.graph)
        texts, said = ["", *(comparable(word.text) for word in graph.words)], [comparable(c.text) for c, _ in speech]
        outputs = defaultdict(list)
        for output, text in enumerate(texts):
            outputs[text].append(output)
        with engine.decoder() as decoder:
            features = [adapted(engine, decoder, *engine.scoring.observe(analysis))[0] for _, analysis in speech]

        def search(pruning: Pruning) -> tuple[dict, list[bool]]:
            paths, seconds = self.lab.timed(lambda frames: best_of(engine, frames, pruning), features)
            heard = ["".join(texts[output] for output in path.words()) for path in paths]
            wrong = [text not in self.homophones[word] for text, word in zip(heard, said, strict=True)]
            lost = 0
            with engine.decoder() as decoder:
                for n in np.flatnonzero(wrong):
                    right = [output for word in self.homophones[said[n]] for output in outputs[word]]
                    cost = forced.cost(right, features[n], decoder.scorer)
                    lost += cost < (paths[n].cost - _TIE if paths[n].complete else np.inf)
            words = _share([text != word for text, word in zip(heard, said, strict=True)])
            search = round(100 * lost / len(said), 1)
            return {"words": words, "bases": _share(wrong), "search": search, "seconds": seconds}, wrong

        row, wrong = search(UNLIMITED)
        counts = Counter(unit for clip in script for unit in _units(clip))
        rare = np.array([min(counts[unit] for unit in _units(clip)) < RARE for clip, _ in speech])
        used = np.unique(graph.labels["spectral"][graph.is_speech])
        sizes = np.ones(len(graph.topology.lengths), int)
        if recipe.duration != "geometric":
            sizes = estimate(graph.topology.lengths, *recipe.topology).size()
        return row | {
            "limited": search(LIMITED)[0],
            "rare": [round(100 * float(np.mean(x)), 1) for x in (rare, np.array(wrong)[rare], np.array(wrong)[~rare])],
            "states": int(sizes[used].sum()),
            "minutes": round(sum((clip.end or 0) - clip.start for clip in script) / 60),
        }


def _units(clip: Clip) -> set[tuple[str, ...]]:
    return phonetic_units(parse_alternatives(clip.reading, "nan")[0])


def _share(wrong: list[bool]) -> list[float]:
    return figure(Rate(np.array(wrong, int), np.ones(len(wrong), int)))


def run(lab: Lab) -> None:
    words = Words(lab)

    @cache
    def script(covering: bool) -> list[Clip]:
        if covering:
            return covering_script(read_manifest(lab.bench.corpus / "nan-words.train.tsv"), CLIPS)
        return lab.training_clips("nan-words", CLIPS)

    def row(system: System, changes: dict) -> dict:
        parent, clips = system._replace(tied=(), components=COMPONENTS), script(system.covering)
        name = "-".join(map(str, system._replace(tied="".join(map(str, system.tied)))))
        retied = system != parent and not system.tones
        model = lab.model(name, clips, system.settings(), parent.settings() if retied else None)
        recipe = Recipe(words=words.path, lang="nan", model=model, **changes)
        return words.decode(recipe if system.tones else replace(recipe, rules=()), clips)

    for name, (system, changes, *_) in ROWS.items():
        lab.measure(name, row, system, changes)
    lab.measure(TONAL, row, _TWO._replace(tones=True), {})
    for name, system in CONDITIONS.items():
        lab.measure(name, row, system, {})


def section(rows: dict) -> str:
    def cells(name: str) -> tuple[object, ...]:
        row = rows[name]
        limited, cpu = row["limited"], row["seconds"] / rows[next(iter(ROWS))]["seconds"]
        search = f"{row['search']}", f"{limited['bases'][0]}; {limited['search']}"
        return shown(row["bases"]), row["words"][0], *search, f"{row['states']:,}", f"{cpu:.1f}"

    def error(name: str) -> float:
        return rows[name]["bases"][0]

    papers = [(name, f"{paper:.2f}; {states:,}", *cells(name)) for name, (*_, paper, states) in ROWS.items()]
    columns = "Base syllables wrong", "Words wrong", "Search errors", "With a token limit", "States", "CPU"
    changed = [
        (name, shown(rows[name]["bases"]), *rows[name]["rare"], rows[name]["minutes"])
        for name in (INSIDE, ACROSS, TWO, *CONDITIONS)
    ]
    single = {name: error(f"{name}, one Gaussian") for name in (BOUNDARY, INSIDE, ACROSS)}
    causes = {
        INSIDE: f"""The cause is our four Gaussians a state.
With the paper's one, the error rises as it does there, from {single[BOUNDARY]} to {single[INSIDE]}."""
    }
    hybrid, last = rows["Hybrid duration"], list(ROWS)[-1]
    return f"""## Taiwanese words: units, tying and topologies

`taiwanese`, after table 22 of Lyu, Chiang, Hsieh and Fang. The paper trained one Gaussian a state on 4,391 words from
one speaker, and chose among 19,152 words of two or more syllables. We train {COMPONENTS} Gaussians a state on {CLIPS:,}
words of `nan-words`, from a few speakers, and decode its `test` words against `nan-18k`. As in the paper, the ten rows
ignore tones. Our list has many words that differ only in tone, so the column to compare is the words whose base
syllables are wrong: {error(last)} in the last of those rows, against the paper's {ROWS[last][2]}.

The search has a beam of {UNLIMITED.beam:g} and no limit on tokens. A search error is a wrong word whose reference has a
cheaper path. The next column gives both again with a beam of {LIMITED.beam:g} and {LIMITED.max_active:,} tokens.
The topologies are on the model with two tied states. States are those that the graph uses, with their copies.

{table(("Row", "Paper: error; states", *columns), [*papers, (TONAL, "", *cells(TONAL))])}

{departures({name: row[2] for name, row in ROWS.items()}, {name: rows[name]["bases"] for name in ROWS}, causes)}

**Duration topologies need a wider search.** Their copies of a state compete for tokens, so under the limit the hybrid
has {hybrid["limited"]["search"]} points of search errors, where its model without them has \
{rows[TWO]["limited"]["search"]}.

**Context across syllables gains as in the paper only with one Gaussian a state**, from {single[INSIDE]} to \
{single[ACROSS]}.
With four, what it gains on common contexts it loses on rare ones, until states are tied. Below, a word is rare if it
has a phone pair that the training script has under {RARE} times. A covering script is one that `prompts` would pick.

{table(("Model", columns[0], "Rare words", "Wrong of those", "Of the others", "Minutes of training"), changed)}
"""
