"""Learn pronunciation variants from speech, by forced recognition (Lyu et al., section 3.2.2)."""

import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.model import Model
from wfst_asr.decoder.pruning import Pruning
from wfst_asr.graph.transcripts import Transcript
from wfst_asr.io.manifest import Clip
from wfst_asr.lexicon.lexicon import Lexicons
from wfst_asr.phonology.inventory import language
from wfst_asr.phonology.syllable import NEUTRAL, Syllable, Syllables
from wfst_asr.pipeline.aligner import ForcedAligner, transcribed
from wfst_asr.pipeline.timings import TimedSyllable, heard_syllables
from wfst_asr.rules.cascade import SANDHI, Cascade
from wfst_asr.util.edits import align_sequences
from wfst_asr.util.progress import track

# A tone is heard apart where sandhi is usual and where it is not. Each kind of rule has this context.
_CONTEXTS = {"running-tone": " _ +? []", "ending-tone": " _ (, | . | --)", "initial": "", "final": ""}
# For each kind of syllable: its condition in a rule, and the tones and Finals that it may take.
_TONES: dict[str, dict[str, tuple[str, ...]]] = {
    "cmn": {"": ("1", "2", "3", "4", "5")},
    "nan": {
        "!-*p|-*t|-*k|-*h": ("1", "2", "3", "5", "7"),
        "-*p|-*t|-*k": ("4", "8"),
        "-*h": ("4", "8", "1 -*", "2 -*", "3 -*", "5 -*", "7 -*"),
    },
}
# The prior chance of each substitution. The speech must outweigh it for a variant to be counted.
_TRIAL_PROBABILITY = 0.04
_BATCH = 40
LEAST_SHARE, LEAST_TIMES = 0.05, 4


class Variant(NamedTuple):
    """`times` of the `chances` that `canonical` had, it was heard as `heard`. A tone's are as a rule writes them."""

    part: str
    canonical: str
    heard: str
    times: int
    chances: int


def _item(part: str, value: str) -> str:
    return {"initial": f"{value or 0}-", "final": f"-{value}"}.get(part, value)


def _network(lang: str, part: str) -> str:
    """Rules that let any Initial be any other, or a Final be any near one, or a tone be any."""
    tables = language(lang)
    if part == "tone":
        lines = [f"[{kind}] -> [{new}]" for kind, tones in _TONES[lang].items() for new in tones]
    elif part == "initial":
        lines = [f"[!{_item(part, new)}] -> [{_item(part, new)}]" for new in tables.initials]
    else:
        sounds = {final: tables.phones["", final] for final in tables.finals}
        distinct = {phones: final for final, phones in reversed(sounds.items())}
        lines = []
        for phones, new in distinct.items():
            near = [old for old, others in sounds.items() if _near(others, phones)]
            lines += [f"[{'|'.join(_item(part, old) for old in near)}] -> [{_item(part, new)}]"] if near else []
    return f"language {lang}\nrule any-{part}:\n" + "".join(f"{line} {_TRIAL_PROBABILITY}\n" for line in lines)


def _near(old: tuple[str, ...], new: tuple[str, ...]) -> bool:
    """They share their head, or their tail and glide; or a vowel becomes another plain one."""
    (glide, head, tail), (new_glide, new_head, new_tail) = old, new
    if (head == new_head) != (tail == new_tail):
        return glide == new_glide or head == new_head
    return head != new_head and new_tail == f"-{new_head}" and tail == f"-{head[-1]}"


def _recognise(
    batch: Sequence[tuple[Transcript, np.ndarray]], rules: Cascade, model: Model
) -> Iterator[list[tuple[Syllable, TimedSyllable]]]:
    """Each syllable in its citation form, and as it was heard."""
    aligner = ForcedAligner([parts for parts, _ in batch], model, rules)
    for start, (_, features) in enumerate(batch):
        path = aligner.path(start, features, [Pruning(18, 3000, 50)])
        cited = (s for n in path.words().tolist() for s in aligner.graphs.said[n - 1].reading.syllables)
        yield list(zip(cited, heard_syllables(aligner.graph, path.labels()), strict=True)) if path.complete else []


