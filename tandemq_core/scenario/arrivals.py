"""How customers come from outside."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PrivateAttr,
    ValidationInfo,
    field_validator,
    model_validator,
)

from tandemq_core.logs import Labels, LogOptions, read_arrivals
from tandemq_core.markov import stationary
from tandemq_core.scenario.laws import PositiveLaw, SizeLaw
from tandemq_core.scenario.matrices import (
    PER_PHASE,
    Generator,
    Rows,
    Shares,
    Square,
    balanced,
    require_irreducible,
)
from tandemq_core.scenario.recorded import IN_MEMORY, Recorded, Recording, is_frame, scenario_unit
from tandemq_core.scenario.tables import Table, number, one_of
from tandemq_core.scenario.times import PositiveRate, PositiveTime, Rate
from tandemq_core.scenario.timetable import Timetable
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats
from tandemq_core.support.spelling import spelt_as

Matrices = tuple[Floats, Floats]


class ArrivalProcess(Table):
    """What every kind offers. With `batch`, the kind's own rates count batches."""

    batch: Annotated[Shares, Field(max_length=limits.BATCH_SIZE)] | None = None
    size: SizeLaw | None = None
    output: SizeLaw | None = None

    @property
    @abstractmethod
    def batch_rate(self) -> float:
        """The mean rate of the instants at which somebody comes."""

    def matrices(self) -> Matrices | None:
        """(D0, D1), if the process is Markovian."""
        return None

    @property
    def logged_sizes(self) -> Floats | None:
        """The size of each arrival in turn, where a log gives them."""
        return None

    @property
    def logged_outputs(self) -> Floats | None:
        """The same for the tokens that each is to make."""
        return None

    @property
    def logged_classes(self) -> Labels | None:
        """The class of each arrival in turn, where a log gives them."""
        return None

    @property
    def mean_rate(self) -> float:
        """The mean rate of customers."""
        sizes = enumerate(self.batch or [1.0], 1)
        return self.batch_rate * sum(size * share for size, share in sizes)


class Poisson(ArrivalProcess):
    """At random, at a constant rate."""

    kind: Literal["poisson"] = "poisson"
    rate: PositiveRate

    @property
    def batch_rate(self) -> float:
        return self.rate

    def matrices(self) -> Matrices:
        return np.array([[-self.rate]]), np.array([[self.rate]])


class _Modulated(ArrivalProcess):
    rate: PositiveRate | None = None

    @abstractmethod
    def _unscaled(self) -> Matrices: ...

    def _own_rate(self) -> float:
        D0, D1 = self._unscaled()
        return float(stationary(D0 + D1) @ D1.sum(axis=1))

    def _require_arrivals(self) -> None:
        with np.errstate(all="ignore"):
            if not self._own_rate() >= limits.SMALLEST:
                raise ValueError("has no arrivals: give some phase a rate above 0.")

    @property
    def batch_rate(self) -> float:
        return self.rate or self._own_rate()

    def matrices(self) -> Matrices:
        D0, D1 = self._unscaled()
        pace = self.rate / self._own_rate() if self.rate else 1.0
        return D0 * pace, D1 * pace


class Map(_Modulated):
    """A Markovian arrival process: moves by D1 bring a customer, and moves by D0 bring none."""

    kind: Literal["map"] = "map"
    D0: Square
    D1: Square

    @field_validator("D1")
    @classmethod
    def _rates(cls, rows: Rows) -> Rows:
        for i, j in np.argwhere(np.array(rows) < 0):
            raise ValueError(f"D1[{i + 1}][{j + 1}] is {rows[i][j]:g}, and must be 0 or more.")
        return rows

    @model_validator(mode="after")
    def _repair(self) -> Self:
        if len(self.D0) != len(self.D1):
            raise ValueError(f"has {len(self.D0)} rows in D0, but {len(self.D1)} in D1.")
        object.__setattr__(self, "D0", balanced(self.D0, "D0", self.D1))
        require_irreducible(np.array(self.D0) + self.D1)
        self._require_arrivals()
        return self

    def _unscaled(self) -> Matrices:
        return np.array(self.D0), np.array(self.D1)


class Mmpp(_Modulated):
    """Poisson, at a rate that follows a Markov chain."""

    kind: Literal["mmpp"] = "mmpp"
    rates: Annotated[tuple[Rate, ...], PER_PHASE]
    generator: Generator

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if len(self.rates) != len(self.generator):
            raise ValueError(
                f"has {len(self.rates)} rates, but {len(self.generator)} rows in its generator."
            )
        self._require_arrivals()
        return self

    def _unscaled(self) -> Matrices:
        return np.array(self.generator) - np.diag(self.rates), np.diag(self.rates)


class Renewal(ArrivalProcess):
    """Independent gaps of any law."""

    kind: Literal["renewal"] = "renewal"
    gaps: PositiveLaw
    rate: PositiveRate | None = None

    @model_validator(mode="after")
    def _has_a_rate(self) -> Self:
        if math.isinf(self.gaps.expectation):
            raise ValueError("has gaps with no mean, and so no rate. Choose a lighter tail.")
        return self

    @property
    def batch_rate(self) -> float:
        return self.rate or 1 / self.gaps.expectation

    @property
    def pace(self) -> float:
        """How much faster than its own gaps the process runs."""
        return self.rate * self.gaps.expectation if self.rate else 1.0

    def matrices(self) -> Matrices | None:
        if not (phases := self.gaps.phase_type()):
            return None
        # A phase that no gap enters would make the chain reducible.
        used = phases.beta > 0
        for _ in phases.S:
            used = used | (phases.S[used] > 0).any(axis=0)
        D1 = np.outer(phases.exits[used], phases.beta[used])
        return phases.S[np.ix_(used, used)] * self.pace, D1 * self.pace


