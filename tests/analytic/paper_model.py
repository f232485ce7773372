"""Small systems of the paper's model, given by their matrices, with the plain solver's answer."""

from dataclasses import dataclass

import numpy as np

from tandemq_core.scenario.measures import measures_of
from tandemq_core.scenario.model import Scenario
from tests.analytic.plain import Plain
from tests.analytic.plain_chains import eliminated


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

    def solved(self, method=eliminated):
        return Plain(self.scenario(), cut=self.top).solve(method)

    def measures(self, plain):
        names = {measure.name for measure in measures_of(self.scenario())}
        return {name: value for name, value in plain.measures().items() if name in names}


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
    if not system.alpha and places is None:  # light enough for the plain solver's cut
        system.p, system.top = max(system.p, 0.5), 45
        system.mu = 4.5 * D1.sum(axis=1).max() / servers1
    return system
