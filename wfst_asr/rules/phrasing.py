"""Word rules: from the classes of a clause's words to its tone groups and neutral tones."""

from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import lark

from wfst_asr.phonology.script import fold, is_han
from wfst_asr.phonology.syllable import NEUTRAL, PAUSE, WORD, Syllables, neutral_ones
from wfst_asr.rules.syntax import SHORT, RuleFile, WordRewrite, WordRule, word_items


class _Word(NamedTuple):
    """All that a rule can ask of a word. The text is kept only if some rule names it."""

    text: str
    classes: tuple[str, ...]
    short: bool


class Decision(NamedTuple):
    rule: WordRule
    rewrite: WordRewrite


class Phrase(NamedTuple):
    """The word of the syllables from `start` to `stop`, with the lines that decided its group's end and its stress."""

    start: int
    stop: int
    kind: str
    ending: Decision | None
    stress: Decision | None


# Where a clause starts or ends.
_EDGE = _Word("", (), False)


class Phrasing:
    """Applies the word rules of some files. A language without any is left as it is."""

    def __init__(self, files: Sequence[RuleFile]) -> None:
        self._rules: dict[str, list[WordRule]] = {}
        for file in (file for file in files if file.word_rules):
            self._rules.setdefault(file.lang, []).extend(file.word_rules)
        items = (item for file in files for line in file.word_lines() for item in word_items(line))
        self._named = {fold(item) for item in items if is_han(item[0])}
        self._decisions = lru_cache(1 << 14)(self._decide)
        rewrites = (rewrite for rules in self._rules.values() for rule in rules for rewrite in rule.rewrites)
        self.chances = sorted({rewrite.probability for rewrite in rewrites if rewrite.action == "end"})

    def usual_chance(self, lang: str) -> float:
        """That a group ends after a word of which nothing is known."""
        [(_, ending, _)] = self._decisions(lang, (_Word("", ("",), False),))
        return ending.rewrite.probability if ending else 0.0

    def words(self, syllables: Syllables, *, whole: bool = True) -> Iterator[Phrase]:
        """Unless they are a `whole` utterance, nothing is known of what lies on either side."""
        if not syllables or syllables[0].lang not in self._rules:
            return
        pauses = [at for at, one in enumerate(syllables) if at and one.boundary == PAUSE]
        for first, last in pairwise([0, *pauses, len(syllables)]):
            spans = list(pairwise([first, *(at + 1 for at in range(first, last) if syllables[at].classes)]))
            before, after = [_EDGE] * (whole or first > 0), [_EDGE] * (whole or last < len(syllables))
            clause = (*before, *(self._word(syllables[start:stop]) for start, stop in spans), *after)
            decided = self._decisions(syllables[0].lang, clause)[len(before) :]
            yield from (Phrase._make((*span, *own)) for span, own in zip(spans, decided, strict=False))

    def marked(self, syllables: Syllables) -> Syllables:
        """With the chance that a group ends after each word, for a graph. Its boundaries stay as they are."""
        marked = list(syllables)
        for word in self.words(syllables, whole=False):
            if word.ending:
                marked[word.stop - 1] = marked[word.stop - 1]._replace(ends=word.ending.rewrite.probability)
        return tuple(marked)

    def phrased(self, syllables: Syllables) -> Syllables:
        """A whole utterance in the rules' own words, with their neutral tones and their chances of ending a group.

        A word that usually leans on the next does so across a comma too. Files without word rules were written for
        romanisations as they are typed, and are not shown guessed characters.
        """
        if syllables and syllables[0].lang not in self._rules:
            return tuple(one._replace(char="") if one.guessed else one for one in syllables)
        phrased, leans, neutral = list(syllables), False, neutral_ones(syllables)
        for word in self.words(syllables):
            for at in range(word.start, word.stop):
                one = syllables[at]
                if word.stress and not one.stated:
                    neutral[at] = word.stress.rewrite.action == "neutral"
                if neutral[at] and (at == word.start or not neutral[at - 1]):
                    boundary = NEUTRAL
                elif at and (at == word.start or neutral[at - 1] > neutral[at]):
                    boundary = PAUSE if one.boundary == PAUSE and not leans else WORD
                else:
                    boundary = ""
                phrased[at] = one._replace(boundary=boundary, classes=())
            chance = word.ending.rewrite.probability if word.ending else None
            phrased[word.stop - 1] = phrased[word.stop - 1]._replace(ends=chance)
            leans = chance is not None and chance < 0.5
        return tuple(phrased)

    def _word(self, syllables: Syllables) -> _Word:
        text = "".join(one.char for one in syllables)
        return _Word(text if text in self._named else "", syllables[-1].classes, len(syllables) == 1)

    def _decide(self, lang: str, clause: tuple[_Word, ...]) -> list[tuple[str, Decision | None, Decision | None]]:
        """Each word's class, ending and stress. The first line to decide one of them has the last word on it."""
        words = list(clause)
        made: list[dict[str, Decision]] = [{} for _ in words]
        for rule in self._rules.get(lang, ()):
            for at, decided in enumerate(made):
                for rewrite in rule.rewrites:
                    word = words[at]
                    if rewrite.decides in decided or not _fits(rewrite.target, word):
                        continue
                    if rewrite.action == "class" and rewrite.chosen not in word.classes:
                        continue
                    if _reach(rule.left, words, {at - 1}, -1) and _reach(rule.right, words, {at + 1}, 1):
                        decided[rewrite.decides] = Decision(rule, rewrite)
                        if rewrite.action == "class":
                            words[at] = word._replace(classes=(rewrite.chosen,))
        return [
            ("".join(word.classes[:1]), decided.get("ending"), decided.get("stress"))
            for word, decided in zip(words, made, strict=True)
        ]


_folded = cache(fold)


def _fits(node: lark.Tree, word: _Word) -> bool:
    if not word.classes:
        return False
    known = word.text, word.classes[0], SHORT * word.short
    conditions: list[Any] = node.children
    for negated, *choices in (condition.children for condition in conditions):
        if any(_folded(str(choice.children[0])) in known for choice in choices) == bool(negated):
            return False
    return True


def _reach(node: Any, words: list[_Word], places: set[int], step: int) -> set[int]:
    """Where matching may go on from, once the context has been matched outwards from any of these places."""
    if node is None or not places:
        return places
    if node.data in ("word", "edge"):
        inside = (at for at in places if 0 <= at < len(words))
        return {at + step for at in inside if (words[at] == _EDGE if node.data == "edge" else _fits(node, words[at]))}
    if node.data == "word_sequence":
        for part in node.children[::step]:
            places = _reach(part, words, places, step)
        return places
    if node.data == "word_choice":
        return set().union(*(_reach(part, words, places, step) for part in node.children))
    part, repeat = node.children
    fresh = _reach(part, words, places, step)
    while repeat == "*" and not fresh <= places:
        places, fresh = places | fresh, _reach(part, words, fresh, step)
    return places | fresh
