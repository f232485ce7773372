"""The model's rules applied state by state, sharing nothing with the solver.

It walks from the empty system, remembers each group's size, and counts events as they happen.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import mpmath
import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import expm_multiply, spsolve

from tandemq_core.scenario.model import Scenario


class State(NamedTuple):
    first: int = 0  # customers at stage 1
    phase: int = 0
    queue: int = 0
    groups: tuple = ()  # (service phase, size) for each busy server


@dataclass
class System:
    D0: list
    D1: list
    S: list
    beta: list
    servers1: int = 1
    mu: float = 1.0
    alpha: float = 0.0
    q: float = 0.0
    places: int | None = None
    servers2: int = 1
    buffer: int = 2
    low: int = 1
    high: int = 1
    gamma: float = 0.0
    p: float = 1.0
    cross: float = 0.0
    top: int = 45

    def scenario(self, **more):
        tables = {
            "arrivals": {"kind": "map", "D0": self.D0, "D1": self.D1},
            "stage1": {
                "servers": self.servers1,
                "service": {"kind": "exponential", "rate": self.mu},
                "patience": {"kind": "exponential", "rate": self.alpha},
                "leave_probability": self.q,
                "buffer": self.places,
            },
            "stage2": {
                "servers": self.servers2,
                "buffer": self.buffer,
                "min_group": self.low,
                "max_group": self.high,
                "service": {"kind": "phase_type", "S": self.S, "beta_by_size": self.beta},
                "patience": {"kind": "exponential", "rate": self.gamma},
                "loss_probability": self.p,
                "arrivals": {"kind": "poisson", "rate": self.cross} if self.cross else None,
            },
        }
        return Scenario.from_dict(tables | more)

    def events(self, s):
        """(rate, next state, what is counted), for everything that can happen in a state."""
        for rate, after, counts in self._before_pickup(s):
            if rate > 0 and after.queue >= self.low and len(after.groups) < self.servers2:
                size = min(after.queue, self.high)
                for phase, chance in enumerate(self.beta[size - 1]):
                    groups = tuple(sorted([*after.groups, (phase, size)]))
                    taken = after._replace(queue=after.queue - size, groups=groups)
                    if chance:
                        yield rate * chance, taken, counts | {"picked": size, f"size {size}": 1}
            elif rate > 0:
                yield rate, after, counts

    def _before_pickup(self, s):
        for phase in range(len(self.D0)):
            moved, rate = s._replace(phase=phase), self.D1[s.phase][phase]
            if phase != s.phase:
                yield self.D0[s.phase][phase], moved, {}
            if self.places is not None and s.first == self.servers1 + self.places:
                yield rate, moved, {"came": 1, "refused": 1}
            else:
                fate = "at once" if s.first < self.servers1 else "queued"
                counts = {"came": 1, fate: 1, "entry": 1, f"behind {s.first}": 1}
                yield rate, moved._replace(first=min(s.first + 1, self.top)), counts
        fewer, done = s._replace(first=s.first - 1), self.mu * min(s.first, self.servers1)
        yield self.alpha * (s.first - self.servers1), fewer, {"quit 1": 1}
        yield done * self.q, fewer, {"done": 1, "left": 1}
        onward, offer = done * (1 - self.q), {"done": 1, "offered": 1}
        if s.queue < self.buffer:
            yield onward, fewer._replace(queue=s.queue + 1), offer | {"accepted": 1}
            counts = {"crossed": 1, "offered": 1, "accepted": 1}
            yield self.cross, s._replace(queue=s.queue + 1), counts
        else:
            yield onward * self.p, fewer, offer | {"lost": 1}
            back = {"returned": 1, "entry": 1, f"behind {s.first - 1}": 1}
            yield onward * (1 - self.p), s, offer | back
            yield self.cross, s, {"crossed": 1, "offered": 1, "lost": 1}
        yield self.gamma * s.queue, s._replace(queue=s.queue - 1), {"quit 2": 1}
        for k, (phase, size) in enumerate(s.groups):
            rest = s.groups[:k] + s.groups[k + 1 :]
            yield round(-sum(self.S[phase]), 14), s._replace(groups=rest), {"group": 1}
            for new, rate in enumerate(self.S[phase]):
                if new != phase:
                    yield rate, s._replace(groups=tuple(sorted([*rest, (new, size)]))), {}


def explore(starts, events):
    """The states that can be reached, and the (from, to, rate) of each move among them."""
    states, moves = list(starts), []
    number = {state: k for k, state in enumerate(states)}
    for k, state in enumerate(states):
        for rate, after, *_ in events(state):
            if after not in number:
                number[after] = len(states)
                states.append(after)
            if after != state:
                moves.append((k, number[after], rate))
    return states, moves


def transposed_generator(size, moves):
    source, target, rate = map(list, zip(*moves, strict=True)) if moves else ([], [], [])
    entries = rate + [-r for r in rate], (target + source, source + source)
    return csc_array(entries, shape=(size, size))


def stationary(system, digits=None):
    """With `digits`, in arithmetic of that precision."""
    states, moves = explore([State()], system.events)
    if digits:
        with mpmath.workdps(digits):
            balance = mpmath.zeros(len(states))
            for source, target, rate in moves:
                balance[target, source] += rate
                balance[source, source] -= rate
            balance[0, :] = mpmath.ones(1, len(states))
            x = [float(p) for p in mpmath.lu_solve(balance, mpmath.unitvector(len(states), 1))]
    else:
        balance = transposed_generator(len(states), moves)
        x = np.append(1, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray()))
    return dict(zip(states, np.array(x) / sum(x), strict=True))


def event_rates(system, x):
    rates = Counter()
    for state, p in x.items():
        for rate, _, counts in system.events(state):
            rates.update({name: p * rate * count for name, count in counts.items()})
    return rates


def measures(system, x):
    def mean(quantity):
        return sum(p * quantity(state) for state, p in x.items())

    def ratio(a, b):
        return a / b if b else None

    n = event_rates(system, x)
    came = n["came"] + n["crossed"]
    first, waiting1 = mean(lambda s: s.first), mean(lambda s: max(s.first - system.servers1, 0))
    waiting2, busy2 = mean(lambda s: s.queue), mean(lambda s: len(s.groups))
    second = waiting2 + mean(lambda s: sum(size for _, size in s.groups))
    return {
        "arrival_rate": came,
        "stage1_waiting": waiting1,
        "stage1_busy": first - waiting1,
        "stage1_customers": first,
        "stage2_waiting": waiting2,
        "stage2_busy": busy2,
        "stage2_waiting_plus_busy": waiting2 + busy2,
        "stage1_throughput": n["done"],
        "group_rate": n["group"],
        "stage2_offered_rate": n["offered"],
        "stage2_accepted_rate": n["accepted"],
        "pickup_rate": n["picked"],
        "group_size": ratio(n["picked"], n["group"]),
        "p_start_at_once": n["at once"] / n["came"],
        "p_wait": n["queued"] / n["came"],
        "p_reach_stage2": n["accepted"] / came,
        "p_loss_full": n["lost"] / came,
        "p_abandon_1": n["quit 1"] / came,
        "p_abandon_2": n["quit 2"] / came,
        "p_abandon_2_accepted": ratio(n["quit 2"], n["accepted"]),
        "p_loss_1": (n["quit 1"] + n["refused"]) / came,
        "p_loss_2": (n["quit 2"] + n["lost"]) / came,
        "p_loss": (n["quit 1"] + n["refused"] + n["quit 2"] + n["lost"]) / came,
        "return_rate": n["returned"],
        "stage1_wait": waiting1 / n["entry"],
        "stage2_wait": ratio(waiting2, n["accepted"]),
        "stage2_customers": second,
        "time_in_system": (first + second) / came,
    } | ({} if system.places is None else {"p_loss_full_1": n["refused"] / came})


def distributions(system, x):
    tallies = defaultdict(Counter)
    for s, p in x.items():
        tallies["stage1_waiting"][max(s.first - system.servers1, 0)] += p
        tallies["stage1_busy"][min(s.first, system.servers1)] += p
        tallies["stage2_waiting"][s.queue] += p
        tallies["stage2_busy"][len(s.groups)] += p
    n = event_rates(system, x)
    sizes = range(1, system.high + 1) if n["group"] else ()
    return tallies | {"group_size": Counter({r: n[f"size {r}"] / n["group"] for r in sizes})}


def chance_in_time(start, events, limit):
    """Of reaching the state "served", from these weights."""
    states, moves = explore(["served", *(s for s in start if s != "served")], events)
    x = np.array([start.get(state, 0.0) for state in states])
    return expm_multiply(transposed_generator(len(states), moves) * limit, x / x.sum())[0]


def served_within(system, x, limit):
    def events(ahead):
        if ahead not in ("served", "gone"):
            yield system.alpha, "gone"
            yield (
                system.servers1 * system.mu + ahead * system.alpha,
                ahead - 1 if ahead else "served",
            )

    n, start = event_rates(system, x), Counter()
    for others in range(system.top + 1):
        ahead = others - system.servers1
        start[ahead if ahead >= 0 else "served"] += n[f"behind {others}"]
    return chance_in_time(start, events, limit)


def picked_within(system, x, limit):
    def moved(after, place, counts):
        place -= counts.get("picked", 0)
        sizeless = after._replace(groups=tuple((phase, 0) for phase, _ in after.groups))
        return (sizeless, place) if place > 0 else "served"

    def events(tagged):
        if tagged not in ("served", "gone"):
            state, place = tagged
            for rate, after, counts in system.events(state):
                if "quit 2" in counts:
                    yield system.gamma, "gone"
                    if place > 1:
                        yield system.gamma * (place - 1), (after, place - 1)
                    if place < state.queue:
                        yield system.gamma * (state.queue - place), (after, place)
                else:
                    yield rate, moved(after, place, counts)

    start = Counter()
    for state, p in x.items():
        for rate, after, counts in system.events(state):
            if "accepted" in counts:
                start[moved(after, state.queue + 1, counts)] += p * rate
    return chance_in_time(start, events, limit) if start else None


def random_system(seed):
    """Small, and often at an edge: probabilities of 0 and 1, no patience, one of anything."""
    rng = np.random.default_rng(seed)

    def some(*shape):
        return rng.uniform(0.1, 1, shape) * (rng.random(shape) < 0.6)

    def pick(*options):
        return options[rng.integers(len(options))]

    W, M, buffer = pick(1, 2, 2, 3), pick(1, 2, 2, 3), pick(1, 2, 3, 4)
    high = int(rng.integers(1, buffer + 1))
    D0, D1 = some(W, W) + 0.05 * np.roll(np.eye(W), 1, axis=1), some(W, W)
    D1[0, 0] += 0.2
    D0 -= np.diag((D0 + D1).sum(axis=1))
    S = np.round(some(M, M) + 0.1 * np.eye(M, k=1), 2)
    S -= np.diag(S.sum(axis=1) + np.round(some(M) + 0.3 * (np.arange(M) == M - 1), 2))
    beta = some(high, M)
    beta[np.arange(high), rng.integers(M, size=high)] += 0.1
    servers1, places = pick(1, 2, 3), pick(None, None, 0, 3)
    system = System(
        *(D0.tolist(), D1.tolist(), S.tolist(), (beta / beta.sum(axis=1)[:, None]).tolist()),
        servers1=servers1,
        mu=rng.uniform(0.5, 2) / servers1,
        alpha=pick(0.0, 0.7, 1.5),
        q=pick(0.0, 0.0, 0.3, 0.3, 0.6, 1.0),
        places=places,
        servers2=pick(1, 2) if M * high < 7 else 1,
        buffer=buffer,
        low=pick(1, high, int(rng.integers(1, high + 1))),
        high=high,
        gamma=pick(0.0, 0.4),
        p=pick(0.0, 0.5, 1.0),
        cross=pick(0.0, 0.0, 0.3),
        top=30,
    )
    if not system.alpha and places is None:  # light enough for the oracle's own cut
        system.p, system.top = max(system.p, 0.5), 45
        system.mu = 4.5 * D1.sum(axis=1).max() / servers1
    return system
