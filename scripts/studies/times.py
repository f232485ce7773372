"""Exact percentiles against the simulator on random small scenarios, and what they cost."""

import argparse
import time
import tracemalloc
from contextlib import suppress

import numpy as np
from measuring import baseline, row, table
from scipy import stats

import analytic
import sim
from tandemq_core.scenario.measures import measures_of
from tandemq_core.scenario.percentiles import TIMES
from tandemq_core.support.errors import InputError, TooLargeError
from tests.analytic.test_extensions import ENDLESS, EXTENSIONS, scenario_with
from tests.systems import parcels

LEVELS = {"stage1_wait": 0.5, "stage2_wait": 1, "time_in_system": 3}
CONFIDENCE = 0.99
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
                return names, scenario, asked


def agreement(seeds):
    table("extensions", "values", "outside the 99% interval", "largest gap, in half-widths")
    values = misses = 0
    for seed in seeds:
        names, scenario, asked = drawn(seed)
        exact = analytic.solve(scenario, measures=asked).measures
        options = sim.RunOptions(seed=seed, horizon=10_000, confidence=CONFIDENCE, workers=1)
        simulated = sim.simulate(scenario, options, further=asked).estimates
        gaps = []
        for name, value in exact.items():
            if value and (name.partition("[")[0] in asked or "_within" in name):
                one = simulated[name]
                reach = one.high - one.value if value > one.value else one.value - one.low
                gaps.append(abs(value - one.value) / max(reach, 1e-9))
        missed = sum(gap > 1 for gap in gaps)
        row(", ".join(names), str(len(gaps)), str(missed), f"{max(gaps):.2f}")
        values, misses = values + len(gaps), misses + missed
    usual = stats.binom.isf(0.01, values, 1 - CONFIDENCE)
    print(f"\n{misses} of {values} outside. Independent values would give up to {usual:.0f}.")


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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenarios", type=int, default=40)
    agreement(range(1, parser.parse_args().scenarios + 1))
