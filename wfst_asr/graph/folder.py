"""A compiled graph and its folder, where the compile half and the run half meet. Needs no pynini."""

import json
import os
import re
import shutil
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.fst import flat
from wfst_asr.fst.flat import FlatFst
from wfst_asr.fst.packed import OUTPUT_SHIFT, PACKED_ARC, STORED_ARC, Network, pack
from wfst_asr.fst.words import CUT_SHORT, DICTATED, WordSymbol, WordTable
from wfst_asr.grammar.grammar import ADDED_WORDS
from wfst_asr.graph.loop import looped
from wfst_asr.graph.options import GraphOptions
from wfst_asr.graph.origin import Origin
from wfst_asr.graph.ports import NO_CONTEXT, NO_CONTEXT_COST, PORT
from wfst_asr.hmm.folders import FILENAME, TUNING, model_folders
from wfst_asr.hmm.prosody import Prosody
from wfst_asr.hmm.topology import LABEL, Topology, load_topology
from wfst_asr.io.textfiles import percent_escaped
from wfst_asr.lm.tree import NGrams
from wfst_asr.util.compact import load_compact, save_compact
from wfst_asr.util.storage import (
    check_version,
    checksum,
    is_worth_mapping,
    reading,
    replacing_file,
    replacing_folder,
    require,
    within,
)

VERSION = 3
MARKER = "graph.json"
_PROSODY, _ORIGIN, _PORTS = "prosody.npz", "origin.json", "ports.npy"
# A pack leaves out what only the compiler and OpenFst's tools read, and holds the arrays that are mapped compactly.
PACK_VERSION, PACKED_DICTATION = 1, "dictation"
_UNPACKED = ("HCLG.fst", "states.txt", "words.txt", _PORTS, FILENAME, TUNING)
_MAPPED = re.compile(r"(network|ngram)-\w+\.npy")
_NO_FST = FlatFst(np.zeros(0, flat.STATE), np.zeros(0, flat.ARC), 0)
_FILE_NAME = re.compile(r"(\w+/)?\w[\w.-]*")


@dataclass(frozen=True)
class Graph:
    """Input label n is `labels[n]`, and output label n is `words[n - 1]`. `packed` saves packing `fst` again.

    The graph of a pack has only `packed`, and an `fst` with no states. It may have a folder of `dictation` inside it.
    """

    fst: FlatFst
    labels: np.ndarray
    words: Sequence[WordSymbol]
    topology: Topology
    options: GraphOptions = field(default_factory=GraphOptions)
    ngrams: NGrams | None = None
    prosody: Prosody | None = None
    packed: Network | None = None
    origin: Origin | None = None
    ports: np.ndarray = field(default_factory=lambda: np.zeros(0, PORT))
    dictation: Path | None = None

    @cached_property
    def network(self) -> Network:
        return self.packed or pack(self.fst, len(self.labels))

    @cached_property
    def is_speech(self) -> np.ndarray:
        """For each label."""
        return self.topology.units.roles[self.labels["phone"]] > 0

    @cached_property
    def is_garbage(self) -> np.ndarray:
        """For each label. Such a label is not `is_speech`, as it has no phone."""
        return (self.labels["phone"] == 0) & (self.labels["state"] > 0)

    @property
    def has_free_text(self) -> bool:
        return self.options.kind == "grammar" and any(word.lang == DICTATED for word in self.words)

    @cached_property
    def label_mixtures(self) -> np.ndarray:
        """Those of the garbage model are -1."""
        return np.where(self.is_garbage[:, None], -1, np.stack([self.labels["spectral"], self.labels["pitch"]], axis=1))

    def with_loop(self) -> "Graph":
        fst, words = looped(self.fst, self.labels, self.words, self.topology.units)
        return replace(self, fst=fst, words=words, packed=None)

    def without_loop(self) -> "Graph":
        """For the search alone, which must then hear all of an utterance as one sentence."""
        arcs = self.network.arcs.copy()
        arcs["cost"][np.isin(arcs["flags"] >> OUTPUT_SHIFT, self.loop_outputs)] = np.inf
        return replace(self, packed=self.network._replace(arcs=arcs))

    @cached_property
    def loop_outputs(self) -> list[int]:
        """The outputs for NEXT and for CUT_SHORT, if it loops."""
        return [len(self.words) - 1, len(self.words)] if self.words and self.words[-1].lang == CUT_SHORT else []

    def speech_states(self, labels: np.ndarray) -> np.ndarray:
        """The spectral state of each frame of an alignment, or -1 where it is not speech."""
        return np.where(self.is_speech[labels], self.labels["spectral"][labels], -1)


