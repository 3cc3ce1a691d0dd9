"""What all connections share."""

import asyncio
import math
from collections.abc import Sequence
from pathlib import Path

from aiohttp import web

from wfst_asr.home_assistant.follower import Built
from wfst_asr.recognizer import Recognizer
from wfst_asr.server.connections import Connections
from wfst_asr.server.grammars import ClientGrammars
from wfst_asr.server.internals import for_one_command, shedding, warm_up, with_graph
from wfst_asr.server.lanes import Lane, Turns
from wfst_asr.server.settings import Settings
from wfst_asr.server.writing import Writing

MOST_UPLOADS, MOST_TOOL_JOBS = 16, 8


class Service:
    """`model` is the folder of the recognizer's acoustic model, which tones and profiles use too."""

    def __init__(self, recognizer: Recognizer, model: Path, settings: Settings) -> None:
        self.recognizer = shedding(recognizer, self.is_busy)
        self.one_command = for_one_command(self.recognizer)
        self.spotter = Recognizer.from_phrases(settings.wake, model=recognizer, spot=True) if settings.wake else None
        # Dictated text with one of these does not go to Home Assistant.
        self.withheld: Sequence[str] = ()
        self.model = model
        self.settings = settings
        self.writing = Writing(settings.script, settings.readable)
        self.connections = Connections(settings.connections, settings.idle_seconds)
        self.grammars = ClientGrammars(recognizer)
        # A connection has one job here at a time, so they take turns. Spare threads let quick jobs pass slow ones.
        self.streams = Lane.of_threads(settings.jobs + 2, math.inf, "streams")
        self.fast_streams = Lane.of_threads(settings.jobs, math.inf, "fast streams", background=True)
        self.uploads = Lane.of_threads(MOST_UPLOADS, MOST_UPLOADS, "uploads")
        self.upload_turns = Turns(settings.jobs)
        self.tools = Lane.of_process(MOST_TOOL_JOBS, "tones and profiles")

    async def swap(self, built: Built) -> None:
        """For what starts from now on. Audio that is under way keeps the recognizer that it began with."""

        def loaded() -> Recognizer:
            recognizer = shedding(with_graph(self.recognizer, built.graph), self.is_busy)
            warm_up(recognizer)
            return recognizer

        recognizer = await asyncio.to_thread(loaded)
        self.one_command = await asyncio.to_thread(for_one_command, recognizer)
        self.recognizer = recognizer
        self.withheld = built.withheld

    def is_busy(self) -> bool:
        """Whether some recognition waits for a core. That is so well before an upload is refused."""
        pending = self.streams.pending + self.fast_streams.pending + self.uploads.pending
        return pending > min(self.settings.jobs, MOST_UPLOADS // 2)

    def close(self) -> None:
        for lane in (self.streams, self.fast_streams, self.uploads, self.tools, self.grammars.builds):
            lane.close()


SERVICE = web.AppKey("service", Service)
