"""SimPy has no public way to order or cancel timers, so the clock uses its private names.

If one of these fails on a newer SimPy, mend the clock before raising the bound in pyproject.toml.
"""

import simpy

from sim.engines.simpy.clock import Clock


def test_simpy_keeps_a_heap_of_time_priority_count_and_event():
    environment = simpy.Environment(initial_time=2)
    timeout = environment.timeout(3, "rang")
    assert environment._queue == [(5, simpy.events.NORMAL, 0, timeout)]
    assert (environment._now, next(environment._eid)) == (2, 1)
    assert (timeout._ok, timeout._value) == (True, "rang")


def test_timers_ring_by_time_then_turn_then_customer_unless_cancelled():
    clock, rung = Clock(), []
    for timer in [(2, 3, 0), (1, 4, 0), (1, 3, 7), (1, 3, 5)]:
        clock.at(*timer, then=lambda _, timer=timer: rung.append(timer))
    clock.cancel(clock.at(1, 2, then=rung.append))
    clock.run()
    assert rung == [(1, 3, 5), (1, 3, 7), (1, 4, 0), (2, 3, 0)]
