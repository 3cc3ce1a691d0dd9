"""The ways to say a template's words and a home's names, as JSGF. Whichever way is heard, the text comes out."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, partial

from wfst_asr.grammar.semantics import JOIN, SPACE
from wfst_asr.grammar.templates.notation import Piece, choice, quoted, sequence, tag, tagged
from wfst_asr.grammar.templates.tables import Saying, Thing, can_say
from wfst_asr.lexicon.lexicon import Lexicons
from wfst_asr.phonology.script import fold, is_han


class Speech:
    """`sayings` are by their folded text."""

    def __init__(self, sayings: Mapping[str, list[Saying]], home: Sequence[Thing], lexicons: Lexicons) -> None:
        self._sayings = sayings
        self._names = {fold(thing.name) for thing in home}
        self._can_say = cache(partial(can_say, lexicons=lexicons))

    def ways(self, text: str) -> list[Saying]:
        """A sign such as % has none, unless the sayings tell how."""
        if fold(text) in self._sayings:
            return self._sayings[fold(text)]
        return [Saying(text, "cmn")] * self._can_say(text, "cmn")

    def is_listed(self, text: str) -> bool:
        return fold(text) in self._sayings

    def any_of(self, texts: list[str]) -> Piece:
        """Where one saying serves for several of them, it stands for the first."""
        taken, pieces = set[tuple[str, str]](), list[Piece]()
        for text in texts:
            own = [way for way in self.ways(text) if (way.text.lower(), way.lang) not in taken]
            taken.update((way.text.lower(), way.lang) for way in own)
            pieces.append(_said(text, own))
        return choice(pieces)

    def name(self, thing: Thing) -> Piece:
        """It is never said as another thing's name, which would make the two sound alike."""
        own = [way for way in thing.sayings if self._is_free(way.text, thing)]
        pieces = [_said(thing.name, own)]
        if Saying(thing.name, "nan") in own:
            pieces.append(_standing_for(thing.name, self._in_taiwanese(thing)))
        return choice(pieces)

    def _is_free(self, said: str, thing: Thing) -> bool:
        return fold(said) == fold(thing.name) or fold(said) not in self._names

    def _in_taiwanese(self, thing: Thing) -> Piece:
        """With the sayings of the words in it, so that 廚房燈 is 灶跤電火."""
        parts, changed = list[Piece](), False
        for part in self._parts("".join(thing.name.split())):
            listed = [way for way in self._sayings.get(fold(part), ()) if way.lang == "nan"]
            listed = [way for way in listed if part != thing.name or self._is_free(way.text, thing)]
            changed |= bool(listed)
            parts.append(choice(map(_token, listed or [Saying(part, "nan")] * self._can_say(part, "nan"))))
        return sequence(parts) if changed else None

    def _parts(self, name: str) -> Iterator[str]:
        """The longest listed words, and what lies between. One character counts only at the end, as a kind of thing."""
        done = at = 0
        while at < len(name):
            ends = range(len(name), min(at + 1, len(name) - 1), -1)
            if end := next((end for end in ends if self.is_listed(name[at:end])), 0):
                yield from filter(None, (name[done:at], name[at:end]))
                done = end
            at = end or at + 1
        yield from filter(None, [name[done:]])


def _token(way: Saying) -> str:
    return quoted(way.text.replace("=", " ") + f"={way.lang}" + f":{way.reading}" * bool(way.reading))


def _standing_for(text: str, piece: Piece) -> Piece:
    """Templates have their own spaces, so none may be added between 3000 and K."""
    return tagged(piece, tag("", JOIN * bool(re.match(r"[0-9A-Za-z$]", text)) + text))


def _said(text: str, ways: list[Saying]) -> Piece:
    same = [way for way in ways if fold(way.text) == fold(text) and all(map(is_han, text))]
    others = choice(_token(way) for way in ways if way not in same)
    return choice([*(_token(way._replace(text=text)) for way in same), _standing_for(text, others)])


SPACING = tagged("", tag("", SPACE)) or ""
