"""How good are fitted arrivals on real logs? Prints the tables of docs/benchmarks.md.

    TANDEMQ_DATA=folder python scripts/studies/real_logs.py [likelihood|queues|halves|capacity]

The folder holds the three logs that docs/benchmarks.md names.
"""

import os
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import bisect

import tandemq as tq

PUBLISHED = 5.1240  # a gap, for the MAP of five phases in BuTools' documentation
LOGS = {"Bellcore": "bellcore_gaps.txt", "Azure": "azure_conversations.csv"}
QUEUES = [(servers, load) for servers in (1, 16) for load in (0.5, 0.7, 0.8, 0.9)]
FARMS = ((2, 32, 20), (4, 16, 15), (2, 32, 60))  # GPUs, the largest batch, and the deadline in s
SPLITWISE = {
    "model": "llama2-70b",
    "hardware": "a100-80gb",
    "tensor_parallel": 8,
    "prompt_size": 512,
    "token_size": 128,
}


def likelihood(folder: Path) -> bool:
    """Whether five phases reach the published fit of the first 10,000 Bellcore gaps."""
    gaps = np.loadtxt(folder / LOGS["Bellcore"])[:10_000]
    started = time.perf_counter()
    fit = tq.fit_arrivals(gaps, holds="gaps", phases=5)
    seconds = time.perf_counter() - started
    print("| model | log-likelihood a gap |\n|---|---|")
    for candidate in fit.to_dict()["candidates"]:
        print(f"| {candidate['name']} | {candidate['log_likelihood'] / len(gaps):.4f} |")
    print(f"\nPublished: {PUBLISHED:.4f}. The fit took {seconds:.1f} s.\n")
    return bool(fit.log_likelihood and fit.log_likelihood / len(gaps) >= PUBLISHED)


def queues(folder: Path) -> bool:
    """The mean queue at exponential servers: under the replayed log, and under its models."""
    print("| log | servers | load | replayed | fitted | maximum likelihood | Poisson |")
    print("|---|---|---|---|---|---|---|")
    factors = []
    for name, file in LOGS.items():
        fit = tq.fit_arrivals(folder / file, time_unit="s")
        poisson, *maps, _ = fit.to_dict()["candidates"]
        laws = (fit.fitted, min(maps, key=lambda each: each["bic"])["law"], poisson["law"])
        for queue in QUEUES:
            log = replayed(folder / file, *queue)
            fitted, *others = (solved(law, *queue) for law in laws)
            factors.append(max(fitted / log, log / fitted))
            cells = " | ".join(f"{each:.3g}" for each in (*queue, log, fitted, *others))
            print(f"| {name} | {cells} |")
    print(f"\nThe fitted queues are within a factor of {max(factors):.2f} of the replay.\n")
    return max(factors) <= 1.35


def halves(folder: Path) -> bool:
    """A fit to one half of a log over a replay of the other, and one replay over the other."""
    print("| log | fitted half | fit / other half's replay | own replay / other half's |")
    print("|---|---|---|---|")
    for name, file in LOGS.items():
        trace = {"kind": "trace", "file": folder / file}
        times = stage1_alone(trace, 1, 0.5).arrivals.recording.values
        parts = np.array_split(np.diff(times), 2)
        fits = [tq.fit_arrivals(gaps, holds="gaps") for gaps in parts]
        for which, own, other in (("first", *fits), ("second", *reversed(fits))):
            _, _, log, model = np.transpose(own.queues)
            unseen = np.array([queue.log for queue in other.queues])
            spans = (
                f"{min(each):.2g} to {max(each):.2g}" for each in (model / unseen, log / unseen)
            )
            print(f"| {name} | {which} | {' | '.join(spans)} |")
    print()
    return True


def capacity(folder: Path) -> bool:
    """The most requests a second of which 95% are on time, under the Azure log and its fits."""
    azure = folder / LOGS["Azure"]
    fit = tq.fit_arrivals(azure)
    models = ({"kind": "trace", "file": azure}, fit.fitted, tq.fit_arrivals(azure, phases=4).fitted)
    service = batch_time(folder)
    print("| GPUs | largest batch | deadline | replayed | fitted | maximum likelihood |")
    print("|---|---|---|---|---|---|")
    misses = []
    for farm in FARMS:
        rates = [most_on_time(gpus(arrivals, service, *farm)) for arrivals in models]
        misses.append(abs(rates[1] / rates[0] - 1))
        print("| {} | {} | {} s | {:.2f} | {:.2f} | {:.2f} |".format(*farm, *rates))
    return max(misses) <= 0.1


