"""A value with its uncertainty: the one type that the solver, the simulator and studies give."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Literal, Self

Basis = Literal["often", "rare", "constant", "undefined"]

_EXACT = ("value", "error")
_SIMULATED = ("value", "low", "high", "basis", "unseen")


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(tuple[Any, ...]):
    """One measure: exact with an `error`, or simulated with a confidence interval.

    It is a named tuple too: (value, error) if exact, and else (value, low, high, basis, unseen).

    Attributes:
        value: None if the measure is undefined, as the mean wait is when nobody waits.
        low, high: The ends of the interval. None if the value is exact, or no bound can be given.
        basis: What the interval rests on: events seen "often" (Student's t), a "rare" few, a
            "constant" that nothing random moves, or nothing, if the measure is "undefined".
        unseen: True if the event is possible, but the run never saw it.
        error: The estimated absolute error of an exact value. None if it is simulated.
    """

    value: float | None
    low: float | None = None
    high: float | None = None
    basis: Basis = "often"
    unseen: bool = False
    error: float | None = None

    _fields: ClassVar[tuple[str, ...]] = ()  # a subclass may name what it unpacks to

    def __new__(cls, *parts: Any, **named: Any) -> Self:
        given = dict(zip(cls.__match_args__, parts, strict=False)) | named
        names = cls._fields or (_SIMULATED if given.get("error") is None else _EXACT)
        self = super().__new__(cls, [given.get(name, getattr(cls, name, None)) for name in names])
        object.__setattr__(self, "_fields", names)
        return self

    @property
    def half_width(self) -> float:
        """Half the interval, or the error of an exact value. Infinite if a bound is missing."""
        if self.error is not None:
            return self.error
        if self.low is None or self.high is None:
            return math.inf
        return (self.high - self.low) / 2

    def to_dict(self) -> dict[str, Any]:
        """As JSON holds it: the value, with its error or with its interval."""
        names = ("value", "low", "high") if self.error is None else _EXACT
        return {name: getattr(self, name) for name in names}

    def _asdict(self) -> dict[str, Any]:
        return dict(zip(self._fields, self, strict=True))

    def _replace(self, **changes: Any) -> Self:
        return replace(self, **changes)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    def __repr__(self) -> str:
        parts = ", ".join(f"{name}={part!r}" for name, part in self._asdict().items())
        return f"{type(self).__name__}({parts})"
