"""How a simulation is to be run."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from numbers import Real
from typing import Literal, NamedTuple

from tandemq_core.support import limits
from tandemq_core.support.checks import require_choice, require_whole
from tandemq_core.support.errors import InputError, UnsupportedError
from tandemq_core.support.spelling import option

CONFIDENCE = 0.95
REPLICATIONS = 32
CUSTOMERS = 3_200_000  # in a default run of that many replications

EngineName = Literal["compiled", "simpy"]


class _WaitingFields(NamedTuple):
    customer: int
    class_name: str
    arrived: float
    joined: float


class Waiting(_WaitingFields):
    """A customer in buffer 2, as a pickup rule sees it."""

    size: float = 1.0  # not a field: a rule may unpack the four above


class _EventFields(NamedTuple):
    replication: int
    time: float
    event: str
    customer: int | None
    class_name: str | None
    group: int | None
    stage: int
    server: int | None


class Event(_EventFields):
    """A row of the event log, as an observer sees it. The `stage` of a switch is 0."""

    mode: str | None = None  # to which a switch leads; not a field, as with Waiting.size


PickupRule = Callable[[float, list[Waiting], int], int]
Observer = Callable[[Event], object]


@dataclass(frozen=True)
class RunOptions:
    """None leaves the choice to tandemq."""

    engine: Literal["auto", "compiled", "simpy"] = "auto"
    seed: int = 1
    replications: int | None = None
    horizon: float | None = None
    warmup: float | Literal["auto"] = "auto"
    precision: float | None = None
    measures: Sequence[str] = ()
    time_limit: float | None = None
    confidence: float | None = None
    workers: int | None = None
    executor: Executor | None = None
    bins: float | None = None
    distributions: bool = False
    pickup_rule: PickupRule | None = None
    observers: Sequence[Observer] = ()
    plain: bool = False

    def __post_init__(self) -> None:
        for name, usual in (("engine", "auto"), ("seed", 1), ("warmup", "auto")):
            if getattr(self, name) is None:
                self._store(name, usual)
        require_choice(option("engine"), self.engine, ("auto", "compiled", "simpy"))
        self._whole("seed", 0, 2**128)
        self._whole("replications", 1, limits.REPLICATIONS)
        self._whole("workers", 1, limits.WORKERS)
        for name in ("horizon", "time_limit", "bins"):
            self._between(name, limits.SMALLEST, limits.LARGEST, "a number above 0, below 1e100")
        self._between("precision", 0, 1, "a share between 0 and 1, such as 0.01")
        self._between("confidence", 0, 1, "a share between 0 and 1, such as 0.95")
        if self.warmup != "auto":
            self._between("warmup", -math.ulp(0), limits.LARGEST, "auto, or a time from 0 up")
        for name in ("measures", "observers"):
            given = getattr(self, name) or ()
            self._store(name, (given,) if isinstance(given, str) or callable(given) else (*given,))
        if not all(map(callable, [*self.observers, self.pickup_rule or print])):
            raise InputError("A pickup rule or an observer must be a function.")
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise InputError("executor must be a concurrent.futures.Executor.")
        if not all(isinstance(name, str) for name in self.measures):
            raise InputError(f"{option('measures')} must be names, such as p_loss.")
        if self.observers and self.executor is not None:
            raise InputError(
                f"Observers run in this process, so {option('executor')} cannot apply."
                " Leave one of them out."
            )

    @property
    def chosen_engine(self) -> EngineName:
        """The compiled engine, unless SimPy is asked for or the run calls Python."""
        calls_python = bool(self.pickup_rule or self.observers)
        if calls_python and self.engine == "compiled":
            raise UnsupportedError("A pickup rule or an observer needs the engine simpy, or auto.")
        return "simpy" if calls_python or self.engine == "simpy" else "compiled"

    def _store(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _whole(self, name: str, low: int, high: int) -> None:
        value = getattr(self, name)
        require_whole(option(name), value, low, high)
        self._store(name, value if value is None else int(value))

    def _between(self, name: str, low: float, high: float, wanted: str) -> None:
        value = getattr(self, name)
        if value is None:
            return
        if isinstance(value, bool) or not isinstance(value, Real) or not low < value < high:  # type: ignore[operator]
            raise InputError(f"{option(name)} is {value!r}, and must be {wanted}.")
        self._store(name, float(value))
