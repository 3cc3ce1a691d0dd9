"""How well a path's states explain its frames, against the best of all states."""

from typing import Any

import numpy as np

from wfst_asr.acoustic.classes import lowest_costs
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.scoring import path_costs
from wfst_asr.pipeline.engine import Engine
from wfst_asr.pipeline.timings import phone_starts


def likelihood_ratios(
    model: Model, scorer: Any, features: np.ndarray, labels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(frames, 2): how much worse each frame's label explains each stream than the best of all states would.

    Also returns the background score: that best's spectral costs.
    """
    best = lowest_costs(model, scorer, features)
    return np.clip(path_costs(scorer, features, labels) - best, 0, 3), best[:, 0]


def fit_measures(
    engine: Engine, scorer: Any, features: np.ndarray, labels: np.ndarray, speech: np.ndarray
) -> dict[str, float]:
    """How well a path explains the frames.

    Speech from outside a grammar must be squeezed into its phones, so some of them fit badly, last
    no longer than they must, or leave loud frames to silence.
    """
    graph, model = engine.graph, engine.model
    if model.profile:  # Confidence is calibrated on clips that have their own transform.
        features = engine.scoring.adapted(features, graph.speech_states(labels))[0]
    ratios, best = likelihood_ratios(engine.trained, scorer, features, labels)
    ratios[graph.is_garbage[labels]] = 0
    starts = phone_starts(graph, labels)
    lengths, spoken = np.diff(starts), graph.is_speech[labels]
    phones = (np.add.reduceat(ratios, starts[:-1]) / lengths[:, None])[spoken[starts[:-1]]]
    shortest = lengths <= model.units.state_counts[graph.labels["phone"][labels[starts[:-1]]]]
    totals = np.add.reduceat(ratios[:, 0], starts[:-1])[spoken[starts[:-1]]]
    worst = np.sort(phones[:, 0])[-max(2, len(phones) // 4) :].mean()
    return {
        "spectral": float(phones[:, 0].mean()),
        "pitch": float(ratios[spoken, 1].mean()),
        "frames": float(ratios[spoken, 0].mean()),
        "worst": float(worst),
        "log_worst": float(np.log(0.1 + worst)),
        "pace": float(np.log(spoken.sum() / len(phones))),
        "worst_pause": float(np.log(0.1 + np.sort(ratios[:, 0] * ~spoken)[-10:].mean())),
        "longest_misfit": float(np.log1p(totals.max())),
        "squeezed": float(shortest[spoken[starts[:-1]]].mean()),
        "left_over": float(np.log1p((ratios[:, 0] * speech)[~spoken].sum())),
        "length": float(np.log(min(len(phones), 30))),
        "duration": float(np.log(np.clip(speech.sum(), 10, 250))),
        # An unfamiliar voice or channel fits every state worse, and is allowed a looser fit.
        "background": float(np.clip(best[spoken], 0, 10).mean()),
    }
