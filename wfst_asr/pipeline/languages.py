"""How the two languages are weighed.

Only Mandarin was recorded as running speech, so a model favours it, and its scores of Taiwanese deserve less trust.
Its tuning therefore has weights for each language, and an utterance gets those of the language that it proves to be in.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from wfst_asr.acoustic.tuning import LanguageWeights, SearchSettings
from wfst_asr.decoder.decoder import Decoder
from wfst_asr.decoder.lattice import Lattice
from wfst_asr.graph.folder import Graph
from wfst_asr.phonology.inventory import language

Found = TypeVar("Found")


class Languages:
    def __init__(self, graph: Graph, search: SearchSettings) -> None:
        self._graph = graph
        self._mandarin = search.mandarin
        self._taiwanese = search.taiwanese
        self._bilingual = len(graph.options.languages) > 1
        numbers = graph.topology.units.tone_numbers
        # For each label. Onsets and silence belong to both languages.
        self._is_mandarin = np.isin(graph.labels["tone"], [numbers.get(t, -1) for t in language("cmn").tones.values()])

    def weigh(self, decoder: Decoder, taiwanese: float = 0.5) -> None:
        """Set the cost of Mandarin's frames, for speech with this share of Taiwanese."""
        if self._bilingual:
            decoder.set_label_costs(np.float32(self._weights(taiwanese).mandarin_cost) * self._is_mandarin)

    def graph_scale(self, lattice: Lattice) -> float:
        return self._weights(self._judged([lattice])[0]).graph_scale

    def likelier(self, decoder: Decoder, search: Callable[[], Found], text: Callable[[Found], list[Lattice]]) -> Found:
        """Search as for Mandarin and, if the text is in doubt, as for Taiwanese. The better text wins.

        The decoder is left with the winner's weights.
        """
        self.weigh(decoder, 0)
        first = search()
        if not self._bilingual or self._mandarin.mandarin_cost == self._taiwanese.mandarin_cost:
            return first
        taiwanese, doubt = self._judged(text(first))
        if taiwanese == 1 or (taiwanese < 0.1 and doubt < 0):
            return first
        self.weigh(decoder, 1)
        if self._judged(text(second := search()))[1] <= doubt:
            return second
        self.weigh(decoder, 0)
        return first

    def _judged(self, lattices: Sequence[Lattice]) -> tuple[float, float]:
        """The share of Taiwanese among the best paths' syllables, and how far their text's cost is over the usual."""
        paths = [lattice.best_paths()[0][0] for lattice in lattices]
        words = [self._graph.words[output - 1] for path in paths for output in path["output"] if output]
        if not (total := sum(word.syllables for word in words)):
            return 0.0, np.inf
        taiwanese = sum(word.syllables for word in words if word.lang == "nan") / total
        cost = sum(float(path["graph"].sum()) for path in paths)
        return taiwanese, cost / total - self._weights(taiwanese).text_cost

    def _weights(self, taiwanese: float) -> LanguageWeights:
        """For speech with this share of Taiwanese."""
        pairs = zip(self._mandarin, self._taiwanese, strict=True)
        return LanguageWeights(*(float(np.interp(taiwanese, (0, 1), pair)) for pair in pairs))
