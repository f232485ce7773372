"""Work in two halves, on two cores or on one. The result is the same either way."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple, TypeVar

T = TypeVar("T")
LARGE = 400_000  # states, below which a second thread costs more than it gains


class Halves(NamedTuple):
    parts: int = 1
    helper: Executor | None = None

    def each(self, work: Callable[[int], T]) -> list[T]:
        """work(part) for each part."""
        if not self.helper:
            return [work(part) for part in range(self.parts)]
        second = self.helper.submit(work, 1)
        return [work(0), second.result()]

    def over(self, size: int, work: Callable[[int, int], T]) -> list[T]:
        """work(first, last) for each part of range(size)."""
        return self.each(lambda k: work(k * size // self.parts, (k + 1) * size // self.parts))


WHOLE = Halves()


@contextmanager
def halves_for(states: int, threads: int | None) -> Iterator[Halves]:
    if states < LARGE:
        yield WHOLE
    elif threads == 1:
        yield Halves(2)
    else:
        with ThreadPoolExecutor(1) as helper:
            yield Halves(2, helper)
