"""Say whether a compiled graph accepts a text, and where it stops if not."""

import json
import logging
from collections.abc import Iterator
from pathlib import Path

from wfst_asr.fst.flat import FlatFst
from wfst_asr.fst.words import DICTATED, GAPS, WordSymbol
from wfst_asr.grammar.grammar import FILLER, NONTERMINAL
from wfst_asr.grammar.semantics import interpret, text_of
from wfst_asr.graph.folder import Graph, read_grammar, read_graph
from wfst_asr.normalisation.tokens import read_out
from wfst_asr.phonology.script import comparable, is_spoken
from wfst_asr.result import spaced

_MOST_SUGGESTIONS = 12
_log = logging.getLogger(__name__)


def explain_acceptance(folder: Path, text: str) -> tuple[bool, str]:
    """Whether the graph accepts the text, as it is or with its numbers read out, and how. Its meaning is logged."""
    graph, grammar = read_graph(folder), read_grammar(folder)
    forms = dict.fromkeys([text, *(read_out(text, lang) for lang in graph.options.languages)])
    tried = [_follow(graph, grammar, form) for form in forms]
    outputs = next((found for found in tried if not isinstance(found, str)), None)
    if outputs is None:
        return False, str(tried[0])
    if slots := interpret(outputs)[1]:
        _log.info("slots: %s", json.dumps(slots, ensure_ascii=False))
    if (written := text_of(outputs)) != spaced(word.text for word in outputs if word.syllables):
        _log.info("stands for: %s", written)
    return True, f"accepted: {' '.join(word.text for word in outputs if word.syllables)}"


def _follow(graph: Graph, grammar: FlatFst, text: str) -> tuple[WordSymbol, ...] | str:
    """The outputs on a path through G that spells the text, or else how far any path goes."""
    words, wanted, shown = graph.words, comparable(text), "".join(filter(is_spoken, text))
    is_grammar = graph.options.kind in ("grammar", "keywords")
    added = list(range((graph.options.added_from or len(words)) + 1, len(words) + 1))
    paths: dict[tuple[int, int], tuple[WordSymbol, ...]] = {(grammar.start, 0): ()}
    waiting, furthest, expected = list(paths), 0, dict[str, None]()
    while waiting:
        state, at = here = waiting.pop()
        if at == len(wanted) and grammar.states["final"][state] < float("inf"):
            return paths[here]
        first = grammar.states["first"][state]
        arcs = grammar.arcs[first : first + grammar.states["count"][state]].tolist()
        for output, target in (
            (word, to)
            for label, own, _, to in arcs
            for word in (added if label == NONTERMINAL and not is_grammar else [own])
        ):
            if output and words[output - 1].lang in GAPS:
                for end, said in _free_texts(words[output - 1], shown, at):
                    if (target, end) not in paths:
                        paths[target, end] = (*paths[here], *said)
                        waiting.append((target, end))
                continue
            word = words[output - 1] if output and words[output - 1].syllables else None
            key = comparable(word.text) if word else ""
            shared = next((n for n, char in enumerate(key) if wanted[at + n : at + n + 1] != char), len(key))
            if shared < len(key) and paths[here][-1:] == (FILLER,):
                continue
            if at + shared > furthest:
                furthest, expected = at + shared, {}
            if word and shared < len(key) and at + shared == furthest:
                expected["".join(filter(is_spoken, word.text))[shared:]] = None
            elif shared == len(key) and (target, at + shared) not in paths:
                paths[target, at + shared] = (*paths[here], words[output - 1]) if output else paths[here]
                waiting.append((target, at + shared))
    # A phrase may be divided into other words in each language.
    options = [one for one in expected if not any(other != one and other.startswith(one) for other in expected)]
    fault = (
        f"{shown[furthest]} (character {furthest + 1}) cannot come" if furthest < len(shown) else "the text cannot end"
    )
    more = " …" if len(options) > _MOST_SUGGESTIONS else ""
    place = f"after {shown[:furthest]}" if furthest else "first"
    return f"not accepted: {fault} {place}; expected {' '.join(options[:_MOST_SUGGESTIONS]) or 'the end'}{more}"


def _free_texts(gap: WordSymbol, text: str, start: int) -> Iterator[tuple[int, tuple[WordSymbol, ...]]]:
    """Each end that a gap might have, and what it would then output."""
    for end in range(start + 1, len(text) + 1):
        yield end, (WordSymbol(text[start:end], "", end - start),) if gap.lang == DICTATED else ()
