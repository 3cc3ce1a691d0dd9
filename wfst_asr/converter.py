"""Typed syllables to characters, through the same L∘G as dictation."""

import math
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from wfst_asr.decoder.rescoring import Spellings, Weights, distinct_paths, rescore
from wfst_asr.errors import InputError
from wfst_asr.fst import flat
from wfst_asr.fst.algebra import Fst, build, compose, compose_flat, unflatten
from wfst_asr.fst.flat import AUXILIARY
from wfst_asr.fst.words import WordSymbol
from wfst_asr.grammar.bigram import SENTENCE_END
from wfst_asr.grammar.grammar import NONTERMINAL
from wfst_asr.graph.builder import Pronunciation, grammar_of, language_models_of
from wfst_asr.graph.inputs import input_key
from wfst_asr.graph.lattices import from_fst
from wfst_asr.graph.lexicon import lexicon
from wfst_asr.graph.recipe import DICTATION, Recipe, read_recipe
from wfst_asr.lexicon.lexicon import Lexicon
from wfst_asr.lm.tree import NGrams
from wfst_asr.phonology.inventory import language
from wfst_asr.phonology.pinyin import NEUTRAL_TONE
from wfst_asr.phonology.romanisation import parse, parse_typed
from wfst_asr.phonology.syllable import EDGE, NEUTRAL, PAUSE, WORD, SpellingError, Syllable
from wfst_asr.result import Alternative
from wfst_asr.rules.cascade import Cascade
from wfst_asr.util.code import code_key
from wfst_asr.util.languages import LANGUAGES
from wfst_asr.util.resources import cache_dir, digest
from wfst_asr.util.storage import load_arrays, save_arrays

MAX_SYLLABLES = 500
# The cost of a word whose tone is not the typed one: by a rule about its character (一 and 不),
# because one of the two is neutral, and for no reason. Also of a sentence that ends against the punctuation.
SANDHI_COST, NEUTRAL_COST, OTHER_TONE_COST, PUNCTUATION_COST = 2.0, 7.0, 25.0, 6.0
GRAPH_SCALE, WEIGHTS = 0.5, Weights(0.6, 0.0, 3.0)
_BEAM = 12.0

# For each position, the syllables that may stand there, each with its cost.
Choices = list[dict[Syllable, float]]


