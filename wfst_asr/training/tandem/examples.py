"""The jobs that workers do: align a batch of clips, or simulate a batch of examples."""

from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfst_asr.acoustic.analysis import PAD_FRAMES, analyse
from wfst_asr.acoustic.loading import load_model
from wfst_asr.acoustic.pitch import TONE_FEATURES, tone_features
from wfst_asr.acoustic.tandem.encoder import MELS, log_mels
from wfst_asr.acoustic.tandem.projection import in_pairs
from wfst_asr.graph.transcripts import transcript
from wfst_asr.hmm.topology import load_topology
from wfst_asr.hmm.units import Units
from wfst_asr.io.clips import read_clips
from wfst_asr.io.manifest import Clip
from wfst_asr.lexicon.lexicon import Lexicons
from wfst_asr.phonology.inventory import language
from wfst_asr.phonology.syllable import Syllables
from wfst_asr.pipeline.aligner import ForcedAligner
from wfst_asr.rules.cascade import Cascade
from wfst_asr.training.tandem.selection import Inventory
from wfst_asr.training.tandem.simulation import plans_for, simulated
from wfst_asr.training.tandem.speech import aligned, index_path, read_speech, save_speech, targets_of
from wfst_asr.training.tandem.splicing import Plan, spliced
from wfst_asr.training.tandem.surroundings import Surroundings
from wfst_asr.util.storage import group

# A pair of frames, with the spectral and pitch state and the language of each.
PAIR = np.dtype([("mels", "<f2", (2, MELS)), ("tones", "<f2", 2 * TONE_FEATURES), ("targets", "<u2", (2, 3))])
_SPOKEN_FORMS = 12
_lexicons, _rules = cache(Lexicons), cache(Cascade)


class AlignmentJob(NamedTuple):
    """Clips to align with the model in a folder, into the file `speech`."""

    model: Path
    clips: Sequence[Clip]
    speech: Path


class SimulationJob(NamedTuple):
    """Utterances of the `speech` files by number, to be `changed` at random or `kept` as they are.

    The `sentences` are said with their syllables. `surroundings` is a file of noises and rooms.
    """

    model: Path
    speech: tuple[Path, ...]
    changed: np.ndarray
    kept: np.ndarray
    sentences: Sequence[Syllables]
    surroundings: Path
    seed: tuple[int, ...]


def align(job: AlignmentJob) -> None:
    if index_path(job.speech).exists():
        return
    model = load_model(job.model)
    aligner = ForcedAligner([transcript(clip, _lexicons()) for clip in job.clips], model)
    utterances = {}
    for number, (clip, samples) in enumerate(read_clips(job.clips)):
        if not isinstance(samples, np.ndarray) or not (analysis := analyse(samples)).has_speech:
            continue
        if len(labels := aligner.labels(number, model.features(analysis))):
            utterances[number] = aligned(clip, samples, analysis, labels)
    save_speech(job.speech, utterances)


@lru_cache(1)
def _inventory(model: Path, speech: tuple[Path, ...], lang: str) -> Inventory:
    units = load_topology(model).units
    tones = [units.tone_numbers[tone] for tone in language(lang).tones.values()]
    return Inventory([each for each in read_speech(speech) if each.frames["tone"].max() in tones], units)


def _sentences(job: SimulationJob, units: Units, rng: np.random.Generator) -> Iterator[Plan]:
    for sentence in job.sentences:
        forms, shares = zip(*_rules().apply(sentence, _SPOKEN_FORMS), strict=True)
        form = forms[rng.choice(len(forms), p=np.divide(shares, sum(shares)))]
        if fragments := _inventory(job.model, job.speech, form[0].lang).fragments(form, rng):
            yield spliced(fragments, units, rng)


def _example(samples: np.ndarray, states: np.ndarray) -> np.ndarray:
    clip = analyse(samples)
    example = np.zeros((len(states) + 1) // 2, PAIR)
    example["mels"] = in_pairs(log_mels(clip)).reshape(-1, 2, MELS)
    example["tones"] = in_pairs(tone_features(clip.pitch))
    example["targets"] = in_pairs(states).reshape(-1, 2, 3)
    return example


def simulate(job: SimulationJob) -> list[np.ndarray]:
    """Each utterance's PAIRs. The same job always gives the same."""
    with np.load(job.surroundings) as stored:
        surroundings = Surroundings(list(group("noises", stored).values()), stored["rooms"])
    topology, rng, everything = load_topology(job.model), np.random.default_rng(job.seed), list(read_speech(job.speech))
    plans = plans_for([everything[n] for n in job.changed], topology.units, rng) if len(job.changed) else ()
    made = list(simulated([*plans, *_sentences(job, topology.units, rng)], topology, surroundings, rng))
    for frames, _ in (everything[number] for number in job.kept):
        made.append(
            (frames["samples"][PAD_FRAMES:-PAD_FRAMES].astype(np.float32).ravel(), targets_of(frames, topology))
        )
    return [_example(samples, states) for samples, states in made]
