"""Recognizers for the users that have been learnt. A client gives a name, and never a path."""

from functools import lru_cache
from pathlib import Path

from wfst_asr.errors import InputError
from wfst_asr.pipeline.user import MARKER, named_folder
from wfst_asr.recognizer import Recognizer
from wfst_asr.server.internals import shedding
from wfst_asr.server.privacy import unlogged
from wfst_asr.server.service import Service


async def recognizer_for(service: Service, name: str) -> Recognizer:
    """The server's own, if there is no name. The latest two are kept until their files change."""
    if not name:
        return service.recognizer
    if not ((folder := named_folder(name)) / MARKER).is_file():
        raise InputError(f"there is no user called {name}; learn from a transcript first")
    stamp = tuple(sorted((path.name, path.lstat().st_mtime_ns) for path in folder.iterdir()))
    return await service.uploads.run(_loaded, service, service.recognizer, folder, stamp)


@lru_cache(maxsize=2)
def _loaded(service: Service, recognizer: Recognizer, folder: Path, _: tuple) -> Recognizer:
    with unlogged():
        return shedding(recognizer.with_user(folder), service.is_busy)
