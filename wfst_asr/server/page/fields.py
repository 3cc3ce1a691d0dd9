"""Lists in the page's requests."""

from typing import Any

from wfst_asr.errors import InputError
from wfst_asr.server.refusals import number, typed


def objects(fields: dict[str, Any], name: str) -> list[dict[str, Any]]:
    if not all(isinstance(item, dict) for item in typed(fields, name, list)):
        raise InputError(f"{name} must be a list of objects")
    return typed(fields, name, list)


def numbers(fields: dict[str, Any], name: str, low: float, high: float) -> list[float]:
    return [number({name: item}, name, low, high) for item in typed(fields, name, list)]
