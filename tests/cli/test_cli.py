import json
import os
import shutil
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
import soundfile
from support import on_a_full_disk

from wfst_asr.io.manifest import read_manifest
from wfst_asr.util.resources import GRAMMARS


def one_line_error(result, *words):
    assert result.code == 1
    assert len(result.err.splitlines()) == 1, result.err
    assert all(word in result.err for word in words), result.err


def test_sandhi(run):
    assert run("sandhi", "--lang", "nan", "台灣").out == "tai7 uan5\n"
    assert run("sandhi", "--lang", "nan", "--accent", "north", "Tâi-oân").out == "tai3 uan5\n"
    rows = [line.split("\t") for line in run("sandhi", "--lang", "cmn", "--all", "我", "想").out.splitlines()]
    assert [(form, float(p)) for form, p in rows] == [("wo2 xiang3", 0.75), ("wo3 xiang3", 0.25)]


@pytest.mark.parametrize(
    "text",
    ["lâi--tsi̍t-ē--lah", "sio9-á", "--ah", "好…來", "OK啦", "…", "", "a--a--a--a", "我" * 3000],
    ids=lambda t: t[:9],
)
def test_odd_text_gives_a_result_or_a_clear_error(run, text):
    result = run("sandhi", "--lang", "nan", "--", text)
    assert result.out.strip() if result.code == 0 else result.err.startswith("error: ")


def test_version(run):
    assert run("--version").out == f"wfst-asr {version('wfst-asr')}\n"


def test_standard_input_is_utf_8_whatever_the_locale(recipe):
    command = [sys.executable, "-m", "wfst_asr", "convert", "--lang", "nan", "--recipe", recipe, "-"]
    environment = os.environ | {"PYTHONIOENCODING": "cp950"}
    assert subprocess.check_output(command, input="\ufeffha̍k-hāu\n".encode(), env=environment).decode() == "學校\n"


def test_bad_usage_exits_2(run):
    assert run("sandhi", "台灣").code == run("decode").code == run("nonsense").code == 2


def test_bad_sources_get_one_line(run, write, tmp_path):
    one_line_error(run("compile", write("e.txt", "\n"), "-o", tmp_path / "g"), "e.txt", "lists no")
    one_line_error(
        run("compile", write("b.tsv", "word\treading\tlang\n好\thaoo3\tcmn\n"), "-o", tmp_path / "g"),
        "b.tsv:2",
        "haoo3",
    )
    one_line_error(run("compile", tmp_path / "none.txt", "-o", tmp_path / "g"), "none.txt")
    one_line_error(run("compile", write("w.txt", "好\n"), "-o", tmp_path / "g", "--model", tmp_path), "acoustic.npz")
    assert not (tmp_path / "g").exists()


def test_bad_audio_gets_one_line_and_never_stops_a_batch(run, write, small_graph, tmp_path):
    corrupt, empty = write("bad.wav", "RIFF no sound here"), write("empty.wav", "")
    one_line_error(run("decode", tmp_path / "none.wav"), "none.wav")
    one_line_error(run("decode", "--graph", small_graph, corrupt), "bad.wav")
    one_line_error(run("decode", "--graph", tmp_path, empty), "not a compiled graph")
    result = run("decode", "--graph", small_graph, "--format", "jsonl", corrupt, empty)
    first, second = map(json.loads, result.out.splitlines())
    assert (result.code, first["id"], "error" in first, second["id"]) == (1, "bad", True, "empty")
    assert "empty.wav: is empty" in second["error"]


@pytest.mark.parametrize("kind", ["zeros", "white", "hum", "tiny", "padded noise"])
def test_silence_and_steady_noise_give_empty_text(run, small_graph, tmp_path, kind):
    noise = np.random.default_rng(0).normal(0, 0.1, 32000)
    sounds = {
        "zeros": 0 * noise,
        "white": noise,
        "hum": 0.3 * np.sin(np.arange(32000) / 20),
        "tiny": noise[:30],
        "padded noise": np.pad(noise, 9000),
    }
    soundfile.write(tmp_path / "a.wav", sounds[kind], 16000)
    assert run("decode", "--graph", small_graph, tmp_path / "a.wav")[:2] == (0, "\n")


def test_explain_names_the_line_that_fired(run):
    out = run("explain", "--lang", "nan", "台灣人").out
    line = next(line for line in out.splitlines() if "tai5 -> tai7" in line)
    number = int(line.rpartition(":")[2].rstrip(")"))
    assert (GRAMMARS / "nan-sandhi.rules").read_text().splitlines()[number - 1].split() == [
        "[5]",
        "->",
        "[7]",
        "if",
        "south",
    ]
    assert "units: t+a t-a+-i a--i+w (nan7)" in out


