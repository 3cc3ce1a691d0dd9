"""What every benchmark needs: the corpus, compiled graphs, and results."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from wfst_asr import Recognizer, Result
from wfst_asr.acoustic.loading import load_model
from wfst_asr.evaluation.error_rates import Rate, character_error, clip_error
from wfst_asr.graph.compiler import compile_graph
from wfst_asr.graph.recipe import DICTATION, Recipe, read_recipe
from wfst_asr.io.clips import read_clips
from wfst_asr.io.manifest import Clip, read_manifest
from wfst_asr.lexicon.lexicon import Lexicons, Unpronounceable
from wfst_asr.loading import Source
from wfst_asr.phonology.script import comparable
from wfst_asr.pipeline.engine import Engine
from wfst_asr.training.enrolment import supervised_profile
from wfst_asr.util.languages import LANGUAGES
from wfst_asr.util.parallel import default_jobs, ordered_map
from wfst_asr.util.resources import MODELS

BUILD = Path(__file__).resolve().parent.parent / "build"
WORK = BUILD / "bench"
Speech = list[tuple[Clip, np.ndarray]]
_TUNED_ON = ("cmn-aishell", "cmn-commands", "cmn-wake", "nan-700", "nan-kinmen", "nan-yunlin")


class Bench:
    def __init__(self, corpus: Path, split: str, model: str = "standard", *, fast: bool = False) -> None:
        self.corpus, self.split, self.model, self.fast = corpus, split, model, fast
        self.speech: Callable[[str], Speech] = cache(self._speech)
        self.results: Callable[[str, Path], list[Result]] = cache(self._results)
        WORK.mkdir(parents=True, exist_ok=True)

    def manifest(self, name: str) -> Path:
        """Of the split, or of `dev` for a set that has no other."""
        path = self.corpus / f"{name}.{self.split}.tsv"
        return path if path.exists() else self.corpus / f"{name}.dev.tsv"

    def _speech(self, name: str) -> Speech:
        clips = read_clips(read_manifest(self.manifest(name)))
        return [(clip, samples) for clip, samples in clips if isinstance(samples, np.ndarray)]

    def _results(self, name: str, graph: Path) -> list[Result]:
        return recognize(self.recognizer(graph), (samples for _, samples in self.speech(name)))

    def recognizer(self, graph: Path, *, fast: bool = False, **options: Path | None) -> Recognizer:
        return Recognizer.load(graph, model=self.model, fast=fast or self.fast, **options)

    def engine(self, graph: Path) -> Engine:
        return Source(graph, model=Path(self.model), fast=self.fast).engine()

    def with_profile(self, graph: Path, clips: Sequence[Clip]) -> Recognizer:
        supervised_profile(load_model(MODELS / self.model), clips).save(WORK / "profile")
        return self.recognizer(graph, profile=WORK / "profile")

    def vocabulary(self, name: str) -> Path:
        return compiled(name, Recipe(words=self.corpus / "vocab" / f"{name}.tsv"))

    def error(self, name: str, results: Sequence[Result], measure: Callable[..., Rate] = clip_error) -> Rate:
        return measure((clip.text, result.text) for (clip, _), result in zip(self.speech(name), results, strict=True))

    def characters(self, name: str, results: Sequence[Result]) -> Rate:
        return self.error(name, results, character_error)

    def enrolment(self, name: str, speaker: str, seconds: float) -> list[Clip]:
        """The speaker's first `adapt` clips, up to a length that counts their silences too."""
        clips = [clip for clip in read_manifest(self.corpus / f"{name}.adapt.tsv") if clip.speaker == speaker]
        return clips[: int((np.cumsum([(clip.end or 0) - clip.start for clip in clips]) <= seconds).sum())]


def compiled(name: str, recipe: Recipe) -> Path:
    compile_graph(recipe, WORK / name)
    return WORK / name


def dictation(lang: str = "both", accent: str = "any") -> Path:
    output = BUILD / "dictation" if lang == "both" else WORK / f"dictation-{lang}-{accent}"
    compile_graph(read_recipe(DICTATION, lang, accent=accent), output)
    return output


def without_rules(recipe: Recipe) -> Recipe:
    return replace(recipe, rules=())


def recognize(recognizer: Recognizer, recordings: Iterable[np.ndarray]) -> list[Result]:
    return list(ordered_map(recognizer.recognize, recordings, default_jobs()))


def _pronounceable(lexicons: Lexicons, text: str) -> bool:
    try:
        return bool(lexicons.pronounce(text, LANGUAGES))
    except Unpronounceable:
        return False


def phrase_grammar(name: str, speech: Speech, count: int, seed: int) -> tuple[Path, list[bool]]:
    """A plain JSGF grammar of some of the clips' texts, with no readings, and which clips it covers."""
    texts = list(dict.fromkeys(clip.text for clip, _ in speech))
    chosen = [texts[i] for i in np.random.default_rng(seed).permutation(len(texts))[:count]]
    chosen = list(filter(partial(_pronounceable, Lexicons()), chosen))
    source = WORK / f"{name}.jsgf"
    quoted = ('"{}"'.format(re.sub(r'(["“”＂\\])', r"\\\1", text)) for text in chosen)
    source.write_text(f"public <phrase> = {' | '.join(quoted)};\n", "utf-8")
    keys = set(map(comparable, chosen))
    return compiled(name, Recipe(grammar=source)), [comparable(clip.text) in keys for clip, _ in speech]


def sample(speech: Speech, count: int) -> Speech:
    """Up to so many, evenly spaced."""
    return speech[:: -(-len(speech) // count)]


def share(flags: Sequence[bool]) -> str:
    return f"{np.mean(flags):.1%} ({sum(flags)} of {len(flags)})" if len(flags) else ""


def shown(rate: Rate) -> str:
    return "{:.1f}% ({:.1f}–{:.1f})".format(rate.percent, *rate.interval())


def _named(cell: object) -> str:
    """A set's name is written as code, with a star if the set was tuned on."""
    name = str(cell).strip("`")
    return f"`{name}`" + "\\*" * (name in _TUNED_ON) if re.fullmatch(r"(cmn|nan)-[\w-]+", name) else str(cell)


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(_named, cells))} |", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def reliability(confidences: np.ndarray, correct: np.ndarray) -> None:
    """Accuracy by confidence, and the expected calibration error over ten bins."""
    header("Confidence", "Words", "Mean confidence", "Right")
    for low in range(0, 10, 2):
        if (inside := np.minimum(confidences * 10 // 2 * 2, 8) == low).any():
            row(
                f"{low / 10:.1f}–{(low + 2) / 10:.1f}",
                inside.sum(),
                f"{confidences[inside].mean():.2f}",
                f"{correct[inside].mean():.2f}",
            )
    gaps = np.bincount(np.minimum(confidences * 10, 9).astype(int), confidences - correct)
    print(f"\nExpected calibration error: {np.abs(gaps).sum() / len(correct):.3f}")