class Converter:
    """Turns one language's syllables into characters. Make one with `load`."""

    def __init__(self, recipe: Recipe) -> None:
        pronunciation = Pronunciation.of(recipe)
        self._lang, self._rules = recipe.lang, pronunciation.rules
        models = language_models_of(recipe)
        self._ngrams = NGrams.of([model.characters for model in models]) if recipe.rescore else None
        path, key = cache_dir() / f"convert-{digest([repr(recipe)])}.npz", input_key(recipe) + code_key(__name__)
        header: dict = {}
        with suppress(InputError):
            header, arrays = load_arrays(path, "conversion cache", 1)
        if header.get("key") != key:
            grammar = grammar_of(recipe, pronunciation, models)
            fst = compose_flat(lexicon(grammar, self._rules), grammar.fst)
            kept = fst.arcs["input"] != NONTERMINAL
            fst.arcs["input"][fst.arcs["input"] == SENTENCE_END] = self._rules.alphabet.boundary(PAUSE)
            fst.arcs["input"][fst.arcs["input"] >= AUXILIARY] = 0
            fst = flat.assemble(fst.sources()[kept], fst.arcs[kept], fst.states["final"], fst.start)
            header, arrays = (
                {"key": key, "start": fst.start, "words": grammar.words},
                {"states": fst.states, "arcs": fst.arcs},
            )
            with suppress(OSError):
                save_arrays(path, "conversion cache", 1, header, arrays)
        self._lg = unflatten(flat.FlatFst(arrays["states"], arrays["arcs"], header["start"]))
        self._words = list(map(WordSymbol._make, header["words"]))
        self._spellings = Spellings.of(self._words, [self._lang])
        self._sandhi = _character_sandhi(self._rules, pronunciation.lexicons[self._lang])

    @classmethod
    def load(cls, lang: str, recipe: str | os.PathLike[str] | None = None) -> "Converter":
        """`lang` is "cmn" or "nan". A dictation `recipe` may name other lexicons and language models."""
        if lang not in LANGUAGES:
            raise ValueError(f"lang must be one of {LANGUAGES}")
        return cls(read_recipe(Path(recipe or DICTATION), lang))

    def convert(self, syllables: str | Sequence[Mapping[str, float]], *, nbest: int = 1) -> list[Alternative]:
        """The likeliest texts. A syllable typed without a tone may have any.

        In place of text, give a lattice: for each position, candidate syllables with their probabilities.
        """
        if nbest < 1:
            raise ValueError("nbest must be at least 1")
        try:
            if isinstance(syllables, str):
                choices = [self._tones(*typed, 0.0) for typed in parse_typed(syllables, self._lang)]
            else:
                choices = [self._candidates(position) for position in syllables]
        except SpellingError as error:
            raise InputError(str(error)) from None
        if len(choices) > MAX_SYLLABLES:
            raise InputError(f"there are over {MAX_SYLLABLES} syllables; give them a sentence at a time")
        found = compose(self._acceptor(choices), self._lg)
        if found.start() < 0:
            raise InputError("no words are read this way; check the spelling, or add the word to a language model")
        lattice = from_fst(found.prune(weight=_BEAM))
        if self._ngrams:
            lattice = rescore(lattice.scaled(GRAPH_SCALE, 1), self._spellings, self._ngrams, WEIGHTS, width=30, beam=9)
        paths = distinct_paths(lattice, self._spellings, nbest) if nbest > 1 else lattice.best_paths()
        shares = np.exp(paths[0][1] - np.array([cost for _, cost in paths]))
        said = ([self._words[output - 1] for output in links["output"] if output] for links, _ in paths)
        texts = ["".join(word.text for word in words if word.syllables) for words in said]
        return [
            Alternative(text, round(float(share), 4)) for text, share in zip(texts, shares / shares.sum(), strict=True)
        ]

    def _tones(self, syllable: Syllable, has_tone: bool, cost: float) -> dict[Syllable, float]:
        def change(tone: int) -> float:
            if tone == syllable.tone or not has_tone:
                return 0.0
            if (syllable.initial, syllable.final, tone, syllable.tone) in self._sandhi:
                return SANDHI_COST
            return NEUTRAL_COST if self._lang == "cmn" and NEUTRAL_TONE in (tone, syllable.tone) else OTHER_TONE_COST

        return {syllable._replace(tone=tone): cost + change(tone) for tone in language(self._lang).tones}

    def _candidates(self, position: Mapping[str, float]) -> dict[Syllable, float]:
        choices: dict[Syllable, float] = defaultdict(lambda: math.inf)
        for text, probability in position.items():
            if len(parse(text, self._lang)) != 1 or not 0 <= probability < math.inf:
                raise SpellingError(f"{text!r}: each candidate is one syllable with a probability")
            for syllable, cost in self._tones(
                *parse_typed(text, self._lang)[0], -math.log(max(probability, 1e-30))
            ).items():
                choices[syllable] = min(choices[syllable], cost)
        return choices

    def _acceptor(self, choices: Choices) -> Fst:
        """Rule symbols for the choices, with any character and any word boundaries. A pause ends a sentence."""
        alphabet, states = self._rules.alphabet, dict[tuple, int]()

        def state(*name: object) -> int:
            return states.setdefault(name, len(states))

        def arc(source: int, label: int, target: int, cost: float = 0.0) -> None:
            arcs.add((source, label, label, cost, target))

        arcs: set[tuple[int, int, int, float, int]] = set()
        arc(state("start"), alphabet.boundary(EDGE), state(0))
        silent = alphabet.slot("char", self._lang) + alphabet.slot("repeat", self._lang)
        for at, position in enumerate(choices, 1):
            for boundary in (WORD, NEUTRAL):
                arc(state(at - 1), alphabet.boundary(boundary), state(at - 1))
            arc(state(at - 1), alphabet.boundary(PAUSE), state(at - 1), PUNCTUATION_COST / 2)
            paused = at < len(choices) and any(syllable.boundary == PAUSE for syllable in choices[at])
            if paused:
                arc(state(at, "pause"), alphabet.boundary(WORD), state(at, "ended"))
                arc(state(at, "pause"), alphabet.boundary(WORD), state(at), PUNCTUATION_COST)
                arc(state(at, "ended"), alphabet.boundary(PAUSE), state(at))
            for syllable, cost in position.items():
                initial, _, _, final, tone = alphabet.encode((syllable._replace(boundary=""),))
                arc(state(at - 1), initial, state(at, initial))
                for label in silent:
                    arc(state(at, initial), label, state(at, initial))
                arc(state(at, initial), final, state(at, initial, final))
                arc(state(at, initial, final), tone, state(at, "pause") if paused else state(at), cost)
        arc(state(len(choices)), alphabet.boundary(WORD), state("ended"))
        arc(state("ended"), alphabet.boundary(PAUSE), state("end"))
        return build(sorted(arcs), {state("end"): 0})


def _character_sandhi(rules: Cascade, words: Lexicon) -> set[tuple[str, str, int, int]]:
    """(Initial, Final, citation tone, spoken tone) for each character that the rules name, before any tone."""
    named = [str(value) for kind, _, value in rules.alphabet.symbols if kind == "char" and value]
    firsts = [reading.syllables[0] for char in named for reading in words.lookup(char)[:1]]
    return {
        (first.initial, first.final, first.tone, spoken.syllables[0].tone)
        for first in firsts
        for tone in language(words.lang).tones
        for spoken in rules.apply((first, first._replace(tone=tone, char="")))
    }
