"""Draw an alignment: the spectrogram, the pitch, and the tiers."""

import warnings
from importlib.metadata import files
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont

from wfst_asr.acoustic.analysis import PAD_FRAMES, analyse
from wfst_asr.acoustic.spectrum import FRAMES_PER_SECOND
from wfst_asr.io.audio import RATE
from wfst_asr.io.clips import clip_blocks
from wfst_asr.io.formats import tiers
from wfst_asr.io.manifest import Clip
from wfst_asr.io.textgrid import Interval
from wfst_asr.result import Alignment
from wfst_asr.util.storage import replacing_file

ROW_SECONDS, MOST_ROWS = 5, 12
_TIERS = ("words", "syllables", "citation tones", "heard tones", "phones")
_RANGE_DB = 60


def chinese_font() -> Path:
    """Noto Sans CJK, from its pip package, so that labels do not depend on the machine's fonts."""
    return next(Path(str(file.locate())) for file in files("noto-cjk-sans-otc") or () if file.suffix == ".ttc")


def draw(alignment: Alignment, source: Clip, path: Path) -> None:
    """A row for every few seconds, of the first minute at most."""
    samples, most = np.zeros(0, np.float32), MOST_ROWS * ROW_SECONDS * RATE
    for block in next(clip_blocks([source]))[1]:
        if len(samples := np.append(samples, block)[:most]) == most:
            break
    seconds, clip, named = len(samples) / RATE, analyse(samples), tiers(alignment)
    rows, times = (
        int(np.ceil(seconds / ROW_SECONDS)),
        (np.arange(len(clip.spectra)) - PAD_FRAMES + 0.5) / FRAMES_PER_SECOND,
    )
    decibels = 10 * np.log10(clip.spectra.T + 1e-12)
    hz = np.where(clip.pitch.voicing() * clip.speech > 0.3, np.exp(clip.pitch.log_hz), np.nan)
    figure = Figure((max(7, 3.6 * seconds / rows), 4.4 * rows), layout="constrained")
    for row, (above, below) in enumerate(figure.subplots(2 * rows, height_ratios=[3, 2] * rows).reshape(-1, 2)):
        limits, top = (row * seconds / rows, (row + 1) * seconds / rows), decibels.max()
        extent = times[0], times[-1], 0, RATE / 2
        above.imshow(decibels, "Greys", aspect="auto", origin="lower", extent=extent, vmin=top - _RANGE_DB, vmax=top)
        above.set(xlim=limits, xticks=[], ylabel="frequency (Hz)")
        pitch = above.twinx()
        pitch.plot(times, hz, color="tab:blue", linewidth=2.5)
        pitch.set_ylabel("pitch (Hz)", color="tab:blue")
        below.set(xlim=limits, ylim=(len(_TIERS), 0), xlabel="seconds")
        below.set_yticks(np.arange(len(_TIERS)) + 0.5, _TIERS)
        for level, name in enumerate(_TIERS):
            _draw_tier(below, level, [one for one in named[name] if limits[0] < one[1] and one[0] < limits[1]], name)
    with replacing_file(path) as temporary, warnings.catch_warnings():
        warnings.filterwarnings("once", "Glyph")
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=120)


def _draw_tier(axes: Axes, level: int, intervals: list[Interval], name: str) -> None:
    """Phones are in IPA, which the Chinese font lacks."""
    path = findfont("DejaVu Sans") if name == "phones" else chinese_font()
    font, (left, right) = FontProperties(fname=path, size=8 if name == "phones" else 11), axes.get_xlim()
    axes.axhline(level, color="black", linewidth=0.6)
    axes.vlines([time for interval in intervals for time in interval[:2]], level, level + 1, "grey", linewidth=0.6)
    for start, end, text in intervals:
        middle = (max(start, left) + min(end, right)) / 2
        axes.text(middle, level + 0.5, text, ha="center", va="center", fontproperties=font, parse_math=False)
