import json

import jiwer
import numpy as np
import pytest

from wfst_asr.evaluation.error_rates import Rate, character_error
from wfst_asr.util.edits import edit_distance


def test_score_reports_each_measure_by_group(run, write):
    rows = [
        "a\tx\tann\tcmn\t臺灣，你好\t",
        "b\tx\tann\tcmn\t再见\t",
        "c\tx\tbo\tnan\t多謝\tto-siā",
        "d\tx\tbo\tcmn\t\tma3",
    ]
    manifest = write("m.tsv", "\n".join(["id\taudio\tspeaker\tlang\ttext\treading", *rows]))
    heard = [{"id": "a", "text": "台湾你好"}, {"id": "b", "text": "在見了"}, {"id": "d", "text": "ma"}]
    result = run("score", manifest, write("h.jsonl", "\n".join(map(json.dumps, heard))), "--diff")
    for line in ("character error: 50.00% (4 of 8", "syllable error: 33.33% (3 of 9", "clip error: 66.67% (2 of 3"):
        assert line in result.out
    table = {cells[0]: cells[1:3] for cells in map(str.split, result.out.splitlines()) if cells}
    assert [table[name] for name in ("ann", "bo", "nan")] == [["2", "33.3"], ["2", "100.0"], ["1", "100.0"]]
    assert "b\t[再→在]见[∅→了]\nc\t[多谢→∅]" in result.out
    assert "1  再 → 在" in result.out
    assert "no result for 1 clips" in result.err
    refused = run("score", manifest, write("x.jsonl", "台灣\n"))
    assert (refused.code, "x.jsonl:1" in refused.err) == (1, True)


def test_word_error_counts_the_lexicons_words(run, write):
    manifest = write("m.tsv", "id\taudio\ttext\na\tx\t我們喜歡台灣\n")
    assert (
        "word error: 33.33% (1 of 3"
        in run("score", manifest, write("h.jsonl", '{"id": "a", "text": "我们讨厌台湾"}')).out
    )


def test_error_rates_equal_jiwers():
    rng = np.random.default_rng(0)
    said, heard = (["".join(rng.choice(list("甲乙丙"), rng.integers(1, 150))) for _ in range(50)] for _ in range(2))
    assert character_error(zip(said, heard, strict=True)).percent == pytest.approx(100 * jiwer.cer(said, heard))
    assert edit_distance("", "甲乙") == edit_distance("甲乙", "") == 2


def test_the_interval_is_the_binomial_one():
    low, high = Rate(np.arange(1000) < 200, np.ones(1000, int)).interval()
    assert (low, high) == pytest.approx((20 - 2.48, 20 + 2.48), abs=0.3)
