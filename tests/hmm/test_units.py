"""Unit sets, tying, topologies, syllable loops and perplexity."""

import itertools
import math

import numpy as np
import pytest

from wfst_asr import InputError, Recognizer
from wfst_asr.acoustic.statistics import class_moments
from wfst_asr.evaluation.error_rates import clip_error, error_rate
from wfst_asr.fst.algebra import best_paths, compose, linear, pynini, table, unflatten
from wfst_asr.fst.packed import first_path
from wfst_asr.fst.words import WordSymbol
from wfst_asr.grammar.perplexity import perplexities
from wfst_asr.graph import topologies
from wfst_asr.graph.transcripts import transcript, transcript_graphs
from wfst_asr.hmm.unit_sets import FOLDER, Tying, find_unit_set, read_unit_set
from wfst_asr.hmm.units import CENTRE, COLUMNS, LEFT, POSITION, RIGHT, TONE, Units, context_keys, contexts_of
from wfst_asr.io.manifest import Clip, read_manifest
from wfst_asr.phonology.romanisation import numbered, parse
from wfst_asr.training.estimation import backed_off, reestimate, single_gaussians
from wfst_asr.training.stages import Settings
from wfst_asr.training.train import train
from wfst_asr.training.tying import Grower, Questions, pooled_tree, read_questions, unit_tree


def declared(name):
    return Units.declared(read_unit_set(find_unit_set(name))[0])


def names(units, reading, lang):
    spelled = [units.spellings[lang][s.initial, s.final] for s in parse(reading, lang)]
    return " ".join(itertools.chain(*units.names_of(spelled)))


@pytest.mark.parametrize(
    ("unit_set", "lang", "reading", "expected"),
    [
        ("inter-syllabic", "nan", "tongyong:pue5-e5", "p+u ue e+e e"),
        ("initial-final", "nan", "phue5-e5", "p+u ue e"),
        ("inside-phones", "nan", "phue5-e5", "p+u u+e e e"),
        ("across-phones", "nan", "phue5-e5", "p+u u+e e+e e"),
        ("isdp", "cmn", "shuang1", "shU 5U 10A AG"),
        ("isdp", "cmn", "han4 a1", "hA 5A AN aA 6A A_"),
        ("syllables", "nan", "tai5-uan5", "dai ua-n"),
        ("default", "cmn", "ni3 a1", "n+i n-i+-i i--i+ʔ -i-ʔ+a ʔ-a+-a a--a"),
    ],
)
def test_the_papers_examples(unit_set, lang, reading, expected):
    assert names(declared(unit_set), reading, lang) == expected


def test_there_are_about_as_many_isdps_as_in_the_paper(lexicons):
    units = declared("isdp")
    found = {name for s in lexicons["cmn"].syllables() for name in names(units, numbered(s), "cmn").split()}
    assert 135 <= len(found) <= 170


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.toml")), ids=lambda path: path.stem)
def test_c_gives_the_declared_units(path, lexicons, rules):
    """The compiled graph has one unit for each name, and its contexts can be rebuilt from an alignment."""
    units, reading = declared(path), "shuang1 a1 shuang1 yi1 er4"
    graphs = transcript_graphs([transcript(Clip("", path, lang="cmn", reading=reading), lexicons)], rules, units)
    rows = graphs.contexts[first_path(graphs.network, 0)]
    firsts = rows[rows[:, POSITION] % 12 == 0][1:-1]
    expected = names(units, reading, "cmn").split()
    assert len(firsts) == len(expected)
    identities = [(units.kernels[centre], left, right) for left, centre, right in firsts[:, [LEFT, CENTRE, RIGHT]]]
    assert len(set(identities)) == len(set(expected)) == len(set(zip(identities, expected, strict=True)))
    assert units.contexts_along(rows[:, CENTRE], rows[:, TONE], rows[:, POSITION] % 12).tolist() == rows.tolist()
    assert contexts_of(context_keys(rows)).tolist() == rows.tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('onset = "{next}"', "u.toml:1: write {phone}"),
        ("states = 3\ntie = [0]", "u.toml:2: tie must be"),
        ('divide = "words"', 'u.toml:1: divide must be "phonemes", "initial-final" or "syllable"'),
        ("[classes]\na = 1", "u.toml:1: give each class"),
    ],
)
def test_bad_unit_sets(write, text, message):
    with pytest.raises(InputError, match=message):
        read_unit_set(write("u.toml", text))


