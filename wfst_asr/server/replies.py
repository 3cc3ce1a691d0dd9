"""HTTP replies in JSON. Errors have OpenAI's shape on every route, so that its client shows their messages."""

import json
from functools import partial
from http import HTTPStatus
from typing import Any

from aiohttp import web

from wfst_asr.result import Result

_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "1"}}


def extras(result: Result) -> dict[str, Any]:
    """What a reply has beyond the protocol that it follows."""
    return {
        "confidence": result.confidence,
        "languages": list(dict.fromkeys(word.lang for word in result.words)),
        "second_pass": result.second_pass,
        "tags": result.tags,
        "slots": result.slots,
        "fallback": result.fallback,
    }


def json_reply(body: Any, status: int = 200) -> web.Response:
    dumps = partial(json.dumps, ensure_ascii=False)
    return web.json_response(body, status=status, headers=_HEADERS.get(status), dumps=dumps)


def error_reply(status: int, message: str) -> web.Response:
    kind = "server_error" if status >= 500 else "invalid_request_error"
    error = {"message": message, "type": kind, "param": None, "code": HTTPStatus(status).name.lower()}
    return json_reply({"error": error}, status)


def on_the_wire(reply: web.Response) -> bytes:
    """For a connection that is refused before aiohttp has it."""
    body = (reply.text or "").encode()
    headers = {**reply.headers, "Content-Length": len(body), "Connection": "close"}
    lines = [f"HTTP/1.1 {reply.status} {reply.reason}", *(f"{name}: {value}" for name, value in headers.items())]
    return "\r\n".join([*lines, "", ""]).encode() + body
