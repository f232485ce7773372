"""A run with every choice made: all that a worker needs to do one replication."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from sim.options import Observer, PickupRule
from tandemq_core.scenario.model import Scenario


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


class Window(NamedTuple):
    """What a pilot has settled, for other runs to take over."""

    warmup: float
    horizon: float
    memory: float = 0.0

    @staticmethod
    def of(plan: Plan) -> "Window | None":
        """None if the plan found no steady state, and so has nothing to lend."""
        lends = plan.steady and not plan.doubts
        return Window(plan.warmup, plan.horizon, plan.memory) if lends else None

    @staticmethod
    def covering(windows: Iterable["Window"]) -> "Window":
        return Window(*map(max, zip(*windows, strict=True)))

    @property
    def length(self) -> float:
        return self.warmup + self.horizon


def pieces(length: float, width: float) -> int:
    """How many pieces of `width` cover `length`, forgiving rounding."""
    return max(1, math.ceil(length / width * (1 - 1e-12)))
