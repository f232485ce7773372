"""What a simulation found."""

from dataclasses import dataclass
from typing import NamedTuple

from sim.plan import Plan, Settling
from sim.statistics.intervals import Estimate

__all__ = ["Bin", "Estimate", "Run", "Settling", "Simulation"]


@dataclass(frozen=True)
class Run:
    """How it ran. `customers` counts those who arrived in the observed time of any replication."""

    engine: str
    seed: int
    replications: int
    horizon: float
    warmup: float
    confidence: float
    customers: int
    seconds: float
    cut_short: bool = False


class Bin(NamedTuple):
    start: float
    end: float
    estimates: dict[str, Estimate]


@dataclass(frozen=True)
class Simulation:
    """`doubts` say why the estimates cannot be trusted; `notes` are merely worth knowing."""

    estimates: dict[str, Estimate]
    run: Run
    plan: Plan
    doubts: tuple[str, ...]
    notes: tuple[str, ...]
    bins: tuple[Bin, ...]
    settling: Settling | None
    distributions: dict[str, list[Estimate]]
    percentiles: dict[str, dict[int, Estimate]]
