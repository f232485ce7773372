"""Laws of a duration. Each is written once, here, and serves both simulators and the solver."""

import math
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.random import Generator
from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from tandemq_core.logs import LogOptions, read_durations
from tandemq_core.markov import PhaseType, choose
from tandemq_core.scenario.custom import Custom, as_law
from tandemq_core.scenario.duration import Duration
from tandemq_core.scenario.matrices import PER_PHASE, Shares, Subgenerator
from tandemq_core.scenario.recorded import Recorded, Recording, scenario_unit
from tandemq_core.scenario.tables import Positive, number, one_of, shown
from tandemq_core.scenario.times import NOT_A_TIME, PositiveTime, Rate, Time
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats
from tandemq_core.support.spelling import spelt_as
from tandemq_core.support.units import conversion

Variation = Annotated[float, Field(gt=0), number(1e-6, 1e3, zero=False)]


class Exponential(Duration):
    """Memoryless, given by its mean or its rate."""

    kind: Literal["exponential"] = "exponential"
    mean: PositiveTime | None = None
    rate: Rate | None = None

    @model_validator(mode="after")
    def _mean_or_rate(self) -> Self:
        if (self.mean is None) == (self.rate is None):
            raise ValueError("needs either a mean or a rate, and not both.")
        if self.rate and self.rate < limits.SMALLEST:
            raise ValueError(f"has a rate below the limit of {limits.SMALLEST:g}.")
        return self

    def sample(self, rng: Generator, n: int) -> Floats:
        return rng.standard_exponential(n) * self.expectation

    def moments(self) -> tuple[float, float]:
        mean = self.mean or (1 / self.rate if self.rate else math.inf)
        return mean, mean * mean

    def phase_type(self) -> PhaseType:
        return PhaseType(np.ones(1), np.array([[-(self.rate or 1 / self.expectation)]]))


class Erlang(Duration):
    """Equal exponential phases in a row."""

    kind: Literal["erlang"] = "erlang"
    phases: Annotated[int, Field(ge=1), number(1, limits.PHASES, whole=True)]
    mean: PositiveTime

    def sample(self, rng: Generator, n: int) -> Floats:
        return rng.gamma(self.phases, self.mean / self.phases, n)

    def moments(self) -> tuple[float, float]:
        return self.mean, self.mean**2 / self.phases

    def phase_type(self) -> PhaseType:
        steps = np.eye(self.phases, k=1) - np.eye(self.phases)
        return PhaseType(np.eye(1, self.phases)[0], steps * (self.phases / self.mean))


class Hyperexponential(Duration):
    """One of several exponential laws, picked by chance."""

    kind: Literal["hyperexponential"] = "hyperexponential"
    probabilities: Shares
    means: Annotated[tuple[PositiveTime, ...], PER_PHASE]

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if len(self.means) != len(self.probabilities):
            raise ValueError("needs as many means as probabilities.")
        return self

    def sample(self, rng: Generator, n: int) -> Floats:
        means = np.array(self.means)[choose(rng, np.array(self.probabilities), n)]
        return np.asarray(means * rng.standard_exponential(n))

    def moments(self) -> tuple[float, float]:
        return _phase_moments(self.phase_type())

    def phase_type(self) -> PhaseType:
        return PhaseType(np.array(self.probabilities), np.diag(-1 / np.array(self.means)))


class Phases(Duration):
    """Any phase-type law: it starts by beta, and moves by S until it leaves."""

    kind: Literal["phase_type"] = "phase_type"
    beta: Shares
    S: Subgenerator

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if len(self.beta) != len(self.S):
            raise ValueError(f"has {len(self.beta)} entries in beta, but {len(self.S)} rows in S.")
        return self

    def sample(self, rng: Generator, n: int) -> Floats:
        return self.phase_type().sample(rng, n)

    def moments(self) -> tuple[float, float]:
        return _phase_moments(self.phase_type())

    def phase_type(self) -> PhaseType:
        return PhaseType(np.array(self.beta), np.array(self.S))


