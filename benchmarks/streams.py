"""How many live streams a server holds, and what bad clients cost it. The clients run on the same cores."""

import asyncio
import io
import json
import random
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from itertools import compress, islice
from pathlib import Path
from typing import NamedTuple

import aiohttp
import numpy as np
import psutil
import soundfile
from websockets import ConnectionClosed
from websockets.asyncio.client import connect
from wyoming.asr import Transcript
from wyoming.audio import AudioChunk, AudioStop
from wyoming.client import AsyncTcpClient

from benchmarks.common import Bench, header, phrase_grammar, row
from benchmarks.served import Server, chunks, hush, pcm, served
from wfst_asr.io.audio import RATE

SECONDS, PAUSE_SECONDS, CHUNK_SECONDS = 20, 2.0, 0.1
RECORDINGS = 80
COUNTS = {"standard": (20, 30, 40, 60), "classic": (50, 70, 100, 125), "large": (5, 10, 15, 20)}


class Command(NamedTuple):
    """Its audio ends with a pause. `end` is when its last word does, and `text` is what `recognize` makes of it."""

    audio: bytes
    end: float
    text: str


@cache
def commands(bench: Bench) -> tuple[Path, list[Command], float]:
    """A grammar of 200 sentences, recordings of them, and the CPU seconds that recognising a second of them takes."""
    speech = bench.speech("nan-sentences")
    graph, covered = phrase_grammar("sentences-200", speech, 200, 0)
    recordings = [np.append(x, hush(PAUSE_SECONDS)) for _, x in islice(compress(speech, covered), RECORDINGS)]
    recognizer = bench.recognizer(graph)
    recognizer.recognize(recordings[0])
    began = time.process_time()
    results = list(map(recognizer.recognize, recordings))
    cost = (time.process_time() - began) / (sum(map(len, recordings)) / RATE)
    said = [Command(pcm(x), r.words[-1].end, r.text) for x, r in zip(recordings, results, strict=True) if r.text]
    return graph, said, cost


async def speak(server: Server, said: Sequence[Command], seed: int) -> list[float]:
    """Send commands in real time. Returns the delay from each last word to its text; infinite if that is wrong."""
    choose, audio, due = random.Random(seed), b"", []
    while len(audio) < 2 * RATE * SECONDS:
        command = choose.choice(said)
        due.append((len(audio) / 2 / RATE + command.end, command.text))
        audio += command.audio
    await asyncio.sleep(5 * choose.random())
    async with connect(server.ws, proxy=None, ping_interval=None, compression=None) as socket:
        began = time.monotonic()

        async def send() -> None:
            for number, chunk in enumerate(chunks(audio), 1):
                await asyncio.sleep(began + number * CHUNK_SECONDS - time.monotonic())
                await socket.send(chunk)
            await socket.send('{"eof" : 1}')

        sending = asyncio.create_task(send())
        replies = [(time.monotonic() - began, json.loads(reply)) async for reply in socket if '"result"' in reply]
        await sending
    return [
        next((at - end for at, r in replies if r["text"] == text and abs(r["result"][-1]["end"] - end) < 1), np.inf)
        for end, text in due
    ]


async def _together(server: Server, said: Sequence[Command], count: int) -> np.ndarray:
    return np.concatenate(await asyncio.gather(*(speak(server, said, seed) for seed in range(count))))


def _summary(delays: np.ndarray) -> tuple[object, ...]:
    median, late = np.percentile(delays, [50, 95], method="higher")
    return len(delays), int(np.isinf(delays).sum()), f"{(delays <= 1).mean():.1%}", f"{median:.2f} s", f"{late:.2f} s"


def _memory(process: psutil.Process) -> str:
    return f"{process.memory_info().rss >> 20} MB"


_COLUMNS = "Commands", "Not as `recognize`", "Inside 1 s", "Median", "95th percentile"


def streams(bench: Bench, counts: Sequence[int] = ()) -> None:
    graph, said, cost = commands(bench)
    header("Streams", *_COLUMNS, "CPU a stream", "Times that of `recognize`", "Memory")
    with served("--graph", graph, "--model", bench.model) as server:
        process = psutil.Process(server.process.pid)
        for count in counts or COUNTS[bench.model]:
            before = sum(process.cpu_times()[:2])
            delays = asyncio.run(_together(server, said, count))
            seconds = len(delays) * np.mean([len(command.audio) for command in said]) / 2 / RATE
            share = (sum(process.cpu_times()[:2]) - before) / seconds
            row(count, *_summary(delays), f"{share:.1%}", f"{share / cost:.1f}", _memory(process))
            if (delays <= 1).mean() < 0.9:
                break


