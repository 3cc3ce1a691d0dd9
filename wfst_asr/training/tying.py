"""Grow a decision tree by the splits that gain the most likelihood."""

import heapq
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.tree import Tree
from wfst_asr.acoustic.units import CENTRE, COLUMNS, LAST, LEFT, POSITION, PREVIOUS, RIGHT, TONE, VALUES, Units
from wfst_asr.jit import kernel
from wfst_asr.resources import GRAMMARS
from wfst_asr.textfiles import read_table
from wfst_asr.training.estimation import VARIANCE_FLOOR, overall_variance

QUESTIONS = GRAMMARS / "questions.tsv"
_ABOUT = {"phone": (LEFT, CENTRE, RIGHT), "tone": (TONE,), "previous": (PREVIOUS,), "last": (LAST,)}


class Questions(NamedTuple):
    """Question q asks whether `answers[q, context[columns[q]]]`."""

    columns: np.ndarray
    answers: np.ndarray


def read_questions(path: Path, units: Units, stream: str) -> Questions:
    found: list[tuple[int, np.ndarray]] = []
    for row in read_table(path, ("name", "about", "streams", "members")):
        if row.get("about") not in _ABOUT:
            raise row.place.error(f"'about' must be one of {', '.join(_ABOUT)}")
        names = [phone.name for phone in units.phones] if row.get("about") == "phone" else list(units.tones)
        members = row.get("members").split()
        if unknown := [member for member in members if member not in (*names, "*")]:
            raise row.place.error(f"{unknown[0]!r} is not in lexicons/phones.tsv or lexicons/tones.tsv")
        sets = [[n] for n in range(len(names) + 1)] if members == ["*"] else [[units.numbers[m] for m in members]]
        if stream in row.get("streams").split():
            found += [(column, np.isin(np.arange(VALUES), s)) for column in _ABOUT[row.get("about")] for s in sets]
    return Questions(
        np.array([column for column, _ in found], np.uint8), np.array([a for _, a in found]).reshape(-1, VALUES)
    )


def grow_tree(contexts: np.ndarray, sums: np.ndarray, questions: Questions, leaves: int, least_frames: float) -> Tree:
    """Part the states by position, and then split greedily. `sums` holds each context's moments."""
    floor = VARIANCE_FLOOR * overall_variance(sums)
    columns: list[int] = []
    answers: list[np.ndarray] = []
    children: list[list[int]] = []
    candidates: list[tuple[float, int, int, int, np.ndarray]] = []

    def add_node(column: int, answer: np.ndarray) -> int:
        columns.append(column)
        answers.append(answer)
        children.append([-1, -1])
        return len(columns) - 1

    def consider(node: int, side: int, rows: np.ndarray) -> None:
        gain, question = _best_split(contexts, sums, rows, *questions, floor, least_frames)
        if question >= 0:
            heapq.heappush(candidates, (-gain, node, side, question, rows))

    *positions, final = np.unique(contexts[:, POSITION])
    for position in positions:
        node = add_node(POSITION, np.arange(VALUES) == position)
        if node:
            children[node - 1][0] = node
        consider(node, 1, np.flatnonzero(contexts[:, POSITION] == position))
    consider(len(columns) - 1, 0, np.flatnonzero(contexts[:, POSITION] == final))
    while candidates and len(columns) + 1 < leaves:
        _, parent, side, question, rows = heapq.heappop(candidates)
        children[parent][side] = node = add_node(questions.columns[question], questions.answers[question])
        yes = answers[node][contexts[rows, columns[node]]]
        consider(node, 0, rows[~yes])
        consider(node, 1, rows[yes])
    links = np.array(children, np.int32)
    links[links < 0] = ~np.arange(len(links) + 1)
    return Tree(np.array(columns, np.uint8), np.array(answers), links)


@kernel
def _log_likelihood(sums: np.ndarray, floor: np.ndarray) -> float:
    """Of frames under their own diagonal Gaussian, but for a constant for each frame."""
    count, product, misfit = sums[0], 1.0, 0.0
    for d in range(len(floor)):
        variance = sums[1 + len(floor) + d] / count - (sums[1 + d] / count) ** 2
        product *= max(variance, floor[d])
        misfit += variance / max(variance, floor[d])
    return -0.5 * count * (np.log(product) + misfit)


@kernel
def _best_split(
    contexts: np.ndarray, sums: np.ndarray, rows: np.ndarray,
    columns: np.ndarray, answers: np.ndarray, floor: np.ndarray, least_frames: float,
) -> tuple[float, int]:  # fmt: skip
    """The gain and number of the best question that leaves enough frames on both sides, or -1."""
    width = sums.shape[1]
    by_value = np.zeros((COLUMNS, VALUES, width))
    for row in rows:
        for column in range(COLUMNS):
            into, added = by_value[column, contexts[row, column]], sums[row]
            for d in range(width):
                into[d] += added[d]
    total, yes = by_value[0].sum(axis=0), np.zeros(width)
    before, best_gain, best = _log_likelihood(total, floor), 0.0, -1
    for q in range(len(columns)):
        yes[:] = 0
        for value in range(VALUES):
            if answers[q, value] and by_value[columns[q], value, 0] > 0:
                added = by_value[columns[q], value]
                for d in range(width):
                    yes[d] += added[d]
        if min(yes[0], total[0] - yes[0]) >= least_frames:
            gain = _log_likelihood(yes, floor) + _log_likelihood(total - yes, floor) - before
            # Of questions that divide the seen contexts alike, a later and broader one serves unseen ones better.
            if gain > 0 and gain >= best_gain * (1 - 1e-9):
                best_gain, best = gain, q
    return best_gain, best