def _phase_moments(phases: PhaseType) -> tuple[float, float]:
    mean = float(phases.moment(1))
    return mean, float(phases.moment(2)) - mean * mean


class Deterministic(Duration):
    """Always the same."""

    kind: Literal["deterministic"] = "deterministic"
    value: Time

    def sample(self, rng: Generator, n: int) -> Floats:
        return np.full(n, self.value)

    def moments(self) -> tuple[float, float]:
        return self.value, 0.0


class Uniform(Duration):
    """Anywhere from low to high."""

    kind: Literal["uniform"] = "uniform"
    low: Time
    high: Time

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low > self.high:
            raise ValueError(f"has low ({self.low:g}) above high ({self.high:g}). Swap them.")
        return self

    def sample(self, rng: Generator, n: int) -> Floats:
        return rng.uniform(self.low, self.high, n)

    def moments(self) -> tuple[float, float]:
        return (self.low + self.high) / 2, (self.high - self.low) ** 2 / 12


class Triangular(Duration):
    """From low to high, and most often near the mode."""

    kind: Literal["triangular"] = "triangular"
    low: Time
    mode: Time
    high: Time

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not self.low <= self.mode <= self.high or self.low == self.high:
            raise ValueError("needs low <= mode <= high, with low below high.")
        return self

    def sample(self, rng: Generator, n: int) -> Floats:
        return rng.triangular(self.low, self.mode, self.high, n)

    def moments(self) -> tuple[float, float]:
        rise, width = self.mode - self.low, self.high - self.low
        return self.low + (rise + width) / 3, (rise**2 + width**2 - rise * width) / 18


class _MeanAndSpread(Duration):
    mean: PositiveTime
    cv: Variation

    def moments(self) -> tuple[float, float]:
        return self.mean, (self.mean * self.cv) ** 2


class Gamma(_MeanAndSpread):
    """By its mean and cv, the standard deviation over the mean."""

    kind: Literal["gamma"] = "gamma"

    def sample(self, rng: Generator, n: int) -> Floats:
        return rng.gamma(self.cv**-2, self.mean * self.cv**2, n)

    def tail_share(self, power: int, rarest: float) -> float:
        from scipy.special import gammaincc, gammainccinv

        return float(gammaincc(self.cv**-2 + power, gammainccinv(self.cv**-2, rarest)))


class Lognormal(_MeanAndSpread):
    """By the mean and cv of the duration itself, not of its logarithm."""

    kind: Literal["lognormal"] = "lognormal"

    def sample(self, rng: Generator, n: int) -> Floats:
        spread = math.log1p(self.cv**2)
        return self.mean * np.exp(math.sqrt(spread) * rng.standard_normal(n) - spread / 2)

    def tail_share(self, power: int, rarest: float) -> float:
        from scipy.special import ndtr, ndtri

        return float(ndtr(power * math.sqrt(math.log1p(self.cv**2)) + ndtri(rarest)))


class Weibull(_MeanAndSpread):
    """By its mean and cv, the standard deviation over the mean."""

    kind: Literal["weibull"] = "weibull"

    @cached_property
    def power(self) -> float:
        """One over the shape: the x with Γ(1 + 2x) / Γ(1 + x)² = 1 + cv²."""
        from scipy.optimize import brentq

        def excess(x: float) -> float:
            return math.lgamma(1 + 2 * x) - 2 * math.lgamma(1 + x) - math.log1p(self.cv**2)

        return float(brentq(excess, 0, 50, xtol=1e-15))

    def sample(self, rng: Generator, n: int) -> Floats:
        return self.mean / math.gamma(1 + self.power) * rng.standard_exponential(n) ** self.power

    def tail_share(self, power: int, rarest: float) -> float:
        from scipy.special import gammaincc

        return float(gammaincc(1 + power * self.power, -math.log(rarest)))


