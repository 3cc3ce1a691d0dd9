"""Vosk's `phrase_list`: any sequence of the words between its entries' spaces, and of `[unk]` if it has that."""

from collections.abc import Callable, Iterable, Sequence

from wfst_asr.grammar.templates.notation import quoted
from wfst_asr.io.audio import RATE
from wfst_asr.pipeline.listener import Listener
from wfst_asr.pipeline.results import Outcome
from wfst_asr.pipeline.segmenter import Utterance
from wfst_asr.pipeline.session import Session
from wfst_asr.recognizer import Recognizer
from wfst_asr.stream import Stream

UNKNOWN = "[unk]"


def phrase_recognizer(entries: Sequence[str], build: Callable[[str], Recognizer]) -> Recognizer:
    """`build` compiles a grammar, in which each entry has its own line."""
    own = ([word for word in entry.replace("=", " ").split() if word != UNKNOWN] for entry in entries)
    words = "<word> = " + "\n| ".join(" | ".join(map(quoted, each)) or "<VOID>" for each in own) + ";\n"
    strict = build(words + "public <phrases> = <word>+;")
    if not any(UNKNOWN in entry.split() for entry in entries):
        return strict
    other = f"[<GARBAGE> {{={UNKNOWN}}}]"
    return _WithUnknown(strict, build(words + f"public <phrases> = {other} (<word> {other})+;"))


class _WithUnknown(Recognizer):
    """The garbage model would take short words for itself, so it is tried only on what the words alone do not fit."""

    def __init__(self, strict: Recognizer, loose: Recognizer) -> None:
        super().__init__(strict._source)
        self._loose = loose._source

    def stream(
        self, *, rate: int = RATE, nbest: int = 1, words: Iterable[str] = (), wake: Recognizer | None = None
    ) -> Stream:
        session = _Retrying(self._source.session(nbest, live=True), self._loose.session(nbest))
        return Stream(Listener(session, nbest), rate)


class _Retrying:
    def __init__(self, first: Session, second: Session) -> None:
        self.segmenter = first.segmenter
        self._first = first
        self._second = second

    def recognize(self, utterance: Utterance) -> list[Outcome]:
        outcomes = self._first.recognize(utterance)
        if all(outcome.result.words for outcome in outcomes):
            return outcomes
        return max(self._second.recognize(utterance), outcomes, key=lambda own: sum(len(x.result.words) for x in own))

    def partial(self) -> str:
        return self._first.partial()

    def close(self) -> None:
        self._first.close()
        self._second.close()
