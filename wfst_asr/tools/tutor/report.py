"""A graded take as lines of text, and as a picture."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from wfst_asr.tools.tutor.grading import GRADES, RIGHT, UNSURE, WRONG
from wfst_asr.util.storage import replacing_file

_COLOURS = {RIGHT: "tab:green", WRONG: "tab:red", UNSURE: "tab:orange"}
_COLUMNS = 10

# A syllable of a lesson's description, and its grade.
Pair = tuple[dict[str, Any], dict[str, Any]]


def _voiced(heard: dict[str, Any]) -> np.ndarray:
    """From the first voiced frame to the last."""
    levels = np.array(heard["pitch"], float)
    voiced = np.flatnonzero(np.isfinite(levels))
    return levels[voiced[0] : voiced[-1] + 1] if len(voiced) else levels[:0]


def lines(pairs: list[Pair]) -> Iterator[str]:
    """Pitch is in Chao's digits, from 1 (low) to 5 (high)."""
    yield "syllable\texpected\theard\tgrade"
    for expected, heard in pairs:
        levels = _voiced(heard)
        thirds = [np.median(part) for part in np.array_split(levels[np.isfinite(levels)], 3) if len(part)]
        pitch = "".join(str(int(np.clip(round(level), 1, 5))) for level in thirds) or "no pitch"
        tones = [expected["tone"], *(tone for tone in heard["passing"] if tone != expected["tone"])]
        yield "\t".join((
            f"{expected['text']} {expected['citation']}".strip(),
            f"{' or '.join(map(str, tones))} ({''.join(map(str, expected['contour']))})",
            f"{heard['tone']} ({pitch})",
            heard["grade"] + (_reason(heard["missed"]) if heard["grade"] == WRONG else ""),
        ))  # fmt: skip
    counts = Counter(heard["grade"] for _, heard in pairs)
    yield ", ".join(f"{counts[grade]} {grade}" for grade in GRADES)


def _reason(missed: dict[str, Any] | None) -> str:
    if not missed:
        return ": no rule changes this tone"
    what = "keeps its tone" if missed["was"] == missed["now"] else f"becomes {missed['now']}"
    return f": {missed['was']} {what} by {missed['rule']} ({missed['place']})"


def draw(pairs: list[Pair], path: Path, font: Path) -> None:
    """A box for each syllable, with the expected contour as a grey band behind the speaker's pitch."""
    from matplotlib.figure import Figure
    from matplotlib.font_manager import FontProperties

    columns, rows = min(len(pairs), _COLUMNS), -(-len(pairs) // _COLUMNS)
    figure = Figure((1.3 * columns, 1.9 * rows), layout="constrained")
    for number, (expected, heard) in enumerate(pairs, 1):
        axes, contour, levels = figure.add_subplot(rows, columns, number), expected["contour"], _voiced(heard)
        band = np.linspace(0, 1, len(contour)) if len(contour) > 1 else (0.3, 0.7)
        axes.plot(band, np.resize(contour, len(band)), color="0.85", linewidth=12, solid_capstyle="round")
        axes.plot(np.linspace(0, 1, len(levels)), levels, color=_COLOURS[heard["grade"]], linewidth=2.5)
        axes.set(xlim=(-0.15, 1.15), ylim=(0.3, 5.7), xticks=[], yticks=range(1, 6))
        axes.set_xlabel(f"tone {expected['tone']}: {heard['grade']}", color=_COLOURS[heard["grade"]])
        named = FontProperties(fname=font, size=14) if expected["text"] else None
        axes.set_title(expected["text"] or expected["citation"], fontproperties=named)
    with replacing_file(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=120)
