"""Measures what control variates gain: variances over seeds, against the plain estimator."""

import argparse
import time
from functools import partial
from statistics import median

import numpy as np
import plain_simpy
from measuring import row, table

import tandemq as tq
from sim import CUSTOMERS, REPLICATIONS, Experiment, RunOptions
from tandemq_core.support.workers import in_order

SIX = {"stage2.servers": 6, "stage2.min_group": 6}
SYSTEMS = {
    "parcels": lambda: tq.example("parcels"),
    "six vans": lambda: tq.example("parcels").replace(SIX),
    **{
        name: partial(tq.example, name)
        for name in ("food_delivery", "gpu_batching", "lab", "llm_serving")
    },
}
MAIN = ("profit", "p_loss", "time_in_system", "p_done_within")


def both(name, customers, window, seed):
    """Each often-seen measure's plain and controlled estimate, from the same customers."""
    run = Experiment(SYSTEMS[name](), RunOptions(seed=seed, workers=1), customers, window)
    list(run.run(range(REPLICATIONS)))
    plain = run.pseudo_values({})
    found = run.estimates(0.95).items()
    return {key: (plain[key].mean(), one.value) for key, one in found if one.basis == "often"}


def variances(name, seeds, customers):
    window = Experiment(SYSTEMS[name](), RunOptions(), customers).window
    runs = list(in_order(partial(both, name, customers, window), range(seeds)))
    keys = [key for key in runs[0] if all(key in run for run in runs)]
    return {key: np.var([run[key] for run in runs], axis=0, ddof=1) for key in keys}


def gains(seeds=200, customers=CUSTOMERS, names=None):
    """Chance alone moves a gain by about 200% / √seeds, and one near 1 by far less."""
    table("variance divided by", *(f"`{key}`" for key in MAIN), "median", "least")
    for name in names or SYSTEMS:
        found = {key: a / b for key, (a, b) in variances(name, seeds, customers).items()}
        least = min(found, key=found.get)
        cells = [f"{found[key]:.3g}" if key in found else "" for key in MAIN]
        row(name, *cells, f"{median(found.values()):.3g}", f"{found[least]:.3g} (`{least}`)")


def efficiency(seeds=200):
    """Variance times CPU seconds for the example's profit. A variance falls as 1 / customers."""
    plain, controlled = variances("parcels", seeds, CUSTOMERS)["profit"]

    def speed():
        start = time.process_time()
        customers = tq.simulate(SYSTEMS["parcels"](), workers=1).run.customers
        return customers / (time.process_time() - start)

    turns = [(speed(), plain_simpy.customers_per_second()) for _ in range(5)]
    ours, theirs = np.max(turns, axis=0)
    table("`profit`, against plain SimPy", "customers a second", "variance", "variance times CPU")
    gain = plain / controlled
    row("times better", f"{ours / theirs:.3g}", f"{gain:.3g}", f"{gain * ours / theirs:,.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--customers", type=int, default=CUSTOMERS)
    parser.add_argument("--system", dest="names", choices=SYSTEMS, action="append")
    gains(**vars(parser.parse_args()))
