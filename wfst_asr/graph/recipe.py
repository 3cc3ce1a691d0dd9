"""Recipes: the TOML files that declare a graph. The keys are described in docs/recipes.md."""

from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wfst_asr.errors import InputError, Place
from wfst_asr.graph.options import Kind
from wfst_asr.io.settings import Setting, read_settings
from wfst_asr.util.languages import ANY_ACCENT, LANGUAGES
from wfst_asr.util.resources import GRAMMARS, MODELS

if TYPE_CHECKING:
    from wfst_asr.grammar.templates.tables import Live

DICTATION = GRAMMARS / "dictation.toml"
DEFAULT_RULES = ("cmn-sandhi.rules", "cmn-common.rules", "nan-sandhi.rules", "nan-common.rules")
_SUFFIXES = {
    **dict.fromkeys((".jsgf", ".gram", ".ini"), "grammar"),
    **dict.fromkeys((".tsv", ".csv", ".txt", ".json"), "words"),
}
# Each topology's copies of a state, unless the recipe says: the mean plus this many deviations.
_SPREADS = {"geometric": 0.0, "finite": 3.0, "hybrid": 0.0, "second-hybrid": 0.0}


@dataclass(frozen=True)
class Recipe:
    """One of `words`, `grammar`, `syllables` and `dictation` says what can be recognised.

    With `dictation`, `words` are added to it. With `spot`, they are keywords.
    """

    words: Path | None = None
    grammar: Path | None = None
    syllables: str | None = None
    dictation: bool = False
    spot: bool = False
    fillers: tuple[Path, ...] = (GRAMMARS / "library" / "fillers.jsgf",)
    fallback: bool = False
    lang: str = "both"
    accent: str = ANY_ACCENT
    rules: tuple[Path, ...] = tuple(GRAMMARS / name for name in DEFAULT_RULES)
    lexicons: tuple[Path, ...] = ()
    model: Path = MODELS
    reject: bool | None = None
    threshold: float | None = None
    loop: bool | None = None
    word_cost: float = 0.0
    least_share: float = 0.03
    language_models: tuple[Path, ...] = ()
    compounds: tuple[Path, ...] = ()
    size: float = 0.6
    switch_cost: float = 2.0
    literal: bool = False
    rescore: bool = True
    fast: bool = False
    dereverberate: bool = False
    duration: str = "geometric"
    duration_spread: float | None = None
    least_duration: float = 0.0
    prosody: Path | None = None
    prosody_scheme: str = "syllables"
    prosody_weight: float = 0.3
    minutes: float | None = None
    gigabytes: float = 8.0

    @property
    def languages(self) -> tuple[str, ...]:
        return LANGUAGES if self.lang == "both" else (self.lang,)

    @property
    def kind(self) -> Kind:
        sources: tuple[Kind, ...] = "dictation", "grammar", "syllables"
        return next((name for name in sources if getattr(self, name)), "keywords" if self.spot else "words")

    @property
    def loops(self) -> bool:
        """Whether a sentence is any number of its words or syllables."""
        return self.kind in ("words", "syllables") and (bool(self.syllables) if self.loop is None else self.loop)

    @property
    def topology(self) -> tuple[str, float, float]:
        spread = _SPREADS[self.duration] if self.duration_spread is None else self.duration_spread
        return self.duration, spread, self.least_duration


