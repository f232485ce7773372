"""What the benchmarks share: their tables, their clocks, and the baseline solve."""

import os
import subprocess
import sys
import time
from contextlib import suppress
from functools import cache

import psutil
from scipy.sparse.linalg import spsolve

import tandemq as tq
from tests.systems import parcels


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def table(*headings):
    print()
    row(*headings)
    print("|---" * len(headings) + "|")


def timed(work, repeats=3):
    """The least time of several runs, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def in_turns(works, rounds):
    """Each work's best count a second. They take turns, so a slow spell of the machine hits all."""
    best = dict.fromkeys(works, 0.0)
    for _ in range(rounds):
        for name, work in works.items():
            seconds, count = timed(work, 1)
            best[name] = max(best[name], count / seconds)
    return best


def simulating(scenario, engine, customers, workers=1, plain=False):
    """A whole `simulate`, estimates included, that gives its number of customers."""
    replications = 2 if engine == "simpy" else 8 * workers
    horizon = customers / replications / scenario.arrivals.mean_rate
    options = {"engine": engine, "workers": workers, "replications": replications, "plain": plain}
    return lambda: tq.simulate(scenario, warmup=0, horizon=horizon, **options).run.customers


def command(words, cwd=None, **environment):
    """The seconds and the peak megabytes of a whole command, with its worker processes."""
    start, peak = time.perf_counter(), 0
    child = psutil.Popen(
        [sys.executable, "-m", "tandemq", *words.split()],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        cwd=cwd,
        env=os.environ | environment,
    )
    while child.poll() is None:
        with suppress(psutil.Error):
            family = [child, *child.children(recursive=True)]
            peak = max(peak, sum(one.memory_info().rss for one in family))
        time.sleep(0.05)
    if child.returncode:
        sys.exit(f"tandemq {words} ended with status {child.returncode}")
    return time.perf_counter() - start, peak / 1e6


@cache
def baseline():
    """The seconds in which SciPy's `spsolve` solves the example's chain, truncated at level 80."""
    balance = tq.chain(parcels(), levels=80).generator.T.tocsc()
    others, first = balance[1:, 1:], -balance[1:, [0]].toarray().ravel()
    return timed(lambda: spsolve(others, first), 1)[0]