def _tone_events(expected: Syllables, said: list[tuple[Syllable, TimedSyllable]]) -> Iterator[tuple[str, str, str]]:
    """A tone counts as unchanged where the sandhi rules can explain it. Neutral tones are left to them."""
    if len(expected) != len(said):
        return
    for usual, (cited, heard), after in zip(expected, said, [*said[1:], None], strict=True):
        if cited.boundary == NEUTRAL or not usual.tone:
            continue
        running = after and after[1].start == heard.end and after[0].boundary != NEUTRAL
        kinds = list(_TONES[cited.lang])
        kind = kinds[0 if len(kinds) == 1 else 2 if cited.final[-1] == "h" else cited.final[-1] in "ptk"]
        old, new = f"{cited.tone} {kind}".strip(), heard.syllable.tone
        change = next((each for each in _TONES[cited.lang][kind] if each[0] == str(new)), old)
        yield "running-tone" if running else "ending-tone", old, old if new == usual.tone else change


def _sound_events(
    part: str, expected: Syllables, said: list[tuple[Syllable, TimedSyllable]]
) -> Iterator[tuple[str, str, str]]:
    old, new = [getattr(each, part) for each in expected], [getattr(each.syllable, part) for _, each in said]
    return ((part, old[i], new[j]) for i, j in align_sequences(old, new) if i is not None and j is not None)


def confusions(clips: Iterable[Clip], lang: str, model: Model, lexicons: Lexicons) -> list[Variant]:
    """Compare what a free choice of tones, then of Initials, and then of Finals hears with the canonical form."""
    utterances = [(parts, model.features(analysis)) for _, analysis, parts in transcribed(clips, lexicons)]
    sandhi = [path for path in SANDHI if path.name.startswith(lang)]
    counts: Counter[tuple[str, str, str]] = Counter()
    with tempfile.TemporaryDirectory() as folder:
        networks = {}
        for part in ("tone", "initial", "final"):
            (path := Path(folder) / f"{part}.rules").write_text(_network(lang, part), "utf-8")
            networks[part] = Cascade([path, *sandhi] if part == "tone" else [*sandhi, path])
    canonical_rules, starts = Cascade(sandhi), range(0, len(utterances), _BATCH)
    for batch in track((utterances[at : at + _BATCH] for at in starts), "forced recognition", len(starts)):
        canonical = [tuple(heard.syllable for _, heard in said) for said in _recognise(batch, canonical_rules, model)]
        for part, rules in networks.items():
            for expected, said in zip(canonical, _recognise(batch, rules, model), strict=True):
                counts.update(_tone_events(expected, said) if part == "tone" else _sound_events(part, expected, said))
    chances: Counter[tuple[str, str]] = Counter()
    for (part, old, _), times in counts.items():
        chances[part, old] += times
    return [
        Variant(part, old, new, times, chances[part, old])
        for (part, old, new), times in sorted(counts.items())
        if old != new
    ]


def rule_file(variants: Iterable[Variant], lang: str, least_share: float, least_times: int) -> str:
    """The variants that are common enough, as an accent: rules with their relative frequencies."""
    kept = [v for v in variants if v.times >= max(least_times, least_share * v.chances)]
    text = f"# Variants that 'wfst-asr variants' heard in at least {least_share:.0%} of their chances. Edit freely.\n"
    text += f"language {lang}\n"
    for part, context in _CONTEXTS.items():
        ranked = sorted((v for v in kept if v.part == part), key=lambda v: -v.times / v.chances)
        text += f"\nrule heard-{part}s:{context}\n" if ranked else ""
        for v in ranked:
            # One more chance is counted, so that no rule is certain.
            rewrite = f"[{_item(part, v.canonical)}] -> [{_item(part, v.heard)}]"
            text += f"    {rewrite}  {v.times / (v.chances + 1):.3f}  # {v.times} of {v.chances}\n"
    return text
