"""What a result says of the sampling error of the logs behind its scenario."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from tandemq.display.blocks import Block, Doubt, Note, Text, TextTable
from tandemq.display.numbers import count
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.spelling import option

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
    notes: tuple[str, ...] = field(default=(), repr=False)
    doubts: tuple[str, ...] = field(default=(), repr=False)

    @property
    def largest(self) -> str | None:
        if not self._leading:
            return None
        shares = self.shares[self._leading[0]]
        return max(shares, key=shares.__getitem__)

    @property
    def _is_of_search(self) -> bool:
        return self.stays_feasible is not None

    @property
    def _leading(self) -> list[str]:
        names = [name for name in dict.fromkeys([*self.asked, *_USUAL]) if name in self.shares]
        return names or list(self.shares)[:1]

    def to_dict(self) -> dict[str, Any]:
        """As JSON holds it."""
        names = ["inputs", "resamples", "unstable", "largest", "shares"]
        names += ["stays_best", "stays_feasible", "rivals"] if self._is_of_search else []
        return {name: getattr(self, name) for name in names}

    def blocks(self) -> Iterator[Block]:
        if self._is_of_search:
            yield Text(self._staying(), needed=True)
        whose = "The best point's intervals" if self._is_of_search else "The intervals"
        text = (
            f"{whose} include the sampling error of the logs behind {', '.join(self.inputs)}, from"
            f" {self.resamples} resamples. All else is taken as it stands."
        )
        if not self.largest:
            yield Text(f"{text} No input clearly moves these measures.", needed=True)
            return
        yield Text(
            f"{text} For {self._leading[0]}, {self.largest} contributes most, so more of its data"
            " would help most.",
            needed=True,
        )
        if len(self.inputs) > 1:
            names = self._leading[:4]
            rows = [
                [key, *(f"{self.shares[name][key]:.0%}" for name in names)] for key in self.inputs
            ]
            yield TextTable(["input", *names], rows, "Each input's share of the data's error")

    def _staying(self) -> str:
        words = (
            "That holds for the inputs as fitted. The choice stays feasible in"
            f" {self.stays_feasible:.0%} of the resampled ones"
        )
        if self.stays_best is None:
            return f"{words}."
        rivals = count(self.rivals or 0, "near rival")
        return f"{words}, and stays the best in {self.stays_best:.0%}, held against {rivals}."

    def warnings(self) -> Iterator[Note | Doubt]:
        if self.unstable:
            yield Note(
                f"The system is unstable in {self.unstable} of the {self.resamples} resamples."
                " Those count as queues without bound, and an interval that reaches them is open."
            )
        yield from map(Note, self.notes)
        yield from map(Doubt, self.doubts)


def left_out(scenarios: Iterable[Scenario]) -> list[Note]:
    """The line for a result that rests on fits, and does not hold their error."""
    keys = dict.fromkeys(fit.key for scenario in scenarios for fit in scenario.standing_fits())
    if not keys:
        return []
    return [
        Note(
            f"The sampling error of the logs behind {', '.join(keys)} is left out."
            f" {option('data_error', True)} adds it to simulate, compare and optimize."
        )
    ]
