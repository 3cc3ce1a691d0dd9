"""Fill the caches on a second core while a first graph builds, so that neither it nor the first clip waits."""

from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path

from wfst_asr.graph.recipe import Recipe
from wfst_asr.util.code import code_key
from wfst_asr.util.parallel import default_jobs
from wfst_asr.util.resources import cache_dir, digest


def preparation(recipe: Recipe) -> Callable[[], None] | None:
    """The work that is still to be done for a graph of this kind, if there is any and a core to do it on."""
    code = code_key("wfst_asr.graph.hclg", "wfst_asr.warm_up.kernels")
    done = cache_dir() / f"kernels-{digest([code, version('numba'), str(recipe.dictation), recipe.model.name])}"
    return None if done.exists() or default_jobs() < 2 else partial(_prepare, recipe, done)


def _prepare(recipe: Recipe, done: Path) -> None:
    from wfst_asr.acoustic.loading import load_model
    from wfst_asr.graph.builder import Pronunciation
    from wfst_asr.graph.hclg import load_kernels
    from wfst_asr.hmm.folders import model_folders
    from wfst_asr.warm_up.kernels import warm_up

    # In the order that the build needs them. It is busy with the Mandarin dictionary meanwhile.
    if recipe.dictation:
        rules, lexicons = Pronunciation.of(recipe)
        lexicons[recipe.languages[-1]], rules.stages
    model = load_model(model_folders(recipe.model)[0])
    load_kernels(model)
    warm_up(model, dictation=recipe.dictation)
    done.touch()
