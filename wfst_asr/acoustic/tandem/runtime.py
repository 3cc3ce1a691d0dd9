"""Networks that were converted for ONNX Runtime: their copies in the cache, and their sessions."""

import os
import zlib
from collections.abc import Callable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

import numpy as np

from wfst_asr.util.storage import replacing_file


def kept(path: Path, make: Callable[[], bytes], *, must_keep: bool = False) -> bytes:
    """What the file holds. If it is missing or damaged, that is made again.

    Raises OSError if it `must_keep` it and the disk is full.
    """
    with suppress(OSError), path.open("rb") as stream:
        data = stream.read(max(0, os.fstat(stream.fileno()).st_size - 4))
        if data and zlib.crc32(data) == int.from_bytes(stream.read(), "little"):
            return data
    data = make()
    with nullcontext() if must_keep else suppress(OSError):
        keep(path, data)
    return data


def keep(path: Path, data: bytes) -> None:
    with replacing_file(path) as temporary:
        temporary.write_bytes(data + zlib.crc32(data).to_bytes(4, "little"))


def session_of(network: bytes) -> Any:
    """Each call of it uses one thread, and any number may run at once."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    # Utterances differ in length, so memory that is kept for one shape would only pile up.
    options.enable_mem_pattern = options.enable_cpu_mem_arena = False
    runtime = onnxruntime.InferenceSession(network, options, ["CPUExecutionProvider"])
    runtime.disable_fallback()
    runtime._model_bytes = None  # It is kept only for falling back to other providers.
    return runtime


def counted(counts: np.ndarray, queries: int) -> np.ndarray:
    """The bias with which attention takes each key as that many."""
    return np.tile(np.log(counts, dtype=np.float32), (1, 1, queries, 1))
