"""Hot words, from what clients send."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

from wfst_asr.errors import InputError
from wfst_asr.recognizer import Recognizer
from wfst_asr.server.internals import check_hot_words
from wfst_asr.server.privacy import unlogged

MOST_HINTS = 200
# Spaces do not divide English, whose short words would otherwise take the place of like syllables.
_BETWEEN = re.compile(r"(?:[^\w '-]|(?<![ -~]) | (?![ -~]))+")


def phrases_in(prompt: str) -> Iterator[str]:
    """One character would only replace its homophones."""
    return (phrase for phrase in map(str.strip, _BETWEEN.split(prompt)) if len(phrase) > 1)


def check_words(recognizer: Recognizer, words: Sequence[str]) -> None:
    with unlogged():
        check_hot_words(recognizer, words)


def usable_words(recognizer: Recognizer, hints: Sequence[str]) -> list[str]:
    """A protocol's hints may be ignored, so one that this server cannot use is no fault."""
    usable = []
    for word in list(dict.fromkeys(hints))[:MOST_HINTS]:
        with suppress(InputError):
            check_words(recognizer, [word])
            usable.append(word)
    return usable
