"""What the solver reports: a solution, and the size and effort of one that is yet to be made."""

from dataclasses import dataclass, field
from typing import NamedTuple

from analytic.measures.times import TailCurve
from tandemq_core.support.arrays import Floats
from tandemq_core.support.estimate import Estimate

UNPROVEN = (
    "No test of stability applies to classes that share an endless line. The probabilities fall"
    " away along every queue, as they do in a stable system."
)


class Bin(NamedTuple):
    """The measures from `start` to `end`."""

    start: float
    end: float
    estimates: dict[str, Estimate]

    @property
    def measures(self) -> dict[str, float | None]:
        """Each measure's value alone."""
        return {name: estimate.value for name, estimate in self.estimates.items()}


@dataclass(frozen=True)
class Solution:
    """The report of one solve: of a steady state, of a period, or from an empty start.

    Attributes:
        estimates: Each measure's value with its absolute error. A ratio without a denominator has
            the value None.
        method: "iterative", "direct", "matrix-geometric" or "uniformisation".
        states: How many states were held. A matrix-geometric tail counts as a few levels.
        residual: Σ|πQ| as a share of all flow between states. It is a check, and bounds no error.
            None if the solve followed the clock.
        truncated_mass: The estimated probability of the lengths of the queues that were left out.
        seconds: How long the solve took.
        notes: What a reader should know, such as a change of method or a loss of digits.
        period: That of a periodic steady state.
        horizon: How long a system that starts empty was followed.
        bins: The measures of each stretch of the period or the horizon, if a width was given.
        distributions: If asked for, the probabilities of each count, indexed by its value.
        percentiles: With those, the usual percentiles of each time, by percent.
        tails: With those, the chance that each time is exceeded, at evenly spaced values.
    """

    estimates: dict[str, Estimate]
    method: str
    states: int
    residual: float | None
    truncated_mass: float
    seconds: float
    notes: tuple[str, ...] = ()
    period: float | None = None
    horizon: float | None = None
    bins: tuple[Bin, ...] = ()
    distributions: dict[str, Floats] = field(default_factory=dict)
    percentiles: dict[str, dict[int, Estimate]] = field(default_factory=dict)
    tails: dict[str, TailCurve] = field(default_factory=dict)

    @property
    def measures(self) -> dict[str, float | None]:
        """Each measure's value alone."""
        return {name: estimate.value for name, estimate in self.estimates.items()}

    @property
    def follows_clock(self) -> bool:
        return bool(self.period or self.horizon)


class Size(NamedTuple):
    states: int
    memory: float  # bytes
    refusal: str | None = None  # why `solve` would not start
    is_lower_bound: bool = False  # the states were only counted, since listing them takes long

    @staticmethod
    def at_least(states: int, bytes_each: float) -> "Size":
        return Size(states, float(states * bytes_each), is_lower_bound=True)


class Effort(NamedTuple):
    states: int  # of the largest chain
    work: float  # roughly, in multiplications at the pace of a matrix product
    refusal: str | None = None  # why `solve` would not give these measures
