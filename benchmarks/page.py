"""Keep what each benchmark printed, and copy it into docs/figures.md."""

import re
from pathlib import Path

from wfst_asr.util.storage import replacing_file

RESULTS = Path(__file__).resolve().parent / "results"
PAGE = RESULTS.parent.parent / "docs/figures.md"
_PLACE = re.compile(r"(<!-- results/([\w.]+)\.md -->\n).*?(<!-- end -->)", re.DOTALL)


def keep(section: str, model: str, fast: bool, printed: str) -> None:
    """Under the command that measures it again, and only if the page has a place for it."""
    name = ".".join([section, *[model] * (model != "standard"), *["fast"] * fast])
    command = f"ONLY={section}" + f" MODEL={model}" * (model != "standard") + " FAST=1" * fast
    if name in (place[2] for place in _PLACE.finditer(PAGE.read_text("utf-8"))):
        _write(RESULTS / f"{name}.md", f"{printed.strip()}\n\n<sub>`make bench {command}`</sub>\n")


def page() -> str:
    return _PLACE.sub(
        lambda place: place[1] + (RESULTS / f"{place[2]}.md").read_text("utf-8") + place[3], PAGE.read_text("utf-8")
    )


def update_page() -> None:
    _write(PAGE, page())


def table(name: str) -> list[dict[str, str]]:
    """The rows of a result that is one table."""
    lines = (RESULTS / f"{name}.md").read_text("utf-8").splitlines()
    columns, *rows = (line[2:-2].split(" | ") for line in lines if line.startswith("| "))
    return [dict(zip(columns, row, strict=True)) for row in rows]


def _write(path: Path, text: str) -> None:
    with replacing_file(path) as temporary:
        temporary.write_text(text, "utf-8")


if __name__ == "__main__":
    update_page()
