"""Measures a day's staffing plan, solved and simulated, in baseline solves."""

from functools import partial
from itertools import product

import numpy as np
from days import call_centre
from measuring import baseline, row, table, timed

import tandemq as tq
from tests.systems import exponential


def day(intervals, customers, service):
    """Demand swings by 80% around its mean, once a day."""
    starts = np.arange(intervals) * 1440 / intervals
    rates = customers / 1440 * (1 + 0.8 * np.sin(2 * np.pi * starts / 1440))
    return tq.Scenario(
        time_unit="min",
        arrivals={"kind": "profile", "period": "day", "steps": np.column_stack([starts, rates])},
        stage1={"servers": 1, "service": exponential(service)},
    )


def staffing():
    unit = baseline()
    quiet = day(2, 200, 6)
    for by in "exact", "simulation":  # compiles
        tq.staff(quiet, every=720, subject_to="p_wait<=0.2 +- 0.05", by=by)
    calls = "about 43,000 calls a day, who give up"
    cases = [
        ("2,000 customers a day, of 6 minutes each", day(48, 2000, 6), "p_wait<=0.2"),
        ("2,000 customers a day, of 30 minutes each", day(48, 2000, 30), "p_wait<=0.2"),
        ("2,000 customers a day, of 6 minutes each", day(48, 2000, 6), "stage1_wait_p90<=1"),
        (calls, call_centre(), "p_served_1_within>=0.8"),
    ]
    table("`staff`, 48 intervals", "by", "seconds", "baseline solves", "server-hours")
    for (words, scenario, target), by in product(cases, ("exact", "simulation")):
        seconds, found = timed(partial(tq.staff, scenario, every=30, subject_to=target, by=by), 1)
        cells = f"{seconds:.3g}", f"{seconds / unit:.2g}", f"{found.server_time / 60:g}"
        row(f"{words}: `{target}`", by, *cells)
