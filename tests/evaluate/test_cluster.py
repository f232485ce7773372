"""A real Dask scheduler and two workers, all on loopback."""

import json
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import pytest

import tandemq as tq
from tandemq.evaluate.workers import cluster
from tandemq_core.support.progress import listening

pytest.importorskip("distributed")

RUN = {"horizon": 300, "warmup": 30, "replications": 5}


@contextmanager
def dask(folder, *arguments):
    command = [sys.executable, "-m", "dask", *arguments, "--host", "127.0.0.1", "--no-dashboard"]
    command += ["--dashboard-address", "127.0.0.1:0"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=folder, **quiet) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def scheduler(folder):
    file = folder / "scheduler.json"
    with dask(folder, "scheduler", "--port", "0", "--scheduler-file", file) as process:
        while not (file.exists() and file.read_text().endswith("}")):
            assert process.poll() is None
            time.sleep(0.05)
        yield process, json.loads(file.read_text())["address"]


def worker(folder, address):
    return dask(folder, "worker", address, "--nthreads", "1", "--no-nanny")


def test_a_cluster_gives_the_local_results_though_a_worker_is_killed(small, tmp_path, monkeypatch):
    from distributed import Client

    log = tmp_path / "times.csv"
    log.write_text("minutes\n0.5\n1\n1.5\n")
    logged = small.replace({"stage1.service": {"kind": "empirical", "file": str(log)}})
    log.unlink()  # so no worker can have read it
    vary = {"stage2.min_group": range(1, 7), "stage2.servers": range(1, 7)}

    def studies(**where):
        return [
            tq.sweep(logged, vary, **RUN, **where).to_json(),
            tq.sweep(small, {"arrivals.rate": [1, 5]}, **where).to_json(),
            tq.optimize(
                logged, {"stage2.min_group": [1, 3]}, maximize="profit", margin=0.05, **RUN, **where
            ).to_json(),
            tq.compare(small, logged, **RUN, **where).to_json(),
        ]

    local = studies()
    with ExitStack() as stack:
        _, address = stack.enter_context(scheduler(tmp_path))
        monkeypatch.setattr(cluster, "FIRST_WORKER_SECONDS", 0.2)
        with pytest.raises(tq.InputError, match="no workers"), cluster.connect(address):
            pass
        victim, survivor = (stack.enter_context(worker(tmp_path, address)) for _ in range(2))
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)

        def kill_midway(task, done, total):
            if (task, done) == ("Simulating the points", 10):
                victim.kill()

        monkeypatch.undo()
        with cluster.connect(address) as executor, listening(kill_midway):
            assert studies(executor=executor) == local
        assert victim.poll() is not None

        monkeypatch.setattr(cluster, "DESERTED_SECONDS", 1.0)
        with cluster.connect(address) as executor:
            waiting = executor.submit(time.sleep, 60)
            survivor.kill()
            with pytest.raises(tq.NoAnswerError, match="no workers"):
                waiting.result(timeout=50)


def test_a_scheduler_that_dies_ends_the_work_in_our_own_words(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_require_workers", lambda client, address: None)
    with scheduler(tmp_path) as (process, address), cluster.connect(address) as executor:
        waiting = executor.submit(abs, -1)
        process.kill()
        with pytest.raises(tq.NoAnswerError, match="went away"):
            waiting.result(timeout=100)


@pytest.mark.parametrize("listens", [False, True], ids=["refused", "silent"])
def test_an_unreachable_scheduler_is_a_clear_error(monkeypatch, listens):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        if listens:
            held.listen()
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        with pytest.raises(tq.InputError, match="no Dask scheduler"), cluster.connect(address):
            pass


@pytest.mark.parametrize("address", ["", "127.0.0.1", "tcp://127.0.0.1:port", "pigeon://loft"])
def test_what_is_not_an_address_is_refused_without_a_try(address):
    with pytest.raises(tq.InputError, match="not an address"), cluster.connect(address):
        pass


def test_a_scheduler_of_another_version_is_named_as_such(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "metadata", SimpleNamespace(version=lambda _: "2001.1.0"))
    with (
        scheduler(tmp_path) as (_, address),
        pytest.raises(tq.InputError, match=r"runs Dask 20.*this machine has Dask 2001\.1\.0"),
        cluster.connect(address),
    ):
        pass
