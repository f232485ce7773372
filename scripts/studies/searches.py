"""Measure the searches that choose their own points, against answers known from elsewhere."""

import argparse
import math
import sys

import numpy as np

import tandemq as tq

RATE = "arrivals.rate"
CAPACITY = 1 - math.log(100) / 20  # of M/M/1, whose stay is exponential with rate 1 - λ
BEST_TABLE = 0.347938  # the profit of parcels with min_group = [5, 3, 2, 1, 1], by value iteration


def capacity(seeds: range) -> bool:
    """Whether 95% of the simulated answers are safe and within 2%."""
    desk = tq.Scenario(
        arrivals={"kind": "poisson", "rate": 0.5},
        stage1={"servers": 1, "service": {"kind": "exponential", "rate": 1}},
    )
    shortfalls = []
    covered = 0
    for seed in seeds:
        found = tq.optimize(
            desk,
            {RATE: "0.1..2"},
            maximize=RATE,
            subject_to="time_in_system_p99<=20",
            by="simulation",
            seed=seed,
        )
        safe, beyond = found.boundary or (0, None)
        shortfalls.append(1 - safe / CAPACITY)
        covered += beyond is not None and safe <= CAPACITY <= beyond
        customers = found.selection["customers"]
        print(f"  seed {seed}: {safe} to {beyond}, {customers:,} customers in tests", flush=True)
    good = sum(0 <= one <= 0.02 for one in shortfalls)
    print(f"M/M/1, capacity {CAPACITY:.5f}: safe and within 2% in {good} of {len(seeds)} seeds")
    print(f"  below it by {np.mean(shortfalls):.2%} on average, {max(shortfalls):.2%} at most")
    print(f"  the stated boundary holds it in {covered}")
    return good >= 0.95 * len(seeds)


def pickup_table(by: str) -> bool:
    """Whether the search comes within its margin of the best table, on under 0.2% of the points."""
    parcels = tq.example("parcels")
    vary = {f"stage2.min_group[{free}]": "1:8" for free in range(1, 6)}
    found = tq.optimize(parcels, vary | {"stage2.max_group": "10:30"}, maximize="profit", by=by)
    assert found.best
    profit = tq.solve(parcels.replace(found.best.set))["profit"].value
    margin = found.selection.get("margin", 1e-6)
    search = found.to_dict()["search"]
    share = search["tried"] / search["size"]
    print(f"parcels, by {by}: {list(found.best.set.values())} earns {profit:.6f}")
    print(f"  margin {margin:g}; tried {search['tried']:,} of {search['size']:,} ({share:.3%})")
    return bool(profit >= BEST_TABLE - margin and share < 0.002)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100, help="for the capacity of M/M/1")
    parser.add_argument("--by", nargs="*", default=["exact", "simulation"], help="for parcels")
    given = parser.parse_args()
    kept = [capacity(range(1, given.seeds + 1))] if given.seeds else []
    kept += [pickup_table(by) for by in given.by]
    return not all(kept)


if __name__ == "__main__":
    sys.exit(main())
