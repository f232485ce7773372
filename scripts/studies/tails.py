"""Measures how often intervals cover under heavy tails, and whether the right runs are doubted."""

import argparse
import math
import sys
from functools import partial
from itertools import pairwise, product

import numpy as np
from measuring import row, table

from sim import Experiment, RunOptions
from sim.statistics import tails
from tandemq_core.support.workers import in_order
from tests.systems import exponential, fixed, stage1_alone, stage2_alone

SPREADS = {
    ("pareto", "shape"): (2.1, 2.5, 3, 3.5, 4, 5, 6),
    ("lognormal", "cv"): (0.5, 1, 1.5, 2, 3),
    ("weibull", "cv"): (1, 2, 3),
}
LAWS = {
    f"{kind} {value}": {"kind": kind, "mean": 1, key: value}
    for (kind, key), values in SPREADS.items()
    for value in values
}
BANDS = (0, 1e-9, tails.NOTABLE, tails.DOUBTFUL, 1, 2, math.inf)
AT_STAGE_1 = ("stage1_wait", "stage1_waiting", "time_in_system")


def one_server(load, law):
    """By the Pollaczek-Khinchine formula."""
    scenario = stage1_alone(load, service=law)
    wait = load * (1 + scenario.stage1.service.scv) / (2 * (1 - load))
    return scenario, dict(zip(AT_STAGE_1, (wait, load * wait, wait + 1), strict=True))


def no_queue(law):
    """Erlang's loss formula holds for any law: two servers that are offered 1 lose a fifth."""
    scenario = stage1_alone(1, servers=2, buffer=0, service=law)
    return scenario, {"p_loss": 0.2, "stage1_busy": 0.8, "time_to_done": 1}


def shuttle(law, rate=2):
    """One server takes all who wait. Who finds it out waits for the rest of its trip.

    It idles for a gap after each trip in which nobody came, so for E[exp(-rate·S)] / rate a trip.
    """
    scenario = stage2_alone(rate, buffer=None, service=law)
    trip = scenario.stage2.service
    idle = np.exp(-rate * trip.sample(np.random.default_rng(0), 4_000_000)).mean() / rate
    wait = (1 + trip.scv) / 2 / (1 + idle)
    return scenario, {"stage2_wait": wait, "stage2_waiting": rate * wait}


def unsolved(arrivals, law, **stage1):
    """With no formula, the mean of all the seeds' plain estimates stands for the truth."""
    return stage1_alone(arrivals, service=law, **stage1), dict.fromkeys(AT_STAGE_1)


SYSTEMS = {
    **{f"M/G/1 at {load}": partial(one_server, load) for load in (0.3, 0.6, 0.8)},
    "M/G/2/2": no_queue,
    "shuttle": shuttle,
    "M/G/4 at 0.6": partial(unsolved, 2.4, servers=4),
    "M/G/1+M at 0.7": partial(unsolved, 0.7, patience=exponential(20)),
    "D/G/1 at 0.6": partial(unsolved, {"kind": "renewal", "gaps": fixed(1 / 0.6)}),
}


def one_run(scenario, measures, customers, seed):
    """Its leverage, whether it is doubted and has controls, and its estimates with and without."""
    run = Experiment(scenario, RunOptions(seed=seed, workers=1), customers)
    list(run.run(range(run.plan.replications)))
    result = run.summary(0.95)
    run.spare(result.estimates)
    seen = tails.tails_of(scenario, run.workload, run.customers, run.count * run.plan.horizon)
    both = [
        [found[name][:3] for name in measures] for found in (result.estimates, run.estimates(0.95))
    ]
    return max(tail.leverage for tail in seen), bool(result.doubts), bool(result.gains), both


def outcomes(system, law, customers, seeds, workers):
    """A row for each run: as `one_run`, but with the shares of the intervals that held."""
    scenario, exact = SYSTEMS[system](LAWS[law])
    work = partial(one_run, scenario, list(exact), customers)
    *facts, estimates = zip(*in_order(work, seeds, workers=workers), strict=True)
    values, lows, highs = np.moveaxis(np.array(estimates, float), -1, 0)
    truth = [one or mean for one, mean in zip(exact.values(), values[:, 1].mean(0), strict=True)]
    return np.column_stack([*facts, ((lows <= truth) & ~(highs < truth)).mean(axis=2)])


def report(name, runs):
    """Prints a row, and says whether the runs without a doubt covered, as far as they can tell."""
    _, doubted, controlled, held, plain = runs.T
    calm = doubted == 0
    shares = (doubted, controlled, held, held[calm], plain[calm])
    row(name, f"{len(runs):,}", *(f"{one.mean():.1%}" if len(one) else "" for one in shares))
    slack = max(0.02, 3 * math.sqrt(0.95 * 0.05 / max(calm.sum(), 1)))
    return not calm.any() or all(abs(one[calm].mean() - 0.95) <= slack for one in (held, plain))


def coverage(systems, laws, customers, seeds, workers, verbose):
    headings = "runs", "doubted", "with controls", "covered", "if not doubted", "the same, plain"
    cases = list(product(systems or SYSTEMS, laws or LAWS, customers or (100_000, 1_000_000)))
    found = {}
    if verbose:
        table("case (leverage)", *headings)
    for index, case in enumerate(cases):
        found[case] = runs = outcomes(*case, range(index * seeds, (index + 1) * seeds), workers)
        if verbose:
            report(f"{', '.join(map(str, case))} ({runs[:, 0].mean():.2f})", runs)
    passed = True
    runs = np.vstack(list(found.values()))
    table("leverage", *headings)
    for low, high in pairwise(BANDS):
        if len(own := runs[(low <= runs[:, 0]) & (runs[:, 0] < high)]):
            passed &= report(f"{round(low, 2):g} to {high:g}" if low else "a light tail", own)
    for at, heading in enumerate(("system", "law", "customers")):
        table(heading, *headings)
        for name in dict.fromkeys(case[at] for case in cases):
            passed &= report(str(name), np.vstack([found[one] for one in cases if one[at] == name]))
    return passed


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--system", dest="systems", choices=SYSTEMS, action="append")
    parser.add_argument("--law", dest="laws", choices=LAWS, action="append")
    parser.add_argument("--customers", type=int, action="append", help="of a run")
    parser.add_argument("--seeds", type=int, default=40, help="for each system, law and length")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--verbose", action="store_true", help="also print each case")
    sys.exit(not coverage(**vars(parser.parse_args())))
