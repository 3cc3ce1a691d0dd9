"""Read words, syllables, tones and phones off a forced path."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from wfst_asr.acoustic.model import Model
from wfst_asr.acoustic.statistics import posteriors
from wfst_asr.alignment.forced import Speech
from wfst_asr.decoder.decoder import BestPath
from wfst_asr.graph.folder import Graph
from wfst_asr.graph.transcripts import TranscriptGraphs
from wfst_asr.hmm.units import TONE
from wfst_asr.phonology.inventory import language
from wfst_asr.phonology.romanisation import numbered
from wfst_asr.phonology.script import is_han
from wfst_asr.phonology.syllable import Syllable
from wfst_asr.pipeline.confidence import calibrated
from wfst_asr.pipeline.timings import TimedSyllable, heard_words, phone_starts
from wfst_asr.result import AlignedSyllable, AlignedWord, Alignment, Span, spaced


def read_tiers(
    graphs: TranscriptGraphs, graph: Graph, model: Model, path: BestPath, speech: Speech, ratios: np.ndarray
) -> Alignment:
    """`ratios` says how much worse than the best state each frame's own fits."""
    labels, words, syllables = path.labels(), [], list[AlignedSyllable]()
    for output, (_, heard) in zip(path.words(), heard_words(graph, path.links, path.frames), strict=True):
        _, text, (citation, share) = graphs.said[output - 1]
        letters = list(filter(is_han, text))
        names = letters if len(letters) == len(citation) else list(map(numbered, citation))
        own = [
            _syllable(model, name, cited, one, graphs.contexts[labels[one.start : one.end]], speech)
            for name, cited, one in zip(names, citation, heard, strict=True)
        ]
        measures = {"spectral": float(ratios[heard[0].start : heard[-1].end].mean())}
        trust = round(calibrated(measures, model.tuning.calibration.aligned), 4)
        reading, variant = " ".join(one.reading for one in own), " ".join(one.citation for one in own)
        start, end, lang = own[0].start, own[-1].end, citation[0].lang
        words.append(AlignedWord(text, start, end, trust, lang, reading, variant, round(share, 4)))
        syllables += own
    phones = [Span(name, *speech.span(start, end)) for name, start, end in _phones(graph, labels)]
    return alignment_of(words, syllables, phones)


def alignment_of(words: list[AlignedWord], syllables: list[AlignedSyllable], phones: list[Span]) -> Alignment:
    confidence = sum(word.confidence * len(word.reading.split()) for word in words) / max(len(syllables), 1)
    text = spaced(word.text for word in words)
    return Alignment(text, round(confidence, 4), tuple(words), syllables=tuple(syllables), phones=tuple(phones))


def _syllable(
    model: Model, text: str, cited: Syllable, heard: TimedSyllable, contexts: np.ndarray, speech: Speech
) -> AlignedSyllable:
    """Spellings that sound the same share their phones, so the transcript's is kept if it is one of them."""
    spellings, said = model.units.spellings[cited.lang], heard.syllable
    if spellings.get((cited.initial, cited.final)) == spellings.get((said.initial, said.final)):
        said = cited._replace(tone=said.tone)
    start, end = speech.span(heard.start, heard.end)
    by_pitch = _pitch_tone(model, heard, contexts, speech.tones[heard.start : heard.end])
    return AlignedSyllable(text, start, end, numbered(cited), numbered(said), cited.tone, said.tone, by_pitch)


def _phones(graph: Graph, labels: np.ndarray) -> Iterator[tuple[str, int, int]]:
    starts = phone_starts(graph, labels).tolist()
    for start, end in pairwise(starts):
        if graph.is_speech[labels[start]]:
            yield graph.topology.units.phones[graph.labels["phone"][labels[start]] - 1].name, start, end


def _pitch_tone(model: Model, heard: TimedSyllable, contexts: np.ndarray, pitch: np.ndarray) -> int:
    """Of all the language's tones, the one whose pitch models fit the syllable best."""
    units, tones, toned = model.units, language(heard.syllable.lang).tones, contexts[:, TONE] > 0
    trial, frames = contexts[toned], pitch[toned]

    def cost(tone: int) -> float:
        trial[:, TONE] = units.tone_numbers[tones[tone]]
        return posteriors(model.pitch_alone(), frames, model.pitch_tree.lookup(trial)).cost

    own = [tone for tone, unit in tones.items() if unit.endswith(str(tone)) and unit in units.tone_numbers]
    return min(own, key=cost) if units.declaration.tones else heard.syllable.tone