def test_the_tree_asks_the_question_that_matters_and_places_unseen_contexts():
    rng = np.random.default_rng(0)
    contexts = np.zeros((32, COLUMNS), np.uint16)
    contexts[:, [POSITION, LEFT, RIGHT]] = list(itertools.product((0, 1), (1, 2, 3, 4), (1, 2, 3, 4)))
    classes = np.repeat(np.arange(32), 50)
    shifted = (contexts[:, POSITION] == 1) & np.isin(contexts[:, RIGHT], (2, 4))
    sums = class_moments(rng.normal(3.0 * shifted[classes, None], 1, (1600, 2)), classes, 32).astype(float)
    asked = list(itertools.product((LEFT, RIGHT), ([1, 2], [2, 4, 9], [3])))
    questions = Questions(
        np.array([c for c, _ in asked], np.uint8), np.array([np.isin(np.arange(128), s) for _, s in asked])
    )
    tree = pooled_tree(Grower(contexts, sums, 128), questions, 3, 10)
    tree.validate(128)
    leaves = tree.lookup(contexts)
    assert len(set(zip(leaves, shifted, contexts[:, POSITION], strict=True))) == tree.leaves == 3
    assert tree.lookup(np.array([[1, 77, 0, 9, 0, 0, 0]]))[0] == leaves[shifted][0]


@pytest.mark.parametrize("tied", [(), (1,), (1, 2), (1, 2, 3)])
def test_chosen_states_are_tied_by_the_papers_distance(tied):
    units, rng = declared("across-phones"), np.random.default_rng(1)
    rights = [units.neighbours[name] for name in ("a", "i", "u", "b", "s", "sil")]
    contexts = np.zeros((6, COLUMNS), np.uint16)
    contexts[:, CENTRE], contexts[:, RIGHT] = units.spellings["nan"]["", "oo"][0], rights
    contexts = units.states_of(contexts)
    counts, means = rng.integers(20, 90, (18, 1)), rng.normal(size=(18, 2))
    sums = np.hstack([counts, counts * means, counts * (means**2 + 1)])
    questions = read_questions(FOLDER / "taiwanese-questions.tsv", units, "spectral")
    assert len(questions.columns) == 25
    keep = (len(tied) + 1) / (6 * len(tied)) if tied else 1
    tree = unit_tree(Grower(contexts, sums, units.width), units, Tying(tied, keep, None, "distance"), questions, 10)
    tree.validate(units.width)
    leaves = tree.lookup(contexts).reshape(6, 3)
    assert [len(set(leaves[:, state - 1])) == 6 for state in (1, 2, 3)] == [state not in tied for state in (1, 2, 3)]

    def distance(rows):
        return (counts[rows] * (means[rows] - np.average(means[rows], 0, counts[rows, 0])) ** 2).sum()

    def gain(state, yes):
        rows = np.arange(state - 1, 18, 3)
        return distance(rows) - distance(rows[yes]) - distance(rows[~yes]) if 0 < yes.sum() < 6 else 0

    if tied:
        best = max(gain(state, answers[rights]) for state in tied for answers in questions.answers)
        assert max(gain(state, leaves[:, state - 1] == leaves[0, state - 1]) for state in tied) == pytest.approx(best)
    unseen = contexts.copy()
    unseen[:, RIGHT] = units.neighbours["ng"]
    assert [leaf in leaves for leaf in tree.lookup(unseen)[:3]] == [state in tied for state in (1, 2, 3)]
    unseen[:, CENTRE] = 2
    assert not set(tree.lookup(unseen)) & set(leaves.ravel())