def test_explain_says_where_a_graph_refuses(run, compiled):
    graph = compiled("g.jsgf", "public <a> = [請] (打開 | 關掉) 電燈;")
    assert run("explain", "--graph", graph, "请打开电灯")[:2] == (0, "accepted: 請 打開 電燈\n")
    assert run("explain", "--graph", graph, "打開電視")[:2] == (
        1,
        "not accepted: 視 (character 4) cannot come after 打開電; expected 燈\n",
    )
    assert "cannot end after 關掉; expected 電燈" in run("explain", "--graph", graph, "關掉").out


def test_check_lists_sound_alikes_and_fails_on_a_failed_test(run, write):
    out = run("check", "--lang", "cmn", write("g.jsgf", "public <a> = (買 | 賣 | 借) 馬 | 埋馬 | 是 | 事;")).out
    assert "事 and 是 sound the same" in out
    assert "埋馬 and 買馬 sound the same" in out
    assert "買 and 賣 differ only in tone" in out
    assert "借" not in out
    assert run("check", write("a.rules", "language cmn\nma1 => ma2\n")).code == 1


def test_draw(run, write, tmp_path):
    grammar = write("g.jsgf", 'import <builtin.*>; public <a> = 開燈 {"on"} | <number>;')
    assert all(label in run("draw", grammar).out for label in ('"開燈"', '"<number>"', r'"{\"on\"}"'))
    assert "[1] → [7]" in run("draw", GRAMMARS / "nan-sandhi.rules", "--rule", "circle").out
    result = run("draw", grammar, "-o", tmp_path / "g.svg")
    assert "開燈" in (tmp_path / "g.svg").read_text() if shutil.which("dot") else "needs Graphviz" in result.err


def test_prompts_write_a_manifest(run, tmp_path):
    assert run("prompts", "--lang", "nan", "--count", 5, "-o", tmp_path / "p.tsv").code == 0
    assert [(c.audio.name, c.lang, bool(c.text and c.reading)) for c in read_manifest(tmp_path / "p.tsv")][4:] == [
        ("nan-005.wav", "nan", True)
    ]
    one_line_error(run("prompts", "--lang", "nan", "-o", tmp_path / "p.tsv"), "exists")


def test_without_pynini_graphs_decode_and_compile_says_how_to_get_it(small_graph, write, tmp_path):
    def without(*arguments):
        code = "import sys; sys.modules.update(pynini=None, pywrapfst=None); from wfst_asr.cli.main import main; main()"
        return subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True, check=False)

    t = np.arange(8000)
    soundfile.write(tmp_path / "a.wav", np.pad(0.3 * np.sign(np.sin(t / 16)) * np.hanning(len(t)), 4000), 16000)
    decoded = without("decode", "--graph", small_graph, "--format", "jsonl", tmp_path / "a.wav")
    assert (decoded.returncode, json.loads(decoded.stdout)["id"]) == (0, "a")
    refused = without("compile", write("w.txt", "好\n"), "-o", tmp_path / "g")
    assert (refused.returncode, refused.stderr.count("\n"), "conda-forge" in refused.stderr) == (1, 1, True)


def test_a_wheel_carries_its_data(tmp_path):
    root = Path(__file__).parents[2]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", tmp_path / "site", root],
        check=True,
    )
    code = (
        "import sys; sys.path.insert(0, 'site'); from wfst_asr.util.resources import DATA; print(DATA);"
        "from wfst_asr.acoustic.loading import load_model; load_model(DATA / 'models/classic');"
        "from wfst_asr.cli.main import main; main()"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, "sandhi", "--lang", "nan", "台灣"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stdout.splitlines() == [str(tmp_path / "site/wfst_asr/data"), "tai7 uan5"]
    assert {path.name for path in (root / "models").iterdir()} == {
        path.name for path in (tmp_path / "site/wfst_asr/data/models").iterdir()
    }


def test_a_json_list_compiles(run, write, tmp_path):
    assert run("compile", write("names.json", '["開燈", {"word": "關燈"}]'), "-o", tmp_path / "g").code == 0
    assert run("explain", "--graph", tmp_path / "g", "關燈").code == 0


def test_a_full_disk_is_reported_with_the_path_and_leaves_nothing(small_graph, tmp_path):
    soundfile.write(tmp_path / "a.wav", np.zeros(800), 16000)
    decode = "decode", "--graph", small_graph, "--model", "classic", "--format", "jsonl", tmp_path / "a.wav"
    for command in (("compile", small_graph.parent / "words.txt"), decode):
        done = on_a_full_disk(*command, "-o", tmp_path / "out", room=10)
        assert (done.returncode, f"error: {tmp_path / 'out'}: File too large;" in done.stderr) == (1, True), done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["a.wav"]
