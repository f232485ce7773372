"""A run with every choice made: all that a worker needs to do one replication."""

import math
from dataclasses import dataclass
from typing import Literal

from scenario.model import Scenario
from sim.options import Observer, PickupRule


@dataclass(frozen=True)
class Slots:
    """How the observed time is cut up: into slots of `width`, which are summed into rows.

    Slot k belongs to bin k mod `bins`. The cycles of bins are shared out among `segments`.
    """

    width: float
    bins: int = 1
    segments: int = 1


@dataclass(frozen=True)
class Settling:
    """Mean numbers of customers over time, from an empty start."""

    times: list[float]
    curves: dict[str, list[float]]
    warmup: float


@dataclass(frozen=True)
class Plan:
    scenario: Scenario
    engine: Literal["compiled", "simpy"]
    seed: int
    replications: int
    warmup: float
    horizon: float
    slots: Slots
    memory: float  # about how long the system takes to forget its state
    log_until: float = 0.0  # past the horizon only where a replay runs out first
    steady: bool = True  # else a transient run or a replay, of which no steady state is claimed
    binned: bool = False
    distributions: bool = False
    pickup_rule: PickupRule | None = None
    observers: tuple[Observer, ...] = ()
    settling: Settling | None = None
    doubts: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def pieces(length: float, width: float) -> int:
    """How many pieces of `width` cover `length`, forgiving rounding."""
    return max(1, math.ceil(length / width * (1 - 1e-12)))