@pytest.fixture(scope="module")
def small_model(corpus, tmp_path_factory):
    folder, (units, tying) = tmp_path_factory.mktemp("small"), read_unit_set(find_unit_set("across-phones"))
    clips = read_manifest(corpus / "nan-words.train.tsv")[2000:2600:3]
    return train(clips, folder / "model", Settings(units, tying, copies=0, components=1, plain=True), folder, 1)[1]


def states_of_a(model, rights):
    """(rights, 3): the states of a syllable's last a before each phoneme."""
    contexts = np.zeros((len(rights), COLUMNS), np.uint16)
    contexts[:, CENTRE], contexts[:, RIGHT] = model.units.spellings["nan"]["k", "a"][-1], rights
    return model.tie(model.units.states_of(contexts))[:, 0].reshape(-1, 3)


def test_silence_is_not_held_to_the_gaussians_of_speech(small_model):
    context = np.zeros((1, COLUMNS), np.uint16)
    context[:, CENTRE] = small_model.units.silence
    silence = small_model.tie(small_model.units.states_of(context))[:, 0]
    sizes = np.diff(small_model.spectral.first)
    assert sizes[silence].min() > 4 and np.delete(sizes, silence).max() == 1


def test_an_unseen_context_sounds_and_lasts_like_its_phone_and_not_like_the_end_of_a_word(small_model):
    names = small_model.units.neighbours
    unseen, final = states_of_a(small_model, [names["zh"], names["sil"]])
    others = np.unique(states_of_a(small_model, list(names.values())))
    energy = small_model.spectral.means[small_model.spectral.first[:-1], 0]
    assert not set(unseen) & set(final)
    assert energy[unseen[2]] > energy[final[2]]
    assert small_model.lengths[others].sum(axis=1).min() >= 10


def test_a_context_of_one_token_does_not_get_that_tokens_narrow_gaussian():
    rng = np.random.default_rng(0)
    frames = np.vstack([rng.normal(0, 1, (5000, 2)), rng.normal(1, 0.05, (15, 2)), rng.normal(9, 1, (5000, 2))])
    sums = class_moments(frames, np.repeat([0, 1, 3], [5000, 15, 5000]), 4).astype(float)
    old = single_gaussians(sums)
    new = reestimate(old, backed_off(old, sums, np.array([0, 0, 0, 1]), 20))
    assert new.means[:, 0] == pytest.approx([0, 15 / 35, 0, 9], abs=0.06)
    assert new.variances[:, 0] == pytest.approx([1, 0.82, 1, 1], abs=0.08)


LENGTHS = np.pad([[30.0, 120, 260, 240, 160, 90, 50, 25, 12, 6, 3, 2]], ((0, 0), (0, 36)))


def compiled_distribution(topology, fan):
    """The probability of each duration, summed over the paths of a one-state graph with `fan` ways on."""
    arcs = [(0, 1, 0, 0.0, 1), *((1, 2 + n, 0, 0.0, 2) for n in range(fan))]
    fst = topologies.replicate(table(arcs, {2: 0}), np.array([0, 1, 2]), np.array([-1, 0, -1]), topology, 1.0)
    found = []
    for frames in range(1, 25):
        paths = pynini.arcmap(compose(linear([1] * frames + [2]), unflatten(fst)), map_type="to_log")
        costs = pynini.shortestdistance(paths, reverse=True, delta=1e-7)
        found.append(math.exp(-float(costs[paths.start()])) if costs else 0)
    return np.array(found)