def by_the_guide(folder: Path) -> bool:
    """The capacity guide's route, on Azure's requests and the prompt times of eight H100s."""
    batches = pd.read_csv(folder / "splitwise_batches.csv").eval(
        "tokens = batch_size * prompt_size"
    )
    columns = {"column": "prompt_time", "size_column": "batch_size", "total_column": "tokens"}
    where = {"model": "llama2-70b", "hardware": "h100-80gb", "tensor_parallel": 8}
    service = tq.fit_group_time(batches, where=where, unit="ms", time_unit="s", **columns)
    scenario = tq.Scenario(
        time_unit="s",
        arrivals=tq.fit_arrivals(folder / LOGS["Azure"], replay=True, size_column="ContextTokens"),
        stage2={"servers": 4, "max_group": 64, "max_size": 8192, "service": service},
    )
    goal = {"maximize": "arrivals.rate", "subject_to": "time_to_done_p99<=1"}
    rate = tq.optimize(scenario, {"arrivals.rate": "5..40"}, **goal).best.set["arrivals.rate"]
    print(f"\nBy the guide, four servers take {rate:.3g} requests a second.")
    return bool(abs(rate / 16.8 - 1) <= 0.1)


def batch_time(folder: Path) -> dict[str, Any]:
    return tq.fit_group_time(
        folder / "splitwise_batches.csv",
        size_column="batch_size",
        column="e2e_time",
        unit="ms",
        time_unit="s",
        where=SPLITWISE,
        law="by_size",
    ).fitted


def gpus(
    arrivals: dict[str, Any], service: dict[str, Any], servers: int, batch: int, deadline: float
) -> tq.Scenario:
    return tq.Scenario(
        time_unit="s",
        arrivals=arrivals,
        stage2={"servers": servers, "max_group": batch, "service": service},
        service_levels={"time_in_system": deadline},
    )


def most_on_time(scenario: tq.Scenario) -> float:
    """By bisection on the rate, up to what the GPUs can clear."""
    most = tq.describe(scenario).loads["stage2"]["capacity"]
    is_replay = scenario.arrivals.kind == "trace"
    run = {"replications": 4} if is_replay else {"warmup": 5000, "horizon": 50_000}

    def margin(rate: float) -> float:
        result = tq.simulate(scenario.replace({"arrivals.rate": rate}), **run)
        return float(result["p_done_within"].value - 0.95)

    return float(bisect(margin, 0.4 * most, 0.99 * most, rtol=0.004))


def replayed(file: Path, servers: int, load: float) -> float:
    """From an empty start, over 100 draws of the service times."""
    scenario = stage1_alone({"kind": "trace", "file": file}, servers, load)
    return float(tq.simulate(scenario, replications=100)["stage1_waiting"].value)


def solved(arrivals: dict[str, Any], servers: int, load: float) -> float:
    return float(tq.solve(stage1_alone(arrivals, servers, load))["stage1_waiting"].value)


def stage1_alone(arrivals: dict[str, Any], servers: int, load: float) -> tq.Scenario:
    """Everybody leaves after stage 1. The arrivals are rescaled to a rate of 1."""
    service = {"kind": "exponential", "mean": load * servers}
    return tq.Scenario(
        time_unit="s",
        arrivals=arrivals | {"rate": 1},
        stage1={"servers": servers, "service": service, "leave_probability": 1},
        stage2={"servers": 1, "buffer": 1, "service": service},
    )


def main() -> int:
    parts = {"likelihood": likelihood, "queues": queues, "halves": halves, "capacity": capacity}
    parts["guide"] = by_the_guide
    if "TANDEMQ_DATA" not in os.environ or not set(sys.argv[1:]) <= set(parts):
        print(__doc__, file=sys.stderr)
        return 2
    warnings.simplefilter("ignore", tq.DoubtWarning)  # the tables show how far the fits miss
    held = [parts[name](Path(os.environ["TANDEMQ_DATA"])) for name in sys.argv[1:] or parts]
    return 0 if all(held) else 1


if __name__ == "__main__":
    sys.exit(main())
