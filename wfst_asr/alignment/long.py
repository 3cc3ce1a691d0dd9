"""Align a script of any length and faithfulness: place its phrases, force each chunk, and say what does not match."""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise

import numpy as np

from wfst_asr.acoustic.model import Model
from wfst_asr.alignment.account import Heard, account
from wfst_asr.alignment.forced import force
from wfst_asr.alignment.phrases import Phrase
from wfst_asr.alignment.placing import Chunk, Placer
from wfst_asr.alignment.script import ScriptLine
from wfst_asr.alignment.spool import Spool
from wfst_asr.alignment.text import transcript_of
from wfst_asr.alignment.tiers import read_tiers
from wfst_asr.lexicon.lexicon import Lexicons, Part
from wfst_asr.phonology.syllable import PAUSE
from wfst_asr.pipeline.aligner import ForcedAligner
from wfst_asr.pipeline.fit import likelihood_ratios
from wfst_asr.pipeline.timings import heard_words
from wfst_asr.result import Alignment
from wfst_asr.rules.cascade import Cascade

_BATCH, _SYLLABLE_FRAMES = 20, 35


def align_script(
    lines: Sequence[ScriptLine], phrases: Sequence[Phrase], spool: Spool, model: Model, rules: Cascade,
    lexicons: Lexicons,
) -> Alignment:  # fmt: skip
    placer, chunks, unwritten = Placer(phrases, spool, model), [], []
    for numbers, frames in _regions(lines, phrases, spool):
        placing = placer.placed(numbers, frames)
        chunks += placing.chunks
        unwritten += [(n, spool.seconds(own[0]), spool.seconds(own[-1])) for n, own in placing.unwritten]
    heard = dict[int, Heard]()
    for at in range(0, len(chunks), _BATCH):
        batch = chunks[at : at + _BATCH]
        transcripts = [transcript_of(_parts(chunk, phrases), lexicons[chunk.lang]) for chunk in batch]
        aligner = ForcedAligner(transcripts, model, rules)
        for entry, chunk in enumerate(batch):
            heard.update(_forced(chunk, phrases, spool, model, aligner, entry))
    return account(lines, phrases, heard, unwritten)


def _regions(lines: Sequence[ScriptLine], phrases: Sequence[Phrase], spool: Spool) -> Iterator[tuple[range, range]]:
    """Phrases, and the frames to look for them in: all of them, unless a line has times of its own."""
    for times, group in groupby(range(len(phrases)), lambda n: lines[phrases[n].line].times):
        own = list(group)
        yield range(own[0], own[-1] + 1), spool.within(*times) if times else range(len(spool))


def _parts(chunk: Chunk, phrases: Sequence[Phrase]) -> Iterator[Part]:
    for number in chunk.phrases:
        first, *rest = phrases[number].words[chunk.lang]
        yield from (first._replace(boundary=first.boundary or PAUSE), *rest)


def _forced(
    chunk: Chunk, phrases: Sequence[Phrase], spool: Spool, model: Model, aligner: ForcedAligner, entry: int
) -> Iterator[tuple[int, Heard]]:
    speech = spool.speech(chunk.frames)
    path, features = force(aligner, model, entry, speech)
    if not path.complete:
        return
    ratios = likelihood_ratios(model, aligner.decoder.scorer, features, path.labels())[0][:, 0]
    whole = read_tiers(aligner.graphs, aligner.graph, model, path, speech, ratios)
    spans = [[one[1:] for one in own] for _, own in heard_words(aligner.graph, path.links, path.frames)]
    misfits = _misfits(ratios, np.concatenate(spans))
    starts = [[part.start for part in phrases[n].words[chunk.lang] if part.readings] for n in chunk.phrases]
    words = np.cumsum([0, *map(len, starts)])
    syllables = np.cumsum([0, *map(len, spans)])[words]
    for at, (first, last) in enumerate(pairwise(syllables)):
        own = whole.words[words[at] : words[at + 1]]
        phones = tuple(phone for phone in whole.phones if own[0].start <= phone.start < own[-1].end)
        # A pause between two phrases counts against the first.
        fits = np.append(misfits[0] * (not at), misfits[2 * first + 1 : 2 * last + 1])
        yield chunk.phrases[at], Heard(own, whole.syllables[first:last], phones, starts[at], fits, chunk.found)


def _misfits(ratios: np.ndarray, syllables: np.ndarray) -> np.ndarray:
    """For each pause and syllable by turns: a syllable's mean, and a pause's sum as if over a slow syllable."""
    edges = np.array([0, *syllables.ravel(), len(ratios)])
    lengths = np.diff(edges)
    lengths[::2] = _SYLLABLE_FRAMES
    return np.diff(np.append(0, np.cumsum(ratios))[edges]) / lengths
