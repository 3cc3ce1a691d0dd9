"""Decoding and training on a Dask cluster of two workers on loopback."""

import os
import socket
import subprocess
import sys
import time

import numpy as np
import pytest
from distributed import Client
from support import word_table, write_manifest

from wfst_asr.acoustic.model import Model
from wfst_asr.cluster import Cluster
from wfst_asr.manifest import read_manifest


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return "tcp://{}:{}".format(*probe.getsockname())


@pytest.fixture(scope="module")
def cluster(private_cache, tmp_path_factory):
    address, folder = free_address(), tmp_path_factory.mktemp("dask")

    def start(*arguments):
        local = "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        return subprocess.Popen(
            [sys.executable, "-m", "dask", *arguments, *local], cwd=folder, stderr=subprocess.DEVNULL
        )

    processes = [start("scheduler", "--host", address)]
    processes += [start("worker", address, "--host", "127.0.0.1", "--nthreads", "1", "--no-nanny") for _ in range(2)]
    try:
        with Client(address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, 60)
        yield address
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_an_unreachable_scheduler_gets_one_line(run, small_graph, write):
    for address in (free_address(), "nonsense://"):
        result = run("decode", "--graph", small_graph, "--scheduler", address, write("a.wav", ""))
        assert (result.code, len(result.err.splitlines()), "no Dask scheduler" in result.err) == (1, 1, True)


def test_decoding_gives_the_local_results(cluster, speech, compiled, run, tmp_path):
    clips = [clip for clip, _ in speech("nan-words-new-voice.dev")[:20]]
    graph, manifest = compiled("w.tsv", word_table(clips)), write_manifest(tmp_path / "m.tsv", clips)
    for options in (["--nbest", 2], ["--adapt"]):
        command = "decode", "--graph", graph, "--format", "jsonl", manifest, *options
        assert run(*command, "--scheduler", cluster)[:2] == run(*command)[:2]


def test_training_gives_the_local_model(cluster, corpus, run, tmp_path):
    clips = read_manifest(corpus / "cmn-syllables.train.tsv")
    manifest = write_manifest(tmp_path / "m.tsv", clips[:100] + clips[-100:])
    for name, where in (("local", ["--jobs", 1]), ("remote", ["--scheduler", cluster])):
        assert (
            run("train", manifest, "-o", tmp_path / name, "--copies", 0, "--units", "isdp", "--plain", *where).code == 0
        )
    local, remote = Model.load(tmp_path / "local"), Model.load(tmp_path / "remote")
    assert local.tying_id == remote.tying_id
    assert np.allclose(local.spectral.means, remote.spectral.means, atol=0.1)


def test_killing_a_worker_mid_run_loses_nothing(cluster):
    """This comes last, because it leaves one worker."""

    def work(number):
        time.sleep(0.05)
        return number**2, os.getpid()

    found = []
    with Cluster(cluster) as workers:
        for square, worker in workers.map(work, range(40)):
            found.append(square)
            if len(found) == 5:
                os.kill(worker, 9)
    assert found == [number**2 for number in range(40)]
