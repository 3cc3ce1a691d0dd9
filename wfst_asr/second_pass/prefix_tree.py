"""Texts for one utterance, as a prefix tree through Whisper's decoder. What they share is worked out once."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.tandem.runtime import counted
from wfst_asr.second_pass.networks import Whisper
from wfst_asr.second_pass.tokens import END_OF_TEXT, Tokens

# The decoder has 448 positions. The prompt takes some, and a character up to three.
_MOST_TOKENS, MOST_CHARACTERS = 430, 130
_HIDDEN = -1e4


class _Node(NamedTuple):
    """The cost of its tokens, the chance of each next one, and each layer's keys and values for its last."""

    cost: float
    chances: np.ndarray
    memory: np.ndarray


class PrefixTree:
    """Costs are negative log probabilities."""

    def __init__(self, whisper: Whisper, mels: np.ndarray) -> None:
        self.vocabulary = whisper.vocabulary
        self._decoder = whisper.decoder
        self._heard = whisper.hear(mels)
        count, layers, width = len(self.vocabulary.prompt), len(self._heard.memory), self._heard.memory[0].shape[2]
        past = np.zeros((layers, 0, width), np.float32)
        chances, self._prompt = self._run(self.vocabulary.prompt, range(count), np.tri(count, dtype=bool), past)
        self._nodes: dict[Tokens, _Node] = {(): _Node(0.0, chances[-1], past)}

    def _run(
        self, tokens: Iterable[int], positions: Iterable[int], visible: np.ndarray, past: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        inputs = {"tokens": np.array([[*tokens]], np.int64), "positions": np.array([[*positions]], np.int64)}
        inputs |= {
            "mask": np.float32(_HIDDEN) * ~visible[None, None],
            "bias": counted(self._heard.counts, len(visible)),
        }
        for number, (own, heard) in enumerate(zip(past, self._heard.memory, strict=True)):
            inputs |= {f"past{number}": own[None], f"heard{number}": heard}
        logs, *present = self._decoder.run(None, inputs)
        return np.exp(logs[0].clip(-60)), np.vstack([each[:, past.shape[1] :] for each in present])

    def __contains__(self, tokens: Tokens) -> bool:
        return tokens in self._nodes

    def add(self, texts: Iterable[Tokens]) -> None:
        """In one call of the decoder, where each token attends only to its ancestors."""
        prefixes = dict.fromkeys(tokens[: n + 1] for tokens in texts for n in range(len(tokens)))
        old, new = ([each for each in prefixes if (each in self) == known] for known in (True, False))
        if not new:
            return
        first = self._prompt.shape[1]
        columns = {tokens: column for column, tokens in enumerate([*old, *new], first)}
        visible = np.zeros((len(new), first + len(columns)), bool)
        visible[:, :first] = True
        for row, tokens in zip(visible, new, strict=True):
            row[[columns[tokens[: n + 1]] for n in range(len(tokens))]] = True
        past = np.hstack([self._prompt, *(self._nodes[tokens].memory for tokens in old)])
        chances, memory = self._run(
            (x[-1] for x in new), (first + min(len(x), _MOST_TOKENS) - 1 for x in new), visible, past
        )
        for at, tokens in enumerate(new):
            parent = self._nodes[tokens[:-1]]
            cost = parent.cost - float(np.log(parent.chances[tokens[-1]]))
            self._nodes[tokens] = _Node(cost, chances[at], memory[:, at : at + 1])

    def cost(self, tokens: Tokens) -> float:
        """Of a text that begins so, where the last token may yet grow. Until the others are added, a lower bound."""
        if not tokens:
            return 0.0
        known = len(tokens) - 1
        while tokens[:known] not in self:
            known -= 1
        node = self._nodes[tokens[:known]]
        return node.cost - float(np.log(node.chances[self.vocabulary.longer[tokens[known]]].sum()))

    def greedy(self, characters: int) -> str:
        """What Whisper would write alone, cut to so many characters."""
        tokens: Tokens = ()
        while len(self.vocabulary.decoded(tokens)) < characters and len(tokens) < 3 * characters:
            if (token := int(self._nodes[tokens].chances.argmax())) == END_OF_TEXT:
                break
            self.add([tokens := (*tokens, token)])
        return self.vocabulary.decoded(tokens)