class Pareto(Duration):
    """A heavy tail: P(X > x) = (least / x)^shape, where least = mean (shape - 1) / shape."""

    kind: Literal["pareto"] = "pareto"
    mean: PositiveTime
    shape: Positive

    @field_validator("shape")
    @classmethod
    def _has_a_mean(cls, shape: float) -> float:
        if shape <= 1:
            raise ValueError(f"is {shape:g}, and must be above 1, or the law has no mean.")
        return shape

    def sample(self, rng: Generator, n: int) -> Floats:
        return self.mean * (1 - 1 / self.shape) * np.exp(rng.standard_exponential(n) / self.shape)

    def moments(self) -> tuple[float, float]:
        finite = self.shape > 2
        return self.mean, self.mean**2 / (self.shape * (self.shape - 2)) if finite else math.inf

    def tail_share(self, power: int, rarest: float) -> float:
        return float(rarest ** max(1 - power / self.shape, 0))


class Empirical(Duration, Recorded):
    """One of the given values, or of those in a column of a file, each equally likely."""

    kind: Literal["empirical"] = "empirical"
    values: Annotated[tuple[Time, ...], Field(min_length=1)] | None = None

    @model_validator(mode="after")
    def _read(self, info: ValidationInfo) -> Self:
        if (self.values is None) == (self.file is None):
            raise ValueError("needs either values or a file, and not both.")
        if self.values:
            self._recording = Recording(np.array(self.values))
            idle = [key for key in LogOptions.model_fields if getattr(self, key) is not None]
            self._recording.notes = tuple(f"{key} changed nothing, with no file." for key in idle)
            return self
        with spelt_as("key"):
            log = read_durations(self.file, self, lenient=True)
        factor = conversion(log.unit, scenario_unit(log, info))
        self._recording = Recording(log.values * factor, log)
        return self

    def sample(self, rng: Generator, n: int) -> Floats:
        return rng.choice(self.recording.values, n)

    def moments(self) -> tuple[float, float]:
        return float(self.recording.values.mean()), float(self.recording.values.var())

    def tail_share(self, power: int, rarest: float) -> float:
        terms = self.recording.values**power
        count = rarest * len(terms)
        first = len(terms) - math.ceil(count)
        largest = np.partition(terms, first)[first:]  # its least comes first, and counts in part
        return float((largest.sum() - (len(largest) - count) * largest[0]) / (terms.sum() or 1))


def never_ends(law: object) -> bool:
    return isinstance(law, Exponential) and law.rate == 0


def must_end(law: Any) -> Any:
    if never_ends(law):
        raise ValueError("has rate 0, so it would never end. Give a rate above 0.")
    return law


def _takes_time(law: Duration) -> Duration:
    if law.expectation < limits.SMALLEST:
        raise ValueError("has a mean of 0, and must take some time.")
    return law


def _as_size_law(value: Any) -> Any:
    if isinstance(value, int | float) and not isinstance(value, bool):
        raise ValueError(
            f"is the bare number {shown(value)}, and must be a law of sizes from 0 up, such as"
            ' { kind = "deterministic", value = 2 }.'
        )
    return as_law(value)


AnyLaw = (
    Exponential
    | Erlang
    | Hyperexponential
    | Phases
    | Deterministic
    | Uniform
    | Triangular
    | Gamma
    | Lognormal
    | Weibull
    | Pareto
    | Empirical
    | Custom
)
PatienceLaw = Annotated[AnyLaw, one_of(AnyLaw, as_law)]  # may have rate 0: nobody gives up
Law = Annotated[PatienceLaw, AfterValidator(must_end)]
PositiveLaw = Annotated[Law, AfterValidator(_takes_time)]
SizeLaw = Annotated[AnyLaw, one_of(AnyLaw, _as_size_law, NOT_A_TIME), AfterValidator(must_end)]
