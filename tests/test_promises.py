"""What was released keeps working: its programs and stored files, and its commands, flags, routes, fields and names.

`released/COMMIT.json` is `interface()` as it was at that release. Run this file to print today's.
"""

import dataclasses
import enum
import inspect
import json
import subprocess
import sys
import tarfile
import typing
from pathlib import Path

import pytest
import typer

import wfst_asr
from wfst_asr import result
from wfst_asr.acoustic.loading import load_model
from wfst_asr.acoustic.profile import Profile
from wfst_asr.cli.main import app
from wfst_asr.hmm.folders import STANDARD
from wfst_asr.server.app import application

RELEASES = sorted(Path(__file__).with_name("released").glob("???????.json"))


def values(hint):
    if isinstance(hint, enum.EnumType):
        return [member.value for member in hint]
    return [value for part in typing.get_args(hint) for value in values(part)]


def flags(command):
    found, hints = {}, typing.get_type_hints(command.callback)
    for number, one in enumerate(p for p in command.params if p.param_type_name == "argument"):
        found[f"argument {number}"] = {"required": one.required, "count": one.nargs}
    for one in (p for p in command.params if p.param_type_name == "option"):
        choices = dict.fromkeys(values(hints[one.name]), True)
        kind = {"required": one.required, "flag": one.is_flag, "repeats": one.multiple, "choices": choices}
        found |= dict.fromkeys(one.opts, kind)
    return found


def parameters(function):
    return {
        name: {
            "place": None if one.kind == one.KEYWORD_ONLY else place,
            "required": one.default is one.empty,
            "default": None if one.default is one.empty else repr(one.default),
        }
        for place, (name, one) in enumerate(inspect.signature(function).parameters.items())
    }


def members(kind):
    methods = {name: getattr(kind, name) for name in vars(kind) if name[0] != "_" and callable(getattr(kind, name))}
    methods |= {"()": kind} if dataclasses.is_dataclass(kind) else {}
    return {name: parameters(method) for name, method in methods.items()}


def routes():
    return [f"{one.method} {one.resource.canonical}" for one in application(None).router.routes()]


def interface():
    records = [kind for kind in vars(result).values() if isinstance(kind, type) and dataclasses.is_dataclass(kind)]
    return {
        "commands": {name: flags(command) for name, command in typer.main.get_command(app).commands.items()},
        "names": {name: members(getattr(wfst_asr, name)) for name in wfst_asr.__all__},
        "routes": {route: {"served": True} for route in routes()},
        "json": {kind.__name__: {field.name: True for field in dataclasses.fields(kind)} for kind in records},
    }


def breaks(old, new, path=()):
    """Whatever is gone or changed, and whatever is new and must be given. What was required may become optional."""
    if not isinstance(old, dict) or not isinstance(new, dict):
        return [] if old == new or (path[-1], new) == ("required", False) else [path]
    demanded = [
        (*path, k) for k, v in new.items() if k not in old and isinstance(v, dict) and v.get("required") is True
    ]
    return demanded + [found for key in old for found in breaks(old[key], new.get(key, "gone"), (*path, key))]


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_no_command_flag_field_or_name_is_lost(release):
    assert breaks(json.loads(release.read_text()), interface()) == []


def test_a_lost_or_a_newly_required_flag_is_a_break():
    old = {"decode": {"--graph": {"required": False}}}
    assert breaks(old, {"decode": {"--graph": {"required": False}, "--new": {"required": False}}}) == []
    assert breaks(old, {"decode": {"--new": {"required": True}}}) == [("decode", "--new"), ("decode", "--graph")]


@pytest.fixture(scope="module")
def released(corpus, tmp_path_factory):
    """The unpacked archives from the folder beside the corpus."""
    archives, folder = sorted(corpus.parent.glob("released/*.tar.xz")), tmp_path_factory.mktemp("released")
    if not archives:
        pytest.skip("the corpus has no released folder beside it")
    for archive in archives:
        with tarfile.open(archive) as contents:
            contents.extractall(folder, filter="data")
    return folder


def test_every_released_program_runs(released):
    for folder in sorted(released.iterdir()):
        done = subprocess.run([sys.executable, "program.py"], cwd=folder, capture_output=True, text=True, check=False)
        assert done.returncode == 0, f"{folder.name}: {done.stderr}"


def test_printed_json_has_the_released_fields(released, run):
    folder, fields = released / "5eb15de", json.loads(RELEASES[0].with_name("5eb15de.json").read_text())["json"]
    command = "decode", "--graph", folder / "shop", "--nbest", 2, "--format", "jsonl", folder / "word0.flac"
    heard = json.loads(run(*command).out)
    aligned = json.loads(run("align", folder / "word0.flac", "剪刀", "--format", "jsonl").out)
    assert {"id", *fields["Result"]} <= set(heard)
    assert {"id", *fields["Alignment"]} - {"nbest"} <= set(aligned)
    for kind, rows in {
        "Word": heard["words"],
        "Alternative": heard["nbest"],
        "AlignedWord": aligned["words"],
        "AlignedSyllable": aligned["syllables"],
        "Span": aligned["phones"],
    }.items():
        assert set(fields[kind]) <= set(rows[0])


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_released_sources_and_language_models_compile(released, release, run, tmp_path):
    folder = released / release.stem
    for source, clip, text in (("shop.jsgf", "word0", "剪刀"), ("notes.toml", "sentence0", "心裡十分難過")):
        assert run("compile", folder / source, "-o", tmp_path / "graph").code == 0
        assert run("decode", "--graph", tmp_path / "graph", folder / f"{clip}.flac").out == f"{text}\n"


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_words_are_added_to_a_released_dictation_graph(released, release, write):
    recognizer = wfst_asr.Recognizer.load(released / release.stem / "notes", words=write("names.txt", "知朱\t50\n"))
    assert "知朱" in recognizer.recognize(released / "fdedb3c/word2.flac").text


@pytest.mark.parametrize("name", ["standard", "classic"])
def test_version_2_models_are_saved_again_whole(released, name, tmp_path):
    old = load_model(released / "fdedb3c/ask" / name)
    old.save(tmp_path)
    new = load_model(tmp_path)
    assert (new.topology_id, new.tuning, new.header()) == (old.topology_id, old.tuning, old.header())
    assert new.spectral.means == pytest.approx(old.spectral.means, abs=0.05)


def test_a_released_profile_serves_todays_model(released, standard):
    folder = released / "fdedb3c"
    assert standard.with_profile(Profile.load(folder / "voice.profile")).profile.parameters["last"].any()
    recognizer = wfst_asr.Recognizer.load(folder / "ask", profile=folder / "voice.profile", model=STANDARD)
    assert recognizer.recognize(folder / "word1.flac").text == "蛋糕"


if __name__ == "__main__":
    sections = (
        f" {json.dumps(name)}: {{\n"
        + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in part.items())
        + "\n }"
        for name, part in interface().items()
    )
    print("{\n" + ",\n".join(sections) + "\n}")
