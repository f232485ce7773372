"""Work that is abandoned ends at once, and in silence."""

import os
import time
from contextlib import ExitStack, closing

import psutil
import pytest

from tandemq_core.support.workers import in_order, process_pool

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
