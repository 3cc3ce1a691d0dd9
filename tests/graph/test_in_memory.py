"""Graphs made or changed in a running program."""

from dataclasses import replace

import pytest
import soundfile

from wfst_asr import InputError, Recognizer, Result
from wfst_asr.graph.folder import read_graph
from wfst_asr.graph.in_memory import with_added_words, with_lists
from wfst_asr.phonology.script import comparable
from wfst_asr.server.internals import never_rejecting


@pytest.fixture(scope="module")
def clips(speech):
    return list({clip.text: (clip, samples) for clip, samples in speech("cmn-words.dev")}.values())[:6]


@pytest.fixture(scope="module")
def folder(compiled):
    grammar = "import <people.who>; public <call> = [打給] <who>;"
    return compiled("call.jsgf", grammar, {"people.tsv": "word\n王小明\n陳美玲\n"}, "cmn")


def test_a_replaced_list_is_recognised_and_a_running_stream_goes_on(folder, clips, standard):
    old = Recognizer.load(folder)
    (folder.parent / "people.tsv").unlink()
    stream, samples = old.stream(), clips[0][1]
    stream.feed(samples[:4000])
    new = old.with_list("who", [{"word": clip.text, "value": f"id{n}"} for n, (clip, _) in enumerate(clips)])
    assert sum(new.recognize(x).slots == {"who": f"id{n}"} for n, (_, x) in enumerate(clips)) >= 5
    assert {result.text for result in [*stream.feed(samples[4000:]), *stream.finish()]} <= {"", "王小明", "陳美玲"}
    assert new.with_list("people", ["林志豪"]).recognize(samples).text in ("", "林志豪")


def test_the_flag(folder, clips, run, write, tmp_path, standard):
    soundfile.write(tmp_path / "a.wav", clips[0][1], 16000)
    names = write("new.txt", "\n".join(clip.text for clip, _ in clips))
    result = run("decode", "--graph", folder, "--list", f"who={names}", "--readable", tmp_path / "a.wav")
    assert result.out == f"{clips[0][0].text}。\n"


def test_faults_name_the_list_and_its_line(folder, small_graph, write):
    recognizer = Recognizer.load(folder, model="classic")
    with pytest.raises(InputError, match="no list called 'what'; it has people, who"):
        recognizer.with_list("what", ["a"])
    with pytest.raises(InputError, match=r"^who:2: no reading for И"):
        recognizer.with_list("who", ["小明", "Иван"])
    with pytest.raises(InputError, match=r"new\.txt:2: no reading for И"):
        recognizer.with_list("who", write("new.txt", "小明\nИван\n"))
    with pytest.raises(InputError, match="has no lists"):
        Recognizer.load(small_graph, model="classic").with_list("who", ["小明"])
    with pytest.raises(InputError, match="too old"):
        with_lists(replace(read_graph(folder), origin=None), {})


def test_phrases_and_grammars_from_text(clips, standard):
    first = Recognizer.from_phrases([clip.text for clip, _ in clips] + ['"; <>= 好\\'], lang="cmn")
    assert sum(comparable(first.recognize(x).text) == comparable(clip.text) for clip, x in clips) >= 5
    second = Recognizer.from_grammar(f"#JSGF V1.0 Big5;\npublic <a> = {clips[0][0].text} {{=on}} {{go}};", model=first)
    result = second.recognize(clips[0][1])
    assert (result.text, result.tags, result.nbest[0].text) == ("on", ("go",), "on")
    assert second.written(result, script="simplified").text == "on"
    with pytest.raises(InputError, match=r"^grammar:1:8: found no people"):
        Recognizer.from_grammar("import <people.who>; public <a> = <who>;", model=first)
    with pytest.raises(InputError, match="not built within"):
        Recognizer.from_grammar("import <builtin.*>; public <a> = <date> <time>;", model=first, seconds=0.01)


def test_added_words_are_said_by_the_graphs_own_lexicon(compiled, write):
    files = {"own.tsv": "Zyzzyva\txi1 xi1 wa1\tcmn\n"}
    graph = read_graph(compiled("d.toml", 'dictation = true\nsize = 0.002\nlexicons = ["own.tsv"]', files, "cmn"))
    assert with_added_words(graph, write("names.txt", "Zyzzyva\n")).words[-1].text == "Zyzzyva"


def test_a_tag_that_empties_the_text_keeps_tags_and_slots(clips, standard):
    recognizer = Recognizer.from_grammar(f"public <a> = {clips[0][0].text} {{=}} {{go}} {{n=1}};", lang="cmn")
    stream = recognizer.stream()
    for result in (recognizer.recognize(clips[0][1]), *stream.feed(clips[0][1]), *stream.finish()):
        assert (result.text, result.tags, result.slots, len(result.words) > 0) == ("", ("go", "n=1"), {"n": 1}, True)


def test_an_unknown_script_is_refused(small_graph):
    with pytest.raises(ValueError, match="script must be one of"):
        Recognizer.load(small_graph, model="classic").written(Result("開燈"), script="Simplified Chinese")


def test_the_servers_nearest_sentence_is_heard_with_the_profile(folder, clips, standard):
    adapted = Recognizer.load(folder).with_list("who", [clip.text for clip, _ in clips]).adapted_to(x for _, x in clips)
    assert adapted._source.engine().model.profile
    assert never_rejecting(adapted).recognize(clips[0][1]) == adapted.recognize(clips[0][1])
