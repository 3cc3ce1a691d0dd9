"""The command that recognises live speech."""

import logging
import shutil
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from itertools import count
from typing import Annotated

import typer

from wfst_asr.cli.common import (
    DictationGraph,
    Fallback,
    Fast,
    GraphAccent,
    GraphFolder,
    Lists,
    ModelName,
    NarrowLang,
    Nbest,
    ProfileFile,
    Readable,
    ScriptName,
    UserName,
    WordsFile,
    recognizer_of,
)
from wfst_asr.errors import InputError
from wfst_asr.result import Result


class LiveFormat(StrEnum):
    text = "text"
    jsonl = "jsonl"


def listen(
    source: Annotated[
        str | None, typer.Argument(metavar="[-]", help="Read raw 16-bit mono PCM from standard input.")
    ] = None,
    graph: GraphFolder = None,
    profile: ProfileFile = None,
    words: WordsFile = None,
    nbest: Nbest = 1,
    form: Annotated[LiveFormat, typer.Option("--format")] = LiveFormat.text,
    script: ScriptName = None,
    rate: Annotated[int, typer.Option(min=4000, max=384_000, help="The sample rate of standard input.")] = 16_000,
    device: Annotated[str | None, typer.Option(help="The microphone's name or number.")] = None,
    lang: NarrowLang = None,
    accent: GraphAccent = None,
    model: ModelName = None,
    lists: Lists = None,
    readable: Readable = False,
    fast: Fast = False,
    fallback: Fallback = False,
    dictation: DictationGraph = None,
    wake: Annotated[
        list[str] | None, typer.Option(metavar="PHRASE", help="Hear only a command after this; may be repeated.")
    ] = None,
    user: UserName = None,
) -> None:
    """Recognise the microphone or standard input as it comes, until Ctrl-C. Prints a line for each utterance.

    Example: arecord -q -f S16_LE -r 16000 -t raw | wfst-asr listen --graph build/home -
    """
    if source not in (None, "-"):
        raise typer.BadParameter(f"give - or nothing; for a file, run 'wfst-asr decode {source}'")
    if user is not None and profile:
        raise typer.BadParameter("a user has a voice already; leave out --profile")
    from wfst_asr.io import live
    from wfst_asr.io.formats import Layout

    chunks, rate = (live.piped(), rate) if source else live.microphone(device)
    recognizer = recognizer_of(
        graph, profile, words, model, lang, accent, lists, fast=fast, fallback=fallback, dictation=dictation
    )
    recognizer = recognizer if user is None else recognizer.with_user(user)
    spotter = recognizer.from_phrases(wake, model=recognizer, spot=True) if wake else None
    layout, numbers, line = Layout(str(form), with_nbest=nbest > 1), count(1), _StatusLine()

    def show(results: list[Result]) -> None:
        for result in results:
            line.show("")
            if result.text or form == LiveFormat.jsonl:
                written = recognizer.written(result, script=script, readable=readable)
                print(layout.render(str(next(numbers)), written, 0), end="", flush=True)

    if not source:  # Load the kernels first, so that the first words are not kept waiting.
        warm_up = recognizer.stream(rate=rate, nbest=nbest)
        warm_up.feed(live.hum(rate))
        warm_up.partial()
        warm_up.finish()
    with _interruption() as stop:
        if not source:
            logging.getLogger(__name__).info("listening; press Ctrl-C to stop")
        chunks, stated_rate = live.piped_samples(chunks, stop.is_set) if source else (chunks, None)
        stream = recognizer.stream(rate=stated_rate or rate, nbest=nbest, wake=spotter)
        try:
            for chunk in chunks:
                show(stream.feed(chunk))
                if stop.is_set():
                    break
                if line.visible:
                    line.show(stream.partial())
        except InputError:  # What was said before the source failed is still written.
            line.show("")
            show(stream.finish())
            raise
        line.show("")
        show(stream.finish())


@contextmanager
def _interruption() -> Iterator[threading.Event]:
    """The first Ctrl-C sets an event, so that the utterance in progress can finish. A second one stops at once."""
    stop = threading.Event()

    def request(*_: object) -> None:
        stop.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    before = signal.signal(signal.SIGINT, request)
    try:
        yield stop
    finally:
        signal.signal(signal.SIGINT, before)


class _StatusLine:
    """One line of a terminal that is rewritten in place. Text that is too long loses its start."""

    def __init__(self) -> None:
        self.visible, self._text = sys.stderr.isatty(), ""

    def show(self, text: str) -> None:
        if self.visible and text != self._text:
            shown = "".join(filter(str.isprintable, text))[-(shutil.get_terminal_size().columns // 2 - 2) :]
            print(f"\r\x1b[K\x1b[2m{shown}\x1b[0m", end="", file=sys.stderr, flush=True)
            self._text = text


COMMANDS = (listen,)
