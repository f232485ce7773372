"""Exact percentiles: random scenarios for scripts/calibrate, and their cost for scripts/bench."""

import time
import tracemalloc
from contextlib import suppress

import numpy as np
from measuring import baseline, row, table

import analytic
from tandemq_core.scenario.measures import measures_of
from tandemq_core.scenario.percentiles import TIMES
from tandemq_core.support.errors import InputError, TooLargeError
from tests.analytic.test_extensions import ENDLESS, EXTENSIONS, scenario_with
from tests.systems import parcels

LEVELS = {"stage1_wait": 0.5, "stage2_wait": 1, "time_in_system": 3}
MOST_WORK = 3e10


def drawn(seed):
    """Three or four extensions at once, drawn again until they fit together and solve quickly."""
    rng = np.random.default_rng(seed)
    while True:
        names = rng.choice(list(EXTENSIONS), 3, replace=False).tolist()
        names += rng.choice(list(ENDLESS), rng.integers(2)).tolist()
        with suppress(InputError):
            scenario = scenario_with(*names)
            times = [one.name for one in measures_of(scenario) if one.name in TIMES]
            levels = {key: limit for key, limit in LEVELS.items() if key in times}
            scenario = scenario.replace({"service_levels": levels})
            asked = [f"{name}_p{percent}" for name in times for percent in (50, 95)]
            asked += ["time_to_done", "p_done_within"]
            if analytic.effort(scenario, asked).work < MOST_WORK:
                return scenario, asked


def times():
    """Rows for scripts/bench."""
    stiff = parcels({"stage1.service.rate": 2e5})
    cases = {
        "`time_to_done_p99` of `parcels`": (parcels(), ["time_to_done_p99"]),
        "`time_to_done` of `parcels`": (parcels(), ["time_to_done"]),
        "`stage2_wait_p99` of `parcels`": (parcels(), ["stage2_wait_p99"]),
        "`time_to_done_p99`, stage 1 a million times faster": (stiff, ["time_to_done_p99"]),
    }
    analytic.solve(scenario_with(), measures=["time_to_done"])  # compiles
    table("exact times", "ends with", "seconds", "baseline solves", "peak MB of arrays")
    for name, (scenario, measures) in cases.items():
        tracemalloc.start()
        start, outcome = time.perf_counter(), "a refusal"
        with suppress(TooLargeError):
            outcome = f"{analytic.solve(scenario, measures=measures).measures[measures[0]]:.6g}"
        seconds, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        row(name, outcome, f"{seconds:.3g}", f"{seconds / baseline():.2g}", f"{peak / 1e6:.0f}")
