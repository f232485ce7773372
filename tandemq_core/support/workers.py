"""Running independent work side by side, with results in a fixed order."""

import os
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, suppress
from itertools import islice
from queue import Empty
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_thread = threading.local()


def cores() -> int:
    """How many cores this process may use."""
    from joblib import cpu_count

    return int(cpu_count())


def stop_if_abandoned() -> None:
    """Long work calls this often: a thread cannot be stopped from outside."""
    if getattr(_thread, "abandoned", None) and _thread.abandoned.is_set():
        raise CancelledError


def in_order(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    *,
    workers: int | None = None,
    executor: Executor | None = None,
    processes: bool = False,
) -> Iterator[Result]:
    """A lazy parallel map: on the executor, or else on threads or `processes` of our own."""
    ahead = 4 * (workers or (64 if executor else cores()))
    if executor is None and ahead == 4:
        yield from map(function, items)
        return
    items, pending = iter(items), deque[Future[Result]]()
    with ExitStack() as cleanup:
        pool = executor or (process_pool if processes else _threads)(ahead // 4, cleanup, pending)
        if executor or not processes:  # our own processes are killed instead
            cleanup.callback(lambda: [future.cancel() for future in pending])
        while True:
            pending += (pool.submit(function, item) for item in islice(items, ahead - len(pending)))
            if not pending:
                return
            while os.name == "nt" and not pending[0].done():  # where Ctrl-C cannot end a wait
                wait([pending[0]], timeout=0.2)
            result = pending[0].result()
            pending.popleft()
            yield result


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
    """Loky fails on work that it has not yet handed out, so that is taken back first."""
    with suppress(Empty, AttributeError):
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
