"""The real `openai`, `wyoming` and `websockets` clients, used as their own programs use them."""

import asyncio
import http.client
import io
import json
from contextlib import closing

import openai
import soundfile
from websockets.sync.client import connect
from wyoming.asr import Transcribe, Transcript
from wyoming.audio import AudioChunk, AudioStart, AudioStop
from wyoming.client import AsyncTcpClient
from wyoming.event import Event

from benchmarks.served import chunks

EOF = '{"eof" : 1}'


def logged(server):
    """Since it said where it listens."""
    return server.log.read_text().partition("serving Wyoming")[2].splitlines()[1:]


def wav(samples, rate=16000, form="WAV"):
    soundfile.write(file := io.BytesIO(), samples, rate, format=form)
    return file.getvalue()


def transcribe(server, data, key="none", **options):
    with openai.OpenAI(base_url=f"{server.http}/v1", api_key=key, max_retries=0) as client:
        return client.audio.transcriptions.create(model="whisper-1", file=("clip.wav", data), **options)


def vosk(server, audio, size=8000, **config):
    """As Vosk's own test.py does it: a reply is awaited after each message."""
    with connect(server.ws, proxy=None) as ws:
        ws.send(json.dumps({"config": config}))
        replies = [ws.send(message) or json.loads(ws.recv(60)) for message in [*chunks(audio, size), EOF]]
        assert list(ws) == []
    return replies


def finals(replies):
    return [reply for reply in replies if reply.get("text")]


def wyoming(server, *events):
    async def converse():
        async with AsyncTcpClient("127.0.0.1", server.wyoming_port) as client:
            for event in events:
                await client.write_event(event if isinstance(event, Event) else event.event())
            return await asyncio.wait_for(client.read_event(), 60)

    return asyncio.run(converse())


def assist(server, audio, language="zh-TW", form=(16000, 2, 1), size=2400):
    """As Home Assistant does it."""
    sound = [AudioChunk(*form, chunk) for chunk in chunks(audio, size)]
    return Transcript.from_event(
        wyoming(server, Transcribe(language=language), AudioStart(*form), *sound, AudioStop())
    ).text


def request(server, path, body=None, **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", server.port, timeout=60)) as connection:
        connection.request(
            "GET" if body is None else "POST", path, body, {k.replace("_", "-"): v for k, v in headers.items()}
        )
        reply = connection.getresponse()
        reply.body = reply.read().decode()
        return reply
