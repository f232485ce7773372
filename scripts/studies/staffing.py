"""Measures a day's staffing plan, in baseline solves."""

import numpy as np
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


def staffing(intervals=48, customers=2000, target="p_wait<=0.2"):
    unit = baseline()
    tq.simulate(day(intervals, customers, 6).replace({"stage1.servers": 99}), horizon=1440)
    table(f"`staff`, {intervals} intervals", "seconds", "baseline solves", "server-hours")
    for service in (6, 30):
        scenario = day(intervals, customers, service)
        seconds, found = timed(
            lambda one=scenario: tq.staff(one, every=1440 / intervals, subject_to=target), 1
        )
        cells = f"{seconds:.3g}", f"{seconds / unit:.2g}", f"{found.server_time / 60:g}"
        row(f"{customers:,} customers a day, of {service} minutes each", *cells)
