"""What a study asks of the evaluator, and what it gets back."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, Literal, Self

import numpy as np

from sim import CUSTOMERS, RunOptions, Window
from tandemq.evaluate.points import Point, Skipped, Value
from tandemq.text.values import strict
from tandemq_core.scenario.measures import declared, needs_tagging
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import TandemqError
from tandemq_core.support.estimate import Basis

Method = Literal["auto", "exact", "simulation"]


@cache
def _nothing() -> Mapping[str, Any]:
    """One empty mapping for all, since a study may hold many answers."""
    return {}


@dataclass(frozen=True)
class Sampling:
    """How a request is simulated, within the user's run options. The solver ignores it.

    Attributes:
        customers: In 32 replications. It sets the horizon, unless the user gave one.
        replications: Which ones to run. Requests have common random numbers in those that they
            share. None runs from the first, until the user's count, precision or time limit.
        window: The warm-up and the horizon, in place of a pilot run.
        overrides_user: The window holds even where the user gave a warm-up or a horizon.
        may_replan: If the run in the window is doubted, run again after a pilot of its own.
        shortened_to: A share of the horizon, for a screening run with a lean warm-up. A scenario
            whose pilot does not settle gets its first `samples` replications instead.
        samples: How many replications keep their own values, in `Answer.samples`.
        slopes: The control variates' coefficients from an earlier answer, to use in the samples.
        risk: Of each one-sided bound in `Answer.bounds`. None leaves those out.
        summarised: Whether to estimate and diagnose every measure. Else only samples are given.
        stream: Which independent stream of random numbers to use.
        plain: Use no control variates.
        confidence: Of the intervals, in place of the user's.
    """

    customers: float = CUSTOMERS
    replications: range | None = None
    window: Window | None = None
    overrides_user: bool = False
    may_replan: bool = False
    shortened_to: float | None = None
    samples: int = 0
    slopes: Mapping[str, Floats] | None = None
    risk: float | None = None
    summarised: bool = True
    stream: int = 0
    plain: bool = False
    confidence: float | None = None


@dataclass(frozen=True, slots=True)
class Request:
    """A scenario whose measures are wanted.

    Attributes:
        scenario: The system, before its `changes`.
        changes: Other values by dotted key. If they make no scenario, the request is skipped.
        measures: Those that must be given if the scenario has them. Percentiles must be named.
        method: In place of the evaluator's own.
        sampling: How to simulate, if it comes to that.
        name: What a checkpoint calls the request. Requests for one point of a study share it.
        only: Other measures may be left out, where that saves work.
        bins: Add the measures for each stretch of the period of this width.
        tail_bounds: A bound on some percentiles. In an exact bin, each of those gets a cheap
            surrogate that lies on the same side of its bound.
        breakdown: Add the samples of `breakdown.py`, for the class of the first measure.
    """

    scenario: Scenario
    changes: Mapping[str, Any] = field(default_factory=_nothing)
    measures: tuple[str, ...] = ()
    method: Method | None = None
    sampling: Sampling = Sampling()
    name: str = ""
    only: bool = False
    bins: float | None = None
    tail_bounds: Mapping[str, float] | None = None
    breakdown: bool = False

    def changed_scenario(self) -> Scenario | Skipped:
        """The scenario with the changes made, or why that is impossible."""
        try:
            return self.scenario.replace(self.changes) if self.changes else self.scenario
        except TandemqError as error:
            return Skipped.of(error)

    def sampled(self, **changes: Any) -> Self:
        """The same request, with other values in its Sampling."""
        return replace(self, sampling=replace(self.sampling, **changes))


@dataclass(frozen=True, slots=True)
class Answer:
    """The measures of one request.

    Attributes:
        point: The estimates, with their method, doubts and notes. Its `set` is the changes.
        bins: The same for each bin.
        samples: By measure, a pseudo-value for each replication, to pair with another answer's.
        plain_samples: The same without control variates, where those changed them.
        bounds: By measure, the one-sided confidence bounds at the risk that was asked for.
        bases: What each interval rests on, unless that is events seen often.
        window: The warm-up and the horizon of a steady-state simulation.
        slopes: The coefficients of its control variates.
    """

    point: Point
    bins: tuple[Point, ...] = ()
    samples: Mapping[str, Floats] = field(default_factory=_nothing)
    plain_samples: Mapping[str, Floats] = field(default_factory=_nothing)
    bounds: Mapping[str, Value] = field(default_factory=_nothing)
    bases: Mapping[str, Basis] = field(default_factory=_nothing)
    window: Window | None = None
    slopes: Mapping[str, Floats] = field(default_factory=_nothing)

    @property
    def is_exact(self) -> bool:
        return self.point.method == "exact"

    @property
    def customers(self) -> int:
        """How many were simulated."""
        return int(self.point.run["customers"]) if self.point.run else 0

    def sample(self, name: str) -> Floats:
        """A measure's pseudo-values. An exact answer has one, which is its value."""
        return self.samples.get(name, np.array([self.point.value(name)]))

    def error(self, name: str) -> float:
        """The solver's error in a measure; 0 if it was simulated."""
        return self.point.get(name).error or 0.0

    def is_rare(self, name: str) -> bool:
        """Whether a measure rests on too few events for Student's interval."""
        return self.bases.get(name) == "rare"

    def remarked(self, notes: tuple[str, ...] = (), doubts: tuple[str, ...] = ()) -> Self:
        """The same answer, with more notes and doubts."""
        point = self.point
        return replace(
            self, point=replace(point, notes=point.notes + notes, doubts=point.doubts + doubts)
        )

    def stored(self) -> dict[str, Any]:
        """As a checkpoint holds it. It always has `samples`, which older records lack."""
        optional = {
            "bins": self.bins,
            "plain_samples": self.plain_samples,
            "bounds": {name: bound[:3] for name, bound in self.bounds.items()},
            "bases": self.bases,
            "window": self.window,
            "slopes": self.slopes,
        }
        given = {name: part for name, part in optional.items() if part}
        return dict(strict({"point": self.point, "samples": self.samples, **given}))

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> Self:
        """The answer that `stored` gave."""

        def arrays(name: str) -> dict[str, Floats]:
            return {measure: np.array(row, float) for measure, row in stored.get(name, {}).items()}

        return cls(
            Point.restored(stored["point"]),
            bins=tuple(map(Point.restored, stored.get("bins", ()))),
            samples=arrays("samples"),
            plain_samples=arrays("plain_samples"),
            bounds={name: Value(*ends) for name, ends in stored.get("bounds", {}).items()},
            bases=stored.get("bases", {}),
            window=Window(*stored["window"]) if stored.get("window") else None,
            slopes=arrays("slopes"),
        )


Outcome = Answer | Skipped


def recording(options: RunOptions, measures: tuple[str, ...]) -> RunOptions:
    """The options, naming also those of the measures that are times given only by name."""
    times = {name for name in measures if needs_tagging(name) and declared(name).unit == "time"}
    return replace(options, measures=(*options.measures, *sorted(times - {*options.measures})))
