import logging
import os
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ.setdefault("WFST_ASR_CACHE", str(tmp_path_factory.mktemp("cache")))
    os.environ["WFST_ASR_USERS"] = str(tmp_path_factory.mktemp("users"))


@pytest.fixture(scope="session")
def corpus():
    folder = os.environ.get("WFST_ASR_CORPUS")
    if not folder:
        pytest.skip("needs real speech: set WFST_ASR_CORPUS to the corpus folder")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def speech(corpus):
    """speech("nan-words.dev") is that manifest's (clip, samples) pairs."""
    from functools import cache

    from wfst_asr.io.clips import read_clips
    from wfst_asr.io.manifest import read_manifest

    return cache(lambda name: list(read_clips(read_manifest(corpus / f"{name}.tsv"))))


@pytest.fixture(scope="session")
def lexicons(private_cache):
    from wfst_asr.lexicon.lexicon import Lexicons

    return Lexicons()


@pytest.fixture(scope="session")
def rules(private_cache):
    from wfst_asr.rules.cascade import Cascade

    return Cascade()


@pytest.fixture(scope="session")
def model():
    from wfst_asr.acoustic.loading import load_model
    from wfst_asr.hmm.folders import CLASSIC

    return load_model(CLASSIC)


@pytest.fixture(scope="session")
def standard(private_cache):
    """With the real encoder, which is downloaded. Only CI insists on that."""
    from wfst_asr.acoustic.loading import load_model
    from wfst_asr.errors import Unavailable
    from wfst_asr.hmm.folders import STANDARD

    model = load_model(STANDARD)
    try:
        model.prepare()
    except Unavailable as error:
        if os.environ.get("CI"):
            raise
        pytest.skip(str(error))
    return model


@pytest.fixture(scope="session", params=["standard", "classic"])
def model_name(request):
    if request.param == "standard":
        request.getfixturevalue("standard")
    return request.param


@pytest.fixture(scope="session")
def compiled(tmp_path_factory, lexicons, rules):
    """compiled("a.jsgf", text, ...) writes the files and compiles the first."""
    from wfst_asr.graph.compiler import compile_graph
    from wfst_asr.graph.recipe import read_recipe

    def compile_files(name, text, others=None, lang=None):
        folder = tmp_path_factory.mktemp("graph")
        for filename, content in {name: text, **(others or {})}.items():
            (folder / filename).write_text(content, "utf-8")
        compile_graph(read_recipe(folder / name, lang), folder / "graph")
        return folder / "graph"

    return compile_files


@pytest.fixture(scope="session")
def small_graph(compiled):
    return compiled("words.txt", "開燈\n關燈\n台灣\n")


@pytest.fixture(scope="session")
def recipe(tmp_path_factory):
    """Dictation with a cut-down vocabulary, so that it compiles quickly."""
    path = tmp_path_factory.mktemp("dictation") / "small.toml"
    path.write_text("dictation = true\nsize = 0.12\n")
    return path


class Run(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def run(monkeypatch, capfd, caplog):
    """The command line, in this process. Anything but a clean exit is an exception."""
    from wfst_asr.cli.main import main

    def invoke(*arguments):
        capfd.readouterr()
        caplog.clear()
        monkeypatch.setattr(sys, "argv", ["wfst-asr", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capfd.readouterr()
        code = stop.value.code
        lines = [
            record.getMessage()
            for record in caplog.records
            if record.levelno >= logging.INFO and record.name != "wfst_asr.util.jit"
        ]
        lines += [code] if isinstance(code, str) else []
        return Run(1 if isinstance(code, str) else code or 0, out, "\n".join([*err.splitlines(), *lines]))

    return invoke


@pytest.fixture
def write(tmp_path):
    def write_file(name, text, encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write_file
