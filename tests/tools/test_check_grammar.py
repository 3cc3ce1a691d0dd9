"""Phrases that are too close to tell apart."""

import pytest

from wfst_asr.grammar.jsgf import jsgf
from wfst_asr.jsgf.imports import Grammars
from wfst_asr.tools import check_grammar


@pytest.fixture
def alike(write, lexicons, rules):
    def pairs(body, lang="cmn"):
        grammars = Grammars(write("a.jsgf", f"import <builtin.*>; public <a> = {body};"))
        found = check_grammar.sound_alikes(jsgf(grammars, lexicons, rules.alphabet, [lang]), rules)
        return [" ".join(pair) for pair in found]

    return pairs


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("找 (陳 | 程 | 王) 先生", ["程 陳 differ only in one similar sound, as in 找程先生"]),
        ("山 | 三 | 傷", ["三 山 differ only in one similar sound", "傷 山 differ only in one similar sound"]),
        ("買 馬 | 賣 牛", []),
        ("叫 (他 | 她) 來 {call}", []),
        ("叫 (他 {who=m} | 她 {who=f}) 來", ["叫他來 叫她來 sound the same"]),
        ("叫 (他 | 她 {=他}) 來", []),
        ("開燈 {a} | 開燈 {b}", ["開燈 開燈 sound the same, with different tags or slots"]),
        ("臺北 | 台北", []),
    ],
)
def test_only_whole_phrases_with_different_meanings_count(alike, body, expected):
    assert alike(body) == expected


def test_taiwanese_endings_are_confusable(alike):
    assert alike('"心=sim1" | "新=sin1" | "先=sian1"', "nan") == ["心 新 differ only in one similar sound"]


def test_rivals_are_found_beyond_the_likeliest_phrases(alike, monkeypatch):
    monkeypatch.setattr("wfst_asr.tools.sentences.MOST_STEPS", 100)
    assert any(
        pair.startswith("買 賣 differ only in tone") for pair in alike("<digit> <digit> 號 (買 {a} | 賣 {b}) 出")
    )


def test_it_says_when_it_gives_up(alike, monkeypatch, caplog):
    monkeypatch.setattr(check_grammar, "MOST_SANDHI", 0)
    assert alike("是 | 事 | 公式 | 公事") == ["事 是 sound the same"]
    assert "too many similar phrases" in caplog.text
