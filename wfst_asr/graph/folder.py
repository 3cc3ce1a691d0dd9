"""A compiled graph and its folder, where the compile half and the run half meet. Needs no pynini."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wfst_asr.acoustic.model import Model
from wfst_asr.errors import InputError
from wfst_asr.graph import flat
from wfst_asr.graph.flat import FlatFst
from wfst_asr.search.rescoring import MAX_ORDER, NGrams
from wfst_asr.storage import check_version, reading, replacing_file, require, within

VERSION = 1
MARKER = "graph.json"
LABEL = np.dtype([("spectral", "<i4"), ("pitch", "<i4"), ("phone", "<i4"), ("tone", "<i4"), ("state", "<i4")])


class Word(NamedTuple):
    """An output symbol. One with no syllables is a mark, such as a tag, and is not printed.

    `key` is the text as n-grams and n-best lists compare it: folded, and without punctuation.
    """

    text: str
    lang: str
    syllables: int
    key: str = ""


@dataclass(frozen=True)
class Graph:
    """Input label n is `labels[n]`, and output label n is `words[n - 1]`."""

    fst: FlatFst
    labels: np.ndarray
    words: list[Word]
    model: Model
    options: Mapping[str, Any] = field(default_factory=dict)
    ngrams: NGrams | None = None

    @cached_property
    def is_speech(self) -> np.ndarray:
        """For each label."""
        return self.model.units.roles[self.labels["phone"]] > 0

    @cached_property
    def label_mixtures(self) -> np.ndarray:
        return np.stack([self.labels["spectral"], self.labels["pitch"]], axis=1)


def write_graph(graph: Graph, grammar: FlatFst, folder: Path, key: str) -> None:
    """Write all but the model, which the caller copies in. `key` stands for every input of the build."""
    for name, fst in (("HCLG.fst", graph.fst), ("G.fst", grammar)):
        with (folder / name).open("wb") as stream:
            stream.writelines(flat.serialize(fst))
    for name, array in graph.ngrams._asdict().items() if graph.ngrams else ():
        np.save(folder / f"ngram-{name}.npy", array)
    np.save(folder / "labels.npy", graph.labels)
    phones, tones = ["", *(phone.name for phone in graph.model.units.phones)], ["", *graph.model.units.tones]
    names = [f"{phones[p]}{tones[t] and '.'}{tones[t]}_{s}_{a}_{b}" for a, b, p, t, s in graph.labels[1:].tolist()]
    _write_symbols(folder / "states.txt", names)
    _write_symbols(folder / "words.txt", list(map(symbol_name, graph.words)))
    (folder / "words.json").write_text(json.dumps(list(zip(*graph.words, strict=True)), ensure_ascii=False), "utf-8")
    header = {
        "format": "graph",
        "version": VERSION,
        "key": key,
        "tying": graph.model.tying_id,
        "options": graph.options,
    }
    (folder / MARKER).write_text(json.dumps(header, ensure_ascii=False, indent=1), "utf-8")


def symbol_name(word: Word) -> str:
    """OpenFst's symbols cannot hold white space, so that is escaped as in a URL."""
    return re.sub(r"[%\s\x00-\x1f]", lambda match: f"%{ord(match[0]):02X}", f"{word.text}/{word.lang}/{word.syllables}")


def _write_symbols(path: Path, names: list[str]) -> None:
    """An OpenFst symbol table. A name that comes again gets its number too, since each must be unique."""
    first = {name: number for number, name in reversed(list(enumerate(names, 1)))}
    rows = (
        f"{name if first[name] == number else f'{name}#{number}'}\t{number}\n" for number, name in enumerate(names, 1)
    )
    path.write_text("<eps>\t0\n" + "".join(rows), "utf-8")


def stored_key(folder: Path) -> str | None:
    try:
        return json.loads((folder / MARKER).read_bytes())["key"]
    except (OSError, ValueError, LookupError, TypeError):
        return None


def update_options(folder: Path, options: Mapping[str, Any]) -> bool:
    """Change what the decoder is told without touching the graph. Returns whether anything changed."""
    header = json.loads((folder / MARKER).read_bytes())
    updated = header | {"options": {**header["options"], **options}}
    if updated != header:
        with replacing_file(folder / MARKER) as temporary:
            temporary.write_text(json.dumps(updated, ensure_ascii=False, indent=1), "utf-8")
    return updated != header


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
        limits = (len(model.spectral), len(model.pitch), len(model.units.phones) + 1, len(model.units.tones) + 1)
        for name, limit in zip(("spectral", "pitch", "phone", "tone"), limits, strict=True):
            require(within(labels[name], 0, limit), "a label does not fit the model")
        words = _read_words(folder)
        fst = flat.read(folder / "HCLG.fst", len(labels), len(words) + 1)
        options = dict(header["options"])
        ngrams = _read_ngrams(folder, len(options["languages"])) if (folder / "ngram-keys.npy").exists() else None
        return Graph(fst, labels, words, model, options, ngrams)


def read_grammar(folder: Path) -> FlatFst:
    """G as it was compiled. Its outputs are the graph's words."""
    with reading(folder, "graph"):
        return flat.read(folder / "G.fst", 1 << 31, len(_read_words(folder)) + 1)


def _read_words(folder: Path) -> list[Word]:
    texts, langs, lengths, keys = json.loads((folder / "words.json").read_bytes())
    return list(map(Word._make, zip(map(str, texts), map(str, langs), map(int, lengths), map(str, keys), strict=True)))


def _read_ngrams(folder: Path, count: int) -> NGrams:
    arrays = (np.load(folder / f"ngram-{name}.npy", mmap_mode="c", allow_pickle=False) for name in NGrams._fields)
    ngrams = NGrams(*map(np.asarray, arrays))
    require([array.dtype for array in ngrams] == [array.dtype for array in NGrams.of([])], "its n-grams are mistyped")
    require(ngrams.keys.shape == ngrams.costs.shape == ngrams.backoffs.shape, "its n-grams are misshapen")
    require(
        (ngrams.bounds.shape, ngrams.unseen.shape) == ((count, MAX_ORDER + 1), (count,)), "its n-grams are misshapen"
    )
    require(within(ngrams.bounds, 0, len(ngrams.keys) + 1), "its n-grams are cut short")
    return ngrams