def write_graph(graph: Graph, grammar: FlatFst, folder: Path, key: str) -> None:
    """Write all but the models, which `copy_models` adds. `key` stands for every input of the build."""
    for name, fst in (("HCLG.fst", graph.fst), ("G.fst", grammar)):
        with (folder / name).open("wb") as stream:
            stream.writelines(flat.serialize(fst))
    for prefix, arrays in (("network", graph.network), ("ngram", graph.ngrams)):
        for name, array in arrays._asdict().items() if arrays else ():
            np.save(folder / f"{prefix}-{name}.npy", array.view(STORED_ARC) if array.dtype == PACKED_ARC else array)
    if graph.prosody:
        graph.prosody.save(folder / _PROSODY)
    if graph.origin:
        (folder / _ORIGIN).write_bytes(msgspec.json.encode(graph.origin))
    np.save(folder / "labels.npy", graph.labels)
    np.save(folder / _PORTS, graph.ports)
    phones, tones = ["", *(phone.name for phone in graph.topology.units.phones)], ["", *graph.topology.units.tones]
    names = [f"{phones[p]}{tones[t] and '.'}{tones[t]}_{s}_{a}_{b}" for a, b, p, t, s in graph.labels[1:].tolist()]
    _write_symbols(folder / "states.txt", names)
    _write_symbols(folder / "words.txt", list(map(symbol_name, graph.words)))
    (folder / "words.json").write_text(json.dumps(list(zip(*graph.words, strict=True)), ensure_ascii=False), "utf-8")
    files = {path.name: checksum(path) for path in sorted(folder.iterdir())}
    header = {"format": "graph", "version": VERSION, "key": key, "tying": graph.topology.tying_id, "files": files}
    _write_header(folder, header | {"options": asdict(graph.options)})


def write_packed(source: Path, folder: Path, options: Mapping[str, Any]) -> None:
    """Add the graph in `source`, without its models and with these options, to the files that `folder` has."""
    header = json.loads((source / MARKER).read_bytes())
    if header["version"] < 3:
        raise InputError(f"{source}: is too old to pack; compile it again")
    for name in header["files"]:
        if _MAPPED.fullmatch(name):
            save_compact((folder / name).with_suffix(".npz"), np.load(source / name, "r", allow_pickle=False))
        elif "/" not in name and name not in _UNPACKED and not name.endswith(".bin"):
            shutil.copyfile(source / name, folder / name)
    files = {
        path.relative_to(folder).as_posix(): checksum(path) for path in sorted(folder.rglob("*")) if path.is_file()
    }
    changes = {"key": "", "pack": PACK_VERSION, "files": files, "options": {**header["options"], **options}}
    _write_header(folder, header | changes)


def _seal(header: Mapping[str, Any]) -> int:
    return zlib.crc32(json.dumps({**header, "checksum": 0}, sort_keys=True).encode())


def _write_header(folder: Path, header: Mapping[str, Any]) -> None:
    with replacing_file(folder / MARKER) as temporary:
        temporary.write_text(json.dumps({**header, "checksum": _seal(header)}, ensure_ascii=False, indent=1), "utf-8")


@contextmanager
def _checked_header(folder: Path) -> Iterator[dict[str, Any]]:
    """The header. Another thread checks meanwhile that every file is as it was written."""
    header = json.loads((folder / MARKER).read_bytes())
    check_version(folder, header, "graph", VERSION)
    check_version(folder, {"format": "pack", "version": header.get("pack", 0)}, "pack", PACK_VERSION)
    require(header["checksum"] == _seal(header), f"{MARKER} has been changed")

    def check() -> None:
        for name, value in header["files"].items():
            path = folder / name
            require(_FILE_NAME.fullmatch(name), f"{MARKER} lists a file outside the folder")
            require(path.is_file() and checksum(path) == value, f"{name} is missing, cut short or changed")

    with ThreadPoolExecutor(1) as pool:
        checking = pool.submit(check)
        try:
            yield header
        finally:
            checking.result()


def symbol_name(word: WordSymbol) -> str:
    """OpenFst's symbols cannot hold white space."""
    return percent_escaped(f"{word.text}/{word.lang}/{word.syllables}")


def _write_symbols(path: Path, names: list[str]) -> None:
    """An OpenFst symbol table. A name that comes again gets its number too, since each must be unique."""
    first = {name: number for number, name in reversed(list(enumerate(names, 1)))}
    rows = (
        f"{name if first[name] == number else f'{name}#{number}'}\t{number}\n" for number, name in enumerate(names, 1)
    )
    path.write_text("<eps>\t0\n" + "".join(rows), "utf-8")


def stored_key(folder: Path, *, checked: bool = True) -> str | None:
    """The key of the graph in the folder, or None if there is none, or if it is `checked` and damaged."""
    with suppress(InputError), reading(folder, "graph"):
        if not checked:
            return json.loads((folder / MARKER).read_bytes())["key"]
        with _checked_header(folder) as header:
            return header["key"]
    return None


def stored_options(folder: Path) -> GraphOptions:
    return _options(json.loads((folder / MARKER).read_bytes()))


