"""Offline Mandarin and Taiwanese speech recognition.

The names here are the whole public API. Every submodule is internal and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from wfst_asr.errors import InputError
from wfst_asr.result import Alternative, Rejection, Result, Word

if TYPE_CHECKING:
    from wfst_asr.converter import Converter
    from wfst_asr.io.manifest import Clip
    from wfst_asr.recognizer import Recognizer
    from wfst_asr.stream import Stream

__all__ = ["Alternative", "Clip", "Converter", "InputError", "Recognizer", "Rejection", "Result", "Stream", "Word"]
_MODULES = {"Clip": "io.manifest", "Converter": "converter", "Recognizer": "recognizer", "Stream": "stream"}


def __getattr__(name: str) -> Any:
    """Import the heavy classes only when they are asked for."""
    if name in _MODULES:
        return getattr(import_module(f"wfst_asr.{_MODULES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
