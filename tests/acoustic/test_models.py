"""A model describes itself, and caches follow the code that fills them."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace

import pytest

from wfst_asr import InputError
from wfst_asr.acoustic.loading import load_model
from wfst_asr.acoustic.tuning import Tuning
from wfst_asr.decoder.pruning import Pruning
from wfst_asr.graph.compiler import compile_graph
from wfst_asr.graph.recipe import read_recipe
from wfst_asr.hmm.folders import CLASSIC
from wfst_asr.loading import Source
from wfst_asr.util.resources import PACKAGE


def test_a_models_id_covers_its_gaussians_and_front_end_but_not_its_tuning(model):
    variances = model.spectral.variances.copy()
    variances[-1, -1] *= 2
    others = [
        replace(model, spectral=replace(model.spectral, variances=variances)),
        replace(model, pitch=replace(model.pitch, weights=model.pitch.weights[::-1])),
        replace(model, stay=model.stay / 2),
        replace(model, transition_scale=0.1),
        replace(model, normaliser=replace(model.normaliser, means=model.normaliser.means + 1)),
    ]
    retuned = replace(model, tuning=replace(model.tuning, closed=replace(model.tuning.closed, scales=(0.1, 0.1))))
    assert len({each.id for each in (model, retuned, *others)}) == len(others) + 1


def test_a_graph_keeps_its_models_tuning_until_it_is_compiled_again(model, write, tmp_path):
    def with_beam(beam):
        closed = replace(model.tuning.closed, last=Pruning(beam, 100, 1, 5))
        replace(model.tuning, closed=closed).save(tmp_path / "model" / "tuning.json")

    shutil.copytree(CLASSIC, tmp_path / "model")
    recipe = read_recipe(write("w.txt", "開燈\n"), "cmn", tmp_path / "model")
    with_beam(9)
    compile_graph(recipe, tmp_path / "g")
    built = (tmp_path / "g/HCLG.fst").stat().st_mtime_ns
    with_beam(11)
    assert Source(tmp_path / "g").engine().search.last.beam == 9
    assert compile_graph(recipe, tmp_path / "g")
    assert Source(tmp_path / "g").engine().search.last.beam == 11
    assert (tmp_path / "g/HCLG.fst").stat().st_mtime_ns == built


def test_a_version_1_model_gets_that_releases_tuning(tmp_path):
    shutil.copyfile(CLASSIC / "acoustic.npz", tmp_path / "acoustic.npz")
    tuning = load_model(tmp_path).tuning
    assert (tuning.dictation.scales, tuning.closed.last, tuning.calibration.threshold) == (
        (0.06, 0.028),
        (17, 6000, 600, 8),
        0.62,
    )


def test_a_front_end_from_the_future_asks_for_an_upgrade(model, tmp_path, monkeypatch):
    monkeypatch.setattr(type(model), "FRONT_END_VERSION", 2)
    model.save(tmp_path)
    monkeypatch.undo()
    with pytest.raises(InputError, match="version 2 of the front end cepstra; upgrade"):
        load_model(tmp_path)


@pytest.mark.parametrize(
    ("name", "value"),
    [("scales", [1]), ("scales", ["1", 1]), ("last", {"beam": -1}), ("last", {"max_active": 0}), ("beams", 1),
     ("frame_rate", {"distance": 1, "longest": 0, "scored": 1}), ("widening", float("nan")),
     ("mandarin", {"graph_scale": "1"}), ("first", None)],
)  # fmt: skip
def test_a_broken_tuning_is_refused(write, name, value):
    stored = json.loads((CLASSIC / "tuning.json").read_text())
    stored["closed"][name] = value
    with pytest.raises(InputError, match=r"t.json: not a usable model tuning"):
        Tuning.load(write("t.json", json.dumps(stored)))


def test_keys_follow_the_code_that_is_used_and_not_its_comments(tmp_path):
    package = shutil.copytree(PACKAGE, tmp_path / "wfst_asr", ignore=shutil.ignore_patterns("__pycache__"))
    code = (
        "from wfst_asr.util.code import code_key;"
        "print(code_key('wfst_asr.graph.builder'), code_key('wfst_asr.decoder.tokens'))"
    )

    def keys():
        return subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True).split()

    def changed(name, addition):
        before = keys()
        (package / name).write_text((package / name).read_text() + addition)
        return [a != b for a, b in zip(before, keys(), strict=True)]

    assert changed("graph/hclg.py", "# A comment.\n") == [False, False]
    assert changed("graph/lattices.py", "BEAM = 8\n") == [False, False]
    assert changed("hmm/topology.py", "LONGEST_STATE = 8\n") == [True, False]
    assert changed("decoder/pruning.py", "SPARE = 128\n") == [False, True]
    assert changed("util/jit.py", "_FAST_MATH = set()\n") == [True, True]


def test_kernels_cached_by_an_older_version_are_compiled_again(tmp_path):
    source = """
from typing import NamedTuple
from wfst_asr.util.jit import kernel
class Old(NamedTuple):
    x: int
@kernel
def first(pair):
    return pair.x
print(first(Old(3)))
"""
    for name in ("Old", "New"):
        (tmp_path / "a.py").write_text(source.replace("Old", name))
        assert subprocess.check_output([sys.executable, "-B", "-c", "import a"], cwd=tmp_path) == b"3\n"
