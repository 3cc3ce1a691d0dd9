"""Taiwanese sandhi in whole sentences, against a teacher's marks and between the two ways of writing."""

from collections import Counter
from collections.abc import Iterator

from benchmarks.common import Bench, header, row, share
from wfst_asr import InputError
from wfst_asr.io.textfiles import read_table
from wfst_asr.lexicon.lexicon import Lexicons
from wfst_asr.phonology.syllable import Reading, Syllables, neutral_ones
from wfst_asr.rules.cascade import Cascade
from wfst_asr.tools.sandhi import citation_forms, spoken_forms, written
from wfst_asr.util.resources import GRAMMARS

_KEEPS, _CHANGES, _NEUTRAL, _ENCLITIC, _NO_SYLLABLE = "CSNF."


def _rules() -> Cascade:
    return Cascade([GRAMMARS / "nan-sandhi.rules"], "south")


def _marks(citation: Syllables, spoken: str) -> Iterator[str]:
    for cited, said in zip(citation, spoken.split(), strict=True):
        yield _NEUTRAL if said[-1] == "0" else _KEEPS if int(said[-1]) == cited.tone else _CHANGES


def tone_groups(bench: Bench) -> None:
    """The rules were written from the odd rows, which are `dev`. The even rows are `test`."""
    rows = list(read_table(bench.corpus / "nan-tone-groups.dev.tsv", ("text", "tags")))[bench.split == "test" :: 2]
    lexicons, rules, right, found, true, counts = Lexicons(), _rules(), [], [], [], Counter[str]()
    for cells in rows:
        text, tags = cells.get("text"), cells.get("tags")
        try:
            citations = citation_forms(text, "nan", lexicons)[:1]
        except InputError:
            citations = []
        places = [at for at, tag in enumerate(tags) if tag != _NO_SYLLABLE]
        if not citations or len(citations[0].syllables) != len(places):
            counts["unread"] += 1
            continue
        for at, mark in zip(
            places, _marks(citations[0].syllables, spoken_forms(citations, rules, 1)[0][0]), strict=True
        ):
            if tags[at] != _ENCLITIC and text[at + 1 : at + 2] != "仔":
                right.append(mark == tags[at])
                if tags[at + 1 : at + 2] not in ("", _NO_SYLLABLE):
                    found += [mark == _KEEPS] * (tags[at] == _KEEPS)
                    true += [tags[at] == _KEEPS] * (mark == _KEEPS)
    header("Sentences", "Not read", "Syllables right", "Group ends inside a clause found", "Of ours, right")
    row(len(rows), counts["unread"], share(right), share(found), share(true))


def two_scripts(bench: Bench) -> None:
    """Characters against the corpus's Tâi-lô, where the lexicon's first reading has the same syllables."""
    lexicons, rules, syllables, sentences, stressed_alike = Lexicons(), _rules(), [], [], []

    def neutral(citations: list[Reading]) -> list[bool]:
        return neutral_ones(rules.phrasing.phrased(citations[0].syllables))

    for cells in read_table(bench.manifest("nan-sentences"), ("text", "reading")):
        try:
            both = [citation_forms(cells.get(name).split("/")[0], "nan", lexicons)[:1] for name in ("text", "reading")]
        except InputError:
            continue
        if written(both[0][0].syllables) == written(both[1][0].syllables):
            ours, theirs = (spoken_forms(citations, rules, 1)[0][0].split() for citations in both)
            syllables += [a == b for a, b in zip(ours, theirs, strict=True)]
            sentences.append(ours == theirs)
            stressed_alike += [ours == theirs] * (neutral(both[0]) == neutral(both[1]))
    header("Same tones: syllables", "Sentences", "Sentences whose neutral tones agree too")
    row(share(syllables), share(sentences), share(stressed_alike))


SECTIONS = (tone_groups, two_scripts)
