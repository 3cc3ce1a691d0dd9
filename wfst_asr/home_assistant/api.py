"""Home Assistant's WebSocket API, one command at a time."""

import asyncio
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from itertools import count
from typing import Any

import aiohttp

from wfst_asr.errors import InputError
from wfst_asr.home_assistant.link import TOKEN, Link

_SECONDS, _MOST_BYTES = 20, 64 << 20


class Unreachable(InputError):
    """Home Assistant is down, or is not ready. That may pass."""


class Denied(InputError):
    """The token will not do."""


class Api:
    def __init__(self, socket: aiohttp.ClientWebSocketResponse) -> None:
        self._socket = socket
        self._numbers = count(1)

    async def log_in(self, token: str) -> None:
        if (await self._receive()).get("type") != "auth_required":
            raise Unreachable("what answers there is not Home Assistant; check the address")
        await self._socket.send_json({"type": "auth", "access_token": token})
        if (await self._receive()).get("type") != "auth_ok":
            raise Denied(f"Home Assistant refused the token; make a long-lived access token, and put it in {TOKEN}")

    async def ask(self, command: str, *, optional: bool = False, **fields: Any) -> Any:
        """An `optional` command gives None if Home Assistant does not have it."""
        number = next(self._numbers)
        await self._socket.send_json({"id": number, "type": command, **fields})
        async with asyncio.timeout(_SECONDS):
            while (reply := await self._receive()).get("id") != number:
                pass
        code = None if reply.get("success") else reply.get("error", {}).get("code", "no code")
        if code == "unauthorized":
            raise Denied(f"only an administrator may read what is exposed to Assist; put one's token in {TOKEN}")
        if code and not (optional and code == "unknown_command"):
            raise Unreachable(f"it cannot answer {command}, so it is still starting or is too old")
        return reply.get("result")

    async def _receive(self) -> dict[str, Any]:
        message = await self._socket.receive(_SECONDS)
        if message.type != aiohttp.WSMsgType.TEXT:
            raise Unreachable("it closed the connection")
        return message.json()


@asynccontextmanager
async def connected(link: Link) -> AsyncIterator[Api]:
    """Raises Unreachable or Denied, whose messages never hold the token or anything that the other end sent."""
    try:
        async with (
            aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=_SECONDS)) as session,
            session.ws_connect(link.socket_url, max_msg_size=_MOST_BYTES) as socket,
        ):
            await (api := Api(socket)).log_in(link.token)
            yield api
    except aiohttp.ClientSSLError:
        raise Unreachable("its certificate is not trusted; name your authority's file in SSL_CERT_FILE") from None
    except aiohttp.ClientResponseError as error:
        raise Unreachable(f"it answered HTTP {error.status}; check the address") from None
    except TimeoutError:
        raise Unreachable(f"it did not answer within {_SECONDS} s") from None
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else "no connection; check the address"
        raise Unreachable(reason.lower()) from None
    except (aiohttp.ClientError, ValueError, LookupError, TypeError, AttributeError):
        raise Unreachable("its answer was not understood; check the address") from None
