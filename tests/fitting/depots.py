"""A plain simulator of depots, in minutes from a Monday's midnight. It uses nothing of tandemq."""

import heapq
import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

DAY = 1440
MONDAY = pd.Timestamp("2024-06-03")


@dataclass(frozen=True)
class Depot:
    rate: float  # orders a minute, while it is open
    drivers: int
    seats: int = 6
    trips: tuple = (20.0,)  # by zone, the mean time of a trip with one order
    per_stop: float = 3.0
    cv: float = 0.25
    way_back: float = 0.0
    way_back_cv: float = 0.0
    hours: tuple = (0, 24)  # in which orders come
    departures: tuple = ()  # minutes of the day
    late: float = 0.0  # the most by which a departure is late
    resting: int = 0  # drivers who work only from 10:00 to 16:00
    least: int = 1
    timer: float = math.inf
    in_turn: bool = False
    first_free: bool = False  # the lowest number goes first, and not whoever came back first

    def staffed(self, drivers):
        return replace(self, drivers=drivers, resting=0)


def _gamma(rng, cv):
    while True:
        yield from rng.gamma(cv**-2, cv**2, 4096).tolist() if cv else [1.0]


def _orders(depot, days, rng):
    times = np.sort(rng.uniform(0, days * DAY, rng.poisson(depot.rate * days * DAY)))
    hour = times % DAY / 60
    times = times[(depot.hours[0] <= hour) & (hour < depot.hours[1])]
    weights = 1 / np.arange(2, len(depot.trips) + 2)
    return times.tolist(), rng.choice(len(weights), len(times), p=weights / weights.sum()).tolist()


def run(depot, days, seed):
    """Rows of (ordered, dispatched, delivered, driver, zone), for the orders that were taken."""
    rng = np.random.default_rng(seed)
    ordered, zones = _orders(depot, days, rng)
    trips, ways_back = _gamma(rng, depot.cv), _gamma(rng, depot.way_back_cv)
    events = [(time, "an order", zone) for time, zone in zip(ordered, zones, strict=True)]
    for day in range(days + 1):
        events += [(day * DAY + t + depot.late * rng.random(), "go", 0) for t in depot.departures]
        events += [(day * DAY + 600, "check", 0)]
    if depot.timer < math.inf:
        events += [(time + depot.timer, "check", 0) for time in ordered]
    events, returns = deque(sorted(events)), []
    lines, free, rows = [deque() for _ in depot.trips], list(range(depot.drivers)), []
    while events:
        is_return = returns and returns[0] < events[0]
        now, what, who = heapq.heappop(returns) if is_return else events.popleft()
        if what == "an order":
            lines[who].append(now)
        elif what == "back":
            free.append(who)
        while free and (what == "go" or not depot.departures):
            ready = [
                (line[0], zone)
                for zone, line in enumerate(lines)
                if line and (len(line) >= depot.least or now >= line[0] + depot.timer)
            ]
            working = depot.drivers - depot.resting * (not 600 <= now % DAY < 960)
            willing = [driver for driver in free if driver < working]
            if not (ready and willing):
                break
            driver, zone = min(willing) if depot.first_free else willing[0], min(ready)[1]
            free.remove(driver)
            size = min(len(lines[zone]), depot.seats)
            trip = (depot.trips[zone] + depot.per_stop * (size - 1)) * next(trips)
            for stop in range(1, size + 1):
                done = now + trip * (stop / size if depot.in_turn else 1)
                rows.append((lines[zone].popleft(), now, done, driver, zone))
            heapq.heappush(returns, (now + trip + depot.way_back * next(ways_back), "back", driver))
    return np.array(rows), len(ordered)


def log(depot, days, seed):
    """As a depot keeps it: to the second, and with names."""
    rows = run(depot, days, seed)[0]
    rows = rows[rows[:, 0].argsort()]
    times = {
        name: MONDAY + pd.to_timedelta(np.floor(rows[:, at] * 60), "s")
        for at, name in enumerate(["ordered", "dispatched", "delivered"])
    }
    drivers, zones = rows[:, 3:].astype(int).T
    names = np.array(["north", "south", *(f"zone {n}" for n in range(3, len(depot.trips) + 1))])
    return pd.DataFrame(times | {"driver": [f"d{n}" for n in drivers], "zone": names[zones]})


def stays(depot, orders=60_000):
    """The times until delivery in a long run. An order that was never taken has none."""
    open_share = (depot.hours[1] - depot.hours[0]) / 24
    rows, count = run(depot, math.ceil(orders / depot.rate / DAY / open_share), 12345)
    return np.append(rows[:, 2] - rows[:, 0], np.full(count - len(rows), np.inf))


def drawn(seed):
    """A depot with some of: a way back, zones, a timetable, shifts, and a rule for small groups."""
    rng = np.random.default_rng(seed)
    trips = tuple(rng.uniform(12, 40, rng.choice([1, 2, 3, 4])).round().tolist())
    depot = Depot(
        rate=rng.uniform(0.12, 0.4),
        drivers=0,
        seats=int(rng.integers(3, 11)),
        trips=trips,
        per_stop=rng.uniform(1, 4),
        cv=rng.uniform(0.1, 0.4),
        way_back=rng.uniform(8, 30) * (rng.random() < 0.8),
        way_back_cv=rng.choice([0, 0.2, 0.4]),
        hours=(8, 18) if rng.random() < 0.5 else (0, 24),
        in_turn=rng.random() < 0.5,
        first_free=rng.random() < 0.3,
    )
    if rng.random() < 0.45:
        gap = int(rng.choice([15, 20, 30, 45, 60]))
        first, last = (0, DAY - 1) if depot.hours == (0, 24) else (510, 1200)
        departures = tuple(range(first, last + 1, gap))
        depot = replace(depot, departures=departures, late=2 * (rng.random() < 0.2))
    if rng.random() < 0.3:
        depot = replace(depot, least=int(rng.integers(2, 4)), timer=float(rng.choice([15, 25, 40])))
    full_trip = np.mean(trips) + depot.per_stop * (depot.seats - 1) + depot.way_back
    pause = np.diff(depot.departures[:2]).sum() / 2
    fewest = math.ceil(depot.rate * (full_trip + pause) / depot.seats / 0.85)
    resting = int(rng.integers(1, 3)) * (rng.random() < 0.4)
    return replace(depot, drivers=fewest + int(rng.integers(0, 3)) + resting, resting=resting)


def question(depot, seed):
    """A time limit, a share to meet it, and the fewest drivers who do.

    The share lies halfway between those of that number and of one fewer. Else the answer would
    turn on the log's luck, and not on the fit.
    """
    rng = np.random.default_rng([seed, 1])
    ample = stays(depot.staffed(40), 10_000)
    limit = round(float(np.quantile(ample, 0.95)) * rng.uniform(1.1, 1.8))
    wanted, before = rng.uniform(0.8, 0.92), 0.0
    for drivers in range(1, 40):
        share = np.mean(stays(depot.staffed(drivers), 10_000) <= limit)
        share = np.mean(stays(depot.staffed(drivers)) <= limit) if share > 0.3 else share
        if share >= wanted:
            return limit, round((share + max(before, 0.5)) / 2, 3), drivers
        before = share
    raise AssertionError(f"No number of drivers is enough for {depot}")
