"""A compiled graph and its folder, where the compile half and the run half meet. Needs no pynini."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wfst_asr.acoustic.model import Model
from wfst_asr.errors import InputError
from wfst_asr.graph import flat
from wfst_asr.graph.flat import FlatFst
from wfst_asr.storage import check_version, reading, require, within

VERSION = 1
MARKER = "graph.json"
LABEL = np.dtype([("spectral", "<i4"), ("pitch", "<i4"), ("phone", "<i4"), ("tone", "<i4"), ("state", "<i4")])


class Word(NamedTuple):
    """An output symbol. One with no syllables is a mark, such as a tag, and is not printed."""

    text: str
    lang: str
    syllables: int


@dataclass(frozen=True)
class Graph:
    """Input label n is `labels[n]`, and output label n is `words[n - 1]`."""

    fst: FlatFst
    labels: np.ndarray
    words: list[Word]
    model: Model
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def label_mixtures(self) -> np.ndarray:
        return np.stack([self.labels["spectral"], self.labels["pitch"]], axis=1)


def write_graph(graph: Graph, folder: Path, key: str) -> None:
    """Write all but the model, which the caller copies in. `key` stands for every input of the build."""
    with (folder / "HCLG.fst").open("wb") as stream:
        stream.writelines(flat.serialize(graph.fst))
    np.save(folder / "labels.npy", graph.labels)
    phones, tones = ["", *(phone.name for phone in graph.model.units.phones)], ["", *graph.model.units.tones]
    names = [f"{phones[p]}{tones[t] and '.'}{tones[t]}_{s}_{a}_{b}" for a, b, p, t, s in graph.labels[1:].tolist()]
    _write_symbols(folder / "states.txt", names)
    _write_symbols(folder / "words.txt", [f"{text}/{lang}/{syllables}" for text, lang, syllables in graph.words])
    (folder / "words.json").write_text(json.dumps(list(zip(*graph.words, strict=True)), ensure_ascii=False), "utf-8")
    header = {"format": "graph", "version": VERSION, "key": key, "tying": graph.model.tying_id, "options": graph.options}
    (folder / MARKER).write_text(json.dumps(header, ensure_ascii=False, indent=1), "utf-8")


def _write_symbols(path: Path, names: list[str]) -> None:
    """An OpenFst symbol table. Its symbols cannot hold white space, so that is escaped as in a URL."""
    escaped = (re.sub(r"[%\s]", lambda match: f"%{ord(match[0]):02X}", name) for name in ["<eps>", *names])
    path.write_text("".join(f"{name}\t{number}\n" for number, name in enumerate(escaped)), "utf-8")


def stored_key(folder: Path) -> str | None:
    try:
        return json.loads((folder / MARKER).read_bytes())["key"]
    except (OSError, ValueError, LookupError, TypeError):
        return None


def read_graph(folder: Path, model_folder: Path | None = None) -> Graph:
    """Open a graph with the model inside it, or with another that ties its states the same way."""
    if not (folder / MARKER).is_file():
        raise InputError(f"{folder}: not a compiled graph; make one with 'wfst-asr compile SOURCE -o GRAPH'")
    with reading(folder, "graph"):
        header = json.loads((folder / MARKER).read_bytes())
        check_version(folder, header, "graph", VERSION)
        model = Model.load(model_folder or folder)
        if model.tying_id != header["tying"]:
            raise InputError(f"{folder}: was built for another acoustic model; compile it again with --model")
        labels = np.load(folder / "labels.npy", allow_pickle=False)
        require(labels.dtype == LABEL and labels.ndim == 1, "its label table is misshapen")
        limits = len(model.spectral), len(model.pitch), len(model.units.phones) + 1, len(model.units.tones) + 1
        for name, limit in zip(("spectral", "pitch", "phone", "tone"), limits, strict=True):
            require(within(labels[name], 0, limit), "a label does not fit the model")
        texts, langs, lengths = json.loads((folder / "words.json").read_bytes())
        words = list(map(Word._make, zip(map(str, texts), map(str, langs), map(int, lengths), strict=True)))
        fst = flat.read(folder / "HCLG.fst", len(labels), len(words) + 1)
        return Graph(fst, labels, words, model, dict(header["options"]))
