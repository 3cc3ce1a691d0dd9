"""All of Whisper as it was published, in 8 bits: an encoder of its own, since the first pass's is retrained."""

import logging
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np

from wfst_asr.acoustic.tandem.download import Weights
from wfst_asr.acoustic.tandem.runtime import counted, kept, session_of
from wfst_asr.errors import Unavailable
from wfst_asr.second_pass.tokens import Vocabulary, han_pieces
from wfst_asr.util.code import code_key
from wfst_asr.util.resources import cache_dir, digest

# In pairs of frames. The decoder expects 30 s, padded with silence.
POSITIONS = 1500
# So much of the padding is encoded whole, and then one pair in so many, which attention counts as that many.
_WHOLE_PADDING, _PADDING_STRIDE = 8, 23
_PARTS = "tokens", "encoder", "decoder"
_log = logging.getLogger(__name__)


class Heard(NamedTuple):
    """Each decoder layer's keys and values for an utterance, and how many pairs of frames each stands for."""

    memory: list[np.ndarray]
    counts: np.ndarray


class Whisper(NamedTuple):
    encoder: Any
    decoder: Any
    vocabulary: Vocabulary

    def hear(self, mels: np.ndarray) -> Heard:
        whole = min((len(mels) + 1) // 2 + _WHOLE_PADDING, POSITIONS)
        positions = np.concatenate([np.arange(whole), np.arange(whole, POSITIONS, _PADDING_STRIDE)])
        counts = np.diff(positions, append=POSITIONS)
        padded = np.pad(mels, ((0, 2 * len(positions) - len(mels)), (0, 0)), constant_values=mels.max() - 2)
        inputs = {"mels": np.ascontiguousarray(padded.T[None], np.float32), "positions": positions.astype(np.int64)}
        return Heard(self.encoder.run(None, inputs | {"bias": counted(counts, len(positions))}), counts)


def cached_paths(weights: Weights) -> list[Path]:
    if weights.pack:
        return [weights.pack / f"second-pass-{part}.bin" for part in _PARTS]
    key = digest([weights.sha256, code_key("wfst_asr.second_pass.conversion", "wfst_asr.second_pass.tokens")])
    return [cache_dir() / f"second-pass-{part}-{key}.bin" for part in _PARTS]


def prepare(weights: Weights, *, must_keep: bool = False) -> tuple[dict[int, bytes], bytes, bytes]:
    """The tokens, the encoder and the decoder, from the cache or else made from the download.

    Raises Unavailable if that cannot be had, and OSError if it `must_keep` them and the cache is full.
    """
    paths, file = cached_paths(weights), cache(weights.file)

    def part(number: int, make: Callable[[], bytes]) -> bytes:
        return kept(paths[number], make, must_keep=must_keep)

    def conversion() -> Any:
        from wfst_asr.second_pass import conversion

        return conversion

    pieces = msgspec.msgpack.decode(part(0, lambda: msgspec.msgpack.encode(han_pieces(weights.tokenizer.file()))))
    encoder = part(1, lambda: conversion().encoder(file(), weights.depth))
    return pieces, encoder, part(2, lambda: conversion().decoder(file(), weights.depth, list(pieces)))


def parts(weights: Weights) -> list[bytes]:
    """What belongs in each of the `cached_paths`."""
    pieces, *networks = prepare(weights)
    return [msgspec.msgpack.encode(pieces), *networks]


@cache
def available(weights: Weights) -> Whisper | None:
    """If it cannot be had, says so once."""
    try:
        pieces, encoder, decoder = prepare(weights)
    except Unavailable as error:
        _log.warning("dictating without the second pass, because %s", error)
        return None
    return Whisper(session_of(encoder), session_of(decoder), Vocabulary(list(pieces.values())))
