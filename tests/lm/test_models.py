import itertools
import math
from collections import Counter

import numpy as np
import pytest

from wfst_asr import InputError
from wfst_asr.fst.algebra import best_paths, build, compose, unflatten
from wfst_asr.grammar.bigram import Dictation, bigram
from wfst_asr.lm.arpa import read_arpa, write_arpa
from wfst_asr.lm.estimation import best_weights, interpolate, kneser_ney, prune
from wfst_asr.lm.model import LanguageModel
from wfst_asr.lm.ngram import ALPHABET, BOUNDARY, NONE, NGram, codes, windows_of
from wfst_asr.lm.sources import prepare, read_source
from wfst_asr.lm.training import Sizes, train_language_model
from wfst_asr.phonology.script import fold
from wfst_asr.util.resources import MODELS

END = chr(BOUNDARY)


def text_of(seed, size=600, letters="甲乙丙丁戊"):
    rng = np.random.default_rng(seed)
    return END + "".join(rng.choice([*letters, END, chr(NONE)], size, p=rng.dirichlet([2] * (len(letters) + 2))))


def estimate(text, order=3):
    return kneser_ney(windows_of(codes(text), order))


def total_probability(model, history):
    tokens = model.keys[0]
    windows = np.column_stack([np.tile(history, (len(tokens) + 1, 1)), [*tokens, ALPHABET - 1]]).astype(int)
    probabilities = np.exp(-model.cost(windows))
    return probabilities[:-1].sum() + probabilities[-1] * (ALPHABET - 1 - len(tokens))


@pytest.mark.parametrize("seed", range(5))
def test_probabilities_sum_to_one_after_every_operation(seed):
    a, b = estimate(text_of(seed), 4), estimate(text_of(seed + 9, letters="甲乙己"))
    mixed = interpolate([a, b], [0.3, 0.7])
    for model in (a, mixed, prune(mixed, 40), prune(mixed, 0)):
        for history in [*mixed.grams(2), codes("庚庚庚"), [NONE, NONE, BOUNDARY]]:
            assert total_probability(model, history) == pytest.approx(1, abs=1e-4)
    assert sum(map(len, prune(mixed, 40).keys[1:])) < 100


@pytest.mark.parametrize("lang", ["cmn", "nan"])
def test_shipped_bigram_sums_to_one_for_every_history(lang):
    model = LanguageModel.load(MODELS / f"{lang}.lm.npz").bigram
    grams = model.grams(1)
    rows = np.searchsorted(model.keys[0], grams[:, 0])
    listed, lower = (np.bincount(rows, np.exp(-model.cost(g)), len(model.keys[0])) for g in (grams, grams[:, 1:]))
    assert listed + np.exp(-model.backoffs[0]) * (1 - lower) == pytest.approx(1, abs=1e-4)
    assert total_probability(model, [NONE]) == pytest.approx(1, abs=1e-4)


def test_kneser_ney_equals_the_textbook_formula():
    text = END + "甲乙甲乙甲丙乙丙" + END
    pairs = Counter(itertools.pairwise(text))
    discount = {0: 0, 1: 0.6, 2: 1.1}
    continuations = Counter(second for _, second in pairs)

    def smoothed(counts, token, lower):
        return (
            counts[token] - discount[counts[token]] + sum(discount[n] for n in counts.values()) * lower
        ) / counts.total()

    for history, token in ("甲乙", "甲甲", "丙乙", "乙丁"):
        after = Counter({second: n for (first, second), n in pairs.items() if first == history})
        expected = smoothed(after, token, smoothed(continuations, token, 1 / (ALPHABET - 1)))
        assert estimate(text, 2).cost(codes(history + token)[None])[0] == pytest.approx(-math.log(expected), abs=1e-4)


def test_tuning_recovers_the_mixture():
    a, b = text_of(1, 3000, "甲乙丙"), text_of(2, 3000, "丁戊己")
    held_out = np.vstack([windows_of(codes(a), 3)[:900], windows_of(codes(b), 3)[:300]])
    assert best_weights([estimate(a), estimate(b)], held_out) == pytest.approx([0.75, 0.25], abs=0.06)


def test_files_round_trip(tmp_path):
    model, windows = estimate(text_of(3)), windows_of(codes(text_of(4, letters="甲乙丙庚")), 3)
    write_arpa(model, tmp_path / "a.arpa")
    assert read_arpa(tmp_path / "a.arpa").cost(windows) == pytest.approx(model.cost(windows), abs=0.02)
    assert NGram.from_arrays(model.to_arrays()).cost(windows) == pytest.approx(model.cost(windows), abs=0.2)


