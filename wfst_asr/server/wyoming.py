"""Wyoming speech-to-text and wake words, as Home Assistant uses it."""

import asyncio
import io
from collections.abc import Sequence
from contextlib import closing, suppress
from importlib.metadata import version

import numpy as np
from wyoming.asr import Transcribe, Transcript
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.error import Error
from wyoming.event import Event, async_read_event, async_write_event, write_event
from wyoming.info import AsrModel, AsrProgram, Attribution, Describe, Info, WakeModel, WakeProgram
from wyoming.ping import Ping, Pong
from wyoming.wake import Detect, NotDetected

from wfst_asr.errors import InputError
from wfst_asr.io.audio import HIGHEST_RATE, LOWEST_RATE
from wfst_asr.phonology.script import comparable
from wfst_asr.result import Result
from wfst_asr.server.commands import Request
from wfst_asr.server.connections import connection_of
from wfst_asr.server.hints import usable_words
from wfst_asr.server.refusals import Refusal, number, status_of, texts, typed
from wfst_asr.server.service import Service
from wfst_asr.server.settings import MAX_MESSAGE_BYTES
from wfst_asr.server.waking import Waking, wake_words
from wfst_asr.writing.commands import dictated_slots

LANGUAGES = ["zh-TW", "zh-CN"]


class Conversation:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._language: str | None = None
        self._hints: tuple[str, ...] = ()
        # The wake words that are listened for, from a `detect` until a `transcribe`.
        self._wanted: tuple[str, ...] | None = None
        self._audio: Request | Waking | None = None
        self._format = 0, 0, 0
        self._rest = b""

    @property
    def busy(self) -> bool:
        """Whether a transcript is owed. Listening for a wake word never ends, so nothing waits for it."""
        return isinstance(self._audio, Request) or bool(self._language)

    async def answer(self, event: Event) -> Event | None:
        """Events of other kinds are dropped, as the protocol asks."""
        if Describe.is_type(event.type):
            return _info(self._service.model.name, self._service.settings.wake).event()
        if Ping.is_type(event.type):
            return Pong(typed(event.data, "text", str) or None).event()
        if Transcribe.is_type(event.type):
            self._language = typed(event.data, "language", str)[:35] or None
            self._hints = texts(event.data, "transcript_names") + texts(event.data, "transcript_terms")
            self._await_wake_words(None)
        elif Detect.is_type(event.type):
            self._await_wake_words(wake_words(self._service.settings.wake, texts(event.data, "names")))
        elif AudioStart.is_type(event.type):
            await self._start(event)
        elif AudioChunk.is_type(event.type):
            return await self._hear(event)
        elif AudioStop.is_type(event.type):
            return await self.flush()
        return None

    async def flush(self) -> Event | None:
        service, language, audio = self._service, self._language, self._audio
        self._language, self._audio, self._hints = None, None, ()
        if isinstance(audio, Waking):
            return await audio.finish()
        if self._wanted:
            return NotDetected().event()
        result = await audio.finish() if audio else Result()
        writing = service.writing.asked({"language": language})
        result = await service.streams.run(writing.applied, service.recognizer, result)
        if is_withheld(result, service.withheld):
            result = Result()
        context = {"second_pass": "shed"} if result.second_pass == "shed" else None
        return Transcript(result.text, context, language).event()

    def close(self) -> None:
        """An error's traceback may hold this conversation until the collector runs, so let go of the decoders now."""
        self._audio = None

    def _await_wake_words(self, wanted: tuple[str, ...] | None) -> None:
        if wanted != self._wanted:
            self._audio = None
        self._wanted = wanted

    async def _start(self, event: Event) -> Request | Waking:
        service, self._format, self._rest = self._service, _format_of(event), b""
        if self._wanted:
            self._audio = Waking(service, self._format[0], self._wanted)
        else:
            words = await service.streams.run(usable_words, service.recognizer, self._hints) if self._hints else []
            self._audio = Request(service, self._format[0], words)
        return self._audio

    async def _hear(self, event: Event) -> Event | None:
        hearing = self._audio or await self._start(event)
        if _format_of(event) != self._format:
            raise InputError("the audio's format changed; send audio-stop first")
        # A chunk may end inside a frame.
        audio, (_, width, channels) = self._rest + (event.payload or b""), self._format
        whole = len(audio) - len(audio) % (width * channels)
        self._rest = audio[whole:]
        samples = _mono(audio[:whole], width, channels)
        if isinstance(hearing, Waking):
            return await hearing.feed(samples, event.data.get("timestamp"))
        await hearing.feed(samples)
        return None


