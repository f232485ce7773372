"""The extensions against formulas and published values, and the edges of their stability."""

import numpy as np
import pytest

import analytic
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.errors import TooLargeError, UnstableError
from tests.systems import PARCELS, assert_agrees, at_rate, poisson

ERLANG = {"kind": "erlang", "phases": 2, "mean": 1}
FAILURES = {"uptime": at_rate(0.1), "repair": at_rate(0.5)}
RETRIALS = {"buffer": 0, "retrial": {"delay": at_rate(0.5)}}
STANDSTILL = {"generator": [[-0.1, 0.1], [0.5, -0.5]], "states": [{}, {"stage1_speed": 0}]}


def queue(rate, more=None, **stage1):
    stage1 = {"servers": 1, "service": at_rate(1)} | stage1
    return Scenario(arrivals=poisson(rate), stage1=stage1).replace(more or {})


def groups(rate, more=None, **stage2):
    stage2 = {"servers": 1, "service": at_rate(1)} | stage2
    return Scenario(arrivals=poisson(rate), stage2=stage2).replace(more or {})


def two_classes(gold):
    return {"classes": [{"name": "a", "share": 0.4, "stage1": gold}, {"name": "b", "share": 0.6}]}


def blocked(rate):
    stage2 = {"servers": 1, "buffer": 1, "service": at_rate(1), "when_full": "block"}
    return queue(rate, {"stage2": stage2})


KNOWN = {
    "retrials, by LINE": (queue(0.7, **RETRIALS), {"orbit_customers": 4.9}),
    "failures, by most-queue": (queue(0.5, failures=FAILURES), {"time_in_system": 23 / 6}),
    "a standstill is a failure": (
        queue(0.5, {"environment": STANDSTILL}),
        {"time_in_system": 23 / 6},
    ),
    "Pollaczek and Khinchine": (queue(0.9, service=ERLANG), {"stage1_wait": 0.9 * 1.5 / 0.2}),
    "batches": (queue(0.3, {"arrivals.batch": [0, 1]}), {"stage1_customers": 0.6 * 1.5 / 0.4}),
    "Cobham": (
        queue(0.6, two_classes({"priority": -1})),
        {"stage1_wait[a]": 0.6 / 0.76, "stage1_wait[b]": 0.6 / 0.76 / 0.4},
    ),
    "a mixture of classes": (
        queue(0.5, two_classes({"service": at_rate(0.5)})),
        {"time_in_system[a]": 2 + 0.5 * (0.4 * 8 + 0.6 * 2) / 2 / 0.3},
    ),
    "balking": (queue(1, balking=[0.5, 1]), {"p_balk": 0.4, "stage1_waiting": 0.2}),
    "groups, by most-queue": (
        groups(2, min_group=2, max_group=4),
        {"stage2_customers": 4.2813024483, "stage2_busy": 0.7382126286},
    ),
    "a buffer 2 near its capacity": (groups(0.9999, max_group=1), {"stage2_customers": 9999}),
    "turnaround": (
        groups(0.9, max_group=1, service=at_rate(2), turnaround=at_rate(2)),
        {"stage2_wait": 6.75, "time_in_system": 7.25, "stage2_busy": 0.9},
    ),
    "Jackson": (
        queue(0.6, {"stage2": {"servers": 1, "max_group": 1, "service": at_rate(0.8)}}),
        {"stage1_customers": 1.5, "stage2_customers": 3},
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_an_extension_gives_its_known_value(name):
    scenario, expected = KNOWN[name]
    assert_agrees(analytic.solve(scenario), expected)


def test_a_table_of_min_group_earns_what_value_iteration_found():
    solution = analytic.solve(PARCELS.replace({"stage2.min_group": [5, 3, 2, 1, 1]}))
    assert solution.measures["profit"] == pytest.approx(0.347938, abs=5e-7)


@pytest.mark.parametrize(
    ("system", "capacity"),
    [
        (blocked, 3 / 4),  # Hunt (1956)
        (lambda rate: queue(rate, failures=FAILURES), 5 / 6),
        (lambda rate: queue(rate, **RETRIALS), 1),
        (lambda rate: queue(rate, balking=[0, 0.75]), 4),
        (lambda rate: groups(rate, max_group=3, turnaround=at_rate(1)), 1.5),
        (lambda rate: queue(rate, two_classes({"priority": -1})), 1),
    ],
    ids=["blocking", "failures", "retrials", "balking", "turnaround", "priorities"],
)
def test_the_edge_of_stability_is_where_theory_puts_it(system, capacity):
    analytic.require_stable(system(0.999 * capacity))
    with pytest.raises(UnstableError):
        analytic.solve(system(1.001 * capacity))


def test_pairs_that_come_and_go_together_never_leave_one_behind():
    pairs = {"servers": 1, "min_group": 2, "max_group": 2, "service": at_rate(1)}
    scenario = queue(0.3, {"arrivals.batch": [0, 1], "stage2": pairs}, service=at_rate(5))
    chain = analytic.chain(scenario)
    odd = (chain.states.stage1_customers + chain.states.stage2_waiting) % 2 == 1
    assert not np.any(chain.probabilities[odd])


def test_stability_that_no_test_can_tell_is_said_to_be_unknown():
    stage2 = {"servers": 1, "buffer": 1, "service": at_rate(1), "loss_probability": 0}
    scenario = queue(0.02, two_classes({"service": at_rate(2)}) | {"stage2": stage2})
    assert "No test of stability" in analytic.solve(scenario).notes[-1]
    assert not analytic.solve(scenario.replace({"stage2.loss_probability": 0.5})).notes


def test_two_truncated_counts_are_both_reported():
    stage2 = {"servers": 1, "service": at_rate(1), "patience": at_rate(1)}
    (note,) = analytic.solve(queue(1, {"stage2": stage2}, patience=at_rate(1))).notes
    assert "of queue 1 and" in note and "of buffer 2" in note


def test_an_order_of_classes_too_long_to_hold_is_refused():
    with pytest.raises(TooLargeError, match="held in order"):
        analytic.solve(queue(0.95, two_classes({"patience": at_rate(1e-3)})))
