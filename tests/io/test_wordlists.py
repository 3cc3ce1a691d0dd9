"""Word lists, as rows."""

import json
import random

import pytest

from wfst_asr.errors import InputError
from wfst_asr.io.textfiles import read_table
from wfst_asr.io.wordlists import COLUMNS, word_rows


def rows_of(tmp_path, text, name="list.txt"):
    (path := tmp_path / name).write_text(text, encoding="utf-8")
    return word_rows(path)


def shown(rows):
    return [row.get("word") + (f"={row.number('weight'):g}" if row.get("weight") else "") for row in rows]


@pytest.mark.parametrize(
    ("text", "expected", "guessed"),
    [
        ("蘋果、香蕉、芭樂\n", ["蘋果", "香蕉", "芭樂"], True),
        ("蘋果，香蕉, 芭樂、", ["蘋果", "香蕉", "芭樂"], True),
        ("蘋果,WiFi,芭樂", ["蘋果", "WiFi", "芭樂"], True),
        ("蘋果 香蕉　芭樂", ["蘋果", "香蕉", "芭樂"], True),
        ("蘋果\t香蕉", ["蘋果", "香蕉"], True),
        ("蘋果、香蕉、\n芭樂、台北 101\n", ["蘋果", "香蕉", "芭樂", "台北 101"], True),
        ('"你好，請開門"', ["你好，請開門"], False),
        ("你好，請開門\n再見\n", ["你好，請開門", "再見"], False),
        ('["蘋果", "台北 101", 110]', ["蘋果", "台北 101", "110"], False),
        ('[{"word": "蘋果", "weight": 2.5}, ["香蕉", 3]]', ["蘋果=2.5", "香蕉=3"], False),
        ('{"蘋果": 20, "香蕉": 3}', ["蘋果=20", "香蕉=3"], False),
        ('{"hotwords": ["蘋果", "香蕉"]}', ["蘋果", "香蕉"], False),
        ("蘋果\t30\n台北 101\t7\n香蕉\n", ["蘋果=30", "台北 101=7", "香蕉"], False),
        ("蘋果\t30\tn\n香蕉\txiang1 jiao1\t4\n", ["蘋果=30", "香蕉=4"], False),
        ("蘋果 :1.5\niPhone 15 :2\n香蕉\n", ["蘋果=1.5", "iPhone 15=2", "香蕉"], False),
        ("蘋果 30\n香蕉 :1.5\n", ["蘋果=30", "香蕉=1.5"], True),
        ("蘋果 30\n香蕉　７\n", ["蘋果=30", "香蕉=7"], True),
        ("蘋果,30\n香蕉,7\n", ["蘋果=30", "香蕉=7"], True),
        ("蘋果 30 n\n王小明 nr\n香蕉 4\n芭樂\n", ["蘋果=30", "王小明", "香蕉=4", "芭樂"], True),
        ("word,count\n蘋果,30\n", ["蘋果=30"], True),
        ("台北 101\n龍山寺\n", ["台北 101", "龍山寺"], True),
        ("台北 101\niPhone 15\n", ["台北 101", "iPhone 15"], True),
        ("會議室 301\n會議室 302\n", ["會議室 301", "會議室 302"], True),
        ("台北 101", ["台北 101"], True),
        ("12 蘋果\n7 香蕉\n", ["12 蘋果", "7 香蕉"], True),
        ('"台北 101"\n"高雄 85"\n', ["台北 101", "高雄 85"], False),
        ("word\n台北 101\n高雄 85\n", ["台北 101", "高雄 85"], False),
        ("下午3:30\n晚上7:15\n", ["下午3:30", "晚上7:15"], False),
        ("龐德 007\n維他命 c\n", ["龐德 007", "維他命 c"], False),
    ],
)
def test_lists_as_people_write_them(tmp_path, caplog, text, expected, guessed):
    assert shown(rows_of(tmp_path, text)) == expected
    assert bool(caplog.records) == guessed


@pytest.mark.parametrize("name", ["list.txt", "list.csv"])
@pytest.mark.parametrize(
    "text",
    [
        "",
        "蘋果\n# 水果\n\n香蕉\n",
        "蘋果,ping2 guo3",
        "蘋果,ping2 guo3,cmn,2,甲、乙",
        "蘋果\t\t\t2\t甲、乙",
        "蘋果\tㄆㄧㄥˊ ㄍㄨㄛˇ",
        "水果\nvalue;word\n1;蘋果、香蕉\n",
        "[笑]\n蘋果\n",
    ],
)
def test_tables_are_read_as_tables(tmp_path, text, name):
    assert rows_of(tmp_path, text, name) == list(read_table(tmp_path / name, COLUMNS, headless=True))


def test_json_items_keep_their_cells_and_lines(tmp_path):
    items = ["蘋果", {"word": "香蕉", "reading": "kin-tsio", "lang": "nan", "value": 7}, "芭樂"]
    rows = rows_of(tmp_path, json.dumps(items, indent=1), "list.json")
    assert [row.place.line for row in rows] == [2, 3, 9]
    assert rows[1].cells == items[1] | {"value": "7"}


@pytest.mark.parametrize(
    "text", ['["蘋果",\n]', "['蘋果']", '[{"name": "蘋果"}]', "[" * 99_999, '["\\ud800"]', '["a", null]']
)
def test_bad_json_is_refused(tmp_path, text):
    with pytest.raises(InputError, match=r"list\.txt"):
        rows_of(tmp_path, text)


def test_fuzzed_lists_lose_no_word(tmp_path):
    pieces, rng = (
        [*'果果茶 \t\n\n、，,;|:"[]{}.1-', "20", " n", "word", " :3", '"果"', '["', '{"果":'],
        random.Random(0),
    )
    for _ in range(3000):
        text = "".join(rng.choices(pieces, k=rng.randrange(9)))
        try:
            rows = rows_of(tmp_path, text)
        except InputError:
            continue
        if "word" not in text and "{" not in text:
            assert "".join(cell for row in rows for cell in row.cells.values()).count("果") == text.count("果"), text