class Swing(Table):
    """A factor on a profile's rate: a gamma law of mean 1, drawn afresh for each stretch."""

    cv: Annotated[float, Field(ge=0, le=10), number(0, 10)]
    every: PositiveTime | None = Field(None, description="By default, the profile's period.")


class Profile(ArrivalProcess, Timetable):
    """At a rate that follows the clock: steps of [start, rate], repeating.

    They are Poisson, or else `bursts` run on the clock that counts the arrivals due so far. With
    `rate`, the steps give only the shape, and are scaled to that mean rate.
    """

    kind: Literal["profile"] = "profile"
    rate: PositiveRate | None = None
    swing: Swing | None = None
    bursts: Annotated[Map | Mmpp, one_of(Map | Mmpp)] | None = None

    @field_validator("bursts")
    @classmethod
    def _shape_alone(cls, bursts: Map | Mmpp | None) -> Map | Mmpp | None:
        for key in ("rate", "batch", "size", "output"):
            if getattr(bursts, key, None) is not None:
                raise ValueError(f"has a {key}, which is the profile's to give. Leave it out.")
        return bursts

    def burst_matrices(self) -> Matrices | None:
        """(D0, D1) of the bursts, at a mean rate of 1."""
        if not self.bursts:
            return None
        D0, D1 = self.bursts.matrices()
        return D0 / self.bursts.batch_rate, D1 / self.bursts.batch_rate

    @property
    def swing_length(self) -> float | None:
        """How long each draw of the swing holds; None if the rate does not swing."""
        if not self.swing or self.swing.cv < limits.SMALLEST:
            return None
        return self.swing.every or self.period

    @model_validator(mode="after")
    def _has_arrivals(self) -> Self:
        if self._mean_of(super().levels) < limits.SMALLEST:
            raise ValueError("has no arrivals: give some step a rate above 0.")
        return self

    @property
    def levels(self) -> Floats:
        own = super().levels
        return own * (self.rate / self._mean_of(own)) if self.rate else own

    @property
    def batch_rate(self) -> float:
        return self.average


class _Read(str):
    """A log's path that brings its recording along, so that a new `rate` does not read it again."""

    recording: Recording
    read_as: object


class Trace(ArrivalProcess, Recorded):
    """A file or a DataFrame, replayed once. With `rate`, its time is rescaled to that mean rate."""

    kind: Literal["trace"] = "trace"
    file: str
    holds: Literal["times", "gaps"] | None = None
    size_column: str | int | None = Field(None, description="The column of customers' sizes.")
    output_column: str | int | None = Field(None, description="The column of tokens to make.")
    class_column: str | int | None = Field(None, description="The column of customers' classes.")
    rate: PositiveRate | None = None
    _read_as: object = PrivateAttr()  # all else that the recording depends on

    @classmethod
    def of_requests(cls, times: Floats, prompts: Floats, outputs: Floats) -> "Trace":
        """A replay of arrays that are known to be sound, at ascending times."""
        trace = cls.model_construct(file=IN_MEMORY)
        trace._recording = Recording(times, sizes=prompts, outputs=outputs)
        trace._read_as = None
        return trace

    def given(self) -> dict[str, Any]:
        file = _Read(self.file)
        file.recording = self.recording
        file.read_as = self._read_as
        return super().given() | {"file": file}

    @model_validator(mode="wrap")
    @classmethod
    def _recorded(cls, data: Any, handler: Callable[[Any], Self], info: ValidationInfo) -> Self:
        if not isinstance(data, Mapping):
            return handler(data)
        file = data.get("file")
        self = handler({**data, "file": IN_MEMORY} if is_frame(file) else data)
        self._read(file, info)
        return self

    def _read(self, file: Any, info: ValidationInfo) -> None:
        for key in "size", "output":
            if getattr(self, key) and getattr(self, f"{key}_column") is not None:
                raise ValueError(f"has both {key} and {key}_column. Give one of them.")
        options = {key: getattr(self, key) for key in (*LogOptions.model_fields, "holds")}
        columns = self.size_column, self.class_column, self.output_column
        read_as = (options, columns, (info.context or {}).get("time_unit"))
        if isinstance(file, _Read) and file.read_as == read_as:
            self._recording, self._read_as = file.recording, read_as
            return
        frame = file.recording.frame if isinstance(file, _Read) else None
        frame = file if is_frame(file) else frame
        if frame is None and file == IN_MEMORY:
            raise ValueError("replayed data from Python, which a file can only name. Set its file.")
        with spelt_as("key"):
            log = read_arrivals(
                self.file if frame is None else frame, self, self.holds, *columns, lenient=True
            )
        log = log.counted_in(scenario_unit(log, info))
        start = float(log.clock[0] - log.times[0])
        self._recording = Recording(log.one_by_one(), log, start, log.sizes, log.outputs, frame)
        self._read_as = read_as

    @property
    def logged_sizes(self) -> Floats | None:
        return self.recording.sizes

    @property
    def logged_outputs(self) -> Floats | None:
        return self.recording.outputs

    @property
    def logged_classes(self) -> Labels | None:
        return self.recording.classes

    @property
    def batch_rate(self) -> float:
        times = self.recording.values
        return self.rate or len(times) / (float(times[-1]) or 1.0)

    @property
    def pace(self) -> float:
        """How much faster than its log the replay runs."""
        times = self.recording.values
        return self.rate * float(times[-1]) / len(times) if self.rate and times[-1] else 1.0


AnyArrivals = Poisson | Map | Mmpp | Renewal | Profile | Trace
Arrivals = Annotated[
    AnyArrivals,
    one_of(AnyArrivals),
    BeforeValidator(lambda value: {"kind": "trace", "file": value} if is_frame(value) else value),
]