def copy_models(folder: Path, models: Sequence[Path], options: Mapping[str, Any]) -> bool:
    """Give a graph its own copies of models, so that it outlives them, and tell its decoder these options.

    Its arcs stay as they are. Returns whether anything changed.
    """
    header = json.loads((folder / MARKER).read_bytes())
    kept = {name: value for name, value in header["files"].items() if Path(name).name not in (FILENAME, TUNING)}
    copies = {
        f"{model.name}/{name}" if len(models) > 1 else name: model / name
        for model in models
        for name in (FILENAME, TUNING)
        if (model / name).exists()
    }
    files = kept | {name: checksum(path) for name, path in copies.items()}
    updated = header | {"files": files, "options": {**header["options"], **options}}
    if _seal(updated) == _seal(header):
        return False
    with replacing_folder(folder, MARKER) as temporary:
        for name in kept:
            try:
                os.link(folder / name, temporary / name)
            except OSError:
                shutil.copyfile(folder / name, temporary / name)
        for name, path in copies.items():
            (temporary / name).parent.mkdir(exist_ok=True)
            shutil.copyfile(path, temporary / name)
        _write_header(temporary, updated)
    return True


def check_is_graph(folder: Path) -> None:
    if not (folder / MARKER).is_file():
        raise InputError(f"{folder}: not a compiled graph; make one with 'wfst-asr compile SOURCE -o GRAPH'")


def read_graph(folder: Path, topology: Callable[[], Topology] | None = None) -> Graph:
    """Open a graph with its own model's topology, or with a model's that ties its states the same way.

    That is loaded while the files are being checked.
    """
    check_is_graph(folder)
    with reading(folder, "graph"), _checked_header(folder) as header:
        hmms = topology() if topology else load_topology(model_folders(folder)[0])
        if hmms.tying_id != header["tying"]:
            raise InputError(f"{folder}: was built for another acoustic model; compile it again with --model")
        labels = np.load(folder / "labels.npy", allow_pickle=False)
        require(labels.dtype == LABEL and labels.ndim == 1, "its label table is misshapen")
        limits = (
            hmms.spectral_tree.leaves,
            hmms.pitch_tree.leaves,
            len(hmms.units.phones) + 1,
            len(hmms.units.tones) + 1,
        )
        for name, limit in zip(("spectral", "pitch", "phone", "tone"), limits, strict=True):
            require(within(labels[name], 0, limit), "a label does not fit the model")
        words = _read_words(folder)
        arcs, *rest = _mapped(folder, "network", Network._fields)
        network = Network(arcs.view(PACKED_ARC) if arcs.dtype == STORED_ARC else arcs, *rest)
        network.validate(len(labels), len(words) + 1)
        options, fst = _options(header), _NO_FST if "pack" in header else flat.read(folder / "HCLG.fst")
        rescores = any(name.startswith("ngram-") for name in header["files"])
        ngrams = NGrams(*_mapped(folder, "ngram", NGrams._fields)) if rescores else None
        if ngrams:
            ngrams.validate(len(options.languages))
        prosody = Prosody.load(folder / _PROSODY, hmms) if _PROSODY in header["files"] else None
        origin = Origin.parsed((folder / _ORIGIN).read_bytes()) if _ORIGIN in header["files"] else None
        ports = _ports(folder, header)
        require(ports.dtype == PORT and ports.ndim == 1, "its ports are misshapen")
        require(within(ports["state"], 0, len(fst.states)) and within(ports["output"], 0, len(words) + 1), "bad ports")
        dictation = folder / PACKED_DICTATION if f"{PACKED_DICTATION}/{MARKER}" in header["files"] else None
        graph = Graph(fst, labels, words, hmms, options, ngrams, prosody, network, origin, ports, dictation)
        if header["version"] >= 3 or not options.traits.one_sentence:
            return graph
        flat.validate(fst, len(labels), len(words) + 1)
        return graph.with_loop()


def _options(header: Mapping[str, Any]) -> GraphOptions:
    """Version 1 wrote out the model's own threshold. Before version 3, the one nonterminal was called the gap."""
    options = {**header["options"], "perplexity": header["options"].get("perplexity") or None}
    if header["version"] == 1 and options["threshold"] == options["calibration"]["threshold"]:
        options["threshold"] = None
    return msgspec.convert(options | ({"nonterminals": [ADDED_WORDS]} if "gap" in options else {}), GraphOptions)


def _ports(folder: Path, header: Mapping[str, Any]) -> np.ndarray:
    if "pack" in header:
        return np.zeros(0, PORT)
    if header["version"] >= 3:
        return np.load(folder / _PORTS, allow_pickle=False)
    gap = header["options"].get("gap")
    return np.array(
        [(NO_CONTEXT, gap, 0, NO_CONTEXT_COST, 0, False), (NO_CONTEXT, gap + 1, 0, 0, 0, True)] if gap else [], PORT
    )


def read_grammar(folder: Path) -> FlatFst:
    """G as it was compiled. Its outputs are the graph's words."""
    with reading(folder, "graph"):
        flat.validate(grammar := flat.read(folder / "G.fst"), 1 << 31, len(_read_words(folder)) + 1)
        return grammar


def _mapped(folder: Path, prefix: str, names: tuple[str, ...]) -> list[np.ndarray]:
    paths = (folder / f"{prefix}-{name}.npy" for name in names)
    return [
        np.asarray(np.load(path, "c" if is_worth_mapping(path) else None, allow_pickle=False))
        if path.exists()
        else load_compact(path.with_suffix(".npz"))
        for path in paths
    ]


def _read_words(folder: Path) -> WordTable:
    return WordTable(*json.loads((folder / "words.json").read_bytes()))
