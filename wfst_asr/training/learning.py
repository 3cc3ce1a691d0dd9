"""Learn a user's voice, words, spellings and sentences from corrected clips, all together or not at all."""

import logging
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from wfst_asr.errors import InputError
from wfst_asr.io.clips import read_clips, skip
from wfst_asr.io.manifest import Clip
from wfst_asr.lexicon.lexicon import Lexicons
from wfst_asr.normalisation.tokens import read_out
from wfst_asr.phonology.script import from_simplified, is_han, is_simplified
from wfst_asr.pipeline.engine import Engine
from wfst_asr.pipeline.recognition import recognize
from wfst_asr.pipeline.segmenter import Utterance
from wfst_asr.pipeline.user import FILES, MARKER, Sentence, User
from wfst_asr.training.corrections import Pairing, readable, revised_spellings, words_in
from wfst_asr.training.enrolment import extended_profile
from wfst_asr.util.resources import digest
from wfst_asr.util.storage import check_replaceable, claimed, replacing_folder

# Past these, the oldest are forgotten.
MOST_SENTENCES, MOST_WORDS = 20_000, 2000
_log = logging.getLogger(__name__)


class Learnt(NamedTuple):
    """How many sentences were new, the words and spellings that they added, and the speech now in the voice."""

    sentences: int
    words: list[str]
    spellings: list[tuple[str, str]]
    seconds: float


def learn(folder: Path, clips: Sequence[Clip], engine: Engine) -> Learnt:
    """Each clip has its text and its language. With a graph that is not dictation, no words are learnt."""
    check_replaceable(folder, MARKER)
    folder.parent.mkdir(parents=True, exist_ok=True)
    with claimed(folder) as free:
        if not free:
            raise InputError(f"{folder.name}: this user is already being learnt; wait for that to finish")
        old = User.load(folder) if (folder / MARKER).exists() else User()
        new, count = _updated(old, clips, engine)
        if count:
            with replacing_folder(folder, MARKER) as temporary:
                if folder.exists():
                    shutil.copytree(
                        folder, temporary, symlinks=True, dirs_exist_ok=True,
                        ignore=lambda within, _: FILES if Path(within) == folder else (),
                    )  # fmt: skip
                new.save(temporary)
    words = [word.word for word in new.words if word not in old.words]
    spellings = [spelling[:2] for spelling in new.spellings if spelling not in old.spellings]
    return Learnt(count, words, spellings, new.profile.seconds if new.profile else 0.0)


def _updated(old: User, clips: Sequence[Clip], engine: Engine) -> tuple[User, int]:
    """The voice comes first, so that the errors which are left are those of words."""
    lexicons, fresh, spoken = Lexicons(), dict[Clip, Sentence](), list[Clip]()
    simplified, before = is_simplified("".join(clip.text for clip in clips)), engine.with_profile(old.profile)
    known = {(each.id, each.text) for each in old.sentences} if old.profile else set()
    for clip, samples in _audible(clips):
        text = " ".join(read_out(from_simplified(clip.text) if simplified else clip.text, clip.lang).split())
        sentence = Sentence(text, clip.lang, id=digest([samples.tobytes()])[:12])
        if (sentence.id, text) in known:
            continue
        fresh[clip], lexicon, text = sentence, lexicons[clip.lang], old.as_in_graph(text, clip.lang)
        if not all(part.readings for part in lexicon.divided(text)):
            text = readable(text, Pairing.of(Sentence(text, clip.lang, _heard(before, samples))).heard, lexicon)
        spoken.append(replace(clip, text=text))
    if not fresh:
        return old, 0
    _log.info("learning the voice from %d sentences", len(fresh))
    profile = extended_profile(engine.trained, spoken, old.profile)
    after = engine.with_profile(profile)
    added = [fresh[clip]._replace(heard=_heard(after, samples)) for clip, samples in _audible(list(fresh))]
    # A romanised line teaches the voice alone. A clip that is corrected again replaces its earlier text.
    written, ids = [each for each in added if each.heard and any(map(is_han, each.text))], {x.id for x in added}
    sentences = [*(each for each in old.sentences if each.id not in ids), *added][-MOST_SENTENCES:]
    vocabulary = {word[:2] for word in engine.graph.words}
    user = User(old.words, revised_spellings(old.spellings, sentences, written, vocabulary), sentences, profile)
    listed = {(word.word, word.lang) for word in old.words}
    words = list(old.words)
    for each in written:
        usual = each._replace(text=user.as_in_graph(each.text, each.lang))
        for word in words_in(usual, lexicons[each.lang], vocabulary):
            if word.word in each.text and (word.word, word.lang) not in listed:
                listed.add((word.word, word.lang))
                words.append(word)
    return replace(user, words=words[-max(MOST_WORDS, len(old.words)) :]), len(added)


def _audible(clips: Sequence[Clip]) -> Iterator[tuple[Clip, np.ndarray]]:
    for clip, samples in read_clips(clips):
        if isinstance(samples, InputError):
            skip(clip, samples)
        else:
            yield clip, samples


def _heard(engine: Engine, samples: np.ndarray) -> str:
    outcomes = recognize(engine, Utterance(0, samples)).outcomes if engine.traits.free_text else ()
    return " ".join(word.text for outcome in outcomes for word in outcome.result.words)
