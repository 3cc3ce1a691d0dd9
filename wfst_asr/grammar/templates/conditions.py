"""What hassil asks of a sentence besides its words: a context and keywords, followed as the sentence goes on."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from hassil.intents import IntentData
from hassil.util import check_excluded_context, check_required_context, fold_case

from wfst_asr.grammar.templates.notation import value_tag

_MET = " "


class Progress(NamedTuple):
    """`context` has the required keys that are met, each with its value in JSON if a slot takes that.

    `filled` are the fixed slots that a list has overruled. `word` is the text since the last space, while that may
    become a keyword. `has_words` is false while nothing but wildcards has been said.
    """

    context: frozenset[tuple[str, str]] = frozenset()
    filled: frozenset[str] = frozenset()
    word: str | None = ""
    has_words: bool = False


class Conditions:
    """Of one block of templates. A microphone that is `in_area` gives its own to the context."""

    def __init__(self, data: IntentData, *, in_area: bool) -> None:
        self._data = data
        self._given = {"area"} if in_area else set()
        self._keywords = data.required_keywords or set()
        self._copied = {
            key: wanted["slot"] if isinstance(wanted["slot"], str) else key
            for key, wanted in data.requires_context.items()
            if isinstance(wanted, Mapping) and wanted.get("slot")
        }

    def suit(self, context: dict[str, Any]) -> bool:
        required = check_required_context(self._data.requires_context, context, allow_missing_keys=True)
        return required and check_excluded_context(self._data.excludes_context, context)

    def after_words(self, progress: Progress, text: str) -> Progress:
        progress, word = progress._replace(has_words=progress.has_words or bool(text.strip())), progress.word
        for char in fold_case(text) if self._keywords else "":
            if word == _MET or (char.isspace() and word in self._keywords):
                return progress._replace(word=_MET)
            word = "" if char.isspace() else None if word is None else word + char
        is_open = word in ("", _MET) or any(word and keyword.startswith(word) for keyword in self._keywords)
        return progress._replace(word=word if is_open else None)

    def after_list(self, progress: Progress, slot: str, context: Mapping[str, Any], *, is_wildcard: bool) -> Progress:
        met = dict(progress.context) | {
            key: json.dumps(value, default=str) if key in self._copied else ""
            for key, value in context.items()
            if key in self._data.requires_context and value is not None
        }
        filled = progress.filled | ({slot} & {*self._data.slots, *self._copied.values()})
        word = None if self._keywords and progress.word != _MET else progress.word
        return Progress(frozenset(met.items()), filled, word, progress.has_words or not is_wildcard)

    def has_keyword(self, progress: Progress) -> bool:
        return not self._keywords or progress.word == _MET or progress.word in self._keywords

    def tags(self, progress: Progress) -> tuple[str, ...] | None:
        """Those that a sentence sets if it ends here, or None if it may not."""
        met = dict(progress.context)
        if not self.has_keyword(progress) or set(self._data.requires_context) - set(met) - self._given:
            return None
        copied = {slot: json.loads(met[key]) for key, slot in self._copied.items() if key in met}
        slots = self._data.slots | copied
        return tuple(value_tag(slot, value) for slot, value in slots.items() if slot not in progress.filled)
