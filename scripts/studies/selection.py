"""Measure a simulated search on the paper's example against the exact answer.

For each grid: how often the choice is within the margin of the best, and the customers that it
takes. Then the variance that common random numbers save.
"""

import argparse
import sys
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.stats import binomtest

import tandemq as tq
from sim.recording.tally import Tally
from sim.running import replication
from tandemq.evaluate.points import Point
from tandemq_core.support.workers import in_order

LOW, HIGH = "stage2.min_group", "stage2.max_group"
FULL = {LOW: range(1, 31), HIGH: range(1, 31)}
# A hard case: the best point, and rivals that fall just outside a margin of 0.02.
SMALL = {LOW: [1, 4], HIGH: [18, 27]}
# Large enough to be screened: the best point again, and 23 that fall 0.02 to 0.07 behind.
SCREENED = {LOW: [1, 4, 6, 7], HIGH: [11, 12, 18, 27, 28, 29]}
CONFIDENCE = 0.95
BUDGET = 77_000_000  # customers, for a search of the full grid

Grid = Mapping[str, Iterable[int]]


def place(point: Point) -> tuple[int, ...]:
    return tuple(point.set.values())


def counted(search: Callable[[], Any]) -> tuple[Any, int]:
    """The result, and every arrival that was simulated for it: in pilots and warm-ups too."""
    books = []

    class Counting(Tally):
        def __init__(self, *given) -> None:
            super().__init__(*given)
            books.append(self.books)

    with patch.object(replication, "Tally", Counting):
        return search(), sum(int(one["arrivals"]) for one in books)


def measure(
    title: str,
    grid: Grid,
    seeds: range,
    bound: float | None,
    margin: float | None,
    plain: bool,
    workers: int | None,
) -> bool:
    """Whether the promise is kept, as far as chance allows at 1%, and within the budget."""
    scenario = tq.example("parcels")
    truth = {place(point): point for point in tq.sweep(scenario, grid, workers=workers).points}
    subject_to = [] if bound is None else [f"group_size<={bound} +- 0.1"]
    most = np.inf if bound is None else bound
    clear = [one for one in truth.values() if one.value("group_size") <= most - 0.1]
    best = max(point.value("profit") for point in clear)

    def is_good(point: Point, margin: float) -> bool:
        return point.value("profit") >= best - margin and point.value("group_size") < most + 0.1

    def search(seed: int) -> tuple[Any, int]:
        asked = {"maximize": "profit", "subject_to": subject_to, "margin": margin}
        how = {"by": "simulation", "seed": seed, "confidence": CONFIDENCE, "plain": plain}
        # One worker, so that all its customers are counted in this process.
        return counted(partial(tq.optimize, scenario, grid, workers=1, **asked, **how))

    print(f"\n{title}: {len(truth)} points", flush=True)
    kept, losses, spent, observed, margins = 0, [], [], [], set()
    searches = in_order(search, seeds, workers=workers, processes=True)
    for seed, (found, customers) in zip(seeds, searches, strict=True):
        spent.append(customers)
        observed.append(found.selection["customers"])
        margins.add(used := found.selection["margin"])
        if found.best:
            kept += is_good(truth[place(found.best)], used)
            losses.append(best - truth[place(found.best)].value("profit"))
        if found.best and len(seeds) <= 20:
            print(
                f"  seed {seed}: {place(found.best)}, {losses[-1]:.4f} below the best at a margin"
                f" of {used:g}, {len(found.contenders)} contenders, {customers:,} customers",
                flush=True,
            )
    for used in sorted(margins):
        good = sum(is_good(point, used) for point in truth.values())
        print(f"  points that are good choices at a margin of {used:g}: {good}")
    print(f"  good choices: {kept} of {len(seeds)} (promised: {CONFIDENCE:.0%})")
    print(f"  profit lost: {np.mean(losses):.4f} on average, {max(losses):.4f} at worst")
    print(f"  customers a run: {np.mean(spent):,.0f} on average, {max(spent):,} at most")
    print(f"  of those in the observed time, as the result counts them: {np.mean(observed):,.0f}")
    promise_kept = binomtest(kept, len(seeds), CONFIDENCE, alternative="less").pvalue > 0.01
    return bool(promise_kept and (plain or max(spent) <= BUDGET))


def shared_numbers(replications: int) -> None:
    """The variance of a paired difference, against the sum of the two sides' own variances."""
    best = tq.example("parcels")
    rivals = {
        f"({low}, {high})": best.replace({LOW: low, HIGH: high})
        for low, high in ((4, 19), (5, 18), (1, 18), (4, 12), (4, 30), (8, 18), (15, 30))
    }
    result = tq.compare(
        {"best": best} | rivals, replications=replications, horizon=10_000, plain=True
    )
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
    parser.add_argument("--screened-seeds", type=int, default=100, help="on 24 points")
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--margin", type=float, default=0.02, help="0 leaves it to the search")
    parser.add_argument("--plain", action="store_true")
    parser.add_argument("--workers", type=int, help="searches side by side")
    parser.add_argument("--replications", type=int, default=400, help="for the shared numbers")
    given = parser.parse_args()
    runs = [
        ("The full grid", FULL, given.full_seeds, None),
        ("A small grid", SMALL, given.small_seeds, None),
        ("The small grid with group_size <= 6.4", SMALL, given.constrained_seeds, 6.4),
        ("A screened grid", SCREENED, given.screened_seeds, None),
        ("The screened grid with group_size <= 6.4", SCREENED, given.screened_seeds // 2, 6.4),
    ]
    first, how = given.first_seed, (given.margin or None, given.plain, given.workers)
    kept = [
        measure(name, grid, range(first, first + count), bound, *how)
        for name, grid, count, bound in runs
        if count
    ]
    if given.replications:
        shared_numbers(given.replications)
    return not all(kept)


if __name__ == "__main__":
    sys.exit(main())
