"""A server without the calls that Windows lacks."""

import os

from clients import assist, finals, transcribe, vosk, wav

from benchmarks.served import pcm, served

LACKING = """
import asyncio, os

def refuse(*_):
    raise NotImplementedError

del os.fork, os.sched_getaffinity, os.waitid
asyncio.SelectorEventLoop.add_signal_handler = asyncio.SelectorEventLoop.remove_signal_handler = refuse
os.chdir = refuse  # With no fork, it would move every thread.
"""


def test_it_serves_and_builds_and_stops(graph, clips, write, tmp_path):
    write("sitecustomize.py", LACKING)
    (clip, samples), path = clips[4], os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])
    with served("--graph", graph, "--model", "classic", env={"PYTHONPATH": path}) as server:
        [listed] = finals(vosk(server, pcm(samples), phrase_list=[clip.text]))
        assert listed["text"] == assist(server, pcm(samples), "zh-CN") == transcribe(server, wav(samples)).text
        server.process.terminate()
        assert server.process.wait(20) == 0
