import faulthandler
import json
import multiprocessing
import os
import shutil
import signal
import time
from dataclasses import replace

import numpy as np
import pytest
from support import phones, shipped_rules, texts_for

from wfst_asr import InputError, Recognizer
from wfst_asr.fst.algebra import best_paths, build, compose, flatten, linear, pynini, table, unflatten
from wfst_asr.fst.composition import by_output, composed
from wfst_asr.fst.determinization import determinized
from wfst_asr.fst.flat import AUXILIARY
from wfst_asr.fst.reduction import merged, without_disambiguation
from wfst_asr.graph.compiler import compile_graph
from wfst_asr.graph.context import context
from wfst_asr.graph.folder import read_graph
from wfst_asr.graph.limits import run_limited
from wfst_asr.graph.recipe import read_recipe
from wfst_asr.graph.self_loops import add_self_loops
from wfst_asr.hmm.tree import Tree
from wfst_asr.hmm.units import CENTRE, LAST, LEFT, PREVIOUS, RIGHT, TONE


def relation(fst, inputs):
    return {tuple(outputs): cost for outputs, cost in best_paths(compose(linear(inputs), fst), 50)}


@pytest.mark.parametrize("seed", range(15))
def test_optimizing_keeps_the_weighted_relation(seed):
    rng = np.random.default_rng(seed)
    arcs, fresh, spellings = [], 1, [rng.integers(1, 4, rng.integers(1, 4)).tolist() for _ in range(8)]
    for word, labels in enumerate(spellings, 1):
        path = [0, *range(fresh, fresh + len(labels)), 0]
        fresh += len(labels)
        arcs += [
            (path[i], label, word * (i == 0), rng.uniform(0, 3), path[i + 1])
            for i, label in enumerate([*labels, AUXILIARY + word])
        ]
    plain = build([(s, label * (label < AUXILIARY), *rest) for s, label, *rest in arcs], {0: 0.5})
    optimized = unflatten(merged(without_disambiguation(merged(determinized(table(arcs, {0: 0.5}))))))
    for first in spellings:
        inputs = first + spellings[rng.integers(8)][:1]
        for string in (first, inputs):
            if len(expected := relation(plain, string)) < 50:
                assert relation(optimized, string) == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("seed", range(15))
def test_self_loops_equal_composing_with_a_repeater(seed):
    rng = np.random.default_rng(seed)
    arcs = [
        (rng.integers(5), rng.integers(1, 4), rng.integers(3), rng.uniform(0, 2), rng.integers(5)) for _ in range(14)
    ]
    fst, stay, leave = (table([*arcs, (0, 0, 0, 1, 3)], {3: 0.2, 4: 0}), rng.uniform(0, 1, 4), rng.uniform(0, 1, 4))
    repeats = [(s, n, n, leave[n], n) for s in range(4) for n in (1, 2, 3)] + [(n, n, 0, stay[n], n) for n in (1, 2, 3)]
    expected = compose(build(repeats, dict.fromkeys(range(4), 0)), unflatten(fst))
    looped = unflatten(add_self_loops(fst, stay, leave))
    for _ in range(10):
        string = np.repeat(rng.integers(1, 4, 2), rng.integers(1, 3, 2)).tolist()
        assert relation(looped, string) == pytest.approx(relation(expected, string), abs=1e-4)


def test_c_gives_the_right_unit_across_a_word_boundary(model):
    units, n = model.units, model.units.neighbours | model.units.tone_numbers
    first = [units.symbol(n[p], "cmn2") for p in ("n", "i", "-i")]
    second = [units.symbol(n[p], "cmn3", True) for p in ("h", "a", "-u")]
    lg = linear([n["sil"], *first, AUXILIARY + 7, *second, n["sil"]])
    c, contexts, _ = context(flatten(lg), units)
    ((labels, _),) = best_paths(unflatten(composed(by_output(c), flatten(lg))).invert(), 5)
    assert AUXILIARY + 7 in labels
    rows = contexts[[label - 1 for label in labels if label < AUXILIARY]][
        :, [LEFT, CENTRE, RIGHT, TONE, PREVIOUS, LAST]
    ]
    assert rows[3:7].tolist() == [
        [n["i"], n["-i"], n["h"], n["cmn2"], 0, 0],
        [n["-i"], n["h"], n["a"], 0, n["cmn2"], 0],
        [n["h"], n["a"], n["-u"], n["cmn3"], n["cmn2"], 1],
        [n["a"], n["-u"], n["sil"], n["cmn3"], 0, 1],
    ]


def test_homophones_survive_even_when_sandhi_or_another_language_makes_them(compiled):
    graph = read_graph(compiled("words.tsv", "word\tweight\n是\t9\n事\n買馬\n埋馬\n"))
    assert texts_for(graph, phones("shi4", "cmn")) == ["是", "事"]
    assert set(texts_for(graph, phones("mai2 ma3", "cmn"))) == {"買馬", "埋馬"}
    assert texts_for(graph, phones("si7", "nan")) == ["是"]


def test_editing_a_sandhi_rule_changes_what_the_graph_accepts(compiled):
    def graph(tone):
        files = {"my.rules": f"language nan\nrule r: _ +? []\n[5] -> [{tone}]\n", "w.txt": "台灣\n"}
        return read_graph(compiled("r.toml", 'words = "w.txt"\nlang = "nan"\nrules = ["my.rules"]\n', files))

    for tone, other in ((7, 3), (3, 7)):
        assert texts_for(built := graph(tone), phones(f"tai{tone}-uan5", "nan")) == ["台灣"]
        assert texts_for(built, phones(f"tai{other}-uan5", "nan")) == []


