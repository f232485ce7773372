"""Measures staffing plans in baseline solves: a day, solved and simulated, and a real week."""

import heapq
import os
import tempfile
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from days import call_centre
from measuring import baseline, command, row, table, timed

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
    if "TANDEMQ_DATA" in os.environ:
        week(Path(os.environ["TANDEMQ_DATA"]) / "bank_calls_two_weeks.csv.gz")


def week(log):
    with tempfile.TemporaryDirectory() as folder:
        command(f"fit scenario {log} --time-unit min --into {folder}/bank.toml")
        bank = tq.load(f"{folder}/bank.toml")
    headings = "baseline solves", "confirmed", "paid hours", "within 20 s in a replay"
    table("`staff`, the bank's week", *headings, "two-step: paid hours", "in a replay", "misses")
    for words, rules in (
        ("any number each half hour", {}),
        ("shifts of 8 h and 4 h", {"shift": ["8 h", "4 h"]}),
        ("the same, with a shrinkage of 20%", {"shift": ["8 h", "4 h"], "shrinkage": 0.2}),
    ):
        asked = {"every": 30, "subject_to": "stage1_wait<=20 s for 80%", **rules}
        with warnings.catch_warnings(action="ignore"):
            seconds, found = timed(partial(tq.staff, bank, **asked), 1)
        points = found.erlang.performance.intervals
        row(
            words,
            f"{seconds / baseline():.2g}",
            "yes" if found.feasible else "no",
            f"{found.paid_time / 60:g}",
            f"{replayed(log, found.servers):.1%}",
            f"{found.to_dict()['erlang_c']['paid_time'] / 60:g}",
            f"{replayed(log, found.erlang_servers):.1%}",
            f"{sum(found.targets.verdict([point]) == 'missed' for point in points)} half hours",
        )


def replayed(log, servers):
    """The share of the log's calls that this plan of half hours answers within 20 s.

    A caller who was served waits for as long as it takes. One who hung up does so after the same
    time, and if answered before that, talks for as long as the last caller who was served.
    """
    calls = pd.read_csv(log, parse_dates=["arrived", "started", "finished", "gave_up"])
    calls = calls.sort_values("arrived")
    monday = calls["arrived"].min().to_period("W").start_time
    arrivals = (calls["arrived"] - monday).dt.total_seconds()
    talks = (calls["finished"] - calls["started"]).dt.total_seconds().ffill().bfill()
    patiences = (calls["gave_up"] - calls["arrived"]).dt.total_seconds().fillna(np.inf)
    ends, start, timely = [], 0.0, 0
    for arrival, talk, patience in zip(arrivals, talks, patiences, strict=True):
        start = max(start, arrival)
        while len(ends) >= servers[int(start // 1800) % len(servers)]:
            change = (start // 1800 + 1) * 1800
            start = max(start, heapq.heappop(ends)) if ends and ends[0] <= change else change
        if start - arrival <= patience:
            heapq.heappush(ends, start + talk)
            timely += start - arrival <= 20
    return timely / len(calls)
