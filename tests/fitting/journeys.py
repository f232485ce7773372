"""Logs of customers whose truth is known: simulated scenarios, and an untidy call centre."""

import heapq
import itertools

import numpy as np
import pandas as pd

import tandemq as tq
from tests.systems import exponential

EVENTS = {"arrive": "arrived", "start": "started", "finish": "finished", "pickup": "picked"}
EVENTS |= {"done": "done", "abandon": "gave_up"}


def daily(*steps):
    return {"period": 1440, "steps": [list(step) for step in steps]}


TRIPS = {"kind": "scaled", "first": 12, "per_extra": 2}
TRIPS["shape"] = {"kind": "gamma", "mean": 1, "cv": 0.3}
DEPOT = tq.Scenario(
    time_unit="min",
    arrivals={"kind": "profile", **daily((0, 0.2), (480, 1.2), (1080, 0.6))},
    stage1={
        "servers": daily((0, 2), (480, 6), (1020, 4)),
        "service": {"kind": "lognormal", "mean": 5, "cv": 0.6},
        "patience": exponential(20),
        "leave_probability": 0.2,
    },
    stage2={
        "servers": daily((0, 1), (540, 3), (1200, 2)),
        "buffer": 12,
        "min_group": 4,
        "max_group": 8,
        "max_wait": 15,
        "service": TRIPS,
        "patience": exponential(60),
    },
)


def simulated(scenario, horizon, seed=1):
    """A row for each customer of one run, cut off at the horizon."""
    run = tq.simulate(scenario, warmup=0, horizon=horizon, replications=2, seed=seed, workers=1)
    events = run.events()
    events = events[events.event.isin(list(EVENTS))]
    log = events.pivot_table("time", "customer", "event", "first").rename(columns=EVENTS)
    return log[[name for name in EVENTS.values() if name in log]].reset_index(drop=True)


CALLS = [3, 1.5, 0.5, 0.3, 0.3, 0.5, 2, 35, 75, 105, 115, 100, 90, 95, 100, 105, 95, 75, 65, 55]
CALLS += [50, 48, 42, 28]  # an hour, on a working day


def call_centre(seed, days=31, away=0.25, size=1.0, tolerance=1.0):
    """A bank's month from Friday 1 January 1999, with times in seconds from its first midnight.

    It opens from 7 to 24, but on Friday only until 14 and on Saturday from 20. Demand and staff
    swing from day to day. Agents wrap up after calls and are `away` for other work, callers with
    priority gain 90 s, and many give up on hearing that they must wait, or after a minute.
    """
    rng = np.random.default_rng(seed)
    order = itertools.count()
    events = []
    for day in range(days):
        hours = {0: range(7, 14), 1: range(20, 24)}.get(day % 7, range(7, 24))
        swing, absence = rng.lognormal(0, 0.13), rng.normal(0, 0.07)
        for hour in range(24):
            start = 86400 * day + 3600 * hour
            rate = CALLS[hour] * size * swing * rng.lognormal(0, 0.1)
            rate = rate * (0.7 if day % 7 < 2 else 1) if hour in hours else min(rate, 0.4)
            for time in start + 3600 * rng.random(rng.poisson(rate)):
                events.append((time, next(order), "call", None))
            load = CALLS[hour] * size * (0.7 if day % 7 < 2 else 1) * 205 / 3600
            wanted = (load + 0.35 * load**0.5) / (1 - away) * (1 + absence) + rng.normal(0, 0.4)
            events.append((start, next(order), "staff", max(round(wanted), 1) * (hour in hours)))
    heapq.heapify(events)
    calls, queue, idle, held, staff = [], [], [], set(), 0
    while events:
        now, _, what, subject = heapq.heappop(events)
        if what == "call":
            spike = [rng.exponential(8), rng.normal(62, 4), rng.lognormal(6.1, 1.1) * tolerance]
            patience = spike[rng.choice(3, p=[0.06, 0.03, 0.91])] if staff else rng.exponential(70)
            calls.append([now, np.nan, np.nan, now + patience, None])
            heapq.heappush(queue, (now - 90 * (rng.random() < 0.35), len(calls) - 1))
        elif what == "staff":
            staff = subject
        else:
            held.discard(subject)
        idle = [agent for agent in idle if agent < staff]
        idle += [agent for agent in range(staff) if agent not in held and agent not in idle]
        while queue and idle:
            call = calls[heapq.heappop(queue)[1]]
            if call[3] >= now:
                agent, talk = idle.pop(0), rng.lognormal(4.75, 0.95)
                call[1:] = now, now + talk, np.nan, f"AGENT{(agent + int(now // 86400)) % 40}"
                other = rng.exponential(205 * away / (1 - away) / 0.1) * (rng.random() < 0.1)
                held.add(agent)
                heapq.heappush(
                    events, (now + talk + rng.exponential(22) + other, next(order), "free", agent)
                )
    log = pd.DataFrame(calls, columns=["arrived", "started", "finished", "gave_up", "server"])
    served = log.started.notna()
    log.loc[served & (rng.random(len(log)) < 0.02), "server"] = None
    log.loc[served & (rng.random(len(log)) < 0.01), "finished"] += 120  # an overlap
    return log.round()


def with_timestamps(log):
    start = pd.Timestamp("1999-01-01")
    times = [name for name in EVENTS.values() if name in log]
    return log.assign(**{name: start + pd.to_timedelta(log[name], "s") for name in times})


def as_the_bank_keeps_it(log, seed=1):
    """One date, times of day with 0:00:00 for what did not happen, and clocks that differ."""
    rng = np.random.default_rng(seed)
    stamps = with_timestamps(log)
    left_queue = log.started.fillna(log.gave_up)
    queued = left_queue > log.arrived

    def clock(seconds):
        whole = (seconds.fillna(0) % 86400).astype(int)
        return [f"{s // 3600}:{s // 60 % 60:02}:{s % 60:02}" for s in whole]

    return pd.DataFrame(
        {
            "call_id": np.arange(len(log)) + 33116,
            "date": stamps.arrived.dt.strftime("%y%m%d"),
            "vru_entry": clock(np.maximum(log.arrived - 6, log.arrived // 86400 * 86400)),
            "vru_exit": clock(log.arrived),
            "q_start": clock(log.arrived.where(queued)),
            "q_exit": clock(left_queue.where(queued)),
            "q_time": (left_queue - log.arrived).astype(int),
            "outcome": np.where(log.started.notna(), "AGENT", "HANG"),
            "ser_start": clock(log.started - (rng.random(len(log)) < 0.6)),
            "ser_exit": clock(log.finished),
            "ser_time": (log.finished - log.started).fillna(0).astype(int),
            "server": log.server.fillna("NO_SERVER"),
        }
    )
