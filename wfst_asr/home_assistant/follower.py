"""A graph for the home as it is now, and a new one whenever it changes."""

import asyncio
import json
import logging
import shutil
import sys
import time
from collections.abc import AsyncGenerator, Awaitable, Callable
from contextlib import aclosing, suppress
from pathlib import Path
from typing import NamedTuple

from wfst_asr.errors import InputError
from wfst_asr.home_assistant import compilation
from wfst_asr.home_assistant.api import Denied, Unreachable, connected
from wfst_asr.home_assistant.compilation import Job
from wfst_asr.home_assistant.home import Home, read_home
from wfst_asr.home_assistant.link import Link
from wfst_asr.util.resources import cache_dir, digest
from wfst_asr.util.storage import replacing_file

POLL_SECONDS = 3.0
# Home Assistant may ban an address that keeps giving a wrong token, and a build that failed is likely to again.
_RETRY_SECONDS = 600.0
_log = logging.getLogger(__name__)


class Built(NamedTuple):
    """Dictated text with one of the `withheld` words must not reach Home Assistant."""

    graph: Path
    withheld: list[str]


class Follower:
    def __init__(self, link: Link) -> None:
        self._link = link
        self._folder = cache_dir() / f"home-assistant-{digest([link.socket_url])[:8]}"
        self._stored = self._folder / "home.json"
        self._job: Job | None = None
        self._first: Path | None = None
        self._fault = ""

    async def first(self) -> Built:
        """If Home Assistant is down, the home is taken to be as it was last seen. With none, this waits for it."""
        while True:
            try:
                async with connected(self._link) as api:
                    home: Home | None = await read_home(api)
            except Unreachable as error:
                home = self._last_home()
                self._report(error, "serving the last graph" if home else "waiting for it")
            if home:
                return await self._built(self._job_for(home))
            await asyncio.sleep(POLL_SECONDS)

    async def follow(self, swap: Callable[[Built], Awaitable[None]]) -> None:
        """Until it is cancelled. Whatever goes wrong, the last graph stays in use."""
        failed, retry_at = None, 0.0
        while True:
            # The connection is closed before the build, since a slow one would leave its pings unanswered.
            async with aclosing(self._homes()) as homes:
                async for home in homes:
                    job = self._job_for(home)
                    if job != self._job and (job != failed or time.monotonic() >= retry_at):
                        break
            try:
                await swap(await self._built(job))
                _log.info("the home has changed, and its new graph is in use")
            except (InputError, OSError) as error:
                failed, retry_at = job, time.monotonic() + _RETRY_SECONDS
                _log.warning("%s (serving the last graph)", error)

    async def _homes(self) -> AsyncGenerator[Home, None]:
        """Some changes, such as a new sentence in an automation, have no event to subscribe to. So it polls."""
        while True:
            try:
                async with connected(self._link) as api:
                    while True:
                        home = await read_home(api)
                        if self._fault:
                            _log.info("Home Assistant is back")
                        self._fault = ""
                        yield home
                        await asyncio.sleep(POLL_SECONDS)
            except (Unreachable, Denied) as error:
                self._report(error, "serving the last graph")
                await asyncio.sleep(_RETRY_SECONDS if isinstance(error, Denied) else POLL_SECONDS)

    def _report(self, error: InputError, meanwhile: str) -> None:
        if str(error) != self._fault:
            _log.warning("cannot read Home Assistant at %s: %s (%s)", self._link.url, error, meanwhile)
        self._fault = str(error)

    def _last_home(self) -> Home | None:
        try:
            return Home.of(json.loads(self._stored.read_bytes()))
        except (OSError, ValueError, TypeError):
            return None

    def _job_for(self, home: Home) -> Job:
        link, sources, stamps = self._link, [], []
        for path in link.sentence_files(home.language or "zh-TW"):
            with suppress(OSError):
                stamps.append(path.stat().st_mtime_ns)
                sources.append(str(path))
        model = str(link.model) if link.model else None
        return Job(home, str(link.recipe), sources, stamps, link.without, link.lang, model, link.accent, link.wildcards)

    async def _built(self, job: Job) -> Built:
        """Each has a folder of its own, since the last one's files are still in use."""
        request = json.dumps(job)
        graph, pipe = self._folder / f"graph-{digest([request])[:8]}", asyncio.subprocess.PIPE
        _log.info("preparing the graph for the home's %d names", len(job.home.devices))
        command = sys.executable, "-m", compilation.__name__, str(graph)
        child = await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe)
        try:
            output, _ = await child.communicate(request.encode())
        finally:
            if child.returncode is None:
                child.kill()
                await child.wait()
        if child.returncode:
            raise InputError(f"the home's build ended with {child.returncode}; check the machine's memory")
        if "error" in (reply := json.loads(output)):
            raise InputError(reply["error"])
        with replacing_file(self._stored) as temporary:
            temporary.write_text(json.dumps(job.home))
        # The server's acoustic model was loaded from the first.
        self._job, self._first = job, self._first or graph
        for old in set(self._folder.glob("graph-*")) - {graph, self._first}:
            await asyncio.to_thread(shutil.rmtree, old, ignore_errors=True)
        return Built(graph, reply["withheld"])
