"""This checkout beside an earlier release, whose checkout TANDEMQ_EARLIER names."""

import os
import subprocess
import sys
from pathlib import Path

from measuring import row, table

EARLIER = os.environ.get("TANDEMQ_EARLIER")
HERE = str(Path(__file__).parents[2])
SIMULATE = "tq.simulate(tq.example({!r}), warmup=0, horizon={}, replications=8, workers=1)"
PARCELS = "tq.example('parcels')"
SHORT = "warmup=0, horizon=4000, replications=8, workers=1"
VARY = {"stage2.servers": range(2, 6), "stage2.min_group": range(1, 5)}
WORKS = {  # each with the number of times that it is repeated
    "`simulate parcels`": (SIMULATE.format("parcels", 2e5), 5),
    "`simulate lab`": (SIMULATE.format("lab", 1e5), 5),
    "`solve parcels`": ("tq.solve(tq.example('parcels'))", 20),
    "`solve large.toml`": ("tq.solve(tq.load('tests/reference/large.toml'))", 2),
    "`simulate parcels` on SimPy": (f"tq.simulate({PARCELS}, engine='simpy', {SHORT})", 3),
    "`solve parcels` from empty": (f"tq.solve({PARCELS}, horizon=200, bins=50)", 3),
    "an exact sweep of 16 points": (f"tq.sweep({PARCELS}, {VARY}, workers=1)", 3),
    "a simulated sweep of 16 points": (f"tq.sweep({PARCELS}, {VARY}, {SHORT})", 5),
    "an exact search of 16 points": (
        f"tq.optimize({PARCELS}, {VARY}, maximize='profit', workers=1)",
        3,
    ),
}
PROGRAM = "import timeit, tandemq as tq; print(min(timeit.repeat(lambda: {}, number=1, repeat={})))"


def seconds_in(checkout, work, repeats):
    program = [sys.executable, "-W", "ignore", "-c", PROGRAM.format(work, repeats)]
    environment = os.environ | {"PYTHONPATH": checkout}
    return float(subprocess.check_output(program, cwd=checkout, env=environment))


def releases():
    if not EARLIER:
        print("\nSet TANDEMQ_EARLIER to a checkout of an earlier release, for the rows beside it.")
        return
    table("once loaded", "seconds", "against the earlier release")
    for name, work in WORKS.items():
        turns = [[seconds_in(checkout, *work) for checkout in (HERE, EARLIER)] for _ in range(2)]
        ours, theirs = map(min, zip(*turns, strict=True))
        row(name, f"{ours:.3g}", f"{ours / theirs:.2f}")
