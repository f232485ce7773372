"""What a study finds at one point, in little memory, since it may hold many."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np

from tandemq.display.numbers import estimate, number, with_interval
from tandemq.display.settings import inline
from tandemq.results.measures import UnknownMeasure, where_to_find
from tandemq.results.result import strict
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.workload import Workload
from tandemq_core.support.arrays import Floats
from tandemq_core.support.estimate import Estimate

if TYPE_CHECKING:
    from analytic import Solution, SolutionInTime
    from sim import Simulation


class Value(Estimate):
    """An Estimate as a study gives it: it prints with its uncertainty."""

    _fields = ("value", "low", "high", "error")

    @classmethod
    def exact(cls, value: float | None, error: float | None) -> "Value":
        """Its low and high are the value less and plus its error."""
        if value is None or error is None:
            return cls(value, error=error)
        return cls(value, value - error, value + error, error=error)

    @property
    def middle(self) -> str:
        """As text, without the interval, and so with only the digits that it leaves sure."""
        return str(self) if self.error is not None else estimate(*self[:3])[0]

    def to_dict(self) -> dict[str, Any]:
        """An exact value has a low and a high too, so that a reader need not know the method."""
        exact = self if self.error is None else Value.exact(self.value, self.error)
        return super().to_dict() | {"low": exact.low, "high": exact.high}

    def negated(self) -> "Value":
        value, low, high = (None if part is None else -part for part in self[:3])
        return Value(value, high, low, error=self.error)

    def __str__(self) -> str:
        if self.error is None:
            return with_interval(self.value, self.low, self.high)
        return number(self.value, error=self.error)


@dataclass(frozen=True, slots=True, repr=False, eq=False)
class Point:
    """One scenario of a study. `point["p_loss"]` is a measure's Estimate.

    Attributes:
        set: The varied keys, with their values here.
        method: "exact" or "simulation".
        measures: Every measure's Estimate, by name.
        names, numbers: The same as a tuple of names and an array with a row for each.
        doubts: Reasons not to trust this point.
        notes: What else is worth knowing.
        run: If simulated: the engine, replications, horizon, warmup, customers and cut_short;
            and the gain, if control variates were used.
    """

    method: Literal["exact", "simulation"]
    names: tuple[str, ...]
    numbers: Floats  # a row a measure: its value, and then its error or its low and high
    doubts: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    run: Mapping[str, Any] | None = None
    set: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "names", _shared(self.names))

    @classmethod
    def solved(cls, solution: "Solution | SolutionInTime") -> Self:
        rows = [(value, solution.errors[name]) for name, value in solution.measures.items()]
        return cls("exact", tuple(solution.measures), np.array(rows, float), notes=solution.notes)

    @classmethod
    def simulated(cls, simulation: "Simulation") -> Self:
        estimates, run = simulation.estimates, simulation.run
        rows = np.array([(one.value, one.low, one.high) for one in estimates.values()], float)
        kept = ("engine", "replications", "horizon", "warmup", "customers", "cut_short")
        facts = {name: getattr(run, name) for name in kept}
        facts |= {"gain": run.gain} if simulation.gains else {}
        return cls("simulation", tuple(estimates), rows, simulation.doubts, simulation.notes, facts)

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> Self:
        """From `to_dict`, but for `set`, whose values JSON may not have been able to hold."""
        measures, parts = stored["measures"], _PARTS[stored["method"]]
        rows = np.array([[one[part] for part in parts] for one in measures.values()], float)
        doubts, notes = tuple(stored["doubts"]), tuple(stored["notes"])
        return cls(stored["method"], tuple(measures), rows, doubts, notes, stored.get("run"))

    def to_dict(self) -> dict[str, Any]:
        parts = dict.fromkeys((*_PARTS[self.method], "low", "high"))
        values = map(self._value, strict(self.numbers))
        measures = {
            name: {part: getattr(value, part) for part in parts}
            for name, value in zip(self.names, values, strict=True)
        }
        return {
            "set": stored_settings(self.set),
            "method": self.method,
            "measures": measures,
            "doubts": list(self.doubts),
            "notes": list(self.notes),
        } | ({"run": strict(self.run)} if self.run else {})

    @property
    def measures(self) -> dict[str, Value]:
        return {name: self[name] for name in self.names}

    def __getitem__(self, name: str) -> Value:
        if name not in self.names:
            hint = where_to_find(name, self.names)
            raise UnknownMeasure(f"This point has no measure {name!r}. {hint}")
        return self._value(strict(self.numbers[self.names.index(name)]))

    def _value(self, row: list[Any]) -> Value:
        """With the data's error, an exact point too has a low and a high in place of its error."""
        return Value.exact(*row) if len(row) == len(_PARTS["exact"]) else Value(*row)

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def get(self, name: str) -> Value:
        """Undefined, where this point lacks a measure that others have."""
        return self[name] if name in self.names else Value(None)

    def value(self, name: str) -> float:
        """NaN if it is undefined."""
        return float(self.numbers[self.names.index(name), 0]) if name in self.names else math.nan

    def __repr__(self) -> str:
        return f"<{self.method} point: {described(self.set)}>"


_PARTS = {"exact": ("value", "error"), "simulation": ("value", "low", "high")}


@dataclass(frozen=True, slots=True)
class Skipped:
    """A point with no answer.

    Attributes:
        kind: "impossible", "unstable", "too large", "unsupported" or "unanswered".
        reason: The refusal, in words.
        set: The varied keys, with their values here.
    """

    kind: str
    reason: str
    set: Mapping[str, Any] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        return {"set": stored_settings(self.set), "kind": self.kind, "reason": self.reason}


def least_overloaded(scenario: Scenario, skipped: Iterable[Skipped]) -> Skipped:
    """Of the unstable points, the one whose busiest stage has the lowest load."""

    def load(point: Skipped) -> float:
        loads = Workload.of(scenario.replace(point.set)).loads
        return max(one.ratio for one in [one for one in loads if one.unbounded] or loads)

    return min((one for one in skipped if one.kind == "unstable"), key=load)


@lru_cache(maxsize=64)
def _shared(names: tuple[str, ...]) -> tuple[str, ...]:
    return names


def stored_settings(value: Any) -> Any:
    """As strict JSON. A scipy.stats law is named as scenarios name it, and not by its address."""
    if isinstance(value, Mapping):
        return {str(key): stored_settings(entry) for key, entry in value.items()}
    if hasattr(value, "dist"):
        from tandemq_core.scenario.custom import as_law

        return as_law(value)["name"]
    return strict(value)


def spelt(value: Any) -> str:
    """A varied value as --set would take it."""
    if isinstance(value, float):
        return f"{value:.12g}"
    stored = stored_settings(value)
    try:
        return "none" if stored is None else stored if isinstance(stored, str) else inline(stored)
    except (TypeError, ValueError):  # it holds a None, which TOML lacks
        return str(stored)


def described(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {spelt(value)}" for key, value in settings.items())
