"""Models that Ciw can express too. With the same arrivals and services, each path must match."""

import itertools

import ciw
import numpy as np
import pytest

from tandemq_core.scenario.model import Scenario
from tests.systems import fixed, log_of, poisson, stage1_alone

HORIZON = 1500


def arrivals_at(times):
    return ciw.dists.Sequential([*np.diff(times, prepend=0), 1e9])


def records(**network):
    run = ciw.Simulation(ciw.create_network(**network))
    run.simulate_until_max_time(HORIZON)
    return run.get_all_records()


def times(log, event, stage=1):
    return sorted(log[(log.event == event) & (log.stage == stage)].time)


def exits(found, kind="service", node=1):
    return sorted(one.exit_date for one in found if (one.record_type, one.node) == (kind, node))


def test_blocking():
    scenario = Scenario(
        arrivals=poisson(0.9),
        stage1={"servers": 2, "service": fixed(1.3)},
        stage2={"servers": 2, "buffer": 2, "max_group": 1, "service": fixed(2.1)}
        | {"when_full": "block"},
    )
    log = log_of(scenario, horizon=HORIZON)
    found = records(
        arrival_distributions=[arrivals_at(times(log, "arrive")), None],
        service_distributions=[ciw.dists.Deterministic(1.3), ciw.dists.Deterministic(2.1)],
        routing=[[0.0, 1.0], [0.0, 0.0]],
        number_of_servers=[2, 2],
        queue_capacities=[float("inf"), 2],
    )
    assert len(times(log, "block")) > 100
    assert times(log, "join", 2) == pytest.approx(exits(found))
    assert times(log, "done", 2) == pytest.approx(exits(found, node=2))


def test_shifts():
    # Ciw replaces the whole crew at each change, so the shifts here have a break between them.
    shifts = {"period": 40, "steps": [[0, 3], [15, 0], [20, 1], [35, 0]]}
    log = log_of(stage1_alone(0.8, servers=shifts, service=fixed(1.7)), horizon=HORIZON)
    found = records(
        arrival_distributions=[arrivals_at(times(log, "arrive"))],
        service_distributions=[ciw.dists.Deterministic(1.7)],
        number_of_servers=[ciw.Schedule([3, 0, 1, 0], [15, 20, 35, 40])],
    )
    assert times(log, "leave") == pytest.approx(exits(found))


def test_reneging():
    log = log_of(
        stage1_alone(2, servers=2, service=fixed(1.1), patience=fixed(0.9)), horizon=HORIZON
    )
    found = records(
        arrival_distributions=[arrivals_at(times(log, "arrive"))],
        service_distributions=[ciw.dists.Deterministic(1.1)],
        reneging_time_distributions=[ciw.dists.Deterministic(0.9)],
        number_of_servers=[2],
    )
    assert len(times(log, "abandon")) > 100
    assert times(log, "abandon") == pytest.approx(exits(found, "renege"))


def test_priorities():
    services = {"a": 0.7, "b": 1.9, "c": 2.3}
    classes = [
        {"name": name, "share": 1 / 3, "stage1": {"priority": rank, "service": fixed(time)}}
        for rank, (name, time) in enumerate(services.items())
    ]
    log = log_of(stage1_alone(1.1, {"classes": classes}, servers=2), horizon=HORIZON)
    own = {name: log[log["class"] == name] for name in services}
    found = records(
        arrival_distributions={name: [arrivals_at(times(own[name], "arrive"))] for name in own},
        service_distributions={n: [ciw.dists.Deterministic(t)] for n, t in services.items()},
        priority_classes=dict(zip(services, itertools.count())),
        number_of_servers=[2],
    )
    for name in services:
        theirs = exits(one for one in found if one.customer_class == name)
        assert times(own[name], "leave") == pytest.approx(theirs)
