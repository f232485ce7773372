"""How often an interval with the data's error holds the truth, and what it costs.

python scripts/studies/data_error.py [--logs N] prints the first, for logs of 300 customers of an
M/M/1 queue at a load of 0.7.
"""

import argparse
import warnings
from collections import Counter
from functools import partial

import numpy as np
from measuring import row, table, timed
from scipy import stats

import tandemq as tq

CUSTOMERS, LOAD = 300, 0.7


def mean_queue(load):
    return load**2 / (1 - load) if load < 1 else np.inf


def fitted_queue(seed, customers=CUSTOMERS):
    """A scenario fitted to one log, and the exact interval for one who knows the laws' kind.

    The logged load over the true one has the F distribution.
    """
    rng = np.random.default_rng(seed)
    gaps, work = rng.exponential(1 / LOAD, customers), rng.exponential(1, customers)
    stage = {"servers": 1, "service": {"kind": "exponential", "mean": 1}}
    truth = tq.Scenario(arrivals={"kind": "poisson", "rate": LOAD}, stage1=stage)
    fits = {
        "arrivals": tq.fit_arrivals(gaps, holds="gaps"),
        "stage1.service": tq.fit_duration(work),
    }
    loads = work.mean() / gaps.mean() * stats.f.ppf([0.025, 0.975], 2 * customers, 2 * customers)
    return truth.replace(fits), [mean_queue(load) for load in loads]


def coverage(logs, horizon):
    truth, counts, widths = mean_queue(LOAD), Counter(), []
    for seed in range(logs):
        scenario, (low, high) = fitted_queue(seed)
        options = {"seed": seed, "horizon": horizon, "workers": 1}
        plain = tq.simulate(scenario, **options)["stage1_waiting"]
        found = tq.simulate(scenario, data_error=True, **options)["stage1_waiting"]
        top = np.inf if found.high is None else found.high
        counts["held with the data's error"] += found.low <= truth <= top
        counts["held by the exact interval"] += low <= truth <= high
        counts["held without the data's error"] += plain.low <= truth <= plain.high
        counts["open"] += top == np.inf
        counts["open in the exact interval"] += high == np.inf
        kinds = (scenario.arrivals.kind, scenario.stage1.service.kind)
        counts["fitted as other laws"] += kinds != ("poisson", "exponential")
        if max(top, high) < np.inf:
            widths.append((top - found.low) / (high - low))
    for name, count in counts.items():
        print(f"{name}: {count} of {logs} ({count / logs:.1%})")
    print("width over the exact one, quartiles:", np.quantile(widths, [0.25, 0.5, 0.75]).round(2))


def data_error():
    table("`simulate`", "plain", "with `--data-error`", "plain runs")
    rng = np.random.default_rng(1)
    sizes = rng.integers(1, 31, 500)
    fits = {
        "arrivals": tq.fit_arrivals(rng.exponential(1.25, 2000), holds="gaps"),
        "stage1.service": tq.fit_duration(rng.gamma(3, 5 / 3, 2000)),
        "stage2.patience": tq.fit_duration(rng.exponential(33, 300)),
        "stage2.service": tq.fit_group_time(
            (14 + 6 * sizes) * rng.gamma(4, 0.25, 500), size_column=sizes, phases=2
        ),
    }
    serving = {
        "arrivals": tq.fit_arrivals(rng.exponential(1 / 0.06, 2000), holds="gaps"),
        "arrivals.size": tq.fit_duration(rng.lognormal(6, 0.9, 2000)),
    }
    runs = {
        "M/M/1, two fits": partial(tq.simulate, fitted_queue(0)[0]),
        "parcels, four fits": partial(tq.simulate, tq.example("parcels").replace(fits)),
        "`llm_serving`, two fits, on a short run": partial(
            tq.simulate, tq.example("llm_serving").replace(serving), horizon="1 min"
        ),
    }
    for name, run in runs.items():
        plain = timed(run)[0]
        wide = timed(partial(run, data_error=True), 2)[0]
        row(name, f"{plain:.2f} s", f"{wide:.2f} s", f"{wide / plain:.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=300)
    parser.add_argument("--horizon", type=float, default=10_000)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", tq.DoubtWarning)
    coverage(arguments.logs, arguments.horizon)
