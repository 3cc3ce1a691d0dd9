"""From phones to citation forms: pauses, then the rules, then the phone tables."""

import math
from itertools import count, product

import numpy as np

from wfst_asr.fst.algebra import table
from wfst_asr.fst.composition import composed, inverse
from wfst_asr.fst.flat import AUXILIARY, FlatFst
from wfst_asr.hmm.units import ONSET, Units
from wfst_asr.phonology.inventory import language
from wfst_asr.phonology.syllable import EDGE, GROUP, NEUTRAL, PAUSE, WORD
from wfst_asr.rules.alphabet import Alphabet
from wfst_asr.rules.cascade import Cascade
from wfst_asr.util.languages import LANGUAGES

# The chance of silence at a word boundary, and at punctuation.
_PAUSE_CHANCE = {WORD: 0.12, PAUSE: 0.6}
_ANY_TONE = 1
_LIKELY = 0.5


def pronounce(citations: FlatFst, rules: Cascade, units: Units) -> FlatFst:
    """Replace a machine's input, utterances in rule symbols, with the phones that may say them. It gains epsilons."""
    citations = composed(inverse(_boundaries(rules.alphabet, _used(citations))), citations)
    for stage in rules.inverse_stages:
        citations = composed(stage, citations)
    return composed(inverse(_spelling(rules.alphabet, units, set(_used(citations)))), citations)


def _used(fst: FlatFst) -> list[int]:
    inputs = fst.arcs["input"]
    return (np.flatnonzero(np.bincount(inputs[inputs < AUXILIARY])[1:]) + 1).tolist()


def _boundaries(alphabet: Alphabet, used: list[int]) -> FlatFst:
    """Let any word boundary be a pause, the end of a tone group or neither, and make the last the utterance's edge.

    After a syllable, the state holds the chance that a group ends there.
    """
    word, group, pause, edge, neutral = map(alphabet.boundary, (WORD, GROUP, PAUSE, EDGE, NEUTRAL))
    start, inside, end, begun = range(4)
    usual = {lang: state for state, lang in enumerate(LANGUAGES, begun + 1)}
    marked = {label: state for state, label in enumerate(alphabet.chances, begun + 1 + len(usual))}
    chances = {usual[lang]: alphabet.phrasing.usual_chance(lang) for lang in usual}
    chances |= {marked[label]: chance for label, chance in alphabet.chances.items()}
    openers = [label for label in used if label == neutral or alphabet.symbols[label][0] == "initial"]
    arcs = [(start, edge, edge, 1.0, begun)]
    for label in used:
        kind, lang, _ = alphabet.symbols[label]
        if kind == "chance":
            arcs += [(state, label, 0, 1.0, marked[label]) for state in usual.values()]
        elif label in openers:
            arcs += [(state, label, label, 1.0, inside) for state in (begun, inside, *usual.values())]
        elif kind != "boundary":
            arcs.append((inside, label, label, 1.0, usual[lang] if kind == "tone" else inside))
    for state, chance in chances.items():
        arcs.append((state, word, edge, 1.0, end))
        for boundary, paused in _PAUSE_CHANCE.items():
            ways = (pause, paused), (group, (1 - paused) * chance), (word, (1 - paused) * (1 - chance))
            arcs += [(state, alphabet.boundary(boundary), label, p, inside) for label, p in ways]
        # An entry of the lexicon may be a phrase, with a group's end inside it.
        if state in marked.values():
            inner = chance * (chance >= _LIKELY)
            arcs += [(state, label, label, 1 - inner * (label != neutral), inside) for label in openers]
            arcs.append((state, 0, group, inner, inside))
    return table([(a, read, write, -math.log(p), b) for a, read, write, p, b in arcs if p > 0], {end: 0, begun: 0})


def _spelling(alphabet: Alphabet, units: Units, used: set[int]) -> FlatFst:
    """Rule symbols to phones. A syllable guesses whether it is the last before a pause."""
    after_pause, before_syllable, before_pause = 0, 1, 2
    silence, fresh, states = units.silence, count(3), dict[tuple, int]()
    arcs = {(state, alphabet.boundary(NEUTRAL), 0, state) for state in (after_pause, before_syllable)}
    arcs |= {(before_syllable, alphabet.boundary(boundary), 0, before_syllable) for boundary in (WORD, GROUP)}
    arcs.add((after_pause, alphabet.boundary(EDGE), silence, after_pause))
    arcs |= {(before_pause, alphabet.boundary(boundary), silence, after_pause) for boundary in (PAUSE, EDGE)}

    def state(*key: object) -> int:
        return states.get(key) or states.setdefault(key, next(fresh))

    for lang, spellings in units.spellings.items():
        silent = [label for slot in ("char", "repeat") for label in alphabet.slot(slot, lang) if label in used]
        onsets, rhymes = set(), set()
        for (initial, final), phones in spellings.items():
            onset, *rhyme = phones if units.roles[phones[0]] == ONSET else (0, *phones)
            labels = alphabet.labels["initial", lang, initial], alphabet.labels["final", lang, final]
            if used.issuperset(labels):
                onsets.add((labels[0], onset))
                rhymes.add(tuple(rhyme))
                arcs.add((state(labels[0], onset), labels[1], 0, state(lang, *rhyme)))
        for label, onset in sorted(onsets):
            arcs |= {(source, label, onset, state(label, onset)) for source in (0, before_syllable)}
            arcs |= {(state(label, onset), other, 0, state(label, onset)) for other in silent}
        tones = [label for label in alphabet.slot("tone", lang) if label in used]
        for ending, label, last in product(sorted(rhymes), tones, (False, True)):
            # Toneless units need a tone only to tell the language, and one serves.
            tone = language(lang).tones[int(alphabet.symbols[label][2]) if units.declaration.tones else _ANY_TONE]
            source, read, phones = state(lang, *ending), label, ending if last else ending + units.bridge(ending[-1])
            for position, phone in enumerate(phones, 1):
                rest = phones[position:]
                target = state(tone, last, *rest) if rest else before_pause if last else before_syllable
                arcs.add((source, read, units.symbol(phone, tone, last), target))
                source, read = target, 0
    return table([(source, read, write, 0.0, target) for source, read, write, target in sorted(arcs)], {after_pause: 0})
