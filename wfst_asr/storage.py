"""Atomic writes, and the versioned array container behind every binary format."""

import json
import shutil
import uuid
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from wfst_asr.errors import InputError

MAX_UNPACKED_BYTES = 2 << 30


def _beside(path: Path) -> Path:
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")


@contextmanager
def replacing_file(path: Path) -> Iterator[Path]:
    """Yield a temporary name that becomes `path` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = _beside(path)
    try:
        yield temporary
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def check_replaceable(path: Path, marker: str) -> None:
    """Refuse to overwrite anything but an empty folder or an earlier output, known by its `marker` file."""
    if path.exists() and not (path.is_dir() and ((path / marker).exists() or not any(path.iterdir()))):
        raise InputError(f"{path}: exists and has no {marker}, so it will not be replaced; choose another name")


@contextmanager
def replacing_folder(path: Path, marker: str) -> Iterator[Path]:
    """Yield a temporary folder that takes the place of `path` only if the block succeeds."""
    check_replaceable(path, marker)
    path = path.resolve()
    temporary, previous = _beside(path), _beside(path)
    temporary.mkdir(parents=True)
    try:
        yield temporary
        if path.exists():
            path.rename(previous)
        temporary.rename(path)
    finally:
        if previous.exists() and not path.exists():
            previous.rename(path)
        shutil.rmtree(temporary, ignore_errors=True)
        shutil.rmtree(previous, ignore_errors=True)


def save_arrays(
    path: Path, kind: str, version: int, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]
) -> None:
    """Write a NumPy `.npz` with a JSON header. The same content gives the same bytes."""
    with replacing_file(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        text = json.dumps({"format": kind, "version": version, **header}, ensure_ascii=False)
        archive.writestr(zipfile.ZipInfo("header.json"), text, zipfile.ZIP_DEFLATED)
        for name, array in arrays.items():
            member = zipfile.ZipInfo(f"{name}.npy")
            member.compress_type = zipfile.ZIP_DEFLATED
            with archive.open(member, "w", force_zip64=True) as stream:
                np.lib.format.write_array(stream, np.asarray(array), allow_pickle=False)


def check_version(path: Path, header: Mapping[str, Any], kind: str, version: int) -> None:
    if header["format"] != kind:
        raise InputError(f"{path}: holds a {header['format']}, where a {kind} is needed")
    if header["version"] > version:
        raise InputError(f"{path}: {kind} format {header['version']} is newer than this program; upgrade it")


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Report whatever goes wrong while a stored `kind` is taken apart as one clear error."""
    try:
        yield
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path}: no such {kind}; check the path") from None
    except (
        OSError, ValueError, LookupError, TypeError, AttributeError, EOFError, RuntimeError, MemoryError,
        zipfile.BadZipFile, zlib.error,
    ) as error:  # fmt: skip
        raise InputError(f"{path}: not a usable {kind} ({error}); make or copy it again") from None


def require(condition: object, what: str) -> None:
    """Validate stored data inside `reading`. Numba checks no bounds, so this must happen on load."""
    if not condition:
        raise ValueError(what)


def within(values: np.ndarray, low: float, high: float) -> bool:
    """Whether `low <= value < high` throughout. NaN is not within anything."""
    return values.size == 0 or bool(values.min() >= low and values.max() < high)


def load_arrays(path: Path, kind: str, version: int) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    with reading(path, kind), zipfile.ZipFile(path) as archive:
        require(sum(member.file_size for member in archive.infolist()) <= MAX_UNPACKED_BYTES, "over 2 GB")
        header = json.loads(archive.read("header.json"))
        check_version(path, header, kind, version)
        arrays = {}
        for name in archive.namelist():
            if name.endswith(".npy"):
                with archive.open(name) as stream:
                    arrays[name.removesuffix(".npy")] = np.lib.format.read_array(stream, allow_pickle=False)
        return header, arrays
