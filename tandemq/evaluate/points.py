"""One scenario's measures, in little memory, since a study may hold many; or why it has none."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Literal, Self

import numpy as np

from tandemq.text.numbers import estimate, number, with_interval
from tandemq.text.values import described, stored_settings, strict
from tandemq_core.scenario.measures import needs_tagging, remedy_for, split_class
from tandemq_core.support import errors
from tandemq_core.support.arrays import Floats
from tandemq_core.support.checks import suggestion
from tandemq_core.support.estimate import Estimate
from tandemq_core.support.spelling import option

_PARTS = {"exact": ("value", "error"), "simulation": ("value", "low", "high")}
_KINDS: dict[str, type[errors.TandemqError]] = {
    "impossible": errors.InputError,
    "unstable": errors.UnstableError,
    "too large": errors.TooLargeError,
    "unsupported": errors.UnsupportedError,
    "unanswered": errors.NoAnswerError,
}


class UnknownMeasure(errors.InputError, KeyError):
    """A result or a point was asked for a measure that it lacks."""

    def __str__(self) -> str:  # a KeyError would put it in quotes
        return str(self.args[0])


def where_to_find(name: str, known: Collection[str]) -> str:
    """Advice on a measure that is not among the known ones."""
    if needs_tagging(name) and split_class(name).whole not in known:
        return f"If the scenario has it, ask for it with {option('measures', name)}."
    return remedy_for(name, known) or suggestion(name, known)


class Value(Estimate):
    """An Estimate as a study gives it: it prints with its uncertainty."""

    _fields = ("value", "low", "high", "error")

    @classmethod
    def exact(cls, value: float | None, error: float | None) -> "Value":
        """An exact value. Its low and high are the value less and plus its error."""
        if value is None or error is None:
            return cls(value, error=error)
        return cls(value, value - error, value + error, error=error)

    @property
    def middle(self) -> str:
        """As text, without the interval, and so with only the digits that it leaves sure."""
        return str(self) if self.error is not None else estimate(*self[:3])[0]

    def to_dict(self) -> dict[str, Any]:
        """As JSON holds it, with a low and a high whatever the method."""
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
    def of(
        cls, method: Literal["exact", "simulation"], estimates: Mapping[str, Estimate], **rest: Any
    ) -> Self:
        """The point with these estimates."""
        parts = _PARTS[method]
        rows = [[getattr(estimate, part) for part in parts] for estimate in estimates.values()]
        return cls(method, tuple(estimates), np.array(rows, float).reshape(-1, len(parts)), **rest)

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> Self:
        """The point that `to_dict` stored, but for `set`, which JSON may not hold."""
        measures, parts = stored["measures"], _PARTS[stored["method"]]
        rows = np.array([[entry[part] for part in parts] for entry in measures.values()], float)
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
        """A measure's Estimate, which is undefined if this point lacks the measure."""
        return self[name] if name in self.names else Value(None)

    def value(self, name: str) -> float:
        """A measure's value, or NaN if it is undefined."""
        return float(self.numbers[self.names.index(name), 0]) if name in self.names else math.nan

    def __repr__(self) -> str:
        return f"<{self.method} point: {described(self.set)}>"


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

    @classmethod
    def of(cls, error: errors.TandemqError) -> Self:
        """The record of a refusal."""
        return cls(next(kind for kind in _KINDS if isinstance(error, _KINDS[kind])), str(error))

    def error(self, reason: str | None = None) -> errors.TandemqError:
        """The refusal as an error again, perhaps in other words."""
        return _KINDS[self.kind](reason or self.reason)

    @property
    def is_infeasible(self) -> bool:
        """Whether the point is known to be of no use, and not merely without an answer."""
        return self.kind in ("impossible", "unstable")

    @property
    def is_out_of_time(self) -> bool:
        return self.reason == OUT_OF_TIME.reason

    def to_dict(self) -> dict[str, Any]:
        return {"set": stored_settings(self.set), "kind": self.kind, "reason": self.reason}


OUT_OF_TIME = Skipped("unanswered", "The time limit passed before this point was done.")


@lru_cache(maxsize=64)
def _shared(names: tuple[str, ...]) -> tuple[str, ...]:
    return names
