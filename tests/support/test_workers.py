"""Work that is abandoned ends at once, and in silence."""

import multiprocessing
import os
import threading
import time
from contextlib import ExitStack, closing

import psutil
import pytest

from tandemq_core.support.spelling import option, spelt_as
from tandemq_core.support.workers import in_order, parallel_map, process_pool

pytestmark = pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")


def test_processes_are_killed_while_more_work_waits_than_they_have_taken():
    def nap(seconds):
        time.sleep(seconds)
        return os.getpid()

    with closing(in_order(nap, [0, *[60] * 40], workers=3, processes=True)) as naps:
        worker = next(naps)
    assert not psutil.pid_exists(worker)


def test_processes_are_killed_just_after_they_were_given_work():
    for _ in range(5):
        with ExitStack() as cleanup:
            pool = process_pool(1, cleanup, pending := [])
            pending += [pool.submit(time.sleep, 60) for _ in range(3)]
        assert all(future.done() for future in pending)


def test_a_slow_item_holds_up_no_other_where_order_is_not_asked_for():
    others_done, ended = threading.Event(), []

    def work(item):
        assert item or others_done.wait(60)
        return item

    for item in parallel_map(work, range(50), workers=2, ordered=False):
        ended.append(item)
        if len(ended) == 49:
            others_done.set()
    assert ended[-1] == 0 and sorted(ended) == list(range(50))


@pytest.mark.parametrize("processes", [False, True])
def test_workers_spell_options_as_their_caller_does(processes):
    def spelt():
        return list(in_order(option, ["time_limit"], workers=2, processes=processes))

    with spelt_as("flag"):
        assert spelt() == ["--time-limit"]
    assert spelt() == ["time_limit"]


def test_a_worker_of_a_pool_does_the_work_itself_since_it_may_start_no_process(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    places = in_order(lambda _: os.getpid(), range(3), workers=2, processes=True)
    assert list(places) == [os.getpid()] * 3
