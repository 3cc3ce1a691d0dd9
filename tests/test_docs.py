"""The manual's examples do what it says."""

import re
import shlex
from pathlib import Path

import pytest

from wfst_asr.tools.check_rules import check_rules

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "models/README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, kind):
    return re.findall(rf"```{kind}\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("page", ["grammars.md", "rules.md"])
def test_console_examples(page, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("grammars").mkdir()
    Path("grammars/tea.jsgf").write_text(blocks("grammars.md", "jsgf")[0])
    for command, expected in re.findall(r"\$ wfst-asr (.*)\n([^$]*)", "".join(blocks(page, "console"))):
        result = run(*shlex.split(command))
        assert result.out == expected if expected else result.code == 0


def test_the_rule_example_passes_its_own_tests(write, lexicons):
    assert check_rules(write("a.rules", blocks("rules.md", "rules")[0]), lexicons) == (3, [])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"]\(([\w./-]+)(?:#([\w-]+))?\)", page.read_text()):
        headings = re.findall(r"^#+ (.*)", (page.parent / name).read_text(), re.MULTILINE)
        assert not anchor or anchor in [heading.lower().replace(" ", "-") for heading in headings], (name, anchor)
