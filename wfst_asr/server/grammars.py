"""Recognizers for the grammars and phrase lists that clients send."""

import asyncio
import re
from functools import partial

from wfst_asr.errors import InputError
from wfst_asr.recognizer import Recognizer
from wfst_asr.server.lanes import Lane
from wfst_asr.server.phrase_lists import phrase_recognizer
from wfst_asr.server.privacy import unlogged
from wfst_asr.server.refusals import Refusal

MAX_CHARACTERS, MAX_PHRASES = 50_000, 2000
BUILD_SECONDS, BUILD_GIGABYTES = 20, 1
MOST_BUILDS, _AT_ONCE, _KEPT = 8, 2, 8

# A grammar's text, or phrases.
Source = str | tuple[str, ...]


class ClientGrammars:
    """Clients that send the same one share its build, and the latest few are kept."""

    def __init__(self, model: Recognizer) -> None:
        self._model = model
        self._known: dict[Source, asyncio.Future[Recognizer]] = {}
        self.builds = Lane.of_threads(_AT_ONCE, MOST_BUILDS, "grammars", background=True)

    async def recognizer(self, source: Source) -> Recognizer:
        phrases = sum(len(entry.split()) or 1 for entry in source) if isinstance(source, tuple) else 0
        if sum(map(len, source)) > MAX_CHARACTERS or phrases > MAX_PHRASES:
            raise _over(f"{MAX_CHARACTERS:,} characters and {MAX_PHRASES:,} phrases")
        built = self._known.pop(source, None) or asyncio.ensure_future(self.builds.run(partial(self._build, source)))
        self._known[source] = built
        try:
            return await asyncio.shield(built)
        except (InputError, OSError):
            self._known.pop(source, None)
            raise
        finally:
            for old in [key for key, known in self._known.items() if known.done()][:-_KEPT]:
                del self._known[old]

    def _build(self, source: Source) -> Recognizer:
        build = partial(Recognizer.from_grammar, model=self._model, seconds=BUILD_SECONDS, gigabytes=BUILD_GIGABYTES)
        try:
            with unlogged():
                return build(source) if isinstance(source, str) else phrase_recognizer(source, build)
        except InputError as error:
            if re.match(r"\w+: not built within ", str(error)):
                # The compiler's own remedy is a recipe's, which a client does not have.
                raise _over(f"a build of {BUILD_SECONDS:g} s and {BUILD_GIGABYTES:g} GB") from None
            if isinstance(source, str):
                raise
            raise InputError(re.sub("^grammar:", "phrases:", str(error))) from None


def _over(limit: str) -> Refusal:
    return Refusal(413, f"a client's grammar is limited to {limit}; compile it, and serve it with --graph")
