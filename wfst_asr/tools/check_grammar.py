"""Find the phrases of a grammar or word list that sound alike."""

import heapq
from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations, count

from wfst_asr.grammar.grammar import Entry, Grammar
from wfst_asr.phonology.inventory import language
from wfst_asr.phonology.script import comparable
from wfst_asr.phonology.syllable import Syllables
from wfst_asr.rules.cascade import Cascade

MOST_STEPS = 60_000
_LARGEST_GROUP = 30
_RARE_READING_COST = 2.0


def sound_alikes(grammar: Grammar, rules: Cascade) -> list[tuple[str, str, str]]:
    """(phrase, phrase, how they are alike), the identical first."""
    groups: dict[tuple, dict[str, list[Syllables]]] = defaultdict(lambda: defaultdict(list))
    for scope, text, labels in _sayings(grammar):
        syllables = rules.alphabet.decode(labels)
        sounds = tuple(language(s.lang).phones[s.initial, s.final] for s in syllables)
        if syllables not in groups[scope, sounds][text]:
            groups[scope, sounds][text].append(syllables)
    found: dict[tuple[str, str], str] = {}
    for texts in (texts for texts in groups.values() if len(texts) > 1):
        tones = {
            text: {_tones(r.syllables) for s in forms for r in rules.apply(s, 4) if r.probability > 0.1}
            for text, forms in texts.items()
        }
        for a, b in combinations(sorted(texts)[:_LARGEST_GROUP], 2):
            if comparable(a) != comparable(b) and found.get((a, b)) != "sound the same":
                found[a, b] = "sound the same" if tones[a] & tones[b] else "differ only in tone"
    return sorted(((*pair, how) for pair, how in found.items()), key=lambda item: (item[2] != "sound the same", item))


def _tones(syllables: Syllables) -> tuple[str, ...]:
    return tuple(language(s.lang).tones[s.tone] for s in syllables)


def _sayings(grammar: Grammar) -> Iterator[tuple[int | None, str, tuple[int, ...]]]:
    """Every word with the state that offers it, and then (with no state) the likeliest whole phrases."""
    entries: dict[int, list[Entry]] = defaultdict(list)
    for entry in grammar.entries:
        if entry.cost < _RARE_READING_COST:
            entries[entry.symbol].append(entry)
    onward: dict[int, list[tuple[float, int, str, tuple[int, ...]]]] = defaultdict(list)
    for source, (symbol, output, cost, target) in zip(
        grammar.fst.sources().tolist(), grammar.fst.arcs.tolist(), strict=True
    ):
        if not output or not grammar.words[output - 1].syllables:
            onward[source].append((cost, target, "", ()))
        for entry in entries[symbol]:
            onward[source].append((cost + entry.cost + 1, target, grammar.words[output - 1].text, entry.labels))
            yield source, grammar.words[output - 1].text, entry.labels
    order = count(1)
    waiting: list[tuple[float, int, int, str, tuple[int, ...]]] = [(0.0, 0, grammar.fst.start, "", ())]
    while waiting:
        cost, _, state, text, labels = heapq.heappop(waiting)
        if text and grammar.fst.states["final"][state] < float("inf"):
            yield None, text, labels
        for added, target, word, more in onward[state]:
            if (number := next(order)) > MOST_STEPS:
                break
            heapq.heappush(waiting, (cost + added, number, target, text + word, labels + more))
