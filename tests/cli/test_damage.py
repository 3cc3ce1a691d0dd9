"""Kills, full disks, races and damaged files leave earlier outputs usable, and never crash the interpreter."""

import errno
import json
import multiprocessing
import os
import shutil
import struct
import subprocess
import sys
import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import soundfile

from wfst_asr import InputError, Recognizer
from wfst_asr.acoustic.loading import load_model
from wfst_asr.graph import folder, limits
from wfst_asr.graph.compiler import compile_graph
from wfst_asr.graph.recipe import read_recipe
from wfst_asr.hmm.folders import CLASSIC
from wfst_asr.util import storage
from wfst_asr.util.resources import PACKAGE

SOUND = np.pad(0.3 * np.sign(np.sin(np.arange(8000) / 16)) * np.hanning(8000), 4000)


def test_any_truncated_altered_or_missing_file_of_a_graph_is_refused(small_graph, tmp_path):
    graph = shutil.copytree(small_graph, tmp_path / "graph")
    for path in sorted(filter(Path.is_file, graph.rglob("*"))):
        data = path.read_bytes()
        at = data.index(b"0.") + 2 if path.suffix == ".json" and b"0." in data else len(data) // 2
        for damaged in (data[:-3], data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :], None):
            path.unlink() if damaged is None else path.write_bytes(damaged)
            with pytest.raises(InputError, match=r"not a usable|no such|not a compiled"):
                folder.read_graph(graph)
        path.write_bytes(data)
    assert folder.read_graph(graph).words


@pytest.mark.parametrize("seed", range(12))
def test_a_graph_whose_checksums_were_forged_is_refused_or_searched_safely(small_graph, tmp_path, seed):
    graph, rng = shutil.copytree(small_graph, tmp_path / "graph"), np.random.default_rng(seed)
    header, arcs = json.loads((graph / "graph.json").read_bytes()), np.load(graph / "network-arcs.npy")
    words = arcs.view(np.int32)
    for at in rng.integers(len(words), size=1 + 3 * (seed % 3)):
        words[at] = rng.choice([-1, 0, 1, 5, 62, 2**31 - 1, 2**30]) if seed % 2 else rng.integers(64)
    np.save(graph / "network-arcs.npy", arcs)
    header["files"]["network-arcs.npy"] = zlib.crc32((graph / "network-arcs.npy").read_bytes())
    folder._write_header(graph, header)
    try:
        assert Recognizer.load(graph).recognize(SOUND).confidence < 1
    except InputError as error:
        assert "an arc is broken" in str(error)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("spectral.first", lambda a: a[::-1]),
        ("spectral.first", lambda a: a + 5),
        ("pitch_tree.children", lambda a: a * 0),
        ("pitch_tree.columns", lambda a: a + 9),
        ("pitch.low_bytes", lambda a: a[:, :5]),
        ("projection", lambda a: a * np.nan),
        ("normaliser.means", lambda a: a[:, :3]),
    ],
)
def test_an_altered_model_is_refused(tmp_path, name, change):
    header, arrays = storage.load_arrays(CLASSIC / "acoustic.npz", "acoustic model", 1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(storage.zipfile, "ZIP_DEFLATED", storage.zipfile.ZIP_STORED)
        storage.save_arrays(
            tmp_path / "acoustic.npz", "acoustic model", 1, header, arrays | {name: change(arrays[name])}
        )
    with pytest.raises(InputError, match="not a usable acoustic model"):
        load_model(tmp_path)


def test_compiling_again_mends_a_damaged_graph(write, tmp_path):
    recipe = read_recipe(write("w.txt", "開燈\n"), "cmn")
    compile_graph(recipe, tmp_path / "g")
    (tmp_path / "g/network-arcs.npy").write_bytes(b"")
    assert compile_graph(recipe, tmp_path / "g")
    assert folder.read_graph(tmp_path / "g").words


@pytest.mark.parametrize(
    ("at", "value"),
    [(22, struct.pack("<H", 65535)), (24, struct.pack("<I", 2**32 - 1)), (24, bytes(4)), (16, b"\xff" * 4)],
)
def test_absurd_wav_headers_get_one_line(small_graph, run, tmp_path, at, value):
    soundfile.write(path := tmp_path / "a.wav", SOUND, 16000)
    data = path.read_bytes()
    path.write_bytes(data[:at] + value + data[at + len(value) :])
    result = run("decode", "--graph", small_graph, path)
    assert (result.code, len(result.err.splitlines()), "a.wav" in result.err) == (1, 1, True)


def test_an_absurd_length_is_ignored_and_nan_is_refused(small_graph, run, tmp_path):
    soundfile.write(path := tmp_path / "a.wav", SOUND, 16000)
    expected, data = run("decode", "--graph", small_graph, path), path.read_bytes()
    path.write_bytes(data[:40] + b"\xf0\xff\xff\xff" + data[44:])
    assert run("decode", "--graph", small_graph, path) == expected
    soundfile.write(tmp_path / "nan.wav", np.append(SOUND, np.nan), 16000, "FLOAT")
    result = run("decode", "--graph", small_graph, tmp_path / "nan.wav", path)
    assert (result.code, "nan.wav: some samples are NaN" in result.err, result.out) == (1, True, "a\t" + expected.out)


def test_a_killed_compile_leaves_the_earlier_graph_and_is_cleared_up(small_graph, write, tmp_path, monkeypatch):
    graph, source = shutil.copytree(small_graph, tmp_path / "g"), write("w.txt", "再見\n")
    with subprocess.Popen([sys.executable, "-m", "wfst_asr", "compile", source, "-o", graph]) as process:
        while not list(tmp_path.glob(".g.*")):
            time.sleep(0.01)
        process.kill()
    assert folder.read_graph(graph).words[0].text == "開燈"
    monkeypatch.setattr(storage, "_ABANDONED_SECONDS", 0)
    time.sleep(0.2)
    compile_graph(read_recipe(source, "cmn"), graph)
    assert (folder.read_graph(graph).words[0].text, list(tmp_path.glob(".g.*"))) == ("再見", [])


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends a child with its parent")
def test_a_build_whose_parent_has_already_died_does_nothing(tmp_path):
    context = multiprocessing.get_context("fork")
    marker = tmp_path / "built"
    for parent, builds in ((0, False), (os.getpid(), True)):
        child = context.Process(target=limits._outcome, args=(marker.touch, 1, parent))
        child.start()
        child.join()
        assert marker.exists() == builds


def test_many_writers_at_once_always_leave_a_whole_folder(tmp_path):
    def replace(number):
        with storage.replacing_folder(tmp_path / "g", "a") as temporary:
            for name in "ab":
                (temporary / name).write_text(str(number))
        return (tmp_path / "g").is_dir()

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(replace, range(300)))
    assert (tmp_path / "g/a").read_text() == (tmp_path / "g/b").read_text()
    assert [path.name for path in tmp_path.iterdir()] == ["g"]


