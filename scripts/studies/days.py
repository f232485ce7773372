"""Scenarios that follow the clock: random ones for scripts/calibrate, and days for the bench."""

import math

import numpy as np
from measuring import baseline, row, table, timed

import analytic
from tandemq_core.scenario.model import Scenario
from tests.systems import exponential, parcels, random_extended

PERIOD = 12


def wave(steps, mean, swing):
    """A day of equal steps, lowest at midnight."""
    angles = 2 * math.pi * np.arange(steps) / steps
    return [[1440 / steps * k, mean - swing * math.cos(angle)] for k, angle in enumerate(angles)]


def parcels_day():
    return parcels({"arrivals": {"kind": "profile", "period": 1440, "steps": wave(24, 1, 0.7)}})


def call_centre():
    """48 half hours, with 24 to 224 agents."""
    calls = wave(48, 30, 25)
    agents = [[start, int(4 * rate) + 4] for start, rate in calls]
    return Scenario(
        arrivals={"kind": "profile", "period": 1440, "steps": calls},
        stage1={
            "servers": {"period": 1440, "steps": agents},
            "service": exponential(4),
            "patience": exponential(5),
        },
        service_levels={"stage1_wait": 1 / 3},
    )


def random_day(seed):
    """`random_extended`, with profiles, shifts and service levels."""
    scenario = random_extended(seed)
    rng = np.random.default_rng([seed, 2])

    def timetable(levels):
        period = PERIOD / rng.choice([1, 1, 2])
        starts = [0, *np.sort(rng.choice(np.arange(1, 2 * period), 2, replace=False)) / 2]
        return {"period": period, "steps": list(zip(starts, rng.permutation(levels), strict=True))}

    def profile(source):
        rates = source.batch_rate * np.array([rng.choice([0, 0.4]), 1, 1.6])
        bursts = {"kind": "mmpp", "rates": [1, 4], "generator": [[-0.3, 0.3], [1, -1]]}
        shape = {"bursts": bursts} if rng.random() < 0.3 else {}
        return {"kind": "profile", "batch": source.batch, **timetable(rates), **shape}

    changes = {"service_levels": {"time_in_system": rng.uniform(1, 8)}}
    for stage, source in scenario.sources.items():
        if rng.random() < 0.7:
            changes["arrivals" if stage == 1 else "stage2.arrivals"] = profile(source)
    for number in scenario.stages:
        servers = scenario.stage(number).servers
        changes["service_levels"][f"stage{number}_wait"] = rng.uniform(0, 3)
        if rng.random() < 0.6:
            changes[f"stage{number}.servers"] = timetable(
                [rng.integers(servers), servers, servers + 1]
            )
    return scenario.replace(changes)


def days():
    table("through the day", "seconds", "baseline solves", "states")
    day = {"horizon": 1440, "bins": 60}
    level = {"measures": ["p_served_1_within"], "only": True}
    for title, scenario, options in [
        ("`parcels`, 24 steps from empty", parcels_day(), day),
        ("the same, with `time_to_done`", parcels_day(), {**day, "measures": ["time_to_done"]}),
        ("the same, periodic", parcels_day(), {"bins": 60}),
        ("the same, over the whole period alone", parcels_day(), {}),
        ("a call centre's 48 service levels, periodic", call_centre(), {"bins": 30, **level}),
    ]:
        seconds, found = timed(lambda s=scenario, o=options: analytic.solve(s, **o), 2)
        assert "p_loss" in found.estimates or options.get("only")
        row(title, f"{seconds:.2f}", f"{seconds / baseline():.2f}", f"{found.states:,}")
