"""Unbounded buffers, balking and tables of min_group: outside values, and what is unstable."""

import numpy as np
import pytest

import tandemq as tq
from tests.systems import assert_simulates, exponential, fixed, parcels, poisson

INOUE = {"kind": "linear", "base": 20, "per_member": 2.5}
ONE_OR_THREE = {"kind": "empirical", "values": [1, 3]}


def batching(rate, size=None, **stage2):
    arrivals = poisson(rate) | {"size": size}
    return tq.Scenario(arrivals=arrivals, stage2={"servers": 1, "service": INOUE} | stage2)


@pytest.mark.parametrize(("rate", "latency"), [(0.04, 32.383), (0.2, 64.164), (0.36, 319.08)])
def test_one_server_that_takes_all_who_wait_has_the_latencies_of_inoue(rate, latency):
    """Inoue (2021), Queueing analysis of GPU-based inference servers with dynamic batching."""
    assert_simulates(batching(rate), {"time_in_system": latency}, within=0.015, customers=6e6)


@pytest.mark.parametrize("buffer", [None, 2])
def test_balking_follows_its_birth_and_death_chain(buffer):
    rate, servers, balking = 2.5, 2, [0.1, 0.3, 0.6]
    waiting = np.arange(-servers, 200 if buffer is None else buffer + 1)
    full = waiting == buffer
    balks = np.where((waiting < 0) | full, 0, np.take(balking, waiting, mode="clip"))
    busy = servers + waiting.clip(max=0)
    chances = np.append(1, np.cumprod(rate * (1 - balks[:-1]) / busy[1:]))
    chances /= chances.sum()
    stage1 = {"servers": servers, "service": exponential(1), "balking": balking, "buffer": buffer}
    expected = {
        "p_balk": chances @ balks,
        "p_loss_1": chances @ (balks + full),
        "p_start_at_once": chances[:servers].sum(),
        "stage1_waiting": chances @ waiting.clip(min=0),
    }
    assert_simulates(tq.Scenario(arrivals=poisson(rate), stage1=stage1), expected)


def test_a_table_of_min_group_gives_the_groups_of_the_solver_and_no_other_table_does():
    """The solver's value for a table is held to value iteration in its own tests."""

    def solved(table):
        scenario = parcels({"stage2.min_group": table, "stage2.max_group": 18})
        exact = tq.solve(scenario)
        return scenario, {name: exact[name].value for name in ("group_size", "stage2_busy")}

    found = assert_simulates(*solved([5, 3, 2, 1, 1]), within=0.01, customers=3e6).estimates
    for other in [3, 2, 1, 1, 1], [5, 5, 3, 2, 1], [1, 1, 2, 3, 5], 4:
        values = solved(other)[1]
        assert not all(found[name].low <= values[name] <= found[name].high for name in values)


def test_sizes_in_a_service_give_the_wait_of_pollaczek_and_khinchine():
    stage1 = {"servers": 1, "service": fixed(1), "per_size": 0.5}
    scenario = tq.Scenario(arrivals=poisson(0.3) | {"size": exponential(2)}, stage1=stage1)
    # A service is 1 + Exp(1): its mean is 2, and its mean square 5.
    assert_simulates(scenario, {"stage1_wait": 0.3 * 5 / (2 * (1 - 0.6))})


def test_a_turnaround_delays_those_who_wait_and_not_those_who_are_done():
    scenario = batching(0.2, max_group=1, service=fixed(1), turnaround=exponential(2))
    # The server is held for 1 + Exp(2): its mean is 3, and its mean square 13.
    assert_simulates(scenario, {"time_in_system": 1 + 0.2 * 13 / (2 * 0.4), "stage2_busy": 0.6})