def test_two_compiles_at_once(write, tmp_path):
    command = [sys.executable, "-m", "wfst_asr", "compile", "--lang", "nan", "-o", tmp_path / "g"]
    processes = [subprocess.Popen([*command, write(f"{n}.txt", text)]) for n, text in enumerate(("台灣", "台北"))]
    assert [process.wait() for process in processes] == [0, 0]
    assert folder.read_graph(tmp_path / "g").words[0].text in ("台灣", "台北")


def test_a_full_disk_leaves_the_earlier_graph(small_graph, write, run, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    graph = shutil.copytree(small_graph, tmp_path / "g")
    monkeypatch.setattr(folder, "_write_symbols", full)
    result = run("compile", write("w.txt", "再見\n"), "--lang", "cmn", "-o", graph)
    assert (result.code, "No space left" in result.err, list(tmp_path.glob(".*"))) == (1, True, [])
    assert folder.read_graph(graph).words[0].text == "開燈"


@pytest.mark.parametrize("fate", ["os.kill(os.getpid(), 9)", "resource.setrlimit(resource.RLIMIT_FSIZE, (200, 200))"])
def test_a_kill_or_a_failed_write_leaves_the_earlier_model_or_profile(tmp_path, fate):
    """Both are saved by `save_arrays`, which meets its fate here between two arrays."""
    storage.save_arrays(path := tmp_path / "a.npz", "kind", 1, {}, {"x": np.arange(3)})
    code = f"""
import os, resource, sys, pathlib, numpy as np
from wfst_asr.util.storage import save_arrays
class Arrays(dict):
    def items(self):
        yield "x", np.zeros(9)
        {fate}
        yield "y", np.random.random(9999)
save_arrays(pathlib.Path(sys.argv[1]), "kind", 1, {{}}, Arrays())
"""
    assert subprocess.run([sys.executable, "-c", code, path], capture_output=True, check=False).returncode
    assert storage.load_arrays(path, "kind", 1)[1]["x"].tolist() == [0, 1, 2]


def test_with_nowhere_to_cache_kernels_it_runs_and_says_so_once(tmp_path):
    """A file where each cache folder should be makes it unwritable, even for root."""
    package = shutil.copytree(PACKAGE, tmp_path / "wfst_asr", ignore=shutil.ignore_patterns("__pycache__"))
    for place in (package, *filter(os.path.isdir, package.rglob("*"))):
        (place / "__pycache__").touch()
    code = (
        "import numpy as np; from wfst_asr.acoustic.analysis import analyse; from wfst_asr.decoder import decoder;"
        "from wfst_asr.pipeline.activity import Activity; from wfst_asr.util.resources import cache_dir;"
        "print(Activity().kinds(np.zeros(320)), cache_dir().is_dir())"
    )
    environment = {"HOME": os.devnull, "PYTHONDONTWRITEBYTECODE": "1"}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True, check=True
    )
    assert (done.stdout, done.stderr.count("cannot be cached")) == ("[0 0] True\n", 1)
