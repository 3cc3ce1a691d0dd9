"""What a recipe's graph is made from, as a key that tells whether it is up to date. Needs no pynini."""

import zipfile
from pathlib import Path

from wfst_asr.acoustic.model import FILENAME
from wfst_asr.errors import InputError
from wfst_asr.graph.recipe import Recipe
from wfst_asr.lexicon.dictionary import dictionary_key
from wfst_asr.lexicon.lexicon import COUNTS, TABLES
from wfst_asr.phonology.syllable import LANGUAGES
from wfst_asr.resources import MODELS, PACKAGE, cache_dir, digest, source_files
from wfst_asr.search.confidence import read_calibration
from wfst_asr.storage import reading

# The settings that change a graph's arcs. Files count by their contents, and the rest need no rebuild.
_SHAPING = (
    "kind", "lang", "accent", "syllables", "loop", "word_cost", "least_share", "size", "switch_cost", "literal",
    "rescore", "topology",
)  # fmt: skip
_SHAPING_PARTS = ("header", "spectral_tree", "pitch_tree", "stay", "lengths")
_CODE = ("acoustic/units.py", "acoustic/unit_sets.py", "search/network.py")


def rule_files(recipe: Recipe) -> list[Path]:
    """Those of the recipe's languages. A syllable loop prints tones as they are spoken, so it has none."""
    if recipe.syllables or recipe.lang == "both":
        return [] if recipe.syllables else list(recipe.rules)
    from wfst_asr.rules.syntax import read_rules

    return [path for path in recipe.rules if read_rules(path).lang in recipe.languages]


def tables(recipe: Recipe) -> list[Path]:
    unused = set(LANGUAGES) - set(recipe.languages)
    return [*(path for path in TABLES if path.stem not in unused), *recipe.lexicons]


def input_key(recipe: Recipe) -> str:
    """Stands for the settings, the contents of every file that they lead to, and the compiler itself."""
    paths = [*rule_files(recipe), *tables(recipe), *recipe.language_models]
    paths += filter(None, (recipe.words, recipe.prosody))
    paths += [MODELS / f"{lang}.lm.npz" for lang in recipe.languages if recipe.dictation]
    for grammar in [recipe.grammar] if recipe.grammar else recipe.compounds:
        from wfst_asr.grammar.jsgf_imports import Grammars

        paths += Grammars(grammar).paths()
    if missing := [path for path in paths if not path.is_file()]:
        raise InputError(f"{missing[0]}: no such file; check the path")
    with reading(recipe.model / FILENAME, "acoustic model"), zipfile.ZipFile(recipe.model / FILENAME) as model:
        shape = [
            (member.filename, member.CRC) for member in model.infolist() if member.filename.startswith(_SHAPING_PARTS)
        ]
    code = [*source_files("graph", "grammar", "rules"), *(PACKAGE / name for name in _CODE)]
    return digest(
        [repr([getattr(recipe, name) for name in _SHAPING]), repr(shape), dictionary_key(COUNTS), *paths, *code]
    )


def options_of(recipe: Recipe) -> dict[str, object]:
    """What the decoder is told."""
    calibration = read_calibration()
    rejects = recipe.reject if recipe.reject is not None else recipe.kind == "grammar" or recipe.threshold is not None
    threshold = calibration["threshold"] if recipe.threshold is None else recipe.threshold
    return {
        "kind": recipe.kind,
        "languages": list(recipe.languages),
        "duration": list(recipe.topology),
        "prosody": [recipe.prosody_scheme, recipe.prosody_weight],
        "threshold": threshold * rejects,
        "calibration": calibration,
    }


def cache_folder(recipe: Recipe) -> Path:
    """Where a dictation graph that has no folder of its own is kept."""
    return cache_dir() / f"dictation-{recipe.lang}-{digest([repr(recipe)])[:8]}"