SHIFTS = {"period": 10, "steps": [[0, 2], [5, 0]]}
CAPACITIES = [
    ({}, None, 1 / 2.5),
    ({"turnaround": fixed(100)}, None, 1 / 2.5),
    ({"servers": SHIFTS}, None, 2 / 2.5),
    ({"service": INOUE | {"per_size": 1, "per_largest": 9}}, ONE_OR_THREE, 1 / 4.5),
    ({"service": INOUE | {"per_padded": 1}}, ONE_OR_THREE, 1 / 5.5),
    ({"service": {"kind": "setup_plus_each", "setup": fixed(9), "each": fixed(2)}}, None, 1 / 2),
    ({"max_group": 8, "turnaround": fixed(10)}, None, 8 / 50),
    ({"max_size": 0.7}, fixed(0.1), 7 / 37.5),
    # A 3 goes alone. Groups of 1s have 1, 2 or 3 members with chances 1/2, 1/4 and 1/4, and only
    # after three of them may the next group start with a 1. So 4/11 start with one: 14/11 members.
    ({"max_size": 3, "service": fixed(1)}, ONE_OR_THREE, 14 / 11),
]


@pytest.mark.parametrize(("stage2", "size", "capacity"), CAPACITIES)
def test_an_unbounded_buffer_is_unstable_from_its_capacity_on(stage2, size, capacity):
    assert tq.describe(batching(0.98 * capacity, size, **stage2)).stable is not False
    with pytest.raises(tq.UnstableError, match=r"Stage 2 is unstable.*stage2\.buffer"):
        tq.simulate(batching(1.02 * capacity, size, **stage2))


def test_priorities_that_sort_the_sizes_are_refused_only_at_a_load_that_no_order_could_bear():
    classes = [
        {"name": "small", "share": 0.5, "size": fixed(1)},
        {"name": "large", "share": 0.5, "size": fixed(4), "stage2": {"priority": 1}},
    ]

    def stable(rate):
        scenario = batching(rate, max_size=4, service=fixed(1)).replace({"classes": classes})
        return tq.describe(scenario).stable

    # Sorted, eight customers fill five groups. Mixed, they need over six.
    assert (stable(0.95 * 8 / 5), stable(2.1 * 8 / 5)) == (None, False)


def test_a_load_of_one_is_unstable_and_patience_or_a_fixed_time_bear_any_load():
    assert [tq.describe(batching(rate)).stable for rate in (0.399, 0.4)] == [True, False]
    assert tq.describe(batching(99, patience=fixed(5))).stable
    assert tq.describe(batching(99, service=fixed(5))).stable


def test_an_overload_behind_a_stage_that_loses_customers_is_found_by_the_pilot():
    # By Erlang's loss formula, stage 1 passes on a half of the arrivals.
    lossy = {"stage1": {"servers": 1, "buffer": 0, "service": exponential(1)}}
    scenario = batching(1, max_group=1, service=fixed(2.2)).replace(lossy)
    assert tq.describe(scenario).stable is None
    with pytest.raises(tq.UnstableError, match=r"Stage 2 is unstable: 0\.(499|500)"):
        tq.simulate(scenario, workers=1)
    assert_simulates(scenario.replace({"stage2.service": fixed(1.5)}), {"stage2_busy": 0.75})


@pytest.mark.parametrize(
    ("balking", "stable"), [([0, 0.6], True), ([0.9, 0.5], False), ([0, 1, 0], True)]
)
def test_only_the_last_chance_of_balking_limits_a_queue_unless_one_is_certain(balking, stable):
    stage1 = {"servers": 1, "service": exponential(1), "balking": balking}
    assert tq.describe(tq.Scenario(arrivals=poisson(2), stage1=stage1)).stable is stable


@pytest.mark.filterwarnings("ignore::tandemq.DoubtWarning")
def test_groups_whose_times_have_no_variance_are_doubted():
    def doubts(rate):
        scenario = batching(rate, service=INOUE | {"shape": exponential(1)})
        return " ".join(tq.simulate(scenario, warmup=1e4, horizon=1e4, workers=1).doubts)

    assert "may be infinite" in doubts(0.3)
    assert "may be infinite" not in doubts(0.1)
