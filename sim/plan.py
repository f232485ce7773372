"""A run with every choice made: all that a worker needs to do one replication."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from sim.options import EngineName, Observer, PickupRule
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.percentiles import Percentile, percentiles_among
from tandemq_core.scenario.workload import Workload
from tandemq_core.support.arrays import Floats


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


@dataclass(frozen=True, eq=False)
class Design:
    """What the control variates are made of."""

    inputs: dict[str, bool]  # by name, whether it moves by jumps that a run may never see
    trips: Floats  # by a group's size: the mean of its work T, and of exp(-T / s) at a few scales
    usual_trip: float


@dataclass(frozen=True)
class Plan:
    scenario: Scenario
    workload: Workload
    engine: EngineName
    seed: int
    replications: int
    warmup: float
    horizon: float
    slots: Slots
    autocorrelation_time: float  # about how long the system takes to forget its state
    regime_cycles: dict[str, float]  # by key, the mean time between visits to the rarest regime
    log_until: float = 0.0  # past the horizon only where a replay runs out first
    steady: bool = True  # else a transient run or a replay, of which no steady state is claimed
    fixed: bool = False  # a replay with nothing random, whose replications are all alike
    binned: bool = False
    distributions: bool = False
    measures: tuple[str, ...] = ()  # those asked for by name
    pickup_rule: PickupRule | None = None
    observers: tuple[Observer, ...] = ()
    design: Design | None = None  # of the control variates, if any are recorded
    settling: Settling | None = None
    doubts: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def percentiles(self) -> list[Percentile]:
        """Those that are recorded as measures."""
        return percentiles_among(self.measures)

    @property
    def period(self) -> float | None:
        """After how long the steady state repeats. A transient run or a replay does not."""
        return self.workload.period if self.steady else None

    @property
    def window(self) -> "Window | None":
        """The warm-up and the horizon; None for a transient run or a replay."""
        return Window(self.warmup, self.horizon, self.autocorrelation_time) if self.steady else None


class Window(NamedTuple):
    """What a pilot has settled, for other runs to take over."""

    warmup: float
    horizon: float
    autocorrelation_time: float = 0.0

    @staticmethod
    def covering(windows: Iterable["Window"]) -> "Window":
        return Window(*map(max, zip(*windows, strict=True)))

    @property
    def length(self) -> float:
        return self.warmup + self.horizon

    def in_whole(self, period: float | None) -> "Window":
        """The window with both parts rounded up to whole periods, if there is a period."""
        if not period:
            return self
        warmup, horizon = (period * math.ceil(time / period) for time in self[:2])
        return self._replace(warmup=warmup, horizon=horizon)


def pieces(length: float, width: float) -> int:
    """How many pieces of `width` cover `length`, forgiving rounding."""
    return max(1, math.ceil(length / width * (1 - 1e-12)))


def is_extended(scenario: Scenario) -> bool:
    """Whether it has modes, routing or continuous batching, which need the larger compiled loop."""
    return bool(scenario.modes or scenario.stage(2).is_routed or scenario.stage(2).is_continuous)
