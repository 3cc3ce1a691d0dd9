"""Write a graph, one model and its converted networks as one small folder that needs no compiler and no network."""

import shutil
from dataclasses import replace
from pathlib import Path

from wfst_asr.acoustic.loading import choose_model
from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.tandem.model import TandemModel
from wfst_asr.acoustic.tandem.runtime import keep
from wfst_asr.errors import InputError
from wfst_asr.graph.compiler import cached_dictation
from wfst_asr.graph.folder import MARKER, PACKED_DICTATION, Graph, check_is_graph, read_graph, write_packed
from wfst_asr.graph.recipe import DICTATION, read_recipe
from wfst_asr.hmm.folders import FILENAME, TUNING, model_folders
from wfst_asr.second_pass import networks
from wfst_asr.util.storage import check_replaceable, replacing_folder


def write_pack(
    source: Path, output: Path, model_name: Path | None = None, dictation: Path | None = None,
    *, second_pass: bool = False,
) -> int:  # fmt: skip
    """Returns its size in bytes. A graph with free text or a fallback takes its dictation with it."""
    for given in filter(None, (source, dictation)):
        check_is_graph(given)
        if given.resolve().is_relative_to(output.resolve()) or output.resolve().is_relative_to(given.resolve()):
            raise InputError(f"{output}: would overwrite the graph or be inside it; choose another folder")
    check_replaceable(output, MARKER)
    model_folder = model_folders(model_name, source)[0]
    model = choose_model([model_folder])
    graph = read_graph(source, lambda: model)
    if dictation and not graph.options.traits.one_sentence:
        raise InputError(f"{source}: is not a grammar or a list of commands; leave out --dictation")
    dictation = dictation or _dictation_for(graph, model_name)
    options = (read_graph(dictation, lambda: model) if dictation else graph).options
    if dictation and not options.traits.free_text:
        raise InputError(f"{dictation}: is not dictation; give a graph whose recipe says dictation = true")
    if second_pass and not (options.wants_second_pass and isinstance(model, TandemModel)):
        raise InputError(f"{source}: has no second pass with this model; leave out --second-pass")
    with replacing_folder(output, MARKER) as folder:
        for name in (name for name in (FILENAME, TUNING) if (model_folder / name).exists()):
            shutil.copyfile(model_folder / name, folder / name)
        _write_networks(model, folder, second_pass=second_pass)
        if dictation:
            (folder / PACKED_DICTATION).mkdir()
            write_packed(dictation, folder / PACKED_DICTATION, {"fast": not second_pass})
        write_packed(source, folder, {"fast": not second_pass})
    return sum(path.stat().st_size for path in output.rglob("*") if path.is_file())


def _dictation_for(graph: Graph, model_name: Path | None) -> Path | None:
    if graph.dictation or not (graph.has_free_text or graph.options.fallback):
        return graph.dictation
    languages = graph.options.languages
    return cached_dictation(read_recipe(DICTATION, "both" if len(languages) > 1 else languages[0], model_name))


def _write_networks(model: Model, folder: Path, *, second_pass: bool) -> None:
    if not isinstance(model, TandemModel):
        return
    packed = model.encoder.weights._replace(pack=folder)
    keep(replace(model.encoder, weights=packed).cached_path(), model.encoder.prepare())
    if second_pass:
        for path, data in zip(networks.cached_paths(packed), networks.parts(model.encoder.weights), strict=True):
            keep(path, data)
