"""`fit scenario` tells groups from servers that start at one instant."""

import heapq

import numpy as np
import pandas as pd
import pytest

from tandemq.fitting.scenario.groups import Groups
from tandemq.fitting.scenario.visits import Visits
from tandemq_core.logs import LogOptions, read_journeys


def trips(arrived, servers, limit, *, in_turn=False, cv=0.4, opening=0, tick=1):
    """A log in seconds, with each row's true group. A trip takes 120 s on average.

    No trip starts in the first `opening` seconds of each hour.
    """
    rng = np.random.default_rng(2)
    free, rows = [(0.0, server) for server in range(servers)], []
    while (first := len(rows)) < len(arrived):
        since, server = heapq.heappop(free)
        start = max(since, arrived[first], rows[-1][1] if rows else 0)
        start = max(start, start // 3600 * 3600 + opening)
        size = min(limit, arrived.searchsorted(start, "right") - first)
        length = rng.gamma(cv**-2, 120 * cv**2) if cv else 120
        for member in range(size):
            share = (member + 1) / size if in_turn else 1
            rows.append((arrived[first + member], start, start + share * length, server, first))
        heapq.heappush(free, (start + length, server))
    log = pd.DataFrame(rows, columns=["arrived", "picked", "done", "driver", "trip"])
    log[["arrived", "picked", "done"]] = log[["arrived", "picked", "done"]] // tick * tick
    return log


def poisson_times(gap, count=1500):
    return np.random.default_rng(1).exponential(gap, count).cumsum()


def groups_in(log, *named):
    read = read_journeys(log[["arrived", "picked", "done", *named]], LogOptions(), {})
    return Groups.of(Visits.to_stage(read, 2), read.groups)


@pytest.mark.parametrize(
    "log",
    [
        pytest.param(trips(poisson_times(120), 2, 1), id="two desks"),
        pytest.param(trips(poisson_times(60), 30, 1), id="nobody waits"),
        pytest.param(trips(poisson_times(15), 10, 1), id="busy"),
        pytest.param(trips(poisson_times(40), 5, 1, tick=60), id="whole minutes"),
        pytest.param(trips(poisson_times(60), 3, 1, opening=600), id="shifts"),
        pytest.param(trips(poisson_times(60), 3, 1, opening=600, cv=0), id="fixed times"),
        pytest.param(trips(poisson_times(200, 500).repeat(3), 3, 1), id="batches"),
    ],
)
def test_servers_who_start_at_one_instant_make_no_group(log):
    assert log.picked.duplicated().any()
    found = groups_in(log)
    assert (found.sizes.max(), found.in_turn) == (1, False)


@pytest.mark.parametrize("in_turn", [False, True])
@pytest.mark.parametrize(
    ("gap", "servers", "limit", "opening"),
    [(400, 2, 2, 0), (1500, 1, 2, 0), (60, 2, 2, 0), (20, 3, 4, 600)],
)
def test_real_groups_are_found_however_small_or_rare(gap, servers, limit, opening, in_turn):
    log = trips(poisson_times(gap), servers, limit, in_turn=in_turn, opening=opening)
    found = groups_in(log)
    assert (found.sizes.max(), found.in_turn) == (limit, in_turn)
    assert len(found.sizes) == pytest.approx(log.trip.nunique(), rel=0.005)


def test_a_few_who_share_both_their_times_are_groups_among_chance_ties():
    log = trips(poisson_times(120), 2, 1)
    pairs = log.iloc[[100, 500, 900, 1300]]
    found = groups_in(pd.concat([log, pairs.assign(arrived=pairs.arrived - 5)]))
    assert (np.count_nonzero(found.sizes == 2), found.in_turn) == (4, False)


@pytest.mark.parametrize("column", ["driver", "trip"])
def test_one_pair_that_the_log_names_as_such_is_a_group(column):
    log = trips(poisson_times(120), 2, 1)
    pair = log.iloc[[700]]
    found = groups_in(pd.concat([log, pair.assign(done=pair.done - 20)]), column)
    assert np.count_nonzero(found.sizes == 2) == 1
