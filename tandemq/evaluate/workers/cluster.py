"""A Dask cluster as a plain Executor, which fails in our own words instead of waiting for ever."""

import asyncio
import logging
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, InvalidStateError
from contextlib import contextmanager, suppress
from functools import partial
from importlib import metadata
from typing import Any, ParamSpec, TypeVar

from tandemq_core.scenario.tables import shown
from tandemq_core.support.errors import InputError, NoAnswerError, UnsupportedError
from tandemq_core.support.spelling import option

CONNECT_SECONDS = 4.0
FIRST_WORKER_SECONDS = 10.0
DESERTED_SECONDS = 60.0  # lost workers may be restarting

P = ParamSpec("P")
T = TypeVar("T")


@contextmanager
def connect(address: str) -> Iterator[Executor]:
    """An executor on the workers of the Dask scheduler at `address`."""
    with _quiet_dask(), _client(address) as client:
        _require_workers(client, address)
        cluster = _Cluster(client, address)
        try:
            yield cluster
        finally:
            cluster.shutdown()


@contextmanager
def _quiet_dask() -> Iterator[None]:
    """Dask logs a traceback for each fault that we go on to report in a sentence."""
    try:
        import distributed  # noqa: F401  (it sets its loggers' levels when imported)
    except ImportError:
        raise UnsupportedError(
            "A cluster needs Dask. Install it with: pip install 'tandemq[cluster]'"
        ) from None
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")  # a log, in its scenario
            warnings.filterwarnings("ignore", "Mismatched versions")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _client(address: str) -> Any:
    from distributed import Client
    from distributed.comm.addressing import get_address_host_port

    try:
        if not 0 < get_address_host_port(address)[1] < 2**16:
            raise ValueError(address)
    except (ValueError, TypeError, NotImplementedError):
        raise InputError(
            f"{option('executor')} {shown(address)} is not an address such as tcp://HOST:8786."
        ) from None
    ours = metadata.version("distributed")
    try:
        theirs = asyncio.run(asyncio.wait_for(_dask_version(address), CONNECT_SECONDS))
        if theirs == ours:
            return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, RuntimeError, TypeError, ValueError, LookupError, MemoryError):
        raise InputError(
            f"{address}: no Dask scheduler answered within {CONNECT_SECONDS:g} seconds."
            " Start one with `dask scheduler`, and give the address that it prints."
        ) from None
    raise InputError(
        f"The scheduler at {address} runs Dask {theirs}, and this machine has Dask {ours}."
        f" Install one version everywhere, as with: pip install distributed=={ours}"
    )


async def _dask_version(address: str) -> str:
    """Asked first: Dask's client hangs on a silent port, and takes another version for none."""
    from distributed import Security, rpc

    async with rpc(address, connection_args=Security().get_connection_args("client")) as scheduler:
        return str((await scheduler.versions())["packages"]["distributed"])


def _require_workers(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=FIRST_WORKER_SECONDS)
    except TimeoutError:
        raise InputError(
            f"{address} has no workers. Start some with `dask worker {address}`."
        ) from None
    ours = metadata.version("tandemq")
    for worker, theirs in client.run(metadata.version, "tandemq", on_error="return").items():
        # An OSError is a worker that has just died, which the scheduler copes with.
        if theirs != ours and not isinstance(theirs, OSError):
            installed = f"tandemq {theirs}" if isinstance(theirs, str) else "no tandemq"
            raise InputError(f"The worker {worker} has {installed}. Install tandemq {ours} there.")


class _Cluster(Executor):
    """The scheduler reruns the tasks of a lost worker; this notices when nobody is left to."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self.thread_count = sum(client.nthreads().values())
        self._pending: dict[Future[Any], Any] = {}
        self._closed = threading.Event()
        self._lost = ""
        threading.Thread(target=self._watch, daemon=True).start()

    def submit(self, fn: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        if self._lost or self._client.status != "running":
            raise self._failure(self._lost or "its scheduler went away")
        future: Future[T] = Future()
        # As one callable, so that Dask does not search the arguments for tasks of its own.
        remote = self._pending[future] = self._client.submit(
            partial(fn, *args, **kwargs), pure=False
        )
        remote.add_done_callback(partial(self._finish, future))
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._closed.set()

    def _finish(self, future: Future[Any], remote: Any) -> None:
        from distributed import KilledWorker

        with suppress(InvalidStateError):  # cancelled, or already given up
            try:
                future.set_result(remote.result())
            except KilledWorker:
                future.set_exception(self._failure("one task killed every worker that tried it"))
            except BaseException as error:
                has_raised = remote.status == "error"
                future.set_exception(
                    error if has_raised else self._failure("its scheduler went away")
                )
        self._pending.pop(future, None)

    def _watch(self) -> None:
        last_seen = time.monotonic()
        while not self._closed.wait(DESERTED_SECONDS / 30):
            with suppress(Exception):  # no answer is the same as no workers
                if self._client.sync(self._client.scheduler.ncores, callback_timeout=10):
                    last_seen = time.monotonic()
            if time.monotonic() - last_seen > DESERTED_SECONDS:
                self._lost = f"it has had no workers for {DESERTED_SECONDS:g} seconds"
                for future in list(self._pending):
                    with suppress(InvalidStateError):
                        future.set_exception(self._failure(self._lost))

    def _failure(self, cause: str) -> NoAnswerError:
        return NoAnswerError(
            f"The cluster at {self._address} failed: {cause}. Restart it and run again; a study"
            " resumes from its checkpoint."
        )
