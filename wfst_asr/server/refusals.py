"""What a client is told when it cannot be served, and the checking of the values that it sends."""

import errno
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from wfst_asr.errors import InputError
from wfst_asr.io.audio import TooLong

Value = TypeVar("Value")
_FULL = errno.ENOSPC, errno.EDQUOT, errno.EFBIG
_WORDING: dict[type, str] = {str: "text", list: "a list", dict: "an object"}


class Refusal(InputError):
    """With its HTTP status."""

    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status

    def __reduce__(self) -> tuple:
        return Refusal, (self.status, str(self))


@contextmanager
def needing_space() -> Iterator[None]:
    """Around work that writes in the temporary folder."""
    try:
        yield
    except OSError as error:
        # Python finds no folder at all if it cannot write in any of those that it tries.
        if error.errno not in _FULL and "No usable temporary directory" not in str(error):
            raise
        raise Refusal(507, "the server's temporary folder is full; free some space there, or set TMPDIR") from None


def status_of(error: InputError) -> int:
    return error.status if isinstance(error, Refusal) else 413 if isinstance(error, TooLong) else 400


def json_object(text: str | bytes) -> dict[str, Any]:
    try:
        found = json.loads(text)
        json.dumps(found, ensure_ascii=False, allow_nan=False).encode()  # No NaN, and no half of a surrogate pair.
    except (ValueError, RecursionError):
        found = None
    if not isinstance(found, dict):
        raise InputError("that is not a JSON object; send one in UTF-8")
    return found


def typed(fields: Mapping[str, Any], name: str, kind: type[Value]) -> Value:
    """One that is missing or null is empty."""
    value = fields.get(name)
    if value is not None and not isinstance(value, kind):
        raise InputError(f"{name} must be {_WORDING[kind]}")
    return kind() if value is None else value


def texts(fields: Mapping[str, Any], name: str) -> tuple[str, ...]:
    if not all(isinstance(text, str) for text in typed(fields, name, list)):
        raise InputError(f"{name} must be a list of texts")
    return tuple(typed(fields, name, list))


def number(fields: Mapping[str, Any], name: str, low: float, high: float, default: float | None = None) -> float:
    """As a number or as text, since Vosk takes either."""
    try:
        value = float(fields.get(name, default))
    except (TypeError, ValueError, OverflowError):
        value = float("nan")
    if not low <= value <= high:
        raise InputError(f"{name} must be a number from {low:g} to {high:g}")
    return value


def choice(fields: Mapping[str, Any], name: str, choices: tuple[str, ...], default: str | None = None) -> str:
    value = fields.get(name) or default
    if value is None or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}")
    return value
