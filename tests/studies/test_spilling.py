import os
import threading
import time
from contextlib import closing

import pytest

import tandemq as tq
from tandemq.studies.work import spilling


@pytest.fixture(autouse=True)
def soon(monkeypatch):
    """Every study counts as long, and every piece as short."""
    monkeypatch.setattr(spilling, "WORTH_IT", 1e-9)
    monkeypatch.setattr(spilling, "LONGEST_PIECE", 1e9)


def rehearsed(spill, work):
    for _ in range(spill.threads + 1):
        spill.run(lambda own: own(), work)
    for rehearsal in spill.rehearsals:
        rehearsal.exception(120)
    return spill.run(lambda own: own(), work)


def test_work_moves_to_a_process_once_one_is_ready():
    with closing(spilling.Spill(2)) as spill:
        assert rehearsed(spill, os.getpid) != os.getpid()


def test_one_worker_starts_no_process():
    with closing(spilling.Spill(1)) as spill:
        assert rehearsed(spill, os.getpid) == os.getpid()


def test_work_that_cannot_travel_or_kills_its_process_is_done_here():
    lock, home = threading.Lock(), os.getpid()
    with closing(spilling.Spill(2)) as spill:
        rehearsed(spill, os.getpid)
        for work in (lambda: lock and os.getpid(), lambda: os.getpid() == home or os._exit(1)):
            assert spill.run(lambda own: own(), work) in (home, True)


def test_a_sweep_that_spills_gives_the_same_result(small, monkeypatch):
    passed, submit, sent = spilling._passed, spilling.Spill._submit, []

    def waited_for(rehearsal):
        while not rehearsal.done():
            time.sleep(0.01)
        return passed(rehearsal)

    monkeypatch.setattr(spilling, "_passed", waited_for)
    monkeypatch.setattr(spilling.Spill, "_submit", lambda *all: sent.append(1) or submit(*all))
    vary = {"stage2.max_wait": [None, *range(1, 18)], "stage2.min_group": [1, 2, 9]}
    one, two = (tq.sweep(small, vary, horizon=2000, workers=n).to_json() for n in (1, 2))
    assert one == two and len(sent) > 10
