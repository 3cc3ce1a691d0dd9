"""Whisper's tokens for Chinese characters. It is offered no others, so it writes no digit, letter or stop."""

import json
import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

# In the order of their numbers here.
_SPECIAL = ("<|endoftext|>", "<|startofprev|>", "<|startoftranscript|>", "<|zh|>", "<|transcribe|>", "<|notimestamps|>")
END_OF_TEXT, _EARLIER_TEXT, *_TASK = range(len(_SPECIAL))
# Whisper goes on in the script of the text before, and knows Simplified best.
_PROMPT = "以下是普通话的句子"
_PIECE_OF_HAN = re.compile(rb"[\x80-\xbf]{0,2}([\xe4-\xe9][\x80-\xbf]{2})*([\xe4-\xe9][\x80-\xbf]?)?")
Tokens = tuple[int, ...]


def han_pieces(tokenizer: Path) -> dict[int, bytes]:
    """By Whisper's numbers: the special tokens, which spell nothing, and then the rest in the order of their merges."""
    stored = json.loads(tokenizer.read_bytes())
    # The file writes each byte as a printable character.
    plain = [*range(0x21, 0x7F), *range(0xA1, 0xAD), *range(0xAE, 0x100)]
    moved = [byte for byte in range(0x100) if byte not in plain]
    unmoved = {0x100 + place: byte for place, byte in enumerate(moved)}
    pieces = {number: text.translate(unmoved).encode("latin-1") for text, number in stored["model"]["vocab"].items()}
    special = {token["content"]: token["id"] for token in stored["added_tokens"]}
    han = {number: piece for number, piece in sorted(pieces.items()) if piece and _PIECE_OF_HAN.fullmatch(piece)}
    return {special[name]: b"" for name in _SPECIAL} | han


class Vocabulary:
    """Byte-pair encoding, a character at a time. A token is a place in `pieces`."""

    def __init__(self, pieces: Sequence[bytes]) -> None:
        self.pieces = pieces
        self._numbers = {piece: number for number, piece in enumerate(pieces) if piece}
        self._merged = lru_cache(1 << 14)(self._merge)
        # For each token, those that begin with it.
        self.longer = [[number] * (not piece) for number, piece in enumerate(pieces)]
        for piece, number in self._numbers.items():
            for start in filter(self._numbers.__contains__, (piece[: n + 1] for n in range(len(piece)))):
                self.longer[self._numbers[start]].append(number)
        self.prompt = (_EARLIER_TEXT, *self.encoded(_PROMPT), *_TASK)

    def _merge(self, text: bytes) -> Tokens:
        parts = [text[at : at + 1] for at in range(len(text))]
        while pairs := [
            (self._numbers[a + b], at) for at, (a, b) in enumerate(pairwise(parts)) if a + b in self._numbers
        ]:
            at = min(pairs)[1]
            parts[at : at + 2] = [parts[at] + parts[at + 1]]
        return tuple(self._numbers[part] for part in parts)

    def extended(self, tokens: Tokens, char: str) -> Tokens:
        """The same tokens, if it has none for the character."""
        if not "\u4e00" <= char <= "\u9fff":
            return tokens
        kept, tail = len(tokens), char.encode()
        while kept and self._merged(longer := self.pieces[tokens[kept - 1]] + tail)[0] != tokens[kept - 1]:
            kept, tail = kept - 1, longer
        return tokens[:kept] + self._merged(tail)

    def encoded(self, text: str) -> Tokens:
        tokens: Tokens = ()
        for char in text:
            tokens = self.extended(tokens, char)
        return tokens

    def decoded(self, tokens: Tokens) -> str:
        return b"".join(self.pieces[token] for token in tokens).decode(errors="ignore")
