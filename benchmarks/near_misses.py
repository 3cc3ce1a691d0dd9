"""Near misses from real speech: the audio is kept, and the grammar's sentence is changed a little."""

import random
import re
from collections.abc import Sequence

import jieba.posseg

# "extra" drops the first or the last syllable, so that the speaker adds one, as with 別 or 嗎.
KINDS = ("negation", "question", "number", "name", "extra")
_NEGATIONS = {"cmn": "不没别", "nan": "毋無莫袂"}
_PARTICLES = {"cmn": "吗呢", "nan": "無"}
_NUMERALS = "一二三四五六七八九"
_SHORTEST = 3


def _words(text: str, tag: str) -> list[str]:
    return [word for word, own in jieba.posseg.cut(text) if own.startswith(tag)]


def changed(texts: Sequence[str], lang: str, kind: str, seed: int = 0) -> dict[str, str]:
    """Each text that can be changed in this way, and what it becomes."""
    rng, found = random.Random(seed), {}
    names = sorted({word for text in texts for word in _words(text, "n") if len(word) == 2})
    for text in dict.fromkeys(texts):
        plain = re.sub(r"\W", "", text)
        if len(plain) >= _SHORTEST and (other := _changed(plain, lang, kind, names, rng)) != plain:
            found[text] = other
    return found


def _changed(text: str, lang: str, kind: str, names: list[str], rng: random.Random) -> str:
    """A negation or a particle is taken out if there is one, and else put in. Verbs and nouns are jieba's guess."""
    if kind == "negation":
        if said := re.search(f"[{_NEGATIONS[lang]}]", text):
            return text[: said.start()] + text[said.end() :]
        at = text.find(next(iter(_words(text, "v")), ""))
        return text[:at] + rng.choice(_NEGATIONS[lang]) + text[at:]
    if kind == "question":
        return text[:-1] if text[-1] in _PARTICLES[lang] else text + _PARTICLES[lang][0]
    if kind == "number" and (places := [at for at, char in enumerate(text) if char in _NUMERALS]):
        at = rng.choice(places)
        return text[:at] + rng.choice(_NUMERALS.replace(text[at], "")) + text[at + 1 :]
    if kind == "name" and (own := [name for name in names if name in text]):
        return text.replace(name := rng.choice(own), rng.choice([other for other in names if other != name]), 1)
    return rng.choice((text[1:], text[:-1])) if kind == "extra" else text
