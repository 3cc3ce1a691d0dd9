"""The routes, what every request passes on its way to one, and the server's life from start to signal."""

import asyncio
import gc
import logging
import os
import ssl
from collections.abc import Callable
from contextlib import AsyncExitStack
from functools import partial
from pathlib import Path

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from wfst_asr.errors import InputError
from wfst_asr.home_assistant.follower import Built, Follower
from wfst_asr.recognizer import Recognizer
from wfst_asr.server import access, transcriptions, vosk, wyoming
from wfst_asr.server.connections import Connection, connection_of
from wfst_asr.server.internals import warm_up
from wfst_asr.server.memory import keep_trimming
from wfst_asr.server.page import routes as page
from wfst_asr.server.refusals import Refusal, status_of
from wfst_asr.server.replies import error_reply, json_reply, on_the_wire
from wfst_asr.server.service import SERVICE, Service
from wfst_asr.server.settings import Settings
from wfst_asr.server.signals import stop_signal
from wfst_asr.util.heap import share_one_heap
from wfst_asr.util.parallel import limit_threads

_BACKLOG = 512
_log = logging.getLogger(__name__)
# aiohttp would log a request that it cannot parse, with a traceback and the bytes, which may be audio.
_log.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError)))


def application(service: Service) -> web.Application:
    app = web.Application(middlewares=[_timed, _checked])
    app[SERVICE] = service
    app.add_routes([
        web.get("/", page.static),
        web.get("/health", _health),
        web.get("/v1/models", transcriptions.models),
        web.get("/v1/models/{name:.+}", transcriptions.model),
        web.post("/v1/audio/transcriptions", transcriptions.transcribe),
        *page.ROUTES,
    ])  # fmt: skip
    return app


async def _health(_: web.Request) -> web.Response:
    return json_reply({"status": "ok"})


# These need no token: the page has to load before it can ask for one.
_OPEN = (_health, page.static)


@web.middleware
async def _timed(request: web.Request, handler: Handler) -> web.StreamResponse:
    if not request.transport:
        return web.Response(status=400)
    connection = connection_of(request.transport)
    connection.begin()
    try:
        reply = await handler(request)
    finally:
        connection.rest()
    if request.app[SERVICE].connections.stopping:
        reply.force_close()
    return reply


@web.middleware
async def _checked(request: web.Request, handler: Handler) -> web.StreamResponse:
    settings = request.app[SERVICE].settings
    try:
        access.check_site(request, settings)
        if request.method == "OPTIONS":
            reply: web.StreamResponse = web.Response(status=204)
        elif request.headers.get("Upgrade", "").lower() == "websocket":  # Vosk's server takes any path.
            access.check_token(request, settings)
            reply = await vosk.converse(request)
        else:
            if request.match_info.handler not in _OPEN:
                access.check_token(request, settings)
            reply = await handler(request)
    except InputError as error:
        reply = error_reply(status_of(error), str(error))
    except web.HTTPClientError as error:
        reply = error_reply(error.status, f"{error.reason}; the routes are /, /health and /v1/audio/transcriptions")
    except ConnectionError:
        reply = error_reply(400, "the connection was lost")
    if not reply.prepared:
        reply.headers.update(access.headers_for(request, settings))
    return reply


def serve(recognizer: Recognizer, model: Path, settings: Settings, home: tuple[Follower, Built] | None = None) -> None:
    """Until SIGTERM or Ctrl-C, and then until what is in progress is done. A second signal stops it at once.

    With a `home`, the recognizer is of the graph that was built for it, and is replaced as the home changes.
    """
    tls = _tls(settings.certificate) if settings.certificate else None
    service = Service(recognizer, model, settings)
    service.withheld = home[1].withheld if home else ()
    limit_threads()
    share_one_heap()
    _warm_up(service)
    # What is loaded stays, and the collector can keep up with what connections leave behind.
    gc.freeze()
    gc.set_threshold(2000)
    try:
        asyncio.run(_run(service, tls, home and home[0]))
    finally:
        service.close()


def _warm_up(service: Service) -> None:
    service.writing.partial("台灣")
    for result in warm_up(service.recognizer):
        service.writing.applied(service.recognizer, result)
    if service.spotter:
        warm_up(service.spotter)
    if service.settings.wyoming_port is not None:
        for language in wyoming.LANGUAGES:
            service.writing.asked({"language": language}).partial("台灣")


def _tls(certificate: Path) -> ssl.SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate, password="")
    except OSError:
        raise InputError(f"{certificate}: give a PEM file with a certificate and its unencrypted key") from None
    return context


async def _run(service: Service, tls: ssl.SSLContext | None, follower: Follower | None) -> None:
    settings = service.settings
    runner = web.AppRunner(application(service), access_log=None, logger=_log, auto_decompress=False)
    await runner.setup()
    assert runner.server
    full = Refusal(503, f"the server has its {settings.connections} connections; try again in a moment")
    http = partial(Connection, service.connections, runner.server, on_the_wire(error_reply(full.status, str(full))))
    servers = {"https" if tls else "http": await _listen(http, settings.host, settings.port, tls)}
    if settings.wyoming_port is not None:
        events = partial(Connection, service.connections, partial(wyoming.protocol, service), wyoming.refusal(full))
        servers["tcp"] = await _listen(events, settings.wyoming_host, settings.wyoming_port)
    async with AsyncExitStack() as stack:
        stop = stack.enter_context(stop_signal())
        for scheme, server in servers.items():
            host, port = server.sockets[0].getsockname()[:2]
            what = "Wyoming" if scheme == "tcp" else "the page, Vosk and OpenAI"
            _log.info("serving %s at %s://%s:%d", what, scheme, f"[{host}]" if ":" in host else host, port)
        for chore in (keep_trimming(service.connections), *([follower.follow(service.swap)] if follower else [])):
            stack.callback(asyncio.create_task(chore).cancel)
        if settings.discovery:
            from wfst_asr.server.discovery import announced

            await stack.enter_async_context(announced(*servers["tcp"].sockets[0].getsockname()[:2]))
        await stop.wait()
    for server in servers.values():
        server.close()
    _log.info("stopping, once what is in progress is done")
    await service.connections.drain()
    await runner.cleanup()


async def _listen(
    protocol: Callable[[], Connection], host: str, port: int, tls: ssl.SSLContext | None = None
) -> asyncio.Server:
    try:
        return await asyncio.get_running_loop().create_server(
            protocol, host, port, ssl=tls, backlog=_BACKLOG, ssl_handshake_timeout=10 if tls else None
        )
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise InputError(f"cannot listen on {host} port {port}: {reason}; choose another address or port") from None
