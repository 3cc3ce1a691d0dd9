"""Tables 5 and 6 of Zhang, Zheng, Xu and Li: intra-syllable dependent phones against whole syllables."""

from dataclasses import replace
from functools import cache

import numpy as np

from experiments.common import WORK, Lab, departures, figure, plain, shown, table, texts_of
from wfst_asr.acoustic.loading import load_model
from wfst_asr.acoustic.model import Model
from wfst_asr.decoder.decoder import Decoder
from wfst_asr.decoder.pruning import Pruning
from wfst_asr.decoder.rescoring import distinct_paths
from wfst_asr.decoder.workspace import look_ahead
from wfst_asr.evaluation.error_rates import Rate
from wfst_asr.graph.recipe import Recipe
from wfst_asr.graph.transcripts import transcript
from wfst_asr.hmm.folders import CLASSIC
from wfst_asr.hmm.units import CENTRE, POSITION, TAIL
from wfst_asr.lexicon.lexicon import Lexicons
from wfst_asr.phonology.romanisation import numbered
from wfst_asr.pipeline.aligner import ForcedAligner
from wfst_asr.pipeline.engine import Engine
from wfst_asr.pipeline.timings import heard_syllables
from wfst_asr.training import stages
from wfst_asr.training.data import Data, Part
from wfst_asr.training.train import train
from wfst_asr.util.arrays import runs

CLIPS, ITERATIONS, RANKS = 1200, 3, (1, 5, 10)
# The paper's top 1, 5 and 10, by unit set, Gaussians in a state, and iteration.
PAPER = {
    ("isdp", 8, 0): (62.54, 83.33, 87.62), ("isdp", 8, 1): (68.27, 86.02, 90.29),
    ("isdp", 8, 2): (71.68, 86.87, 91.78), ("isdp", 8, 3): (73.39, 88.23, 93.03),
    ("isdp", 16, 0): (63.71, 84.24, 88.60), ("isdp", 16, 1): (69.38, 86.32, 91.21),
    ("isdp", 16, 2): (72.17, 87.15, 92.96), ("isdp", 16, 3): (74.28, 88.74, 93.29),
    ("syllables", 4, 3): (74.35, 89.15, 93.78),
}  # fmt: skip
# Search graphs begin and end with silence, so each syllable is given one frame for each state of that.
_BARRED = 1000.0
_SILENT_FRAMES = 3


def name_of(units: str, components: int, iteration: int) -> str:
    kind = "ISDP" if units == "isdp" else "Syllables"
    return f"{kind}, {components} Gaussians, " + (f"iteration {iteration}" if iteration else "initial")


def run(lab: Lab) -> None:
    clips, aligned = lab.training_clips("cmn-sentences", CLIPS), cache(lambda: aligned_syllables(lab)[::2])

    @cache
    def models(units: str, components: int) -> list[Model]:
        """Start from syllables that are divided evenly, as the paper does, and then align again and again."""
        settings = plain(units, components)
        data, model = train(clips, lab.work / units, replace(settings, components=1), WORK / "training", lab.jobs)
        data = _evenly_divided(data)
        found = [stages.iterate(data, stages.retie(data, model, settings), settings, "geegeegeee")]
        for _ in range(ITERATIONS):
            found.append(stages.iterate(data, found[-1], settings, "aee"))
        return found

    def row(units: str, components: int, iteration: int) -> dict:
        models(units, components)[iteration].save(folder := lab.work / f"{units}-{components}")
        engine = lab.engine(f"{units}-{components}", Recipe(syllables="base", lang="cmn", loop=False, model=folder))
        return _classify(lab, engine, aligned())

    for key in PAPER:
        lab.measure(name_of(*key), row, *key)


def _evenly_divided(data: Data) -> Data:
    roles = data.units.roles[data.contexts[:, CENTRE]]

    def divide(part: Part) -> np.ndarray:
        labels = part.labels()
        starts, _ = runs(labels)
        own = roles[labels[starts]]
        following = data.contexts[labels[np.roll(starts, -1)], POSITION]
        ends = (own == 0) | ((own == TAIL) & (following <= data.contexts[labels[starts], POSITION]))
        ends |= np.roll(own, -1) == 0
        bounds = np.append(starts, len(labels))
        for first, last in zip(np.append(0, np.flatnonzero(ends) + 1), np.flatnonzero(ends) + 1, strict=False):
            length = bounds[last] - bounds[first]
            labels[bounds[first] : bounds[last]] = labels[starts[first:last]][
                np.arange(length) * (last - first) // length
            ]
        return labels

    return data.relabelled(divide, "dividing syllables")


