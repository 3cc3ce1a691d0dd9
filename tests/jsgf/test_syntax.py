import pytest
from hypothesis import given
from hypothesis import strategies as st

from wfst_asr import InputError
from wfst_asr.jsgf.syntax import _ascii_syntax, read_grammar


def tokens(path):
    (rule,) = read_grammar(path).rules.values()
    return [str(token) for token in rule.children[2].scan_values(lambda token: token is not None)]


@pytest.mark.parametrize(
    ("declared", "saved", "word"),
    [
        ("GB2312", "gbk", "报"),
        ("gbk", "gbk", "小"),  # These bytes are valid UTF-8 too.
        ("GB18030", "gb18030", "鑫淼"),
        ("Big5", "cp950", "高"),
        ("MS950", "cp950", "高"),
        ("ISO8859-1", "latin-1", "Tâi-uân"),
        ("GBK", "utf-8", "早安"),
        ("GBK", "utf-8", "Tâi-uân"),
        ("UTF-8", "cp950", "謝謝你們"),
        ("ISO8859-1", "cp950", "謝謝你們"),
        ("rot13", "utf-8", "早安"),
        ("nonsense", "utf-8", "早安"),
    ],
)
def test_the_header_settles_the_encoding_unless_the_file_was_saved_in_another(write, declared, saved, word):
    assert tokens(write("a.jsgf", f"#JSGF V1.0 {declared} zh;\npublic <a> = {word};", saved)) == [word]


@pytest.mark.parametrize(
    ("typed", "read"),
    [
        ("好 {reply=好的，請稍候（三秒）？}", ["好", "{reply=好的，請稍候（三秒）？}"]),
        ("好 ｛book＝〈論語〉：“學而”｝", ["好", "{book=〈論語〉：“學而”}"]),
        ("好 {【急】}", ["好", "{【急】}"]),
        ("好 {a=｛甲｝＝乙}", ["好", "{a=｛甲｝＝乙}"]),
        ("好 ｛n＝３｝｛m＝＄number｝", ["好", "{n=3}", "{m=$number}"]),
        ('"他說：“走！”" ｜ “來；去”', ['"他說：“走！”"', '"來；去"']),
        ("“行！＝cmn：ｘｉｎｇ２”", ['"行！=cmn:xing2"']),
        ('／＊ { ＊／（甲｜乙）// "\n【丙】', ["甲", "乙", "丙"]),
    ],
)
def test_text_in_tags_and_quotes_stays_as_typed(write, typed, read):
    assert tokens(write("a.jsgf", f"public ＜a＞ ＝ {typed}；")) == read


@given(st.text('{}｛｝"“”＂\\/／*=＝$３甲； \n', max_size=30))
def test_any_mix_of_marks_keeps_its_columns_and_parses_or_is_refused(tmp_path_factory, body):
    assert len(_ascii_syntax(body)) == len(body)
    path = tmp_path_factory.getbasetemp() / "marks.jsgf"
    path.write_text(f"public <a> = 甲 {body};", "utf-8")
    try:
        assert read_grammar(path).public == ["a"]
    except InputError as error:
        assert str(error).startswith(f"{path}:")


LINES = [
    "#JSGF V1.0 UTF-8;",
    "grammar a;",
    "import <builtin.*>;",
    "import <b.*>; // {",
    "public <a> = 開 {on} | 關 {off};",
    "",
    "<b> = 燈 {thing=lamp}",
    "    | <c>;",
    "/* ; */",
    "public <c> = (門 | 窗) ｛thing＝$｝；",
    "<d> = 好 {ok={1\\}};",
]


@pytest.mark.parametrize(
    ("line", "column"),
    [(n, at) for n, text in enumerate(LINES[:-1]) for at, c in enumerate(text) if c in ";}；｝" and text[0] != "/"],
)
def test_a_missing_brace_or_semicolon_is_reported_on_its_own_line(write, line, column):
    assert len(read_grammar(write("a.jsgf", "\n".join(LINES))).rules) == 4
    lines = [text[:column] + text[column + 1 :] if n == line else text for n, text in enumerate(LINES)]
    fault = ";" if LINES[line][column] in ";；" else "never closed"
    with pytest.raises(InputError, match=rf"a\.jsgf:{line + 1}:\d+: .*{fault}"):
        read_grammar(write("a.jsgf", "\n".join(lines)))
