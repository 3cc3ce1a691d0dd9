"""Draw docs/error-and-cpu.png from the result of `whisper`."""

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from benchmarks.page import PAGE, table
from wfst_asr.util.storage import replacing_file


def main() -> None:
    rows, figure = table("whisper"), Figure((9, 3.8), layout="constrained")
    kinds = list(dict.fromkeys(row["Speech"] for row in rows))
    for kind, axes in zip(kinds, figure.subplots(1, len(kinds), sharex=True, sharey=True), strict=True):
        for row in (row for row in rows if row["Speech"] == kind):
            point = float(row["CPU seconds for 100 s of audio"]), float(row["Character error"].rstrip("%"))
            ours = not row["System"].startswith("Whisper")
            axes.plot(*point, "o" if ours else "s", color="tab:blue" if ours else "tab:orange", markersize=8)
            axes.annotate(row["System"], point, (0, 8), textcoords="offset points", ha="center")
        axes.set(title=kind, xscale="log", xlim=(1.5, 250), xlabel="CPU seconds for 100 s of audio")
        axes.set_xticks(ticks := [2, 5, 10, 20, 50, 100, 200], map(str, ticks))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.3)
        axes.margins(y=0.15)
    figure.axes[0].set(ylabel="Mandarin character error (%)", ylim=(0, None))
    with replacing_file(PAGE.with_name("error-and-cpu.png")) as temporary:
        figure.savefig(temporary, format="png", dpi=110)


if __name__ == "__main__":
    main()
