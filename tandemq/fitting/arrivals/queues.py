"""The queue at exponential servers, under a replayed log and under a MAP.

Each function gives an array with a row for each of SERVERS, and a column for each load.
"""

import math
from collections.abc import Sequence

import numpy as np

from tandemq.fitting.exponentials import BLOCK
from tandemq_core.markov import stationary
from tandemq_core.support.arrays import Floats
from tandemq_core.support.jit import kernel

SERVERS = (1, 16)
LOADS = (0.5, 0.7, 0.8, 0.9)
NO_QUEUE = 0.003  # a mean queue so short is mostly the replay's noise, and nobody feels it
_MOST_PASSES = 400


def replayed(
    gaps: Floats,
    rate: float,
    rng: np.random.Generator,
    loads: Sequence[float] = LOADS,
    customers: int = 1_000_000,
) -> Floats:
    """Over the log's span, from an empty start, where arrivals at `rate` would give each load.

    A short log is replayed with fresh service times until so many `customers` have come.
    """
    passes = min(math.ceil(customers / len(gaps)), _MOST_PASSES)
    areas = np.zeros((len(SERVERS), len(loads)))
    for row, column in np.ndindex(areas.shape):
        servers = SERVERS[row]
        service_rate = rate / loads[column] / servers
        for _ in range(passes):
            present = 0
            for first in range(0, len(gaps), BLOCK):
                block = gaps[first : first + BLOCK]
                work = rng.standard_exponential(len(block) + present + 1)
                area, present = _waiting_area(block, work, servers, service_rate, present)
                areas[row, column] += area
    return np.asarray(areas / (passes * gaps.sum()))


@kernel
def _waiting_area(
    gaps: Floats, work: Floats, servers: int, service_rate: float, present: int
) -> tuple[float, int]:
    """The integral of the number waiting, and the number present at the end.

    A departure comes when the busy servers together have done the next unit exponential of `work`.
    """
    area = 0.0
    served = 0
    left = work[0]
    for gap in gaps:
        while present:
            pace = min(present, servers) * service_rate
            waiting = max(present - servers, 0)
            if left > pace * gap:
                left -= pace * gap
                area += waiting * gap
                break
            area += waiting * left / pace
            gap -= left / pace
            present -= 1
            served += 1
            left = work[served]
        present += 1
    return area, present


def wait_p99(gaps: Floats, rate: float, rng: np.random.Generator, customers: int) -> Floats:
    """The 99th percentile of the wait, in mean services. The rest is as in `replayed`."""
    passes = min(math.ceil(customers / len(gaps)), _MOST_PASSES)
    times, work = gaps.cumsum() * rate, rng.standard_exponential((passes, len(gaps)))
    waits = (_first_come_waits(times / load / n, work, n) for n in SERVERS for load in LOADS)
    return np.reshape([np.quantile(each, 0.99) for each in waits], (len(SERVERS), -1))


@kernel
def _first_come_waits(times: Floats, work: Floats, servers: int) -> Floats:
    """Kiefer and Wolfowitz's recursion, from an empty start for each row of `work`."""
    waits = np.empty_like(work)
    for row in range(len(work)):
        free_at = np.zeros(servers)  # in order
        for at in range(len(times)):
            waits[row, at] = max(free_at[0] - times[at], 0.0)
            end, place = times[at] + waits[row, at] + work[row, at], 1
            while place < servers and free_at[place] < end:
                free_at[place - 1] = free_at[place]
                place += 1
            free_at[place - 1] = end
    return waits


def of_map(D0: Floats, D1: Floats, loads: Sequence[float] = LOADS) -> Floats:
    """The steady state of the MAP/M/c queue, a QBD whose level is the number present.

    π[k + 1] = π[k]·R[k], where R[k] = R from level c - 1 on, and below it R[k - 1] is
    D1·(k·μ·I - D0 - (k + 1)·μ·R[k])⁻¹. The mean queue is π[c]·R·(I - R)⁻²·1. Neuts (1981).
    """
    rate = stationary(D0 + D1) @ D1.sum(axis=1)
    D0, D1 = D0 / rate, D1 / rate
    identity = np.eye(len(D0))
    capacity = 1 / np.array(loads)[:, None, None]
    R = _rate_matrix(D1, D0 - capacity * identity, capacity * identity)
    geometric = np.linalg.inv(identity - R)
    queues = []
    for servers in SERVERS:
        # By phase: the probability, and the mean queue, at and above a level, per unit at it.
        mass = geometric.sum(axis=2, keepdims=True)
        queue = R @ R @ geometric @ mass
        step = R
        for level in range(servers - 1, 0, -1):
            leaving = capacity / servers * (level * identity - (level + 1) * step)
            step = D1 @ np.linalg.inv(leaving - D0)
            mass = 1 + step @ mass
            queue = step @ queue
        # π[0] balances level 0. One of those equations gives way to that of the total mass.
        balance = D0 + capacity / servers * step
        balance[:, :, :1] = mass
        queues.append((np.linalg.inv(balance)[:, :1] @ queue).ravel())
    return np.array(queues)


def _rate_matrix(up: Floats, local: Floats, down: Floats) -> Floats:
    """The minimal R with up + R·local + R²·down = 0, for a stack of QBDs, by cyclic reduction."""
    first_up, boundary = up, local
    for _ in range(60):
        inverse = np.linalg.inv(-local)
        rising, falling = up @ inverse, down @ inverse
        returning = rising @ down
        boundary = boundary + returning
        local = local + returning + falling @ up
        up, down = rising @ up, falling @ down
        if not up.max() > 1e-14:
            break
    return np.asarray(first_up @ np.linalg.inv(-boundary))


def log_ratios(model: Floats, replay: Floats, floor: float = NO_QUEUE) -> Floats:
    """The logarithm of each of the model's mean queues over that of the replay."""
    return np.log((np.abs(model) + floor) / (replay + floor))


def factor_apart(model: Floats, replay: Floats) -> float:
    """The largest factor by which any two of the queues differ, either way."""
    return float(np.exp(np.abs(log_ratios(model, replay)).max()))