def is_withheld(result: Result, words: Sequence[str]) -> bool:
    """Home Assistant obeys free text too, such as what follows 十分鐘後."""
    dictated = [result.text] if result.fallback else dictated_slots(result).values()
    return any(key in comparable(text) for key in filter(None, map(comparable, words)) for text in dictated)


def _format_of(event: Event) -> tuple[int, int, int]:
    rate = number(event.data, "rate", LOWEST_RATE, HIGHEST_RATE)
    return int(rate), int(number(event.data, "width", 1, 4)), int(number(event.data, "channels", 1, 8))


def _mono(audio: bytes, width: int, channels: int) -> bytes:
    """As 16 bits. Samples of one byte are unsigned, as in a WAV file."""
    octets = np.frombuffer(audio, np.uint8).reshape(-1, channels, width)
    samples = (octets.astype(int) - 128) * 256 if width == 1 else octets[..., -2:].copy().view("<i2")
    return samples.mean(axis=(1, 2)).astype("<i2").tobytes()


def _info(model: str, wake: Sequence[str]) -> Info:
    maker, release = Attribution("wfst-asr", ""), version("wfst-asr")
    about = maker, True, "Mandarin and Taiwanese", release
    phrases = [WakeModel(phrase, maker, True, phrase, release, LANGUAGES, phrase) for phrase in wake]
    return Info(
        asr=[AsrProgram("wfst-asr", *about, models=[AsrModel(model, *about, languages=LANGUAGES)])],
        wake=[WakeProgram("wfst-asr", *about, models=phrases)] if phrases else [],
    )


class _LimitedReader(asyncio.StreamReader):
    """An event states its own length, and the library would wait for all of it."""

    async def readexactly(self, n: int) -> bytes:
        if n > MAX_MESSAGE_BYTES:
            raise Refusal(413, f"an event is limited to {MAX_MESSAGE_BYTES >> 20} MB; send the audio in chunks")
        return await super().readexactly(n)


async def _read(reader: asyncio.StreamReader) -> Event | None:
    """None at the end of the connection."""
    try:
        event = await async_read_event(reader)
    except asyncio.IncompleteReadError:
        return None
    except (AttributeError, LookupError, TypeError, RecursionError):
        event = None
    if not (isinstance(event.data, dict) if event else reader.at_eof()):
        raise InputError("that is not a Wyoming event; is this the port that you meant?")
    return event


async def _converse(service: Service, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    conversation, connection = Conversation(service), connection_of(writer.transport)
    with closing(conversation), suppress(OSError):
        try:
            while conversation.busy or not service.connections.stopping:
                async with service.connections.waiting():
                    event = await _read(reader)
                if not event:
                    break
                connection.begin()
                if reply := await conversation.answer(event):
                    await async_write_event(reply, writer)
                if not conversation.busy:
                    connection.rest()
                await asyncio.sleep(0)  # Events that have all arrived would otherwise keep the loop to themselves.
        except InputError as error:
            stopped = status_of(error) == 503 and conversation.busy
            await async_write_event((stopped and await conversation.flush()) or _error(error), writer)
        except UnicodeError:
            await async_write_event(_error(InputError("text must be UTF-8")), writer)
        finally:
            connection.rest()
            writer.close()


def _error(error: InputError) -> Event:
    return Error(str(error), str(status_of(error))).event()


def protocol(service: Service) -> asyncio.Protocol:
    return asyncio.StreamReaderProtocol(_LimitedReader(), lambda reader, writer: _converse(service, reader, writer))


def refusal(error: Refusal) -> bytes:
    write_event(_error(error), written := io.BytesIO())
    return written.getvalue()
