"""A busy server leaves out the second pass, and says so."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from clients import finals, logged, transcribe, vosk, wav

from benchmarks.served import pcm, served
from wfst_asr.graph.compiler import cached_dictation
from wfst_asr.graph.recipe import read_recipe


def test_the_second_pass_goes_before_any_client_does(standard, recipe, speech):
    samples = np.concatenate([x for _, x in speech("cmn-sentences.dev")[:2]])
    with served("--graph", cached_dictation(read_recipe(recipe)), "--jobs", 1) as server:
        assert transcribe(server, wav(samples)).second_pass == "used"
        assert "used" in [reply["second_pass"] for reply in finals(vosk(server, pcm(samples)))]
        with ThreadPoolExecutor(6) as pool:
            replies = list(pool.map(lambda data: transcribe(server, data), [wav(samples)] * 6))
        assert all(reply.text for reply in replies) and [reply.second_pass for reply in replies].count("shed") >= 4
        assert transcribe(server, wav(samples)).second_pass == "used"
        assert logged(server) == []
