"""SimPy's environment, with a fixed order within an instant and timers that can be cancelled.

SimPy offers neither, nor an event at an exact time, so this file uses its private names.
pyproject.toml bounds SimPy's version for that, and tests/sim/test_clock.py checks each name.
"""

from collections.abc import Callable, Sized
from heapq import heapify, heappush
from operator import attrgetter
from typing import Any

import simpy

from sim.instants import TURN_SHIFT


class Clock(simpy.Environment):
    now = property(attrgetter("_now"))  # as SimPy's, without a call into Python

    def __init__(self) -> None:
        super().__init__()
        self._cancelled = 0
        self.at_end_of_instant: Callable[[], None] | None = None  # it may add to the instant

    def at(
        self,
        time: float,
        turn: int,
        who: int = 0,
        then: Callable[[simpy.Event], None] | None = None,
    ) -> simpy.Event:
        """An event at exactly `time`. A Timeout takes a delay, and would round the sum."""
        timer = simpy.Event(self)
        timer._ok = True
        timer._value = None
        if then:
            timer.callbacks.append(then)
        order: Any = (turn << TURN_SHIFT) + who
        heappush(self._queue, (time, order, next(self._eid), timer))
        return timer

    def run_until(self, until: float, noted: Sized, most: int) -> bool:
        """Take the events before `until`. False means a pause, because `most` have been noted."""
        queue, at_end = self._queue, self.at_end_of_instant
        while queue and queue[0][0] < until:
            self.step()
            if at_end and self.peek() > self.now:
                at_end()
            if len(noted) >= most:
                return False
        return True

    def cancel(self, timer: simpy.Event | None) -> None:
        """Disarm a timer. Now and then, sweep such timers out, so that they don't pile up."""
        if timer and timer.callbacks:
            timer.callbacks.clear()
            timer.defused = True
            self._cancelled += 1
            if self._cancelled > len(self._queue) // 2 + 64:
                self._queue[:] = [entry for entry in self._queue if not _disarmed(entry[-1])]
                heapify(self._queue)
                self._cancelled = 0


def _disarmed(event: simpy.Event) -> bool:
    return event.defused and not event.callbacks