def test_sandhi_crosses_words_in_the_graph_and_no_word_is_half_and_half(compiled):
    graph = read_graph(compiled("r.toml", 'words = "w.txt"\nloop = true\n', {"w.txt": "我\n想\n台灣\n"}))
    assert texts_for(graph, phones("wo2 xiang3", "cmn")) == ["我想"]
    assert texts_for(graph, phones("wo2 tai2 wan1", "cmn")) == []
    mandarin, taiwanese = phones("tai2 wan1", "cmn").split(), phones("tai7-uan5", "nan").split()
    assert texts_for(graph, " ".join(mandarin[:-1] + taiwanese[1:])) == ["台灣台灣"]
    assert texts_for(graph, " ".join(mandarin[:4] + taiwanese[4:])) == []


@pytest.mark.parametrize("source", ['words = "w.txt"', "dictation = true\nsize = 0.01"], ids=["list", "dictation"])
def test_every_shipped_rule_file_combines_with_the_others(compiled, source):
    names = [path.name for path in shipped_rules()]
    graph = read_graph(compiled("r.toml", f"{source}\nrules = {json.dumps(names)}\n", {"w.txt": "發展\n好\n"}))
    assert "發展" in texts_for(graph, phones("hua1 zan3", "cmn"))
    assert "好" in texts_for(graph, phones("hoo2", "nan"))


def test_openfst_reads_the_graph_and_its_symbols(small_graph):
    import pywrapfst

    fst, graph = pywrapfst.Fst.read(str(small_graph / "HCLG.fst")), read_graph(small_graph)
    assert fst.verify()
    assert flatten(pynini.Fst.from_pywrapfst(fst)).arcs.tolist() == graph.fst.arcs.tolist()
    states, words = (pywrapfst.SymbolTable.read_text(str(small_graph / name)) for name in ("states.txt", "words.txt"))
    assert states.num_symbols() == len(graph.labels)
    assert words.find(1) == "開燈/cmn/2"


def test_only_a_changed_input_causes_a_rebuild(write, tmp_path):
    write("w.txt", "開燈\n")
    write("n.rules", "language nan\n")
    recipe = write("r.toml", 'words = "w.txt"\nlang = "cmn"\nrules = ["c.rules", "n.rules"]\n')

    def rebuilt(name, text):
        write(name, text)
        return compile_graph(read_recipe(recipe), tmp_path / "graph")

    assert rebuilt("c.rules", "language cmn\n")
    assert not rebuilt("w.txt", "開燈\n")
    assert not rebuilt("n.rules", "language nan\nrule r:\n[1] -> [2]\n")
    assert rebuilt("c.rules", "language cmn\nrule r:\n[1] -> [2]\n")
    assert rebuilt("w.txt", "關燈\n")
    assert rebuilt("r.toml", recipe.read_text() + "loop = true\n")
    with pytest.raises(InputError):
        rebuilt("w.txt", "")
    assert read_graph(tmp_path / "graph").words[0].text == "關燈"
    assert [path.name for path in tmp_path.glob(".*")] == []


def test_a_folder_that_is_no_graph_is_never_replaced(write, tmp_path):
    with pytest.raises(InputError, match="will not be replaced"):
        compile_graph(read_recipe(write("w.txt", "開燈\n")), tmp_path)
    assert (tmp_path / "w.txt").exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('words = "w.txt"\nlangg = "cmn"', "r.toml:2: unknown setting 'langg'; did you mean lang"),
        ('words = "w.txt"\nloop = 1', "r.toml:2: loop must be true or false"),
        ('words = "none.txt"', "r.toml:1: none.txt is neither"),
        ("words = w.txt", r"r.toml:1:9: .*\n.*\n +\^"),
        ('lang = "cmn"', "give one of"),
    ],
)
def test_bad_recipes(write, text, message):
    write("w.txt", "開燈\n")
    with pytest.raises(InputError, match=message):
        read_recipe(write("r.toml", text))


def test_a_runaway_build_is_stopped():
    with pytest.raises(InputError, match=r"loop: not built within 0.002 minutes"):
        run_limited(lambda: time.sleep(60), "loop", 0.002, 1)
    with pytest.raises(InputError, match=r"hog: not built within 0.1 GB"):
        run_limited(lambda: np.ones(10**9), "hog", 1, 0.1)


@pytest.mark.parametrize(
    ("death", "message"),
    [
        (lambda: os.kill(os.getpid(), signal.SIGTERM), "was ended by signal 15"),
        (lambda: os.kill(os.getpid(), signal.SIGKILL), "signal 9.*if nobody killed it"),
        (lambda: os._exit(3), "exited with 3"),
        (lambda: build([(0, 1, 1, 0, 0)], {0: 0}).closure(10**8, 10**8), "not built within 0.1 GB"),
    ],
)
def test_a_builds_death_is_reported_as_what_it_was(death, message):
    with pytest.raises(InputError, match=message):
        run_limited(lambda: (faulthandler.disable(), death()), "a", 1, 0.1)


def test_a_daemonic_process_can_compile(write, tmp_path):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply(compile_graph, (read_recipe(write("w.txt", "開燈\n"), "cmn"), tmp_path / "g"))
    assert read_graph(tmp_path / "g").words[0].text == "開燈"


def test_a_graph_refuses_another_model(small_graph, model, tmp_path):
    tree = model.pitch_tree
    replace(model, pitch_tree=Tree(tree.columns, ~tree.answers, tree.children)).save(tmp_path)
    with pytest.raises(InputError, match="built for another acoustic model"):
        Recognizer.load(small_graph, model=tmp_path)


def test_a_newer_format_asks_for_an_upgrade(small_graph, tmp_path):
    path = shutil.copytree(small_graph, tmp_path / "graph") / "graph.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"version": 99}))
    with pytest.raises(InputError, match="upgrade"):
        read_graph(tmp_path / "graph")
