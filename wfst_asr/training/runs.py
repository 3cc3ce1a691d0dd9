"""What every run of training does first and last: check the clips, claim a work folder, and hand over the model."""

import logging
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from wfst_asr.errors import InputError
from wfst_asr.graph.transcripts import transcript
from wfst_asr.hmm.folders import FILENAME, TUNING
from wfst_asr.hmm.units import Units
from wfst_asr.io.manifest import Clip
from wfst_asr.lexicon.dictionary import dictionary_key
from wfst_asr.lexicon.lexicon import COUNTS, TABLES, Lexicons
from wfst_asr.rules.cascade import SANDHI
from wfst_asr.util.code import code_key
from wfst_asr.util.resources import digest
from wfst_asr.util.storage import claimed, replacing_file

SET_ASIDE = "set-aside.tsv"
FEWEST_CLIPS = 20
UNREADABLE = "its audio cannot be read, is shorter than its times, or holds no speech"
_log = logging.getLogger(__name__)


@contextmanager
def work_folder(parent: Path, clips: Sequence[Clip], trainer: str, *settings: str | Path) -> Iterator[Path]:
    """The folder for these clips and settings, which no other process may use meanwhile.

    It is another one if the lexicons, the rules or the code of the module `trainer` change.
    """
    sizes = [(c.id, str(c.audio), c.audio.stat().st_size, c.start, c.end, c.lang, c.text, c.reading) for c in clips]
    channels = [repr((n, clip.channel)) for n, clip in enumerate(clips) if clip.channel is not None]
    knowledge = dictionary_key(COUNTS), *TABLES, *SANDHI, code_key(trainer)
    work = parent.resolve() / digest([repr(sizes), *channels, *knowledge, *settings])
    work.mkdir(parents=True, exist_ok=True)
    with claimed(work) as free:
        if not free:
            raise InputError(f"{parent}: another training is using it; wait, or give another --work")
        yield work


def copy_model(source: Path, output: Path) -> None:
    for name in (TUNING, FILENAME):
        with replacing_file(output / name) as temporary:
            shutil.copyfile(source / name, temporary)


def usable_clips(clips: Sequence[Clip], units: Units, set_aside: dict[Clip, str]) -> list[Clip]:
    """Find what can be found before any long work: missing files, and text that cannot be pronounced."""
    usable, lexicons = [], Lexicons()
    for clip in sorted(clips, key=lambda clip: (str(clip.audio), clip.start)):
        try:
            if not clip.audio.is_file():
                raise ValueError(f"{clip.audio} does not exist; check the path")
            transcript(clip, lexicons)
            if clip.lang not in units.declaration.languages:
                raise ValueError(f"the unit set is not for {clip.lang}; choose another with --units")
            usable.append(replace(clip, audio=clip.audio.absolute()))
        except ValueError as error:
            set_aside[clip] = str(error)
    if len(usable) < max(FEWEST_CLIPS, len(clips) / 2):
        first = "".join(f"; first fault: {clip.place}: {fault}" for clip, fault in list(set_aside.items())[:1])
        raise InputError(
            f"only {len(usable)} of {len(clips)} clips are usable; training needs half, and {FEWEST_CLIPS}{first}"
        )
    for clip, fault in list(set_aside.items())[:10]:
        _log.warning("%s: %s is set aside: %s", clip.place, clip.id, fault)
    return usable


def list_set_aside(path: Path, set_aside: dict[Clip, str]) -> None:
    if not set_aside:
        path.unlink(missing_ok=True)
        return
    rows = [f"{clip.id}\t{clip.place}\t{fault}\n" for clip, fault in set_aside.items()]
    with replacing_file(path) as temporary:
        temporary.write_text("id\tplace\treason\n" + "".join(rows), "utf-8")
    _log.warning("%d clips were set aside; %s lists them", len(set_aside), path)