@pytest.mark.parametrize("fan", [1, 3])
@pytest.mark.parametrize("least", [0, 0.75])
@pytest.mark.parametrize(("kind", "spread"), [("finite", 1), ("finite", 3), ("hybrid", 0), ("second-hybrid", 0)])
def test_each_topology_has_the_papers_distribution(kind, spread, least, fan):
    topology, frames = topologies.estimate(LENGTHS, kind, spread, least), np.arange(1, 49)
    mean = np.average(frames, weights=LENGTHS[0])
    copies = round(mean + spread * np.average((frames - mean) ** 2, weights=LENGTHS[0]) ** 0.5)
    (leave,), (jump,), (stay,) = topology
    if kind == "finite":
        expected = [leave[d - 1] * np.prod(1 - leave[: d - 1]) * (d <= copies) for d in range(1, 25)]
    elif kind == "hybrid":
        a = np.append(leave[: copies - 1], np.full(30, 1 - stay))
        expected = [a[d - 1] * np.prod(1 - a[: d - 1]) for d in range(1, 25)]
    else:
        a = np.concatenate([[0, leave[0]], jump])
        expected = [a[1], a[2] * (1 - stay)]
        for d in range(3, 25):
            arriving = (1 - a[1] - a[2]) * np.prod(1 - a[3:d]) * a[d] * (1 - stay) * (d <= copies + 1)
            expected.append(expected[-1] * stay + arriving)
    found = compiled_distribution(topology, fan)
    assert found == pytest.approx(expected, abs=1e-4)
    assert found.sum() == pytest.approx(1, abs=1e-3)
    assert topology.size()[0] == copies + (kind == "second-hybrid")
    assert np.flatnonzero(found)[0] + 1 == max(1, round(least * mean))
    assert least or np.abs(found - LENGTHS[0, :24] / LENGTHS.sum()).sum() < (0.25 if spread == 1 else 0.1)


def test_geometric_durations():
    from wfst_asr.graph.self_loops import add_self_loops

    fst = unflatten(add_self_loops(table([(0, 1, 0, 0, 1)], {1: 0}), -np.log([1, 0.7]), -np.log([1, 0.3])))
    found = [math.exp(-best_paths(compose(linear([1] * d), fst), 1)[0][1]) for d in range(1, 8)]
    assert found == pytest.approx([0.3 * 0.7 ** (d - 1) for d in range(1, 8)], rel=1e-4)


def test_a_topology_recognises_real_words(speech, compiled):
    from support import word_table

    clips = speech("nan-words-new-voice.dev")[:30]
    recipe = 'words = "w.tsv"\nduration = "second-hybrid"\nleast_duration = 0.5\n'
    recognizer = Recognizer.load(compiled("r.toml", recipe, {"w.tsv": word_table(clip for clip, _ in clips)}))
    assert clip_error((clip.text, recognizer.recognize(x).text) for clip, x in clips).percent < 7


def test_a_syllable_loop_with_top_n(speech, compiled, lexicons):
    recognizer, clips = (
        Recognizer.load(compiled("r.toml", 'syllables = "tonal"\nlang = "cmn"\nword_cost = 3')),
        speech("cmn-words.dev"),
    )
    results = [recognizer.recognize(x, nbest=3) for _, x in clips[:30]]
    said = ([numbered(s) for s in lexicons["cmn"].pronounce(clip.text)[0].syllables] for clip, _ in clips[:30])
    assert error_rate(zip(said, (result.text.split() for result in results), strict=True)).percent < 30
    assert max(len({other.text for other in result.nbest}) for result in results) == 3


def test_the_bilingual_papers_perplexity_example(run, write, tmp_path):
    texts = ["台北市長", "台北縣長", "台北車站", "高雄市", "高雄縣"]
    tree = 2 ** -sum(p * math.log2(p) for p in (1 / 6, 1 / 6, 1 / 6, 1 / 4, 1 / 4))
    assert perplexities(WordSymbol(text, "cmn", len(text), text) for text in texts) == pytest.approx((5, tree))
    assert perplexities(WordSymbol(text, "cmn", 1, text) for text in ("甲", "甲乙", "丙")) == pytest.approx((3, 2**1.5))
    result = run("compile", write("w.txt", "\n".join(texts)), "-o", tmp_path / "g")
    assert "perplexity 5 as a linear net, and 4.9 as a tree" in result.err


def test_a_mandarin_unit_set_is_refused_for_taiwanese(run):
    assert "shU 5U 10A AG" in run("explain", "--lang", "cmn", "--units", "isdp", "雙").out
    assert "cannot say this in nan" in run("explain", "--lang", "nan", "--units", "isdp", "雙").err
    assert "one of across-phones" in run("explain", "--units", "none", "雙").err
