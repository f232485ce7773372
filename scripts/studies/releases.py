"""This checkout beside an earlier release, whose checkout TANDEMQ_EARLIER names."""

import os
import subprocess
import sys
from pathlib import Path

from measuring import row, table

EARLIER = os.environ.get("TANDEMQ_EARLIER")
HERE = str(Path(__file__).parents[2])
SIMULATE = "tq.simulate(tq.example({!r}), warmup=0, horizon={}, replications=8, workers=1)"
WORKS = {  # each with the number of times that it is repeated
    "`simulate parcels`": (SIMULATE.format("parcels", 2e5), 5),
    "`simulate lab`": (SIMULATE.format("lab", 1e5), 5),
    "`solve parcels`": ("tq.solve(tq.example('parcels'))", 20),
    "`solve large.toml`": ("tq.solve(tq.load('tests/reference/large.toml'))", 2),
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
