"""Announce the Wyoming service by multicast DNS, so that Home Assistant offers to add it."""

import logging
import re
import socket
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from ipaddress import ip_address

import zeroconf
from zeroconf.asyncio import AsyncZeroconf

TYPE = "_wyoming._tcp.local."
_MULTICAST = "224.0.0.251", 5353
_log = logging.getLogger(__name__)


@asynccontextmanager
async def announced(host: str, port: int) -> AsyncIterator[None]:
    """Only on the interface that is listened on, or the usual one if that is all. Failing to is no reason to stop."""
    async with AsyncExitStack() as stack:
        try:
            address = _usual_address() if ip_address(host).is_unspecified else host
            name = f"wfst-asr-{re.sub('[^A-Za-z0-9]+', '-', socket.gethostname().partition('.')[0])[:40]}-{port}"
            service = zeroconf.ServiceInfo(
                TYPE, f"{name}.{TYPE}", port, parsed_addresses=[address], server=f"{name}.local."
            )
            responder = await stack.enter_async_context(AsyncZeroconf([address]))
            await responder.async_register_service(service, allow_name_change=True)
        except (OSError, RuntimeError, ValueError, zeroconf.Error) as error:
            _log.warning("cannot announce Wyoming (%s); add it to Home Assistant by its address", error)
        yield


def _usual_address() -> str:
    """The one that multicast leaves by. Connecting a datagram socket sends nothing."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect(_MULTICAST)
        return probe.getsockname()[0]
