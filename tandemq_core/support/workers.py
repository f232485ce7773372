"""Running independent work side by side."""

import multiprocessing
import os
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import (
    FIRST_COMPLETED,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from itertools import islice
from queue import Empty
from typing import Any, TypeVar

from tandemq_core.support.spelling import keeping_spelling

Item = TypeVar("Item")
Result = TypeVar("Result")

AHEAD = 4  # items handed out for each worker, so that none waits for its next
UNKNOWN_WORKERS = 32  # of an executor that does not say
# On Windows, Ctrl-C cannot end a wait that has no timeout.
_WAKE_SECONDS = 0.2 if os.name == "nt" else None

_thread = threading.local()


def cores() -> int:
    """How many cores this process may use."""
    from joblib import cpu_count

    return int(cpu_count())


def stop_if_abandoned() -> None:
    """Long work calls this often: a thread cannot be stopped from outside."""
    if getattr(_thread, "abandoned", None) and _thread.abandoned.is_set():
        raise CancelledError


def capacity(workers: int | None, executor: Executor | None) -> int:
    """How many pieces of work can run at once."""
    return workers or (getattr(executor, "thread_count", UNKNOWN_WORKERS) if executor else cores())


def parallel_map(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    *,
    workers: int | None = None,
    executor: Executor | None = None,
    processes: bool = False,
    ordered: bool,
) -> Iterator[Result]:
    """A lazy map: on the executor, or else on threads or `processes` of our own.

    Unless `ordered`, each result comes as it ends, and a slow item holds up no other.
    """
    count = capacity(workers, executor)
    # A daemon, such as a worker of a multiprocessing.Pool, may not start processes.
    is_confined = processes and multiprocessing.current_process().daemon
    if executor is None and (count == 1 or is_confined):
        yield from map(function, items)
        return
    ahead = workers if executor and workers else AHEAD * count  # all that limits an executor
    function = keeping_spelling(function)
    items = iter(items)
    pending: list[Future[Result]] = []
    with ExitStack() as cleanup:
        pool = executor or (process_pool if processes else _threads)(count, cleanup, pending)
        if executor or not processes:  # our own processes are killed instead
            cleanup.callback(lambda: [future.cancel() for future in pending])
        while True:
            pending += (pool.submit(function, item) for item in islice(items, ahead - len(pending)))
            if not pending:
                return
            awaited = pending[:1] if ordered else pending
            for future in wait(awaited, _WAKE_SECONDS, FIRST_COMPLETED).done:
                result = future.result()
                pending.remove(future)
                yield result


in_order = partial(parallel_map, ordered=True)


@contextmanager
def meanwhile(work: Callable[[], object]) -> Iterator[None]:
    """Run `work` in another process during the block, and wait for it. Its errors are ignored."""
    if cores() == 1 or multiprocessing.current_process().daemon:
        yield
        return
    with ExitStack() as cleanup:
        future = process_pool(1, cleanup, [work]).submit(work)  # killed, to free its memory
        yield
        while not wait([future], _WAKE_SECONDS).done:
            pass


def _threads(workers: int, cleanup: ExitStack, _: object) -> Executor:
    abandoned = threading.Event()
    pool = ThreadPoolExecutor(
        workers, initializer=setattr, initargs=(_thread, "abandoned", abandoned)
    )
    cleanup.callback(pool.shutdown, wait=False)
    cleanup.callback(abandoned.set)
    return pool


def process_pool(workers: int, cleanup: ExitStack, pending: Sized) -> Executor:
    """Loky's processes need no __main__ guard, carry lambdas, and stay up for the next call.

    If work is still `pending` at the cleanup, they are killed.
    """
    from joblib.externals.loky import get_reusable_executor

    warnings.filterwarnings("ignore", "A worker stopped while")  # it is replaced, and loses nothing
    pool: Executor = get_reusable_executor(
        workers, timeout=60, initializer=_follow_parent, initargs=(os.getpid(),)
    )
    cleanup.callback(lambda: _kill(pool) if pending else None)
    return pool


def _kill(pool: Any) -> None:
    """Loky fails on work that it has not yet handed out, so that is taken back first.

    It has no public way to do so, hence the upper bound on joblib's version.
    """
    with suppress(Empty):
        while True:
            pool._work_ids.get_nowait()
    pool.shutdown(wait=True, kill_workers=True)


def _follow_parent(parent: int) -> None:
    """Ctrl-C is the parent's to handle. If the parent is killed, its worker ends too."""
    import signal

    import psutil

    def watch() -> None:
        with suppress(psutil.Error):
            while psutil.Process(parent).status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
