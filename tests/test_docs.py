"""The manual's examples do what it says."""

import re
import shlex
import shutil
from dataclasses import replace
from functools import wraps
from pathlib import Path

import pytest
import soundfile
from support import write_manifest

from benchmarks import page as figures
from wfst_asr.cli.main import app
from wfst_asr.tools.check_rules import check_rules

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("README*.md")), ROOT / "models/README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(page, kind):
    return re.findall(rf"```{kind}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("page", ["grammars.md", "rules.md", "units.md"])
def test_console_examples(page, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("grammars").mkdir()
    for name, text in zip(("tea", "music"), blocks("grammars.md", "jsgf"), strict=False):
        Path(f"grammars/{name}.jsgf").write_text(text)
    for command, expected in re.findall(r"\$ wfst-asr (.*)\n([^$]*)", "".join(blocks(page, "console"))):
        result = run(*shlex.split(command))
        pattern = ".*".join(map(re.escape, expected.split("...\n")))
        assert re.fullmatch(pattern, result.out, re.DOTALL) if expected else result.code == 0


def commands():
    """Each command of the manual's shell blocks and of --help, as its arguments."""
    text = "".join(block for page in PAGES for block in re.findall(r"```sh\n(.*?)```", page.read_text(), re.DOTALL))
    text += "\n".join(command.callback.__doc__.partition("Example:")[2] for command in app.registered_commands)
    return [shlex.split(line, comments=True) for line in re.findall("wfst-asr (.*)", text)]


def test_every_command_has_an_example_and_every_example_parses(run, monkeypatch):
    for command in app.registered_commands:
        name = command.callback.__name__
        assert re.search(rf"wfst-asr {name}\s", run(name, "--help").out.split("Example:")[1])
    for command in app.registered_commands:
        monkeypatch.setattr(command, "callback", wraps(command.callback)(lambda **_: None))
    assert [arguments for arguments in commands() if run(*arguments).code] == []


def test_the_examples_run(run, speech, recipe, tmp_path, monkeypatch, capfd):
    """All but those that train, listen or serve, or need what those make. They have tests of their own."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("wfst_asr.graph.recipe.DICTATION", recipe)
    monkeypatch.setattr("wfst_asr.converter.DICTATION", recipe)
    shutil.copytree(ROOT / "grammars", "grammars")
    Path("recordings").mkdir()
    Path("names.txt").write_text("王小明\n")
    clip, samples = next(pair for pair in speech("nan-sentences.dev") if pair[0].text.startswith("這港水真大港"))
    for name in ("clip.wav", "talk.wav", "next.wav", "recordings/a.wav", "recordings/b.wav"):
        soundfile.write(name, samples, 16000)
    for name in ("clips.tsv", "me.tsv"):
        write_manifest(Path(name), [replace(clip, audio="clip.wav", start=0, end="")])
    slow = {"train", "lm", "variants", "durations", "listen", "draw", "download", "--scheduler", "--model", "--profile"}
    slow |= {"serve", "grammars/assistant.toml", "home/assistant.toml", "build/tea", "me/prompts.tsv"}
    for arguments in dict.fromkeys(map(tuple, commands())):
        if not slow & set(arguments) and arguments[:2] != ("decode", "--lang"):
            assert run(*arguments).code == 0, arguments
    exec("".join(blocks("api.md", "python") + blocks("grammars.md", "python")), {})
    assert "so far:" in capfd.readouterr().out


def test_the_experiments_page_is_what_the_results_give(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from experiments.run import PAGE, page

    assert PAGE.read_text() == page()


def test_the_figures_are_the_benchmarks_results():
    assert figures.PAGE.read_text() == figures.page()
    assert [path.name for path in figures.RESULTS.iterdir() if f"results/{path.name} " not in figures.page()] == []


def test_the_rule_example_passes_its_own_tests(write, lexicons):
    assert check_rules(write("a.rules", blocks("rules.md", "rules")[0]), lexicons) == (3, [])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"]\(([\w./-]+)(?:#([\w-]+))?\)", page.read_text()):
        headings = re.findall(r"^#+ (.*)", (page.parent / name).read_text(errors="replace"), re.MULTILINE)
        assert not anchor or anchor in [heading.lower().replace(" ", "-") for heading in headings], (name, anchor)
