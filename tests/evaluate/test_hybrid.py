import os
import threading
import time
from contextlib import closing

import pytest

import tandemq as tq
from tandemq.evaluate.workers import hybrid


@pytest.fixture(autouse=True)
def soon(monkeypatch):
    """Every study counts as long, and every piece as short."""
    monkeypatch.setattr(hybrid, "WORTH_IT", 1e-9)
    monkeypatch.setattr(hybrid, "LONGEST_PIECE", 1e9)


def after_trials(pool, work):
    for _ in range(pool.threads + 1):
        pool.run(lambda own: own(), work)
    for trial in pool.trials:
        trial.exception(120)
    return pool.run(lambda own: own(), work)


def test_one_worker_starts_no_process():
    with closing(hybrid.HybridPool(1)) as pool:
        assert after_trials(pool, os.getpid) == os.getpid()


def test_work_moves_to_a_process_unless_it_cannot_travel_or_kills_that_process():
    lock, home = threading.Lock(), os.getpid()
    with closing(hybrid.HybridPool(2)) as pool:
        assert after_trials(pool, os.getpid) != home
        for work in (lambda: lock and os.getpid(), lambda: os.getpid() == home or os._exit(1)):
            assert pool.run(lambda own: own(), work) in (home, True)


def test_a_sweep_that_moves_to_processes_gives_the_same_result(small, monkeypatch):
    passed, submit, sent = hybrid._passed, hybrid.HybridPool._submit, []

    def waited_for(trial):
        while not trial.done():
            time.sleep(0.01)
        return passed(trial)

    def held_back(pool, here, work):
        """Or the thread that works here could do nearly all before a process gets its turn."""

        def later(work):
            deadline = time.monotonic() + 60
            while pool.trials and len(sent) <= 5 and time.monotonic() < deadline:
                time.sleep(0.01)
            return here(work)

        return run_in_pool(pool, later, work)

    run_in_pool = hybrid.HybridPool.run
    monkeypatch.setattr(hybrid.HybridPool, "run", held_back)
    monkeypatch.setattr(hybrid, "_passed", waited_for)
    monkeypatch.setattr(hybrid.HybridPool, "_submit", lambda *all: sent.append(1) or submit(*all))
    vary = {"stage2.max_wait": [None, *range(1, 10)], "stage2.min_group": [1, 2, 9]}
    run = {"horizon": 500, "warmup": 50, "replications": 4}
    one, two = (tq.sweep(small, vary, workers=n, **run).to_json() for n in (1, 2))
    assert one == two and len(sent) > 5
