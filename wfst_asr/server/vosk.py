"""Vosk's WebSocket protocol: a `config` has no reply, and audio, `reset` and `eof` have one each."""

import json
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from typing import Any

from aiohttp import WSCloseCode, WSMsgType, web

from wfst_asr.errors import InputError
from wfst_asr.io.audio import HIGHEST_RATE, LOWEST_RATE, RATE
from wfst_asr.io.live import without_header
from wfst_asr.pipeline.results import joined
from wfst_asr.recognizer import MAX_NBEST, Recognizer
from wfst_asr.result import Alternative, Result, Word
from wfst_asr.server.alternatives import words_of
from wfst_asr.server.grammars import Source
from wfst_asr.server.hints import check_words
from wfst_asr.server.listener import Listener
from wfst_asr.server.phrase_lists import UNKNOWN
from wfst_asr.server.refusals import json_object, number, status_of, texts, typed
from wfst_asr.server.replies import extras
from wfst_asr.server.service import SERVICE, Service
from wfst_asr.server.settings import MAX_MESSAGE_BYTES
from wfst_asr.server.users import recognizer_for
from wfst_asr.server.writing import Writing

_CLOSING_SECONDS = 2

Reply = dict[str, Any]


@dataclass(frozen=True)
class Config:
    writing: Writing
    rate: int = RATE
    words: bool = True
    alternatives: int = 0
    source: Source = ""
    hot_words: tuple[str, ...] = ()
    user: str = ""

    def updated(self, fields: Mapping[str, Any]) -> "Config":
        phrases = texts(fields, "phrase_list")
        source = typed(fields, "grammar", str) or (phrases if any(x.strip() != UNKNOWN for x in phrases) else "")
        return Config(
            self.writing.asked(fields),
            round(number(fields, "sample_rate", LOWEST_RATE, HIGHEST_RATE, self.rate)),
            bool(fields.get("words", self.words)),
            int(number(fields, "max_alternatives", 0, MAX_NBEST, self.alternatives)),
            source if {"grammar", "phrase_list"} & set(fields) else self.source,
            texts(fields, "hot_words") if "hot_words" in fields else self.hot_words,
            typed(fields, "user", str) if "user" in fields else self.user,
        )


class Conversation:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._config = Config(service.writing, service.settings.sample_rate)
        self._own: Recognizer | None = None
        self._listener: Listener | None = None
        # The seconds before the last reset. Times go on from there.
        self._offset = 0.0
        self.ended = False

    @property
    def _recognizer(self) -> Recognizer:
        return self._own or self._service.recognizer

    async def answer(self, message: str | bytes) -> Reply | None:
        if not message:
            return {"partial": self._listener.partial if self._listener else ""}
        if isinstance(message, bytes):
            return await self._hear(message)
        fields = json_object(message)
        if "config" in fields:
            await self._configure(self._config.updated(typed(fields, "config", dict)))
            return None
        if not {"eof", "reset"} & set(fields):
            raise InputError('send audio as binary messages, and as text only "config", "reset" and "eof"')
        self.ended = "eof" in fields
        return await self.flush()

    async def flush(self) -> Reply:
        listener, self._listener = self._listener, None
        reply = await self._final(await listener.finish() if listener else [])
        self._offset += listener.seconds if listener else 0.0
        return reply

    def close(self) -> None:
        """An error's traceback may hold this conversation until the collector runs, so let go of the decoders now."""
        self._listener = None

    async def _configure(self, config: Config) -> None:
        if self._listener and replace(config, words=self._config.words, writing=self._config.writing) != self._config:
            raise InputError(
                'the rate, alternatives, hot words and grammar cannot change during audio; send {"reset": 1} first'
            )
        if config.source and config.source != self._config.source:
            self._own = await self._service.grammars.recognizer(config.source)
        elif not config.source and (self._config.source or config.user != self._config.user):
            self._own = await recognizer_for(self._service, config.user) if config.user else None
        if config.hot_words:
            await self._service.streams.run(check_words, self._recognizer, config.hot_words)
        self._config = config

    async def _hear(self, audio: bytes) -> Reply:
        if not self._listener:
            audio, rate = without_header(iter([audio]), bool)
            nbest = max(1, self._config.alternatives)
            if rate is not None:
                self._config = self._config.updated({"sample_rate": rate})
            self._listener = Listener(self._service, self._recognizer, self._config.rate, nbest, self._config.hot_words)
        if results := await self._listener.feed(audio, partial=self._config.writing):
            return await self._final(results)
        return {"partial": self._listener.partial}

    async def _final(self, results: list[Result]) -> Reply:
        """A message has one reply, however many utterances it ends."""
        config = self._config
        result = results[0] if len(results) == 1 else joined(results, max(1, config.alternatives))
        if result.words:
            result = await self._service.streams.run(config.writing.applied, self._recognizer, result)
        if not config.alternatives:
            return self._text(result.text, result.words) | extras(result)
        first, *others = result.nbest or [Alternative("", 1.0)]
        listed = [{"confidence": first.probability} | self._text(result.text, result.words)]
        listed += ({"confidence": x.probability} | self._text(x.text, words_of(x, result.words)) for x in others)
        return {"alternatives": listed} | extras(result)

    def _text(self, text: str, words: Sequence[Word]) -> Reply:
        timed = [
            {
                "word": word.text,
                "start": round(self._offset + word.start, 2),
                "end": round(self._offset + word.end, 2),
                "conf": word.confidence,
                "lang": word.lang,
                "reading": word.reading,
            }
            for word in words
        ]
        return {"result": timed, "text": text} if self._config.words and timed else {"text": text}


async def converse(request: web.Request) -> web.WebSocketResponse:
    service = request.app[SERVICE]
    # aiohttp refuses a message of the stated size itself.
    socket = web.WebSocketResponse(timeout=_CLOSING_SECONDS, compress=False, max_msg_size=MAX_MESSAGE_BYTES + 1)
    await socket.prepare(request)
    conversation, code = Conversation(service), WSCloseCode.OK

    async def send(reply: Reply) -> None:
        await socket.send_str(json.dumps(reply, ensure_ascii=False))

    with closing(conversation), suppress(ConnectionError):
        try:
            while not conversation.ended:
                async with service.connections.waiting():
                    message = await socket.receive()
                if message.type not in (WSMsgType.TEXT, WSMsgType.BINARY):
                    return socket
                if reply := await conversation.answer(message.data):
                    await send(reply)
        except InputError as error:
            # What was said so far is not lost.
            await send(await conversation.flush() | {"error": str(error)})
            busy = WSCloseCode.GOING_AWAY if service.connections.stopping else WSCloseCode.TRY_AGAIN_LATER
            code = busy if status_of(error) == 503 else WSCloseCode.POLICY_VIOLATION
        await socket.close(code=code)
    return socket
