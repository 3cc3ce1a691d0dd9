"""Zhuyin and Tongyong Pinyin, read and written by respelling them through `lexicons/spellings.tsv`."""

import re
from functools import cache
from itertools import product

from wfst_asr.io.textfiles import read_table
from wfst_asr.phonology import pinyin
from wfst_asr.phonology.syllable import Syllable
from wfst_asr.util.resources import LEXICONS

SPELLINGS = LEXICONS / "spellings.tsv"
TONGYONG = "tongyong:"
_ZHUYIN_SYLLABLE = re.compile("(˙?)((?=[ㄅ-ㄩ])[ㄅ-ㄙ]?[ㄧㄨㄩ]?[ㄚ-ㄦ]?)([ˉˊˇˋ]|˙(?![ㄅ-ㄩ])|)")


@cache
def _tables() -> dict[str, dict[str, str]]:
    tables: dict[str, dict[str, str]] = {}
    for row in read_table(SPELLINGS, ("system", "written", "standard")):
        tables.setdefault(row.get("system"), {})[row.get("written")] = row.get("standard")
    return tables


def respell(syllable: str, system: str) -> str:
    """Replace the longest listed piece at each place. ^ and $ stand for the syllable's ends."""
    table = _tables()[system]
    pieces = "|".join(map(re.escape, sorted(table, key=len, reverse=True)))
    return re.sub(pieces, lambda match: table[match[0]], f"^{syllable}$").strip("^$")


def from_zhuyin(text: str) -> str:
    """Any Zhuyin in the text, as numbered pinyin."""

    def syllable(match: re.Match[str]) -> str:
        return f" {respell(match[2], 'zhuyin')}{_tables()['zhuyin'][match[1] or match[3] or 'ˉ']} "

    return _ZHUYIN_SYLLABLE.sub(syllable, text)


@cache
def _zhuyin_of_pinyin() -> dict[str, str]:
    """Of two ways to write one syllable, the shorter."""
    letters = [key for key in _tables()["zhuyin"] if len(key) == 1 and "ㄅ" <= key <= "ㄩ" and key != "ㄝ"]
    slots = [["", *(x for x in letters if first <= x <= last)] for first, last in ("ㄅㄙ", "ㄧㄩ", "ㄚㄦ")]
    slots[2].insert(1, "ㄝ")
    written = sorted(
        map("".join, product(*slots)), key=lambda one: (-len(one), not re.search("[ㄧㄩ]ㄜ|(?<![ㄧㄩ])ㄝ", one))
    )
    return {respell(one, "zhuyin"): one for one in written if one}


def to_zhuyin(syllable: Syllable) -> str:
    if syllable.lang == "nan":
        tone = _tables()["to-zhuyin-nan"].get(str(syllable.tone), "")
        return "˙" * (not syllable.tone) + respell(syllable.initial + syllable.final, "to-zhuyin-nan") + tone
    spellings = syllable.initial + syllable.final if syllable.initial else "", pinyin.spell(*syllable[1:3])
    letters = next(filter(None, map(_zhuyin_of_pinyin().get, spellings)), spellings[1])
    mark = next(key for key, value in _tables()["zhuyin"].items() if value == str(syllable.tone))
    return mark + letters if syllable.tone == pinyin.NEUTRAL_TONE else letters + mark.strip("ˉ")


def from_tongyong(text: str, lang: str) -> str:
    """Tongyong syllables with tone digits, as pinyin or Tâi-lô."""

    def syllable(match: re.Match[str]) -> str:
        return respell(match[1], f"tongyong-{lang}") + _tables()[f"tongyong-{lang}"].get(match[2], match[2])

    return re.sub(r"([a-zü]+)(\d?)", syllable, text.lower())
