"""The character n-grams that rescore a lattice, as one compact tree that can be mapped into memory."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from wfst_asr.lm.ngram import ALPHABET, NONE, NGram
from wfst_asr.util.jit import inner_kernel
from wfst_asr.util.storage import require, within

MAX_ORDER = 4
_COST_BITS = 14
_STEP = 1 / 256


class NGrams(NamedTuple):
    """Node m is the root of model m. A node's children, `first[node]:first[node + 1]`, add one earlier character each.

    `grams[node]` has that character in its high bits, and the n-gram's cost in its low ones. A root's cost is
    an unseen character's. Costs and `backoffs` count in steps. The longest n-grams come last, and have only `grams`.
    A root has no back-off, so that place holds the root of a model that is mixed with it, or else 0.
    """

    grams: np.ndarray
    first: np.ndarray
    backoffs: np.ndarray

    @classmethod
    def of(cls, models: Sequence[NGram]) -> "NGrams":
        count = len(models)
        tokens, costs, backoffs = [np.zeros(count)], [np.array([m.unseen for m in models])], [np.zeros(count)]
        parents, starts, total = [np.zeros(0)], list(range(count)), count
        for level in range(MAX_ORDER):
            inner = total
            for number, model in enumerate(models):
                if level < model.order:
                    rows, own = np.divmod(model.keys[level], ALPHABET)
                    parents.append(rows + starts[number])
                    tokens.append(own)
                    costs.append(model.costs[level])
                    backoffs.append(model.backoffs[level])
                    starts[number], total = total, total + len(own)
        steps = np.clip(np.round(np.concatenate(costs) / _STEP), 0, (1 << _COST_BITS) - 1).astype(np.uint32)
        children = np.bincount(np.concatenate(parents).astype(np.int64), minlength=inner)
        return cls(
            np.concatenate(tokens).astype(np.uint32) << _COST_BITS | steps,
            np.cumsum(np.append(count, children)).astype(np.uint32),
            np.clip(np.round(np.concatenate(backoffs)[:inner] / _STEP), -32768, 32767).astype(np.int16),
        )

    def mixed_with(self, models: Sequence[NGram | None], weight: float) -> "NGrams":
        """Each model's probabilities gain `weight` times those of its counterpart here, if it has one.

        The sum is not scaled back to 1, since that would be a penalty on every character. The new tree goes
        in after the roots, between two spare nodes which end the children of those before them.
        """
        count, own = len(models), NGrams.of([model for model in models if model])
        size, spare = len(own.grams), np.zeros(1, np.uint32)
        first = np.append(own.first, np.full(size + 1 - len(own.first), size)) + count + 1
        backoffs = np.append(own.backoffs, np.zeros(size - len(own.backoffs)))
        present = np.array([model is not None for model in models])
        backoffs[: present.sum()] = round(-np.log(weight) / _STEP)
        roots, shift = present * (count + present.cumsum()), np.uint32(size + 2)
        return NGrams(
            np.concatenate([self.grams[:count], spare, own.grams, spare, self.grams[count:]]),
            np.concatenate([self.first[: count + 1] + shift, first.astype(np.uint32), self.first[count:] + shift]),
            np.concatenate([np.hstack([roots, 0, backoffs, 0]).astype(np.int16), self.backoffs[count:]]),
        )

    def validate(self, models: int) -> None:
        """Check every index that a look-up will follow."""
        kinds = [(array.dtype, array.ndim) for array in self]
        require(kinds == [(np.uint32, 1), (np.uint32, 1), (np.int16, 1)], "its n-grams are mistyped")
        require(models <= len(self.backoffs) == len(self.first) - 1 <= len(self.grams), "its n-grams are misshapen")
        require(within(self.first, 0, len(self.grams) + 1), "its n-grams are cut short")
        require(not self.backoffs[:models].any(), "its n-grams' roots back off")


@inner_kernel
def _child(ngrams: NGrams, node: int, token: int) -> Any:
    """Or -1 if there is none."""
    if not 0 <= node < len(ngrams.backoffs):
        return -1
    low, end = np.int64(ngrams.first[node]), np.int64(ngrams.first[node + 1])
    high = end
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ngrams.grams[middle] >> _COST_BITS < token else (low, middle)
    return low if low < end and ngrams.grams[low] >> _COST_BITS == token else -1


@inner_kernel
def _cost_in(ngrams: NGrams, model: int, history: int, code: int) -> float:
    found, context, mask = _child(ngrams, model, code), model, (1 << _COST_BITS) - 1
    cost = np.int64(ngrams.grams[found if found >= 0 else model] & mask)
    for _ in range(1, MAX_ORDER):
        token, history = history % ALPHABET, history // ALPHABET
        context = _child(ngrams, context, token) if token != NONE else -1
        if not 0 <= context < len(ngrams.backoffs):
            break
        found = _child(ngrams, found, token)
        cost = np.int64(ngrams.grams[found] & mask) if found >= 0 else cost + ngrams.backoffs[context]
    return cost * _STEP


@inner_kernel
def character_cost(ngrams: NGrams, model: int, history: int, code: int) -> float:
    """`history` packs the characters before, the latest in its lowest digit."""
    cost, other = _cost_in(ngrams, model, history, code), np.int64(ngrams.backoffs[model])
    if not other:
        return cost
    return -np.logaddexp(-cost, -_cost_in(ngrams, other, history, code) - ngrams.backoffs[other] * _STEP)
