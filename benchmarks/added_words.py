"""Names that are added to dictation with `--words`."""

import jieba.posseg

from benchmarks.common import WORK, Bench, dictation, header, recognize, row, shown
from wfst_asr.phonology.script import comparable

_SET, _NAME_TAGS = "cmn-sentences", ("nr", "nrt", "ns", "nz")


def added_words(bench: Bench) -> None:
    """The list has every name of the set, as jieba tags them, that the graph lacks."""
    speech, graph = bench.speech(_SET), dictation()
    known = {word.key for word in bench.engine(graph).graph.words}
    tagged = (pair for clip, _ in speech for pair in jieba.posseg.cut(clip.text))
    names = sorted({word for word, tag in tagged if tag in _NAME_TAGS and comparable(word) not in known})
    (WORK / "names.txt").write_text("\n".join(names), "utf-8")
    header("Added", "Names heard", "Names heard that were not said", "Character error")
    for label, words in (("None", None), (f"{len(names)} names", WORK / "names.txt")):
        results = recognize(bench.recognizer(graph, words=words), (x for _, x in speech))
        pairs = zip(speech, results, strict=True)
        both = [(name in clip.text, comparable(name) in comparable(r.text)) for (clip, _), r in pairs for name in names]
        heard = f"{both.count((True, True))} of {sum(said for said, _ in both)}"
        row(label, heard, both.count((False, True)), shown(bench.characters(_SET, results)))


SECTIONS = (added_words,)
