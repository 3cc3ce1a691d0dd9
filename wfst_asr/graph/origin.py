"""The text files that a graph was compiled from. It keeps them, so that words can be changed without its recipe."""

from collections.abc import Iterable, Mapping
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import msgspec

from wfst_asr.util.storage import require

# Each file's relative path and contents.
Files = tuple[tuple[str, bytes], ...]


class Text(NamedTuple):
    """The contents of a file, and what errors should call it."""

    name: str
    data: bytes


class Sounds(NamedTuple):
    """What decides how words are said. `lexicons` are laid over the installed ones."""

    rules: Files
    accent: str
    lexicons: Files
    least_share: float


class Origin(NamedTuple):
    """`grammar` starts with the main file, and `lists` gives the path of each list by the names that it goes by."""

    sounds: Sounds
    grammar: Files = ()
    lists: Mapping[str, str] = {}
    fillers: Files = ()

    @classmethod
    def parsed(cls, text: bytes) -> "Origin":
        origin = msgspec.json.decode(text, type=cls)
        for name, _ in (*origin.sounds.rules, *origin.sounds.lexicons, *origin.grammar, *origin.fillers):
            require(
                not (path := PurePosixPath(name)).is_absolute() and ".." not in path.parts, "it names an outside file"
            )
        return origin


def numbered_files(paths: Iterable[Path]) -> Files:
    """Each in a folder of its own, since two may have one name."""
    return tuple((f"{number}/{path.name}", path.read_bytes()) for number, path in enumerate(paths))


def unpack(files: Files, folder: Path) -> list[Path]:
    for name, data in files:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
    return [folder / name for name, _ in files]
