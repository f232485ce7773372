"""How good are fitted arrivals on real logs? Prints the tables of docs/fitting.md.

    TANDEMQ_DATA=folder python scripts/studies/real_logs.py [likelihood] [queues]

The folder holds bellcore_gaps.txt and azure_conversations.csv; docs/fitting.md says what they are.
"""

import os
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import tandemq as tq

PUBLISHED = 5.1240  # a gap, for the MAP of five phases in BuTools' documentation
LOGS = {"Bellcore": "bellcore_gaps.txt", "Azure": "azure_conversations.csv"}
QUEUES = ((1, 0.5), (1, 0.8), (16, 0.8))  # servers, and their load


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
    """The mean queue at exponential servers: under the replayed log, its MAP, and Poisson."""
    rows = []
    for name, file in LOGS.items():
        fit = tq.fit_arrivals(folder / file, time_unit="s")
        features = fit.to_frame()
        print(f"{name}: {fit.chosen.name}\n{features.round(3)}\n")
        rate = features["log"]["rate"]
        for servers, load in QUEUES:
            trace = {"kind": "trace", "file": folder / file}
            replayed = tq.simulate(
                stage1_alone(trace, servers, load / rate),
                warmup=0,
                horizon=fit.observations / rate,
                replications=100,
            )["stage1_waiting"]
            models = (fit.fitted, {"kind": "poisson", "rate": rate})
            solved = (tq.solve(stage1_alone(each, servers, load / rate)) for each in models)
            cells = " | ".join(f"{each['stage1_waiting'].value:.3g}" for each in solved)
            interval = f"{replayed.value:.3g} ± {replayed.high - replayed.value:.2g}"
            rows.append(f"| {name} | {servers} | {load} | {interval} | {cells} |")
    print("| log | servers | load | replayed | fitted MAP | Poisson |\n|---|---|---|---|---|---|")
    print("\n".join(rows))
    return True


def stage1_alone(arrivals: dict[str, Any], servers: int, work: float) -> tq.Scenario:
    """Everybody leaves after stage 1, where a service takes `work` times the number of servers."""
    service = {"kind": "exponential", "mean": work * servers}
    return tq.Scenario(
        time_unit="s",
        arrivals=arrivals,
        stage1={"servers": servers, "service": service, "leave_probability": 1},
        stage2={"servers": 1, "buffer": 1, "service": service},
    )


def main() -> int:
    parts = {"likelihood": likelihood, "queues": queues}
    if "TANDEMQ_DATA" not in os.environ or not set(sys.argv[1:]) <= set(parts):
        print(__doc__, file=sys.stderr)
        return 2
    warnings.simplefilter("ignore", tq.DoubtWarning)  # the tables show how far the fits miss
    held = [parts[name](Path(os.environ["TANDEMQ_DATA"])) for name in sys.argv[1:] or parts]
    return 0 if all(held) else 1


if __name__ == "__main__":
    sys.exit(main())
