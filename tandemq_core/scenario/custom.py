"""A law from Python: a SciPy distribution, or a user's own function."""

from contextlib import suppress
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.random import Generator
from pydantic import Field, model_validator

from tandemq_core.scenario.duration import Duration
from tandemq_core.scenario.tables import shown
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import InputError


class Custom(Duration):
    """A scipy.stats distribution of either interface, or a function (rng, n) -> array.

    Files only name it.
    """

    kind: Literal["python"] = "python"
    name: str
    source: Any = Field(default=None, repr=False)

    @model_validator(mode="after")
    def _draws(self) -> Self:
        if not is_python_law(self.source):
            raise ValueError(f"is the Python law {self.name}, which a file can only name.")
        self.sample(np.random.default_rng(0), 16)
        return self

    def sample(self, rng: Generator, n: int) -> Floats:
        try:
            draws = np.array(self._drawn(rng, n), dtype=float)
        except Exception as error:
            raise InputError(f"the law {self.name} failed to draw: {error!r}") from error
        if draws.shape != (n,):
            raise InputError(f"the law {self.name} must give {n} draws, not shape {draws.shape}.")
        if len(bad := draws[~(np.isfinite(draws) & (draws >= 0))]):
            raise InputError(f"the law {self.name} drew {bad[0]:g}, which is not a duration.")
        return draws

    def _drawn(self, rng: Generator, n: int) -> Any:
        if _is_random_variable(self.source):
            return self.source.sample(n, rng=rng)
        if hasattr(self.source, "rvs"):
            return self.source.rvs(size=n, random_state=rng)
        return self.source(rng, n)

    @cached_property
    def _moments(self) -> tuple[float, float]:
        if _is_random_variable(self.source):
            found = self.source.mean(), self.source.variance()
        elif hasattr(self.source, "stats"):
            found = self.source.stats(moments="mv")
        else:
            draws = self.sample(np.random.default_rng(0), 100_000)
            found = draws.mean(), draws.var()
        mean, variance = np.nan_to_num(found, nan=np.inf, posinf=np.inf)
        return float(mean), float(variance)

    def moments(self) -> tuple[float, float]:
        return self._moments

    @property
    def has_known_mean(self) -> bool:
        return _is_random_variable(self.source) or hasattr(self.source, "stats")

    def tail_share(self, power: int, rarest: float) -> float:
        """From a distribution's quantiles, as far out as they are finite. A function has none."""
        upper_quantile = getattr(self.source, "isf", None) or getattr(self.source, "iccdf", None)
        if upper_quantile is None:
            return 0.0
        mean, variance = self.moments()
        depths = np.linspace(0, 24, 49)
        chances = rarest * np.exp(-depths)
        terms = np.nan_to_num(chances * upper_quantile(chances) ** power, posinf=0)
        whole = mean if power == 1 else variance + mean * mean
        return min(float(np.trapezoid(terms, depths)) / whole, 1.0)

    def to_dict(self) -> dict[str, Any]:
        return {"kind": self.kind, "name": self.name}


def is_python_law(value: Any) -> bool:
    return hasattr(value, "rvs") or _is_random_variable(value) or callable(value)


def _is_random_variable(value: Any) -> bool:
    """Of SciPy's newer interface, whose classes have no public base."""
    return hasattr(value, "sample") and hasattr(value, "iccdf")


def as_law(value: Any) -> Any:
    """Wrap a law from Python, and refuse a bare number."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        raise ValueError(
            f"is the bare number {shown(value)}, which could be a mean or a rate. Write a law,"
            f' such as {{ kind = "exponential", mean = {shown(value)} }}.'
        )
    if not is_python_law(value):
        return value
    name = getattr(value, "__name__", type(value).__name__)
    with suppress(AttributeError, TypeError):  # no support, or parameters that drawing will miss
        if value.support()[0] < 0:
            raise ValueError("has negative values, and a duration has none. Truncate the law.")
    if hasattr(value, "dist"):
        settings = [*map(str, value.args), *(f"{key}={x}" for key, x in value.kwds.items())]
        name = f"scipy.stats.{value.dist.name}({', '.join(settings)})"
    elif _is_random_variable(value):
        name = " ".join(str(value).split())
    return {"kind": "python", "name": name, "source": value}
