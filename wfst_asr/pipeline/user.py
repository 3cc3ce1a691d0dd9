"""What has been learnt of one user: a folder of plain files, any of which may be edited or deleted."""

import json
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from wfst_asr.acoustic.profile import Profile
from wfst_asr.errors import InputError
from wfst_asr.fst.words import WordTable
from wfst_asr.graph.folder import Graph
from wfst_asr.io.textfiles import Row, read_table
from wfst_asr.lm.estimation import kneser_ney
from wfst_asr.lm.ngram import NGram
from wfst_asr.lm.sources import character_windows
from wfst_asr.lm.tree import MAX_ORDER
from wfst_asr.util.languages import LANGUAGES
from wfst_asr.util.storage import check_version, reading

KIND, VERSION = "user's folder", 1
FILES = "user.json", "words.tsv", "spellings.tsv", "sentences.tsv", "voice.profile"
MARKER, WORDS, SPELLINGS, SENTENCES, VOICE = FILES
# The text is not first, where a # would make a comment of it.
_SENTENCE_COLUMNS = "lang", "text", "heard", "id"
_NAME = re.compile(r"\w[\w -]{0,39}(?<! )")
# The weight of the user's n-gram, where the graph's own has 1.
_TEXT_WEIGHT = 0.05


class Sentence(NamedTuple):
    """As it was corrected, and the words that were `heard`, between spaces. `id` is a digest of its sound."""

    text: str
    lang: str
    heard: str = ""
    id: str = ""


class Spelling(NamedTuple):
    """How the user writes a word of the graph."""

    word: str
    written: str
    lang: str


class Word(NamedTuple):
    """A row of a word list."""

    word: str
    reading: str
    lang: str
    weight: str = ""


def users_folder() -> Path:
    from platformdirs import user_data_path

    return Path(os.environ.get("WFST_ASR_USERS") or user_data_path("wfst-asr") / "users")


def named_folder(name: str) -> Path:
    if not _NAME.fullmatch(name):
        raise InputError(f"{name[:60]!r} cannot be a user's name; use up to 40 letters, digits, spaces and hyphens")
    return users_folder() / name


def user_folder(user: str | os.PathLike[str]) -> Path:
    """A name, or else a path. A string is a path if it has a slash."""
    return named_folder(user) if isinstance(user, str) and not {"/", os.sep} & set(user) else Path(user)


def user_names() -> list[str]:
    return sorted(path.parent.name for path in users_folder().glob(f"[!.]*/{MARKER}"))


@dataclass(frozen=True)
class User:
    words: list[Word] = field(default_factory=list)
    spellings: list[Spelling] = field(default_factory=list)
    sentences: list[Sentence] = field(default_factory=list)
    profile: Profile | None = None

    @classmethod
    def load(cls, folder: Path) -> "User":
        if not (folder / MARKER).is_file():
            raise InputError(f"{folder}: there is no such user; check the name, or make one with 'wfst-asr learn'")
        with reading(folder / MARKER, KIND):
            check_version(folder / MARKER, json.loads((folder / MARKER).read_bytes()), KIND, VERSION)
        return cls(
            [Word(*map(row.get, Word._fields)) for row in _rows(folder / WORDS, Word._fields)],
            [Spelling(*_cells(row, Spelling._fields)) for row in _rows(folder / SPELLINGS, Spelling._fields)],
            list(map(_sentence, _rows(folder / SENTENCES, _SENTENCE_COLUMNS))),
            Profile.load(folder / VOICE) if (folder / VOICE).exists() else None,
        )

    def save(self, folder: Path) -> None:
        (folder / MARKER).write_text(json.dumps({"format": KIND, "version": VERSION}) + "\n")
        _write(folder / WORDS, Word._fields, self.words)
        _write(folder / SPELLINGS, Spelling._fields, self.spellings)
        _write(folder / SENTENCES, _SENTENCE_COLUMNS, map(attrgetter(*_SENTENCE_COLUMNS), self.sentences))
        if self.profile:
            self.profile.save(folder / VOICE)

    def applied(self, graph: Graph) -> Graph:
        """With the user's spellings, and with an n-gram of the sentences mixed into the graph's."""
        own = list(map(self._ngram, graph.options.languages))
        if graph.ngrams and any(own):
            graph = replace(graph, ngrams=graph.ngrams.mixed_with(own, _TEXT_WEIGHT))
        if not self.spellings:
            return graph
        written = {(word, lang): text for word, text, lang in self.spellings}
        words = [word._replace(text=written.get(word[:2], word.text)) for word in graph.words]
        return replace(graph, words=WordTable.of(words))

    def _ngram(self, lang: str) -> NGram | None:
        text = self.as_in_graph("\n".join(each.text for each in self.sentences if each.lang == lang), lang)
        windows = character_windows(text, MAX_ORDER)
        return kneser_ney(windows) if len(windows) else None

    def as_in_graph(self, text: str, lang: str) -> str:
        """Without the user's spellings."""
        words = {own.written: own.word for own in self.spellings if own.lang == lang}
        pattern = "|".join(map(re.escape, sorted(words, key=len, reverse=True)))
        return re.sub(pattern, lambda match: words[match[0]], text) if words else text


def _rows(path: Path, columns: Sequence[str]) -> Iterable[Row]:
    return read_table(path, columns, headless=True) if path.exists() else ()


def _cells(row: Row, columns: Sequence[str]) -> list[str]:
    if empty := [name for name in columns if not row.get(name)]:
        raise row.place.error(f"the {empty[0]} cell is empty; fill it in, or delete the row")
    if row.get("lang") not in LANGUAGES:
        raise row.place.error(f"lang is {row.get('lang')!r}; write cmn for Mandarin or nan for Taiwanese")
    return list(map(row.get, columns))


def _sentence(row: Row) -> Sentence:
    text, lang = _cells(row, ("text", "lang"))
    return Sentence(text, lang, row.get("heard"), row.get("id"))


def _write(path: Path, columns: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    def cell(text: str) -> str:
        text = " ".join(text.split())
        return '"' + text.replace('"', '""') + '"' if '"' in text else text

    path.write_text("".join("\t".join(map(cell, row)) + "\n" for row in (columns, *rows)), "utf-8")
