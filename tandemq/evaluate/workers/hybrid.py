"""Threads start at once but share the interpreter's lock, so a long study moves to processes."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from typing import Any, TypeVar

from tandemq_core.support.workers import process_pool, stop_if_abandoned

T = TypeVar("T")

WORTH_IT = 1.0  # seconds that a study must have lasted
LONGEST_PIECE = 1.0  # longer ones spend their time in compiled code, which needs no lock


class HybridPool:
    """Keeps `workers` cores busy: with threads at first, and then with one thread and processes.

    `run` is to be called from `threads` threads. Two feed each process, so that it never waits.
    """

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self.threads = 2 * workers - 1
        self.started = time.monotonic()
        self.pieces = 0
        self.lock = threading.Lock()
        self.cores = threading.Semaphore(workers)
        self.places = threading.Semaphore(self.threads - 1)
        self.trials: list[Future[Any]] = []
        self.pending: set[Future[Any]] = set()
        self.cleanup = ExitStack()
        self.closed = workers == 1

    def run(self, here: Callable[[Callable[[], T]], T], work: Callable[[], T]) -> T:
        if self._ready(work) and self.places.acquire(blocking=False):
            try:
                with suppress(Exception):  # work that cannot travel, or a process that died
                    with self.lock:  # so as not to cross with `close`
                        future = self._submit(work)
                    return future.result()
            finally:
                self.places.release()
        with self.cores:
            stop_if_abandoned()
            return here(work)

    def close(self) -> None:
        with self.lock:
            self.closed = True
            self.cleanup.close()

    def _ready(self, work: Callable[[], Any]) -> bool:
        """A process loads what it needs by a trial of one piece, which no one waits for."""
        with self.lock:
            self.pieces += 1
            elapsed = time.monotonic() - self.started
            due = WORTH_IT < elapsed < LONGEST_PIECE * (self.pieces - self.threads) / self.workers
            if due and not (self.closed or self.trials):
                try:
                    self.pool = process_pool(self.workers - 1, self.cleanup, self.pending)
                    self.trials = [self._submit(work) for _ in range(self.workers - 1)]
                except Exception:  # this process may not start others
                    self.closed = True
            return not self.closed and bool(self.trials) and all(map(_passed, self.trials))

    def _submit(self, work: Callable[[], T]) -> Future[T]:
        self.pending.add(future := self.pool.submit(work))
        future.add_done_callback(self.pending.discard)
        return future


def _passed(trial: Future[Any]) -> bool:
    return trial.done() and not trial.exception()
