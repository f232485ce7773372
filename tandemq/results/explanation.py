"""The result of `explain`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from sim import CONFIDENCE, RunOptions
from tandemq.evaluate.points import Point, Skipped, Value
from tandemq.results.measures import entries
from tandemq.results.result import Result
from tandemq_core.scenario.measures import declared
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.spelling import option

if TYPE_CHECKING:
    import pandas as pd

NEGLIGIBLE = 0.001  # of the measure: a smaller gain points to no bottleneck


class Utilisation(NamedTuple):
    """How busy the servers of one stage are."""

    share: float  # of their time on shift
    overtime: float  # as a share of all their work
    is_bound: bool  # the share is at most this, and the overtime at least


@dataclass(frozen=True)
class Lever:
    """What one step would do, such as one more server.

    Attributes:
        set: The step, as `Scenario.replace` takes it.
        words: The same in words.
        after: The measure's Estimate after the step.
        change: That, less its value now.
        p_loss_change: The change in p_loss, since a step may save time by losing customers.
        doubts: Reasons not to trust these numbers.
    """

    set: Mapping[str, Any]
    words: str
    after: Value
    change: Value
    p_loss_change: Value
    doubts: tuple[str, ...] = ()

    def gain(self, measure: str) -> float:
        """By how much the step improves the measure."""
        return declared(measure).sign * (self.change.value or 0)

    def to_dict(self) -> dict[str, Any]:
        values = {name: getattr(self, name) for name in ("after", "change", "p_loss_change")}
        return {"set": self.set, "words": self.words, **entries(values), "doubts": self.doubts}


@dataclass(frozen=True, repr=False, eq=False)
class Explanation(Result):
    """The result of `explain`. `to_frame()` has a row for each part, loss, lever and elasticity.

    Attributes:
        measure: The measure that is explained.
        point: A Point with every measure of the scenario as it is.
        time: The mean time of an arrival in each place. They add up to time_in_system.
        losses: The share of arrivals lost in each way. They add up to p_loss.
        levers: A Lever for each step, the most helpful first.
        elasticities: d ln|measure| / d ln(key) by dotted key, the largest first.
        bottleneck: The key whose step helps most, or None if none clearly helps.
        utilisation: By stage, the share of their time on shift for which its servers are busy.
        overtime: By stage, the share of its work that is done after a server's shift has ended.
            If shifts were solved, this is a lower bound, and `utilisation` an upper one.
        confidence: Of each interval, if it was simulated.
        scenario: The system.
    """

    scenario: Scenario
    options: RunOptions
    measure: str
    point: Point
    time: Mapping[str, Value]
    losses: Mapping[str, Value]
    levers: tuple[Lever, ...]
    elasticities: Mapping[str, Value]
    busy: Mapping[int, Utilisation]
    rare: bool  # whether the measure rests on few events
    fixed: tuple[str, ...]  # the keys of laws and logs that have no rate or mean to move
    skipped: tuple[tuple[str, Skipped], ...]  # steps and keys that have no answer
    doubtful: tuple[tuple[str, str], ...]  # keys near whose value a run was doubted, and why

    @property
    def confidence(self) -> float:
        return self.options.confidence or CONFIDENCE

    @property
    def best_lever(self) -> Lever | None:
        """The most helpful step, if its gain is clear."""
        least = NEGLIGIBLE * abs(self.point.value(self.measure))
        for lever in self.levers:
            if lever.gain(self.measure) > max(lever.change.half_width, least):
                return lever
        return None

    @property
    def bottleneck(self) -> str | None:
        return next(iter(best.set)) if (best := self.best_lever) else None

    @property
    def utilisation(self) -> dict[str, float]:
        return {f"stage{stage}": busy.share for stage, busy in self.busy.items()}

    @property
    def overtime(self) -> dict[str, float]:
        return {f"stage{stage}": busy.overtime for stage, busy in self.busy.items()}

    def content(self) -> dict[str, Any]:
        return {
            "measure": self.measure,
            "value": self.point[self.measure].to_dict(),
            "method": self.point.method,
            "time": entries(self.time),
            "losses": entries(self.losses),
            "bottleneck": self.bottleneck,
            "utilisation": self.utilisation,
            "overtime": self.overtime,
            "levers": self.levers,
            "elasticities": entries(self.elasticities),
            "measures": self.point.to_dict()["measures"],
        }

    def to_frame(self) -> "pd.DataFrame":
        """`kind` is time, loss, lever or elasticity. A lever's value is its change."""
        import pandas as pd

        kinds = {
            "time": self.time,
            "loss": self.losses,
            "lever": {lever.words: lever.change for lever in self.levers},
            "elasticity": self.elasticities,
        }
        frame = pd.DataFrame(
            {"kind": kind, "name": name, **value.to_dict()}
            for kind, values in kinds.items()
            for name, value in values.items()
        )
        return frame.assign(doubtful=True) if self.doubts else frame

    def _run_doubts(self) -> Iterator[str]:
        yield from self._unanswered(doubtful=True)
        yield from self.point.doubts
        if self.rare:
            yield (
                f"{self.measure} rests on few events, so the intervals of its elasticities may be"
                f" too narrow. Give a longer {option('horizon')}."
            )
        if not self.point.doubts:
            yield from (f"Near the present {key}: {doubt}" for key, doubt in self.doubtful)
            if (best := self.best_lever) and best.doubts:
                yield f"With {best.words}: {best.doubts[0]}"

    def _notes(self) -> Iterator[str]:
        yield from self.point.notes
        if "buffer_2" in self.time:
            unsplit = "The wait in buffer 2 could not be split into its two causes."
            is_exact = self.point.method == "exact"
            yield f"{unsplit} {option('by', 'simulation')} may split it." if is_exact else unsplit
        if self.fixed:
            yield f"There is no rate or mean to move in {', '.join(self.fixed)}."
        if not self.point[self.measure].value:
            yield f"{self.measure} is 0 or undefined, and so has no elasticities."
        if self.point.value(self.measure) < 0:
            yield f"{self.measure} is negative, so a positive elasticity makes it lower."
        yield from self._unanswered(doubtful=False)
        for lever in () if self.point.doubts else self.levers:
            if lever.doubts and lever is not self.best_lever:
                yield f"With {lever.words}: {lever.doubts[0]}"

    def _unanswered(self, doubtful: bool) -> Iterator[str]:
        """Work that was not finished is a doubt. A refusal is only a note."""
        for what, refusal in self.skipped:
            if (refusal.kind == "unanswered") == doubtful:
                yield f"There is no answer for {what}. {refusal.reason}"
