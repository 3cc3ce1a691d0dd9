"""Helpers that several test files share."""

import resource
import subprocess
import sys

import numpy as np
import parselmouth
from parselmouth.praat import call

from wfst_asr.fst import flat
from wfst_asr.fst.algebra import best_paths, chain, compose, unflatten
from wfst_asr.util.resources import GRAMMARS


def write_manifest(path, clips, *, transcripts=True):
    rows = [
        [c.id, c.audio, c.start, c.end, c.speaker, c.lang, *([c.text, c.reading] if transcripts else [])] for c in clips
    ]
    header = ["id", "audio", "start", "end", "speaker", "lang"] + ["text", "reading"] * transcripts
    path.write_text("".join("\t".join(map(str, row)) + "\n" for row in [header, *rows]), "utf-8")
    return path


def on_a_full_disk(*arguments, room=1000):
    """The command line, in a process whose files cannot grow past `room` bytes."""
    return subprocess.run(
        [sys.executable, "-B", "-m", "wfst_asr", *map(str, arguments)], capture_output=True, text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
    )  # fmt: skip


def word_table(clips):
    rows = (f"{clip.text}\t{clip.reading}\t{clip.lang}\n" for clip in clips)
    return "word\treading\tlang\n" + "".join(rows)


def texts_for(graph, spoken, most=10):
    """The texts that a compiled HCLG gives for phones such as "sil n i.cmn2 -i.cmn2 sil", best first."""
    units, labels = graph.topology.units, graph.labels
    arcs = graph.fst.arcs.copy()
    starts = (labels["state"][arcs["input"]] == 0) & (arcs["next"] != graph.fst.sources())
    arcs["input"] = np.where(starts, (labels["phone"] + 200 * labels["tone"])[arcs["input"]], 0)
    moving = arcs["next"] != graph.fst.sources()
    machine = unflatten(
        flat.assemble(graph.fst.sources()[moving], arcs[moving], graph.fst.states["final"], graph.fst.start)
    )
    numbers = [
        units.neighbours[p] + 200 * units.tone_numbers.get(t, 0)
        for p, _, t in (x.partition(".") for x in spoken.split())
    ]
    found = best_paths(compose(chain([(n, n)] for n in numbers), machine), most)
    return list(
        dict.fromkeys(
            "".join(graph.words[w - 1].text for w in path if graph.words[w - 1].syllables) for path, _ in found
        )
    )


def phones(reading, lang):
    """The phones of numbered syllables, taken as spoken, between silences."""
    from wfst_asr.phonology.inventory import language
    from wfst_asr.phonology.romanisation import parse

    spelled = []
    for s in parse(reading, lang):
        onset, *rhyme = language(lang).phones[s.initial, s.final]
        spelled += [onset, *(f"{phone}.{language(lang).tones[s.tone]}" for phone in rhyme)]
    return " ".join(["sil", *spelled, "sil"])


def shipped_rules():
    """Accents with tones of their own go before the sandhi rules, and the other files after."""
    order = {"kinmen": 0, "coastal": 0, "sandhi": 1}
    return sorted(GRAMMARS.glob("*.rules"), key=lambda path: (order.get(path.stem[4:], 2), path.name))


def praat_tiers(path):
    grid = parselmouth.read(str(path))
    return {
        call(grid, "Get tier name", tier): [
            (call(grid, "Get start time of interval", tier, n), call(grid, "Get end time of interval", tier, n), label)
            for n in range(1, call(grid, "Get number of intervals", tier) + 1)
            if (label := call(grid, "Get label of interval", tier, n))
        ]
        for tier in range(1, call(grid, "Get number of tiers") + 1)
    }
