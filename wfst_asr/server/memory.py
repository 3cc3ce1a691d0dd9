"""Give back the memory of connections that have ended."""

import asyncio

from wfst_asr.server.connections import Connections
from wfst_asr.util.heap import trim_heap

_SECONDS = 1.0


async def keep_trimming(connections: Connections) -> None:
    """Until it is cancelled."""
    seen = 0
    while True:
        await asyncio.sleep(_SECONDS)
        if seen != connections.ended:
            seen = connections.ended
            await asyncio.to_thread(trim_heap)
