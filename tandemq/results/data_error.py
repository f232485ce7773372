"""What a result says of the sampling error of the logs behind its scenario."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

_USUAL = ("time_in_system", "p_loss", "profit", "stage1_waiting", "stage2_waiting")


@dataclass(frozen=True)
class InputUncertainty:
    """What `data_error=True` found. It is a result's `data_error`.

    Attributes:
        inputs: The keys that were resampled.
        resamples: How many times they were drawn.
        unstable: How many of those had no steady state. They count as beyond every other.
        shares: By measure and then by input, the share of the data's error, as a variance. In a
            comparison they are of the second scenario's difference. A measure that no input
            clearly moves has none.
        largest: The input with the largest share of the leading measure, if any.
        stays_best: Of a search: the share of resamples in which its choice is feasible, and no
            near rival is feasible and better by more than the margin.
        stays_feasible: The share in which it is stable, and meets the constraints.
        rivals: How many other points it was held against.
    """

    inputs: tuple[str, ...]
    resamples: int
    unstable: int
    shares: Mapping[str, Mapping[str, float]] = field(repr=False)
    stays_best: float | None = None
    stays_feasible: float | None = None
    rivals: int | None = None
    asked: tuple[str, ...] = field(default=(), repr=False)
    remarks: tuple[str, ...] = field(default=(), repr=False)
    doubts: tuple[str, ...] = field(default=(), repr=False)

    @property
    def largest(self) -> str | None:
        if not self.leading:
            return None
        shares = self.shares[self.leading[0]]
        return max(shares, key=shares.__getitem__)

    @property
    def is_of_choice(self) -> bool:
        """Whether it is of a search or a plan, whose choice was tested."""
        return self.stays_feasible is not None

    @property
    def leading(self) -> list[str]:
        """The measures with shares, those that matter most first."""
        names = [name for name in dict.fromkeys([*self.asked, *_USUAL]) if name in self.shares]
        return names or list(self.shares)[:1]

    def to_dict(self) -> dict[str, Any]:
        """As JSON holds it."""
        names = ["inputs", "resamples", "unstable", "largest", "shares"]
        names += ["stays_best", "stays_feasible", "rivals"] if self.is_of_choice else []
        return {name: getattr(self, name) for name in names}

    @property
    def notes(self) -> tuple[str, ...]:
        if not self.unstable:
            return self.remarks
        unstable = (
            f"The system is unstable in {self.unstable} of the {self.resamples} resamples."
            " Those count as queues without bound, and an interval that reaches them is open."
        )
        return (unstable, *self.remarks)