def test_a_foreign_arpa_file(write):
    text = "\\data\\\nngram 1=4\n\n\\1-grams:\n-99 <s> -0.30103\n-0.60206 </s>\n-0.30103 灣\n-0.60206 台\n"
    text += "\n\\2-grams:\n-0.20412 <s> 台\n\\end\\\n"
    costs = read_arpa(write("a.arpa", text)).cost(np.array([codes(END + "台"), codes(END + "湾")]))
    assert np.exp(-costs) == pytest.approx([0.625, 0.25], abs=1e-3)
    with pytest.raises(InputError, match=r"b.arpa:8: expected a log probability"):
        read_arpa(write("b.arpa", text.replace("-0.60206 台", "台")))


@pytest.mark.parametrize("seed", range(3))
def test_an_arpa_model_of_words_gives_what_counting_in_its_text_does(write, lexicons, seed):
    rng, words = np.random.default_rng(seed), ["打開", "電燈", "電", "冷氣機", "的", "</s>"]
    table = rng.dirichlet(np.full(6, 2.0), 6)
    table[-1] = np.append(rng.dirichlet(np.ones(5)), 1e-9)
    lines = ["\\data\\", "\\1-grams:", "-99 <s>", *(f"{np.log10(1 / 6)} {word}" for word in words), "\\2-grams:"]
    for history, row in zip([*words[:-1], "<s>"], table, strict=True):
        lines += [f"{np.log10(p)} {history} {word}" for word, p in zip(words, row, strict=True)]
    source = read_source(write("w.arpa", "\n".join([*lines, "\\end\\"])), lexicons["cmn"], 2)
    drawn = [5]
    for chance in rng.random(60_000):
        drawn.append(min(np.searchsorted(table[drawn[-1]].cumsum(), chance), 5))
    windows = windows_of(codes(fold("".join(words[n] for n in drawn).replace("</s>", END))), 2)
    pairs, counts = np.unique(windows, axis=0, return_counts=True)
    shares = counts / np.bincount(pairs[:, 0], counts)[pairs[:, 0]]
    assert np.exp(-source.characters.cost(pairs)) == pytest.approx(shares, abs=0.03)
    assert source.words["打開"] / source.words["的"] == pytest.approx(drawn.count(0) / drawn.count(4), rel=0.08)
    after_lamp = source.bigram.cost(np.array([codes(pair) for pair in ("灯打", "灯冷", "灯的")]))
    assert np.exp(-after_lamp) == pytest.approx(table[1, [0, 3, 4]], abs=0.02)


def test_only_boundary_characters_are_counted(lexicons):
    text = prepare(["我們喜歡台灣，ж個"], lexicons["cmn"], 3)
    pairs = ["".join(map(chr, pair)) for pair in text.boundaries]
    assert pairs == [END + "我", "们喜", "欢台", "湾" + END, chr(NONE) + "个", "个" + END]


@pytest.mark.parametrize("literal", [False, True])
def test_g_scores_a_sentence_by_the_formula(write, lexicons, rules, literal):
    source = write("t.txt", "我們喜歡台灣\n我們喜愛台北\n他們喜歡台灣。\n")
    model = train_language_model([source], lexicons["cmn"], Sizes(words=6, bigrams=100))
    grammar = bigram([model], [], lexicons, rules.alphabet, Dictation(literal=literal))
    sentence = ["我們", "喜歡", "台灣"]
    numbers = [next(n for n, w in enumerate(grammar.words, 1) if w.text == text) for text in [*sentence, "</s>"]]
    fst = grammar.fst._replace(arcs=grammar.fst.arcs.copy())
    for symbol in {entry.symbol for entry in grammar.entries}:
        fst.arcs["cost"][fst.arcs["input"] == symbol] += min(e.cost for e in grammar.entries if e.symbol == symbol)
    ((_, cost),) = best_paths(
        compose(unflatten(fst), build([(i, n, n, 0, i + 1) for i, n in enumerate(numbers)], {4: 0})), 1
    )
    boundaries = model.bigram.cost(np.array([codes(pair) for pair in (END + "我", "们喜", "欢台", "湾" + END)])).sum()
    within = sum(-math.log(model.words[w] / sum(p for v, p in model.words.items() if v[0] == w[0])) for w in sentence)
    readings = sum(-math.log(lexicons["cmn"].lookup(word)[0].probability) for word in sentence)
    assert cost == pytest.approx(readings + boundaries + within * (not literal), abs=0.01)
