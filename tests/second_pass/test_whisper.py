"""Whisper's tokens and decoder, against the published tokenizer and a plain transformer in floats."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from safetensors import safe_open
from scipy.special import erf, log_softmax, softmax
from tokenizers import Tokenizer

from wfst_asr.acoustic.analysis import analyse
from wfst_asr.acoustic.tandem.download import BASE
from wfst_asr.acoustic.tandem.encoder import log_mels
from wfst_asr.evaluation.error_rates import character_error
from wfst_asr.second_pass.networks import available
from wfst_asr.second_pass.prefix_tree import PrefixTree
from wfst_asr.second_pass.tokens import END_OF_TEXT, han_pieces


@pytest.fixture(scope="module")
def whisper(standard):
    return available(BASE)


@pytest.fixture(scope="module")
def numbers(whisper):
    return list(han_pieces(BASE.tokenizer.file()))


@pytest.fixture(scope="module")
def published(whisper):
    return Tokenizer.from_file(str(BASE.tokenizer.file()))


@given(
    st.text(
        st.sampled_from("我们可以的时候为什么一个这是不过") | st.characters(min_codepoint=0x4E00, max_codepoint=0x9FA5)
    )
)
def test_tokens_are_those_of_the_published_tokenizer(whisper, numbers, published, text):
    tokens = whisper.vocabulary.encoded(text)
    assert [numbers[token] for token in tokens] == published.encode(text, add_special_tokens=False).ids
    assert whisper.vocabulary.decoded(tokens) == text


def test_characters_without_tokens_are_passed_over(whisper):
    assert whisper.vocabulary.encoded("卡拉ok𠢕〇店") == whisper.vocabulary.encoded("卡拉店")


def plain_decoder(weights, tokens, heard):
    def tensor(name):
        return weights.get_tensor(f"model.decoder.{name}")

    def linear(x, name):
        return x @ tensor(f"{name}.weight").T + (0 if name.endswith("k_proj") else tensor(f"{name}.bias"))

    def normal(x, name):
        x = (x - x.mean(axis=1, keepdims=True)) / np.sqrt(x.var(axis=1, keepdims=True) + 1e-5)
        return x * tensor(f"{name}.weight") + tensor(f"{name}.bias")

    def attended(x, name, bias, memory=None):
        seen = normal(x, f"{name}_layer_norm")
        parts = linear(seen, f"{name}.q_proj"), *(memory or (linear(seen, f"{name}.{n}_proj") for n in "kv"))
        q, k, v = (part.reshape(-1, 8, 64).swapaxes(0, 1) for part in parts)
        return x + linear(np.hstack(softmax(q @ k.swapaxes(1, 2) / 8 + bias, axis=2) @ v), f"{name}.out_proj")

    x = tensor("embed_tokens.weight")[tokens] + tensor("embed_positions.weight")[: len(tokens)]
    for n in range(6):
        x = attended(x, f"layers.{n}.self_attn", np.where(np.tri(len(tokens)), 0, -np.inf))
        x = attended(x, f"layers.{n}.encoder_attn", np.log(heard.counts), heard.memory[2 * n : 2 * n + 2])
        hidden = linear(normal(x, f"layers.{n}.final_layer_norm"), f"layers.{n}.fc1")
        x = x + linear(hidden * (1 + erf(hidden / 2**0.5)) / 2, f"layers.{n}.fc2")
    return normal(x, "layer_norm") @ tensor("embed_tokens.weight").T


def test_the_tree_costs_each_text_as_a_float_decoder_does_alone(whisper, numbers, speech):
    clip, samples = speech("cmn-aishell.dev")[1]
    mels, vocabulary = log_mels(analyse(samples)), whisper.vocabulary
    texts = clip.text, clip.text[:4] + "鑫" + clip.text[5:], clip.text[:-3], "今天天气很好"
    tree, each = PrefixTree(whisper, mels), [(*vocabulary.encoded(text), END_OF_TEXT) for text in texts]
    bounds = list(map(tree.cost, each))
    tree.add([each[0][:3]])
    tree.add(tokens[:-1] for tokens in each)
    with safe_open(BASE.file(), "numpy") as weights:
        for tokens, bound in zip(each, bounds, strict=True):
            scores = plain_decoder(weights, [numbers[n] for n in vocabulary.prompt + tokens[:-1]], whisper.hear(mels))
            logs = log_softmax(scores[-len(tokens) :, numbers], axis=1)[np.arange(len(tokens)), tokens]
            assert bound <= tree.cost(tokens) == pytest.approx(-logs.sum(), rel=0.1, abs=1.5)


def test_whispers_own_text_is_near_the_transcript_and_is_cut_to_length(whisper, speech):
    clips = speech("cmn-aishell.dev")[:8]
    trees = [PrefixTree(whisper, log_mels(analyse(samples))) for _, samples in clips]
    assert character_error((c.text, tree.greedy(40)) for (c, _), tree in zip(clips, trees, strict=True)).percent < 25
    assert 3 <= len(trees[0].greedy(3)) <= 6
