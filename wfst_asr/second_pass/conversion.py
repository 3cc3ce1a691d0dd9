"""The two networks of the second pass, for ONNX Runtime."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from safetensors import safe_open

from wfst_asr.acoustic.tandem.conversion import Builder, encoder_layers


def encoder(weights: Path, depth: int) -> bytes:
    """The stock encoder, as in `encoder_layers`. It gives the keys and values that each decoder layer attends to."""
    with safe_open(weights, "numpy") as tensors:
        builder = Builder(tensors, "encoder")
        *_, last = encoder_layers(builder, depth)
        encoded = builder.normalised(last, "layer_norm")
        builder.part = "decoder"
        names = (f"layers.{number}.encoder_attn.{part}_proj" for number in range(depth) for part in "kv")
        return builder.serialized([builder.linear(encoded, name) for name in names])


def decoder(weights: Path, depth: int, vocabulary: Sequence[int]) -> bytes:
    """From "tokens" at "positions" to (1, tokens, vocabulary): the log chance of each next token, among these alone.

    Tokens are numbered by their places in the `vocabulary`. "mask" is (1, 1, tokens, earlier and new tokens), and
    "bias" is as the encoder's. The other inputs are each layer's keys and values, for the earlier tokens and from the
    encoder, and the other outputs extend the former.
    """
    with safe_open(weights, "numpy") as tensors:
        builder, present = Builder(tensors, "decoder"), list[str]()
        tokens, positions = (builder.input(name, 1, "tokens", integers=True) for name in ("tokens", "positions"))
        mask, bias = builder.input("mask", 1, 1, "tokens", "all"), builder.input("bias", 1, 1, "tokens", "pairs")
        embeddings = builder.weight("embed_tokens.weight")[np.array(vocabulary)]
        # Whisper's weights were made in half precision, so this loses nothing.
        x = builder.add("Cast", builder.add("Gather", embeddings.astype(np.float16), tokens), to=1)
        x = builder.add("Add", x, builder.add("Gather", builder.weight("embed_positions.weight"), positions))
        for number in range(depth):
            layer = f"layers.{number}"
            x = builder.self_attention(x, layer, mask, present)
            heard = [builder.input(f"heard{2 * number + part}", 1, "pairs", builder.width) for part in range(2)]
            normal = builder.normalised(x, f"{layer}.encoder_attn_layer_norm")
            x = builder.feed_forward(builder.attention(x, f"{layer}.encoder_attn", normal, heard, bias), layer)
        # What all the embeddings share changes no chance, and would use up the 8 bits.
        centred = embeddings - embeddings.mean(axis=0)
        scores = builder.product(builder.normalised(x, "layer_norm"), centred, np.zeros(len(centred), np.float32))
        return builder.serialized([builder.add("LogSoftmax", scores), *present])
