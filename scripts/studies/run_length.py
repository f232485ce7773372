"""Measures how often the mean wait's interval covers in short runs, and which runs are doubted."""

import argparse
import math
import warnings

from measuring import row, table

import tandemq as tq

# Servers, load, replications, horizon, warm-up and seeds. A service takes 1 on average.
RUNS = [
    (1, 0.9, 8, 2500, "auto", 400),
    (1, 0.8, 4, 1200, 400, 800),
    (1, 0.8, 32, 550, 400, 800),
    (1, 0.95, 32, 10_000, 6000, 300),
    (1, 0.7, 8, 1000, 150, 400),
    (5, 0.8, 32, 150, 80, 400),
    (1, 0.8, 32, 1100, 400, 800),
    (1, 0.8, 2, 2400, 400, 800),
    (1, 0.8, 4, 5000, 400, 800),
    (1, 0.8, 8, 4400, 400, 800),
    (1, 0.7, 32, 800, 150, 2000),
    (1, 0.8, 32, 2200, 400, 800),
    (1, 0.7, 8, 4000, 150, 400),
    (5, 0.8, 32, 600, 100, 600),
    (1, 0.8, 8, 17_600, 400, 600),
    (1, 0.8, 32, 4400, 400, 800),
    (1, 0.5, 8, 100, 60, 800),
    (2, 0.5, 4, 300, 40, 800),
    (1, 0.5, 32, 100, 60, 600),
    (1, 0.5, 32, 200, 60, 600),
]


def erlang_wait(servers, load):
    offered = servers * load
    all_busy = offered**servers / math.factorial(servers) / (1 - load)
    some_free = sum(offered**busy / math.factorial(busy) for busy in range(servers))
    return all_busy / (all_busy + some_free) / (servers - offered)


def measure(servers, load, replications, horizon, warmup, seeds):
    scenario = tq.Scenario(
        arrivals={"kind": "poisson", "rate": servers * load},
        stage1={"servers": servers, "service": {"kind": "exponential", "mean": 1}},
    )
    options = {"replications": replications, "horizon": horizon, "warmup": warmup, "workers": 1}
    truth = erlang_wait(servers, load)
    covered = doubted = 0
    for seed in range(1, seeds + 1):
        result = tq.simulate(scenario, seed=seed, **options)
        covered += result["stage1_wait"].low <= truth <= result["stage1_wait"].high
        doubted += bool(result.doubts)
    tau = (1 + load) / (servers * (1 - load) ** 2)
    row(
        f"M/M/{servers} at {load}",
        f"{replications} × {horizon:,}",
        f"{replications * horizon / tau:,.0f}",
        str(seeds),
        f"{covered / seeds:.1%}",
        f"{doubted / seeds:.0%}",
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", help="only these, counted from 1")
    chosen = parser.parse_args().rows
    warnings.simplefilter("ignore", tq.DoubtWarning)
    table("queue", "replications × horizon", "length in τ", "seeds", "covered", "doubted")
    for number, run in enumerate(RUNS, 1):
        if not chosen or number in chosen:
            measure(*run)


if __name__ == "__main__":
    main()
