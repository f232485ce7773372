"""What a simulation found."""

from dataclasses import dataclass, field
from typing import NamedTuple

from sim.plan import Plan, Settling
from tandemq_core.support.estimate import Estimate


@dataclass(frozen=True)
class Run:
    """How a simulation ran.

    Attributes:
        engine: "compiled" or "simpy".
        seed: With the horizon, the warm-up and the replications, it repeats the run.
        replications: How many independent runs were pooled.
        horizon: The observed time of each.
        warmup: The time before that, which is discarded.
        confidence: The level of the intervals.
        customers: How many arrived in the observed time of all replications.
        seconds: The wall-clock time.
        cut_short: True if the time limit ended the run.
        gain: By how much control variates divided the variance of a typical measure (the median).
            It is 1 for the plain estimator.
    """

    engine: str
    seed: int
    replications: int
    horizon: float
    warmup: float
    confidence: float
    customers: int
    seconds: float
    cut_short: bool = False
    gain: float = 1.0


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
    # The plain variance over this one, for each measure that uses control variates.
    gains: dict[str, float] = field(default_factory=dict)
    # For each input, the chance that correct draws would stray as far from their known mean.
    input_chances: dict[str, float] = field(default_factory=dict)

    @property
    def steady(self) -> bool:
        """False for a transient run or a replay, of which no steady state is claimed."""
        return self.plan.steady
