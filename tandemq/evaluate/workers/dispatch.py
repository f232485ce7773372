"""Sharing out tasks among the workers that the run options allow."""

from collections.abc import Callable, Generator, Iterable
from contextvars import copy_context
from functools import partial
from typing import TypeVar

from sim import RunOptions
from tandemq.evaluate.workers.hybrid import HybridPool
from tandemq_core.support.progress import COMPILING, Listener, listening, report
from tandemq_core.support.workers import capacity, parallel_map, stop_if_abandoned

T = TypeVar("T")


class Workers:
    """The workers of one study, for as long as it lasts. `count` can work at once."""

    def __init__(self, options: RunOptions) -> None:
        self._options = options
        self.count = capacity(options.workers, options.executor)
        self._pool = HybridPool(self.count)

    def close(self) -> None:
        self._pool.close()

    def map(
        self, tasks: Iterable[Callable[[], T]], *, in_turn: bool, simulates: bool
    ) -> Generator[T, None, None]:
        """Each task's result, as it ends. With `in_turn`, they run here, one after another."""
        options, outer = self._options, copy_context()
        in_python = simulates and (options.engine == "simpy" or options.pickup_rule is not None)

        def hear(task: str, done: float, total: float | None) -> None:
            stop_if_abandoned()
            if task == COMPILING:
                outer.copy().run(report, task, done, total)

        here = partial(_run, hear)
        if in_turn or (simulates and options.observers):  # observers must hear in this process
            yield from map(here, tasks)
        elif options.executor or (in_python and self.count > 1):
            yield from parallel_map(
                partial(_run, None),
                tasks,
                workers=options.workers,
                executor=options.executor,
                processes=True,
                ordered=False,
            )
        else:
            anywhere = partial(self._pool.run, here)
            yield from parallel_map(anywhere, tasks, workers=self._pool.threads, ordered=False)


def _run(listener: Listener | None, work: Callable[[], T]) -> T:
    with listening(listener):
        return work()