def _wav(audio: bytes) -> bytes:
    soundfile.write(file := io.BytesIO(), np.frombuffer(audio, "<i2"), RATE, format="WAV")
    return file.getvalue()


async def _upload(server: Server, data: bytes) -> dict:
    form = aiohttp.FormData()
    form.add_field("file", data, filename="clip.wav")
    async with (
        aiohttp.ClientSession() as session,
        session.post(f"{server.http}/v1/audio/transcriptions", data=form) as reply,
    ):
        return await reply.json()


async def visit(server: Server, audio: bytes, number: int) -> bool:
    """One of ten kinds of client. Seven drop, stall or send rubbish. True if one of the other three gets a text."""
    kind, half, rubbish = number % 10, audio[: len(audio) // 4 * 2], random.Random(number).randbytes(5000)
    with suppress(ConnectionClosed, ConnectionError):
        if kind < 4:
            async with connect(server.ws, proxy=None) as socket:
                await socket.send(half if kind else audio)
                replies = [await socket.recv()]
                if kind == 1:
                    socket.transport.abort()
                elif kind != 2:
                    await socket.send(rubbish.hex() if kind else '{"eof" : 1}')
                replies += [reply async for reply in socket]
                return kind == 0 and any(json.loads(reply).get("text") for reply in replies)
        elif kind < 6:
            return bool((await _upload(server, _wav(audio) if kind == 4 else rubbish)).get("text"))
        elif kind < 8:
            async with AsyncTcpClient("127.0.0.1", server.wyoming_port) as client:
                await client.write_event(AudioChunk(RATE, 2, 1, audio if kind == 6 else half).event())
                if kind == 6:
                    await client.write_event(AudioStop().event())
                    event = await client.read_event()
                    return bool(event and Transcript.is_type(event.type) and event.data["text"])
        else:
            reader, writer = await asyncio.open_connection("127.0.0.1", (server.port, server.wyoming_port)[kind - 8])
            writer.write(rubbish if number % 20 < 10 else b"GET / HT")
            try:
                await reader.read()
            finally:
                writer.close()
    return False


async def visits(server: Server, recordings: Sequence[bytes], numbers: range, at_once: int = 10) -> int:
    """How many of the clients that behave get a text."""
    waiting = iter(numbers)

    async def one_by_one() -> int:
        return sum([await visit(server, recordings[number // 10 % len(recordings)], number) for number in waiting])

    return sum(await asyncio.gather(*(one_by_one() for _ in range(at_once))))


def connections(bench: Bench) -> None:
    graph, said, _ = commands(bench)
    header("Connections so far", "Good clients with a text", "Memory", "Open files", "Threads")
    with served("--graph", graph, "--model", bench.model, "--max-idle", 1) as server:
        process, recordings, answered = psutil.Process(server.process.pid), [command.audio for command in said], 0
        for done in range(0, 1001, 200):
            answered += asyncio.run(visits(server, recordings, range(max(done - 200, 0), done)))
            time.sleep(2)
            row(done, f"{answered} of {3 * done // 10}", _memory(process), process.num_fds(), process.num_threads())


def neighbours(bench: Bench) -> None:
    """Five streams, while other clients take all that they can."""
    graph, said, _ = commands(bench)
    long = b"".join(command.audio for command in said)

    async def flood(server: Server) -> None:
        async with connect(server.ws, proxy=None) as socket:
            for chunk in chunks(long, 1 << 20):
                await socket.send(chunk)
                await socket.recv()

    async def build(server: Server) -> None:
        grammar = f"import <builtin.*>; public <a> = <date> <time> <number> {{n={time.time()}}};"
        async with connect(server.ws, proxy=None) as socket:
            await socket.send(json.dumps({"config": {"grammar": grammar}}))
            await socket.send('{"eof" : 1}')
            await socket.recv()

    async def beside(server: Server, neighbour) -> np.ndarray:
        async def again() -> None:
            while True:
                await neighbour(server)

        others = [asyncio.create_task(again()) for _ in range(4)]
        delays = await _together(server, said, 5)
        assert not any(task.done() for task in others)
        return delays

    header("Beside four clients that", *_COLUMNS)
    for name, neighbour in {
        "do nothing": lambda _: asyncio.sleep(1),
        "stream as fast as they can": flood,
        "upload long files": lambda server: _upload(server, _wav(long)),
        "send new grammars": build,
    }.items():
        with served("--graph", graph, "--model", bench.model) as server:
            row(name, *_summary(asyncio.run(beside(server, neighbour))))


SECTIONS = (streams, connections, neighbours)