_SETTINGS = {
    **dict.fromkeys(("words", "grammar", "model", "prosody"), Setting(Path)),
    **dict.fromkeys(("dictation", "reject", "loop", "literal", "rescore", "fast", "spot"), Setting(bool)),
    **dict.fromkeys(("fallback", "dereverberate"), Setting(bool)),
    **dict.fromkeys(("rules", "lexicons", "language_models", "compounds", "fillers"), Setting(list)),
    "syllables": Setting(str, choices=("base", "tonal")),
    "lang": Setting(str, choices=(*LANGUAGES, "both")),
    "accent": Setting(str),
    "threshold": Setting(float, (0, 1)),
    "word_cost": Setting(float, (-20, 20)),
    "least_share": Setting(float, (0, 1)),
    "size": Setting(float, (0.001, 1)),
    "switch_cost": Setting(float, (0, 100)),
    "duration": Setting(str, choices=tuple(_SPREADS)),
    "duration_spread": Setting(float, (-3, 6)),
    "least_duration": Setting(float, (0, 1)),
    "prosody_scheme": Setting(str, choices=("states", "rates", "syllables")),
    "prosody_weight": Setting(float, (0, 10)),
    "minutes": Setting(float, (0.001, 10**4)),
    "gigabytes": Setting(float, (0.1, 10**4)),
}
assert set(_SETTINGS) == {field.name for field in fields(Recipe)}
# These are turned into a grammar as the recipe is read.
_TEMPLATES = {
    **dict.fromkeys(("sentences", "intents", "without"), Setting(object)),
    **dict.fromkeys(("wildcards", "in_area"), Setting(bool)),
    "home": Setting(Path),
    "sayings": Setting(list),
}


def read_recipe(source: Path, lang: str | None = None, model: Path | None = None, accent: str | None = None) -> Recipe:
    """The recipe in a `.toml` file, or the default one for a word list or a grammar. Arguments override it."""
    suffix = source.suffix.lower()
    if suffix != ".toml" and suffix not in _SUFFIXES:
        remedy = "give a recipe (.toml), a word list (.tsv, .csv, .txt, .json), a .jsgf or Rhasspy's .ini"
        raise InputError(f"{source}: not a source; {remedy}")
    settings: dict[str, Any] = _read_toml(source) if suffix == ".toml" else {_SUFFIXES[suffix]: source}
    recipe = Recipe(**settings)
    return replace(recipe, lang=lang or recipe.lang, model=model or recipe.model, accent=accent or recipe.accent)


def live_recipe(source: Path, live: "Live") -> Recipe:
    """A recipe of templates, for the home of a running Home Assistant."""
    return Recipe(**_read_toml(source, live))


def located(accent: str, folder: Path = Path()) -> str:
    """With its whole path, if it is a file."""
    return str((folder / accent).resolve()) if accent.endswith(".rules") else accent


def _read_toml(path: Path, live: "Live | None" = None) -> dict[str, Any]:
    settings, places = read_settings(path, _SETTINGS | _TEMPLATES, GRAMMARS, MODELS)
    sources = [key in settings for key in ("grammar", "sentences", "syllables")]
    if sum(sources) + bool(settings.get("words") or settings.get("dictation")) != 1:
        choices = 'words = "list.tsv", grammar = "file.jsgf", sentences = "zh-TW", syllables = "base"'
        raise Place(path, 1).error(f"give one of {choices} and dictation = true")
    if live and "sentences" not in settings:
        raise Place(path, 1).error('Home Assistant needs a recipe of templates; give sentences = "zh-TW"')
    if settings.get("spot") and (not settings.get("words") or settings.get("dictation")):
        raise places["spot"].error('spot needs a list of keywords; give words = "list.txt" and no other source')
    if settings.get("fallback") and (settings.get("dictation") or settings.get("spot")):
        raise places["fallback"].error("fallback goes with a grammar or a list of commands; delete it")
    geometric = settings.get("duration", "geometric") == "geometric"
    if geometric and (key := next((key for key in ("duration_spread", "least_duration") if key in settings), None)):
        raise places[key].error(f'{key} needs a topology; add duration = "hybrid"')
    if not geometric and "prosody" in settings:
        raise places["prosody"].error("prosody and duration both model how long states last; keep one")
    if templates := {key: settings.pop(key) for key in _TEMPLATES if key in settings}:
        if "sentences" not in templates:
            raise places[first := next(iter(templates))].error(f'{first} goes with templates; add sentences = "zh-TW"')
        from wfst_asr.grammar.templates.recipes import grammar_file

        settings["grammar"] = grammar_file(path, templates, places, settings.get("lexicons", ()), live)
    return settings | {"accent": located(settings.get("accent", ANY_ACCENT), path.parent)}
