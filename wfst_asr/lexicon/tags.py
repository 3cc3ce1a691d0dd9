"""The part of speech that jieba's Mandarin dictionary gives common words, and the words of a lexicon."""

import json
from contextlib import suppress
from functools import cache

from wfst_asr.lexicon import sources
from wfst_asr.lexicon.dictionary import dictionary_key
from wfst_asr.phonology.script import fold
from wfst_asr.util.code import code_key
from wfst_asr.util.resources import cache_dir, digest
from wfst_asr.util.storage import replacing_file

_COMMON = 50


@cache
def mandarin_tags(lang: str) -> dict[str, str]:
    """By the folded word. Most long Taiwanese words are written as in Mandarin, and keep their class."""
    path = cache_dir() / f"tags-{lang}-{digest([dictionary_key(None), code_key(__name__)])}.json"
    with suppress(OSError, ValueError):
        return dict(zip(*json.loads(path.read_bytes()), strict=True))
    wanted = set(map(fold, sources.headwords(lang)))
    # Where two entries fold alike, the commoner comes last and wins.
    entries = sorted(sources.jieba_entries(), key=lambda entry: entry[1])
    tags = {word: tag for word, count, tag in entries if word in wanted or count >= _COMMON}
    with suppress(OSError), replacing_file(path) as temporary:
        temporary.write_text(json.dumps([list(tags), list(tags.values())], ensure_ascii=False), "utf-8")
    return tags
