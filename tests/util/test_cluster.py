"""Decoding and training on a Dask cluster of two workers on loopback."""

import os
import socket
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pytest
from distributed import Client
from support import word_table, write_manifest

from wfst_asr.acoustic.loading import load_model
from wfst_asr.graph.compiler import compile_graph
from wfst_asr.graph.recipe import read_recipe
from wfst_asr.io.manifest import read_manifest
from wfst_asr.util.cluster import Cluster


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return "tcp://{}:{}".format(*probe.getsockname())


def dask(folder, *arguments):
    command = [sys.executable, "-m", "dask", *arguments, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    return subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL, start_new_session=True)


def stop(process):
    os.killpg(process.pid, 9)
    process.wait()


@pytest.fixture(scope="module")
def cluster(private_cache, tmp_path_factory):
    address, folder = free_address(), tmp_path_factory.mktemp("dask")

    start = partial(dask, folder)

    processes = [start("scheduler", "--host", address)]
    processes += [start("worker", address, "--host", "127.0.0.1", "--nthreads", "1") for _ in range(2)]
    try:
        with Client(address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, 60)
        yield address
    finally:
        for process in processes:
            stop(process)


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
    local, remote = load_model(tmp_path / "local"), load_model(tmp_path / "remote")
    assert local.tying_id == remote.tying_id
    assert np.allclose(local.spectral.means, remote.spectral.means, atol=0.1)


def test_fine_tuning_gives_the_local_model(cluster, standard, corpus, run, tmp_path):
    pytest.importorskip("torch", reason="needs the train extra")
    manifest = write_manifest(tmp_path / "m.tsv", read_manifest(corpus / "cmn-words.train.tsv")[:40])
    for name, where in (("local", ["--jobs", 1]), ("remote", ["--scheduler", cluster])):
        assert run("train", manifest, "-o", tmp_path / name, "--from", "standard", "--copies", 1, *where).code == 0
    local, remote = (load_model(tmp_path / name).projection.first for name in ("local", "remote"))
    assert np.abs(local - remote).mean() < 0.2 * np.abs(local - standard.projection.first).mean()


def test_a_worker_can_compile(cluster, write, tmp_path):
    """As the manual starts them, workers are daemonic processes."""
    recipe = read_recipe(write("w.txt", "開燈\n"), "cmn")
    with Cluster(cluster) as workers:
        assert list(workers.map(partial(compile_graph, recipe), [tmp_path / "g"])) == [True]


def test_workers_that_join_late_get_their_share(cluster, tmp_path):
    ballast = bytes(20 << 20)

    def work(_):
        time.sleep(0.05)
        return os.getpid(), len(ballast)

    seen = []
    with Cluster(cluster) as workers:
        results = workers.map(work, range(2000))
        early = {next(results) for _ in range(20)}
        late = dask(tmp_path, "worker", cluster, "--host", "127.0.0.1", "--nthreads", "6", "--no-nanny")
        try:
            next(result for result in results if result not in early)
            seen = [next(results) not in early for _ in range(200)]
        finally:
            stop(late)
    # It has three quarters of the threads. On a busy machine, sending the tasks is the limit, so it gets fewer.
    assert np.mean(seen) > 0.4


def test_killing_a_worker_mid_run_loses_nothing(cluster):
    """This comes last, because the worker takes a while to come back."""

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
