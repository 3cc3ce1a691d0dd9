"""Warming up against real recognition, each in a process of its own."""

import json
import subprocess
import sys

import pytest
import soundfile
from support import word_table

from wfst_asr.graph.compiler import cached_dictation
from wfst_asr.graph.recipe import read_recipe
from wfst_asr.util.resources import MODELS

PROGRAM = """
import json, sys
from pathlib import Path
from numba.core.dispatcher import Dispatcher
sys.modules.update(pynini=None, pywrapfst=None)
{}
print(json.dumps(sorted({{
    f"{{kernel.py_func.__module__}}.{{kernel.py_func.__name__}}{{signature}}"
    for name, module in list(sys.modules.items()) if name.startswith("wfst_asr")
    for kernel in vars(module).values() if isinstance(kernel, Dispatcher) for signature in kernel.signatures
}})))
"""
WARM_UP = """
sys.modules.update(onnxruntime=None, huggingface_hub=None)
from wfst_asr.acoustic.loading import load_model
from wfst_asr.warm_up.kernels import warm_up
warm_up(load_model(Path(sys.argv[1])), dictation=sys.argv[2] == "True")
"""
RECOGNITION = """
import soundfile
from wfst_asr import Recognizer
recognizer = Recognizer.load(sys.argv[2], model=sys.argv[1])
assert recognizer.recognize(sys.argv[3]).text
stream = recognizer.stream()
stream.feed(soundfile.read(sys.argv[3])[0]), stream.partial(), stream.finish()
"""


def kernels(code, *arguments):
    return json.loads(subprocess.check_output([sys.executable, "-c", PROGRAM.format(code), *map(str, arguments)]))


@pytest.mark.parametrize("dictation", [False, True])
def test_warming_up_needs_the_kernels_that_recognition_does(model_name, dictation, speech, compiled, request, tmp_path):
    clips = speech("cmn-aishell.dev" if dictation else "nan-words-new-voice.dev")[:12]
    soundfile.write(tmp_path / "a.wav", clips[0][1], 16000)
    if dictation:
        graph = cached_dictation(read_recipe(request.getfixturevalue("recipe")))
    else:
        graph = compiled("w.tsv", word_table(clip for clip, _ in clips))
    needed = kernels(RECOGNITION, model_name, graph, tmp_path / "a.wav")
    assert kernels(WARM_UP, MODELS / model_name, dictation) == needed
    assert len({kernel.partition("(")[0] for kernel in needed}) == len(needed) > 8
