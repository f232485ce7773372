"""Measure a simulated search on the paper's example against the exact answer.

For each grid: how often the choice is within the margin of the best, the customers that it saves
against equal effort, and the variance that common random numbers save.
"""

import argparse
import sys
import time
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy.stats import binomtest

import tandemq as tq
from tandemq.studies.points import Point
from tandemq_core.support.workers import in_order

LOW, HIGH = "stage2.min_group", "stage2.max_group"
FULL = {LOW: range(1, 31), HIGH: range(1, 31)}
# A hard case: the best point, and rivals that fall just outside a margin of 0.02.
SMALL = {LOW: [1, 4], HIGH: [18, 27]}
CONFIDENCE = 0.95

Grid = Mapping[str, Iterable[int]]


def place(point: Point) -> tuple[int, ...]:
    return tuple(point.set.values())


def measure(title: str, grid: Grid, seeds: int, margin: float, bound: float | None = None) -> bool:
    """Whether the promise is kept, as far as chance allows at 1%."""
    scenario = tq.example("parcels")
    truth = {place(point): point for point in tq.sweep(scenario, grid).points}
    subject_to = [] if bound is None else [f"group_size<={bound} +- 0.1"]
    most = np.inf if bound is None else bound
    clear = [one for one in truth.values() if one.value("group_size") <= most - 0.1]
    best = max(point.value("profit") for point in clear)

    def is_good(point: Point) -> bool:
        return point.value("profit") >= best - margin and point.value("group_size") < most + 0.1

    def search(seed: int) -> tuple[Any, float]:
        started = time.perf_counter()
        found = tq.optimize(
            scenario,
            grid,
            maximize="profit",
            subject_to=subject_to,
            margin=margin,
            by="simulation",
            seed=seed,
            confidence=CONFIDENCE,
            workers=1 if small else None,
        )
        return found, time.perf_counter() - started

    # A large search has every core to itself, and small ones run side by side.
    small = grid is SMALL
    searches = in_order(search, range(1, seeds + 1), workers=None if small else 1, processes=True)
    good = sum(map(is_good, truth.values()))
    print(f"\n{title}: {len(truth)} points, of which {good} are good choices", flush=True)
    kept, losses, spent, equal, seconds = 0, [], [], [], []
    for seed, (found, took) in enumerate(searches, 1):
        seconds.append(took)
        spent.append(found.selection["customers"])
        equal.append(found.selection["equal_customers"])
        if found.best:
            kept += is_good(truth[place(found.best)])
            losses.append(best - truth[place(found.best)].value("profit"))
        if found.best and seeds <= 20:
            print(
                f"  seed {seed}: {place(found.best)}, {losses[-1]:.4f} below the best,"
                f" {len(found.contenders)} contenders, {spent[-1]:,} customers,"
                f" {seconds[-1]:.0f} s",
                flush=True,
            )
    print(f"  good choices: {kept} of {seeds} (promised: {CONFIDENCE:.0%})")
    print(f"  profit lost: {np.mean(losses):.4f} on average, {max(losses):.4f} at worst")
    print(f"  customers a run: {np.mean(spent):,.0f}; with equal effort: {np.mean(equal):,.0f}")
    print(f"  saved: {1 - sum(spent) / sum(equal):.0%}; seconds a run: {np.mean(seconds):.1f}")
    return bool(binomtest(kept, seeds, CONFIDENCE, alternative="less").pvalue > 0.01)


def shared_numbers(replications: int) -> None:
    """The variance of a paired difference, against the sum of the two sides' own variances."""
    best = tq.example("parcels")
    rivals = {
        f"({low}, {high})": best.replace({LOW: low, HIGH: high})
        for low, high in ((4, 19), (5, 18), (1, 18), (4, 12), (4, 30), (8, 18), (15, 30))
    }
    result = tq.compare({"best": best} | rivals, replications=replications, horizon=10_000)
    print("\nVariance of the difference in profit from (4, 18), independent over shared:")
    for label, found in result.differences.items():
        values = (result.points["best"]["profit"], result.points[label]["profit"], found["profit"])
        first, second, paired = (np.subtract(one.high, one.low) ** 2 for one in values)
        ratio = (first + second) / paired
        print(f"  {label:>9}: {ratio:4.1f} times, so sharing saves {1 - 1 / ratio:.0%}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full-seeds", type=int, default=10, help="on all 465 points")
    parser.add_argument("--small-seeds", type=int, default=300, help="on 4 points")
    parser.add_argument("--constrained-seeds", type=int, default=100, help="with a constraint")
    parser.add_argument("--margin", type=float, default=0.02)
    parser.add_argument("--replications", type=int, default=400, help="for the shared numbers")
    given = parser.parse_args()
    runs = [
        ("The full grid", FULL, given.full_seeds, None),
        ("A small grid", SMALL, given.small_seeds, None),
        ("The small grid with group_size <= 6.4", SMALL, given.constrained_seeds, 6.4),
    ]
    kept = [measure(name, grid, n, given.margin, bound) for name, grid, n, bound in runs if n]
    shared_numbers(given.replications)
    return not all(kept)


if __name__ == "__main__":
    sys.exit(main())
