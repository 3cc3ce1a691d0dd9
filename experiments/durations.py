"""Table 3 of Wang and Lee: state and syllable duration models inside the search, by speaking rate."""

from functools import cache

import numpy as np

from experiments import isdp
from experiments.common import Lab, best_of, departures, figure, plain, shown, table, texts_of
from wfst_asr.acoustic.loading import load_model
from wfst_asr.evaluation.error_rates import Rate, error_rate
from wfst_asr.graph.recipe import Recipe
from wfst_asr.pipeline.engine import Engine
from wfst_asr.training.prosody import estimate_prosody, observations, rate_classes

CLIPS, DURATION_CLIPS, COMPONENTS = isdp.CLIPS, 800, 15
# Each scheme's recipe, and the paper's accuracies.
ROWS = {
    "No duration model": ({}, (51.8, 56.6, 50.9, 55.3)),
    "State durations": ({"prosody_scheme": "states"}, (56.6, 60.1, 53.4, 58.9)),
    "For three rates": ({"prosody_scheme": "rates"}, (58.3, 60.7, 54.0, 59.8)),
    "With 48 syllable models": ({"prosody_scheme": "syllables"}, (59.8, 61.7, 55.1, 60.8)),
}
RATES = ("Slow", "Medium", "Fast", "All")


def run(lab: Lab) -> None:
    sentences = cache(lambda: isdp.aligned_syllables(lab))

    def row(changes: dict) -> dict:
        model = lab.model("model", lab.training_clips("cmn-sentences", CLIPS), plain("initial-final", COMPONENTS))
        if not (prosody := lab.work / "prosody.npz").exists():
            acoustic = load_model(model)
            estimate_prosody(
                observations(lab.training_clips("cmn-sentences", DURATION_CLIPS), acoustic), acoustic
            ).save(prosody)
        chosen = prosody if "prosody_scheme" in changes else None
        return _decode(
            lab,
            lab.engine("loop", Recipe(syllables="base", lang="cmn", model=model, prosody=chosen, **changes)),
            sentences(),
        )

    for name, (changes, _) in ROWS.items():
        lab.measure(name, row, changes)


def _decode(lab: Lab, engine: Engine, sentences: list) -> dict:
    def syllables(sentence: tuple) -> list[str]:
        path = best_of(engine, engine.model.features(sentence[0]), engine.search.first)
        return texts_of(engine.graph, path.words())

    heard, seconds = lab.timed(syllables, sentences)
    errors, totals = error_rate(
        ([name for name, _ in said], own) for (_, said), own in zip(sentences, heard, strict=True)
    )
    speeds = rate_classes(np.array([np.mean([span.stop - span.start for _, span in said]) for _, said in sentences]))
    groups = [*(speeds == speed for speed in range(3)), speeds >= 0]
    return {
        "right": [figure(Rate(errors[own], totals[own]), right=True) for own in groups],
        "states": len(engine.model.spectral),
        "seconds": seconds,
    }


def section(rows: dict) -> str:
    first, *_, last = (rows[name] for name in ROWS)
    cells = [
        (
            name,
            ", ".join(map(str, paper)),
            *map(shown, rows[name]["right"]),
            f"{rows[name]['seconds'] / first['seconds']:.1f}",
        )
        for name, (_, paper) in ROWS.items()
    ]
    return f"""## Durations with prosody

`durations`, after table 3 of Wang and Lee. The paper trained on 124,000 read syllables. We train Initials and Finals
({first["states"]} states of up to {COMPONENTS} Gaussians) on {CLIPS:,} of `cmn-sentences`,
and durations on {DURATION_CLIPS}. The `test` sentences go through a free loop of base syllables. Figures are
accuracy: 100 less the syllable error. Slow and fast are the outer quarters of the sentences.

{table(("Scheme", "Paper: slow, medium, fast, all", *RATES, "CPU"), cells)}

The last row gains {last["right"][-1][0] - first["right"][-1][0]:.1f} points on the first, and in the paper 5.5.
{departures({name: row[1][-1] for name, row in ROWS.items()}, {name: rows[name]["right"][-1] for name in ROWS}, {})}
"""
