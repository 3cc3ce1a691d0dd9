"""Large arrays in a third of the space, exactly. They are read whole, so they cannot be mapped.

Like bytes are stored together: a plane for each byte of each field. A field that rises is stored as its steps.
"""

import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from wfst_asr.util.storage import load_arrays, require, save_arrays

KIND, VERSION = "compact array", 1
_SAMPLE = 1 << 16


def _fields(array: np.ndarray) -> Iterator[np.ndarray]:
    """Views of a flat array's fields, as unsigned integers."""
    for field in [array[name] for name in array.dtype.names] if array.dtype.names else [array]:
        yield field.view(f"<u{field.itemsize}")


def _planes(field: np.ndarray) -> np.ndarray:
    """(values, bytes), as a view."""
    return field[:, None].view(np.uint8)


def _steps(field: np.ndarray) -> np.ndarray:
    return np.diff(field, prepend=field.dtype.type(0))


def _sample_size(field: np.ndarray) -> int:
    return len(zlib.compress(_planes(field[len(field) // 2 :][:_SAMPLE]).T.tobytes(), 1))


def save_compact(path: Path, array: np.ndarray) -> None:
    """For an array of one dimension."""
    arrays, stepped = {"type": array[:0]}, []
    for number, field in enumerate(_fields(array)):
        steps = _steps(field)
        stepped.append(_sample_size(steps) < _sample_size(field))
        for byte, plane in enumerate(_planes(steps if stepped[-1] else field).T):
            arrays[f"{number}.{byte}"] = np.ascontiguousarray(plane)
    save_arrays(path, KIND, VERSION, {"stepped": stepped, "length": len(array)}, arrays)


def load_compact(path: Path) -> np.ndarray:
    """Use it inside `reading`. It holds one plane at a time beside the result."""
    header, arrays = load_arrays(path, KIND, VERSION, only=("type",))
    array = np.zeros(header["length"], arrays["type"].dtype)
    for number, (field, stepped) in enumerate(zip(_fields(array), header["stepped"], strict=True)):
        for byte in range(field.itemsize):
            (plane,) = load_arrays(path, KIND, VERSION, only=(f"{number}.{byte}.",))[1].values()
            require((plane.dtype, plane.shape) == (np.uint8, array.shape), "its planes are misshapen")
            _planes(field)[:, byte] = plane
        if stepped:
            np.cumsum(field, dtype=field.dtype, out=field)
    return array