def aligned_syllables(lab: Lab) -> list[tuple[object, list[tuple[str, slice]]]]:
    """Each sentence's analysis, with its base syllables and their frames by the shipped model's alignment."""
    lexicons, model, usable = Lexicons(), load_model(CLASSIC), []
    for clip, analysis in lab.analysed("cmn-sentences"):
        try:
            usable.append((transcript(clip, lexicons), analysis))
        except ValueError:
            continue
    aligner, found = ForcedAligner([parts for parts, _ in usable], model), []
    for entry, (_, analysis) in enumerate(usable):
        if (path := aligner.path(entry, model.features(analysis))).complete:
            heard = heard_syllables(aligner.graph, path.labels())
            found.append((analysis, [(numbered(one.syllable)[:-1], slice(one.start, one.end)) for one in heard]))
    return found


def _allow_only(decoder: Decoder, is_speech: np.ndarray, speech: bool) -> None:
    """Make every token leave its state for speech, or for silence that does not linger."""
    decoder.set_label_costs(_BARRED * (is_speech != speech))
    decoder.label_table["stay"][~is_speech] = _BARRED
    stay = decoder.tokens.places["stay"]
    stay[np.isfinite(stay)] = _BARRED
    look_ahead(decoder.network.arcs, decoder.label_table, decoder.tokens, 0, decoder.progress["top"])


def _classify(lab: Lab, engine: Engine, sentences: list) -> dict:
    graph, pause = engine.graph, np.zeros((_SILENT_FRAMES, len(engine.borrow_decoder().scorer.block)), np.float32)

    def ranks(sentence: tuple) -> list[int]:
        features, decoder, found = engine.model.features(sentence[0]), engine.borrow_decoder(), []
        decoder.pruning = Pruning(10, 1500, 200, 10)
        for name, span in sentence[1]:
            decoder.start()
            for frames, speech in ((pause, False), (features[span], True), (pause, False)):
                _allow_only(decoder, graph.is_speech, speech)
                decoder.advance(frames)
            paths = distinct_paths(decoder.lattice(), engine.spellings, max(RANKS))
            best = ["".join(texts_of(graph, links["output"])) for links, _ in paths]
            found.append(best.index(name) + 1 if name in best else max(RANKS) + 1)
        engine.give_back(decoder)
        return found

    results, seconds = lab.timed(ranks, sentences)
    totals = np.array([len(own) for own in results])
    tops = [figure(Rate(np.array([sum(r > top for r in own) for own in results]), totals), right=True) for top in RANKS]
    used = np.unique(graph.labels["spectral"][graph.is_speech])
    gaussians = int(np.diff(engine.model.spectral.first)[used].sum())
    return {"tops": tops, "states": len(used), "gaussians": gaussians, "seconds": seconds}


def section(rows: dict) -> str:
    names = {name_of(*key): tops for key, tops in PAPER.items()}
    base = rows[list(names)[-1]]["seconds"]
    cells = [
        (
            name,
            ", ".join(f"{x:.1f}" for x in tops),
            *map(shown, (row := rows[name])["tops"]),
            f"{row['states']:,}",
            f"{row['gaussians']:,}",
            f"{row['seconds'] / base:.1f}",
        )
        for name, tops in names.items()
    ]
    return f"""## Intra-syllable dependent phones

`isdp`, after tables 5 and 6 of Zhang, Zheng, Xu and Li. The paper trained on 5,200 quiet sentences from ten speakers,
and had about 4,000 Gaussians for its phones and 10,000 for its syllables. We train on {CLIPS:,} of `cmn-sentences`, and
classify the syllables of every second `test` sentence, between the bounds of the shipped model's alignment. Figures are
base syllables right.

{table(("Models", "Paper: top 1, 5, 10", "Top 1", "Top 5", "Top 10", "States", "Gaussians", "CPU"), cells)}

{departures({name: tops[0] for name, tops in names.items()}, {name: rows[name]["tops"][0] for name in names}, {})}
"""
