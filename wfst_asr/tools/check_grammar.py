"""Find the phrases of a grammar or word list that sound alike but mean different things."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import chain, combinations, islice
from typing import NamedTuple

from wfst_asr.fst.words import WordSymbol
from wfst_asr.grammar.grammar import Grammar
from wfst_asr.grammar.semantics import interpret, text_of
from wfst_asr.io.textfiles import read_table
from wfst_asr.phonology.inventory import language, phones
from wfst_asr.phonology.script import comparable
from wfst_asr.result import spaced
from wfst_asr.rules.cascade import Cascade
from wfst_asr.tools.sentences import Sentence, sample
from wfst_asr.util.resources import LEXICONS

CONFUSABLE = LEXICONS / "confusable.tsv"
MOST_SENTENCES, MOST_PAIRS, MOST_SANDHI = 200_000, 300_000, 10_000
_LARGEST_GROUP = 60
# Sandhi depends on the words around two rivals, so they are tried among this many.
_CONTEXTS = 4
_RARE_TUNE = 0.2
_SAME, _TONE, _PHONE = _LIKENESSES = "sound the same", "differ only in tone", "differ only in one similar sound"
_log = logging.getLogger(__name__)


class _Phrase(NamedTuple):
    outputs: tuple[WordSymbol, ...]
    labels: tuple[int, ...]
    phones: tuple[str, ...]

    @property
    def words(self) -> list[str]:
        return [word.text for word in self.outputs if word.syllables]


def sound_alikes(grammar: Grammar, rules: Cascade) -> list[tuple[str, str, str]]:
    """(phrase, phrase, how they are alike), the identical first. Each pair of rival words is given once."""

    @cache
    def tones(labels: tuple[int, ...]) -> set[tuple[str, ...]]:
        shares: dict[tuple[str, ...], float] = defaultdict(float)
        for syllables, probability in rules.apply(rules.alphabet.decode(labels), 12):
            shares[tuple(language(s.lang).tones[s.tone] for s in syllables)] += probability
        return {tune for tune, share in shares.items() if share > _RARE_TUNE * max(shares.values())}

    found: dict[tuple[str, str], tuple[str, str, str]] = {}
    tried: Counter[tuple[str, str]] = Counter()
    for number, (a, b) in enumerate(_rivals(grammar, rules)):
        if number > MOST_PAIRS or tones.cache_info().currsize > MOST_SANDHI:
            _log.warning("there are too many similar phrases to compare them all, so the longer ones are left out")
            break
        apart, core = sum(x != y for x, y in zip(a.phones, b.phones, strict=True)), _core(a.words, b.words)
        if apart > 1 or tried[core] >= _CONTEXTS or _mean_the_same(a, b):
            continue
        tried[core] += 1
        one_tune = tones(a.labels) & tones(b.labels)
        if not apart and one_tune and not (core in found and found[core][2].startswith(_SAME)):
            texts = spaced(a.words), spaced(b.words)
            found[core] = *texts, _SAME + ", with different tags or slots" * (texts[0] == texts[1])
        elif not apart or one_tune:
            example = "" if core[0] == spaced(a.words) else f", as in {spaced(a.words)}"
            found.setdefault(core, (*core, (_PHONE if apart else _TONE) + example))
    return sorted(found.values(), key=lambda pair: (_LIKENESSES.index(pair[2].partition(",")[0]), pair))


def _rivals(grammar: Grammar, rules: Cascade) -> Iterator[tuple[_Phrase, _Phrase]]:
    """Pairs whose phones are the same or confusable, shortest first."""
    classes = _classes()

    @cache
    def sounds(labels: tuple[int, ...]) -> tuple[tuple[str, ...], str]:
        own = tuple(x for s in rules.alphabet.decode(labels) for x in language(s.lang).phones[s.initial, s.final])
        return own, "".join(f"{classes.get(phone, phone)} " for phone in own)

    def phrase(sentence: Sentence) -> _Phrase:
        return _Phrase(
            tuple(grammar.words[step.output - 1] for step in sentence),
            tuple(chain.from_iterable(step.labels for step in sentence)),
            tuple(chain.from_iterable(sounds(step.labels)[0] for step in sentence)),
        )

    groups: dict[str, dict[Sentence, None]] = defaultdict(dict)
    sentences = sample(grammar)
    for sentence in islice(sentences, MOST_SENTENCES):
        groups["".join(sounds(step.labels)[1] for step in sentence)][sentence] = None
    if next(sentences, None):
        _log.warning("only %s of the phrases are compared", f"{MOST_SENTENCES:,}")
    for key in sorted((key for key, group in groups.items() if key and len(group) > 1), key=lambda x: x.count(" ")):
        yield from combinations(sorted(map(phrase, islice(groups[key], _LARGEST_GROUP)), key=lambda x: x.words), 2)


def _classes() -> dict[str, str]:
    """For each confusable phone, the first of its row."""
    classes, known = dict[str, str](), {phone.name for phone in phones()}
    for row in read_table(CONFUSABLE, ("phones",)):
        own = row.get("phones").split()
        if wrong := [phone for phone in own if phone not in known or phone in classes]:
            raise row.place.error(f"{wrong[0]} is not in phones.tsv, or is in an earlier row; take it out")
        classes |= dict.fromkeys(own, own[0])
    return classes


def _core(a: list[str], b: list[str]) -> tuple[str, str]:
    """Without the words that they both begin and end with."""
    start = min(_shared(a, b), len(a) - 1, len(b) - 1)
    end = min(_shared(a[::-1], b[::-1]), len(a) - start - 1, len(b) - start - 1)
    return spaced(a[start : len(a) - end]), spaced(b[start : len(b) - end])


def _shared(a: list[str], b: list[str]) -> int:
    return next((at for at, (x, y) in enumerate(zip(a, b, strict=False)) if x != y), len(a))


def _mean_the_same(a: _Phrase, b: _Phrase) -> bool:
    """By their tags and slots if they have any, or else by their text."""
    meanings = interpret(a.outputs), interpret(b.outputs)
    first, second = ((sorted(x for x in tags if "=" not in x), slots) for tags, slots in meanings)
    if any(first) or any(second):
        return first == second
    return comparable(text_of(a.outputs)) == comparable(text_of(b.outputs))
