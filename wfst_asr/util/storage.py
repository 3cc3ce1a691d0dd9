"""Atomic writes, and the versioned array container behind every binary format."""

import glob
import json
import os
import shutil
import sys
import time
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from wfst_asr.errors import InputError

MAX_UNPACKED_BYTES = 2 << 30
_ABANDONED_SECONDS = 60
_LARGE_BYTES = 80 << 20
_CURRENT_FOLDER, _RENAME_EXCHANGE = -100, 2


def _beside(path: Path) -> Path:
    return path.with_name(f".{path.name}.{os.urandom(4).hex()}.tmp")


@contextmanager
def claimed(folder: Path) -> Iterator[bool]:
    """Yield whether this process now has the folder to itself. The claim ends when the process does."""
    from filelock import FileLock, Timeout

    with ExitStack() as stack:
        try:
            lock = stack.enter_context(FileLock(folder.with_name(f"{folder.name}.lock"), blocking=False))
        except Timeout:
            yield False
            return
        if sys.platform != "win32":  # There an open file cannot be deleted, and the lock deletes its own.
            stack.callback(Path(lock.lock_file).unlink, missing_ok=True)
        yield True


@contextmanager
def _writing(path: Path) -> Iterator[Path]:
    """Yield a temporary name beside `path`. A disk error that names that, or nothing, is made to name `path`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = _beside(path)
    try:
        yield temporary
    except OSError as error:
        if not error.filename or str(error.filename).startswith(str(temporary)):
            raise OSError(error.errno, error.strerror or str(error), str(path)) from None
        raise


@contextmanager
def replacing_file(path: Path) -> Iterator[Path]:
    """Yield a temporary name that becomes `path` only if the block succeeds."""
    with _writing(path) as temporary:
        try:
            yield temporary
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)


def save_array(path: Path, array: np.ndarray) -> None:
    with replacing_file(path) as temporary, temporary.open("wb") as stream:
        np.save(stream, array, allow_pickle=False)


def check_replaceable(path: Path, marker: str) -> None:
    """Refuse to overwrite anything but an empty folder or an earlier output, known by its `marker` file."""
    if path.exists() and not (path.is_dir() and ((path / marker).exists() or not any(path.iterdir()))):
        raise InputError(f"{path}: exists and has no {marker}, so it will not be replaced; choose another name")


@contextmanager
def replacing_folder(path: Path, marker: str) -> Iterator[Path]:
    """Yield a temporary folder that takes the place of `path` only if the block succeeds."""
    check_replaceable(path, marker)
    path = path.resolve()
    _remove_abandoned(path)
    with _writing(path) as temporary, claimed(temporary):
        temporary.mkdir()
        try:
            yield temporary
            try:
                temporary.rename(path)
            except OSError:
                _exchange(temporary, path)
        finally:
            shutil.rmtree(temporary, ignore_errors=True)


def _remove_abandoned(path: Path) -> None:
    """Delete the temporary folders of runs that were killed a while ago."""
    for left in path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 8}.tmp*"):
        folder = left.with_name(left.name.removesuffix(".lock"))
        with suppress(OSError):
            if time.time() - left.stat().st_mtime > _ABANDONED_SECONDS:
                with claimed(folder) as free:
                    if free:
                        shutil.rmtree(folder)


def _exchange(new: Path, old: Path) -> None:
    """Swap two folders: in one step on Linux, so that a kill cannot leave neither."""
    import ctypes

    swap = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    if swap and swap(_CURRENT_FOLDER, bytes(new), _CURRENT_FOLDER, bytes(old), _RENAME_EXCHANGE) == 0:
        return
    aside = old.rename(_beside(old))
    try:
        new.rename(old)
    finally:
        aside.rename(new if old.exists() else old)


def is_worth_mapping(path: Path) -> bool:
    """Windows cannot delete or replace a file that is mapped, so there only a large one is."""
    return sys.platform != "win32" or path.stat().st_size > _LARGE_BYTES


def checksum(path: Path) -> int:
    """The CRC-32 of a file, read in small pieces so that it never fills memory."""
    value, buffer = 0, memoryview(bytearray(1 << 21))
    with path.open("rb", buffering=0) as stream:
        while size := stream.readinto(buffer):
            value = zlib.crc32(buffer[:size], value)
    return value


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
def reading(path: object, kind: str) -> Iterator[None]:
    """Report whatever goes wrong while a stored `kind` is taken apart as one clear error."""
    try:
        yield
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path}: no such {kind}; check the path") from None
    except (
        OSError, ValueError, LookupError, TypeError, AttributeError, EOFError, RuntimeError, MemoryError,
        ArithmeticError, SyntaxError, zipfile.BadZipFile, zlib.error,
    ) as error:  # fmt: skip
        raise InputError(f"{path}: not a usable {kind} ({error}); make or copy it again") from None


def require(condition: object, what: str) -> None:
    """Validate stored data inside `reading`. Numba checks no bounds, so this must happen on load."""
    if not condition:
        raise ValueError(what)


def within(values: np.ndarray, low: float, high: float) -> bool:
    """Whether `low <= value < high` throughout. NaN is not within anything."""
    return values.size == 0 or bool(values.min() >= low and values.max() < high)


def load_arrays(
    path: Path, kind: str, version: int, only: tuple[str, ...] = ("",)
) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header, and the arrays whose names start with one of `only`."""
    with reading(path, kind), zipfile.ZipFile(path) as archive:
        require(sum(member.file_size for member in archive.infolist()) <= MAX_UNPACKED_BYTES, "over 2 GB")
        header = json.loads(archive.read("header.json"))
        check_version(path, header, kind, version)
        arrays = {}
        for name in archive.namelist():
            if name.endswith(".npy") and name.startswith(only):
                with archive.open(name) as stream:
                    arrays[name.removesuffix(".npy")] = np.lib.format.read_array(stream, allow_pickle=False)
        return header, arrays


def grouped(name: str, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Arrays under a common name, to be stored with others."""
    return {f"{name}.{key}": array for key, array in arrays.items()}


def group(name: str, arrays: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """The arrays that were `grouped` under this name."""
    return {key.partition(".")[2]: array for key, array in arrays.items() if key.startswith(f"{name}.")}
