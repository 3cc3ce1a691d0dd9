"""Accents as rule files: choosing one, and learning one from speech."""

import pytest
from support import write_manifest

from wfst_asr import InputError, Recognizer
from wfst_asr.graph.inputs import input_key, rule_files
from wfst_asr.graph.recipe import DICTATION, read_recipe
from wfst_asr.rules.cascade import SANDHI, Cascade
from wfst_asr.rules.syntax import read_rules

MINE = "language nan\nrule mine: _ []\n    [2] -> [7]\n"


@pytest.mark.parametrize(
    ("accent", "text", "spoken"),
    [
        # The course's examples: in the coastal accent, 神學院 and 新學院 differ, and 流水 and 漏水 do not.
        ("coastal", "sîn-ha̍k-īnn", "sin3 hak4 inn7"),
        ("coastal", "lâu-tsuí", "lau3 tsui2"),
        ("kinmen", "hué-tshia", "her5 tshia1"),
        ("south", "hué-tshia", "hue1 tshia1"),
    ],
)
def test_an_accent_goes_before_the_sandhi_rules(run, accent, text, spoken):
    assert run("sandhi", "--lang", "nan", "--accent", accent, text).out == f"{spoken}\n"


def test_a_file_is_an_accent_and_a_declared_name_comes_before_a_shipped_one(run, write):
    assert run("sandhi", "--lang", "nan", "--accent", write("a.rules", MINE), "hué-tshia").out == "hue7 tshia1\n"
    own = write("b.rules", "language nan\naccent kinmen 1\nrule r:\n [1] -> [3] if kinmen\n")
    assert run("sandhi", "--lang", "nan", "--rules", own, "--accent", "kinmen", "hué-tshia").out == "hue2 tshia3\n"
    with pytest.raises(InputError, match=r"unknown accent 'kinman'; give south, north, coastal, kinmen"):
        Cascade(SANDHI, "kinman")
    assert "no.rules" in run("sandhi", "--lang", "nan", "--accent", "no.rules", "hué").err


def test_a_recipes_accent_is_found_beside_it_and_makes_its_graph_stale(write):
    write("a.rules", MINE), write("w.txt", "火車\n")
    recipe = read_recipe(write("r.toml", 'words = "w.txt"\naccent = "a.rules"\n'))
    before = input_key(recipe)
    write("a.rules", MINE.replace("7", "3"))
    assert input_key(recipe) != before
    mandarin = rule_files(read_recipe(DICTATION, "cmn", accent="kinmen"))[0]
    assert [path.name for path in mandarin] == ["cmn-sandhi.rules", "cmn-common.rules"]


def test_a_compiled_graph_keeps_its_accent(run, small_graph, write):
    assert run("decode", "--graph", small_graph, "--accent", "kinmen", write("a.wav", "")).code == 2
    with pytest.raises(ValueError, match="accent"):
        Recognizer.load(small_graph, accent="kinmen")


def test_fifty_kinmen_sentences_show_the_tones_and_vowels_of_quanzhou(standard, speech, run, tmp_path):
    clips, learnt = speech("nan-kinmen.dev"), tmp_path / "k.rules"
    manifest = write_manifest(tmp_path / "m.tsv", [clip for clip, _ in clips[::2]])
    assert run("variants", "--lang", "nan", manifest, "-o", learnt).code == 0
    changes = {
        (rule.name, line.line.text.split()[0].strip("[]"), *line.change)
        for rule in read_rules(learnt).rules
        for line in rule.rewrites
    }
    assert changes >= {("heard-ending-tones", "7", "3"), ("heard-finals", "-u", "-ir")}
    assert run("check", learnt).code == 0
