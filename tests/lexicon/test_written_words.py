"""Scripts, readings, the builtin library and readable text, as authors meet them."""

import json

import pytest

from wfst_asr.grammar.wordlist import read_words
from wfst_asr.lexicon.lexicon import TABLES, Lexicon
from wfst_asr.lm.model import LanguageModel
from wfst_asr.lm.training import Sizes, train_language_model
from wfst_asr.phonology.script import is_only_simplified
from wfst_asr.result import Result, Word, spaced
from wfst_asr.tools.sandhi import citation_forms, spoken_forms
from wfst_asr.util.resources import MODELS
from wfst_asr.writing.readable import for_readers
from wfst_asr.writing.scripts import to_script


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("余先生 餘先生 鬆 松 發 髮", "余先生 餘先生 鬆 松 發 髮"),
        ("臺中 台中 电话 電話 後來 后来 裡面 裏面", "臺中 电话 後來 裡面"),
        ("2.5 25 -25", "2.5 25 -25"),
    ],
)
def test_different_words_stay_apart_and_spellings_of_one_merge(lexicons, write, rows, words):
    path = write("a.tsv", "word\n" + rows.replace(" ", "\n"))
    assert [word.text for word in read_words(path, lexicons, ["cmn"])] == words.split()


def test_repeated_rows_with_different_values_are_reported(lexicons, write, caplog):
    read_words(write("a.tsv", "word\tvalue\n台南\ta\n臺南\tb\n"), lexicons, ["cmn"])
    assert "a.tsv:3: 臺南 is b, but an earlier row has a" in caplog.text


def test_a_users_row_does_not_change_a_lookalike(write):
    lexicon = Lexicon("cmn", [*TABLES, write("own.tsv", "下麵\txia4 mian3\tcmn\t1\n髮生\tfa3 sheng1\tcmn\t1\n")])
    assert [lexicon.lookup(word)[0].syllables[0].tone for word in ("髮生", "發生")] == [3, 1]


@pytest.mark.parametrize(
    ("text", "lang", "expected"),
    [
        ("后天", "cmn", "後天"), ("怎么", "cmn", "怎麼"), ("干净的面包", "cmn", "乾淨的麵包"), ("皇后", "cmn", "皇后"),
        ("范先生說", "cmn", "范先生說"), ("台北", "cmn", "台北"), ("這个", "nan", "這个"), ("食饭", "nan", "食飯"),
    ],
)  # fmt: skip
def test_traditional(text, lang, expected):
    assert to_script(text, "traditional", lang) == expected


def test_dictation_has_taiwans_forms():
    words = LanguageModel.load(MODELS / "cmn.lm.npz").words
    for right, wrong in [("並", "并"), ("萬", "万"), ("於", "于"), ("面向", "面嚮"), ("一併", "一並"), ("後", "后")]:
        assert words[right] > 5 * words.get(wrong, 0)
    # 幺, the 1 of telephone numbers, is written the same in both scripts.
    assert sum(share for word, share in words.items() if any(map(is_only_simplified, word.replace("幺", "")))) < 1e-5


def test_a_model_of_simplified_text_with_digits_writes_traditional_words(lexicons, write):
    path = write("t.txt", "".join(f"他们并没有{n}万个问题\n" for n in range(2, 60)))
    words = train_language_model([path], lexicons["cmn"], Sizes(words=40, order=2)).words
    assert {"他們", "問題", "五十"} <= set(words) and not {"并", "万"} & set(words)


@pytest.mark.parametrize(
    ("lang", "text", "first"),
    [
        ("cmn", "還書", "huan2 shu1"), ("cmn", "還沒吃", "hai2 mei2 chi1"), ("cmn", "調亮", "tiao2 liang4"),
        ("cmn", "重開機", "chong2 kai1 ji1"), ("cmn", "統一企業", "tong3 yi1 qi3 ye4"),
        ("nan", "睏飽未", "khun2 pa2 bue0"), ("nan", "頭眩", "thau5 hin5"),
    ],
)  # fmt: skip
def test_the_first_reading_follows_its_neighbours(lexicons, rules, lang, text, first):
    assert spoken_forms(citation_forms(text, lang, lexicons), rules)[0][0] == first


@pytest.fixture(scope="module")
def library(compiled):
    rules = "<date> | <time> | 數 <number> | <percent> | <money> | 等 <duration> | 開 (冷氣 {=空調} 26度) {text=$}"
    return compiled("a.jsgf", f"import <builtin.*>; public <a> = {rules};")


@pytest.mark.parametrize(
    ("text", "slots"),
    [
        ("民國九十九年十月十日", {"date": {"year": 2010, "month": 10, "day": 10}}),
        ("下星期二", {"date": {"weeks_ahead": 1, "weekday": 2}}),
        ("三點鐘", {"time": {"hour": 3, "minute": 0}}),
        ("十時五分", {"time": {"hour": 10, "minute": 5}}),
        ("中午十一點", {"time": {"period": "am", "hour": 11, "minute": 0}}),
        ("中午一點半", {"time": {"period": "pm", "hour": 1, "minute": 30}}),
        ("數萬三", {"number": 13000}), ("數廿九", {"number": 29}), ("數五千零十", {"number": 5010}),
        ("45%", {"percent": 45}), ("千五箍", {"money": 1500}),
        ("等兩個半小時", {"duration": {"hours": 2, "minutes": 30}}),
        ("等五分十秒", {"duration": {"minutes": 5, "seconds": 10}}),
        ("開冷氣26度", {"text": "空調26度"}),
    ],
)  # fmt: skip
def test_the_library(library, run, text, slots):
    result = run("explain", "--graph", library, text)
    assert (result.code, json.loads(result.err.split("slots: ")[1].splitlines()[0])) == (0, slots)


def test_check_names_what_has_no_value(run, write):
    result = run("check", write("a.jsgf", "public <a> = 要\n((五 | 三四) 十 [幾]) {n=$number};"))
    named = result.err.split("a.jsgf:2: {n=$number} has no value for ")[1].partition(";")[0]
    assert set(named.split(", ")) == {"五十幾", "三四十", "三四十幾"}


def test_compile_says_what_it_found(run, write, tmp_path):
    assert "found 3 words: 紅茶, 綠茶, 7-11" in run("check", write("a.txt", "紅茶、綠茶、7-11")).err


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("開 二十 六 度", "開26度。"), ("二 零 二 四 年 三月 八 日", "2024年3月8日。"),
        ("漲 百分之 三 點 五", "漲3.5%。"),
        ("一個 人 十分 高興", "一個人十分高興。"), ("兩 三百 人", "兩三百人。"), ("二十 幾 歲", "二十幾歲。"),
        ("三十而立", "三十而立。"), ("一百 二十 萬 元", "120萬元。"), ("好 _ 你 來 嗎", "好，你來嗎？"),
        ("好 _ _ 走", "好。走。"),
        ("三 點 二十 分", "3點20分。"),
    ],
)  # fmt: skip
def test_readable(words, expected):
    said = [Word(text, at / 2, at / 2 + 0.5, 1, "cmn", "") for at, text in enumerate(words.split()) if text != "_"]
    result = for_readers(Result(spaced(word.text for word in said), 1, tuple(said)), None, None)
    assert result.text == spaced(word.text for word in result.words) == expected
