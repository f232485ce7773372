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
    """A frozen scipy.stats distribution, or a function (rng, n) -> array. Files only name it."""

    kind: Literal["python"] = "python"
    name: str
    source: Any = Field(default=None, repr=False)

    @model_validator(mode="after")
    def _draws(self) -> Self:
        if not _is_python_law(self.source):
            raise ValueError(f"is the Python law {self.name}, which a file can only name.")
        self.sample(np.random.default_rng(0), 16)
        return self

    def sample(self, rng: Generator, n: int) -> Floats:
        try:
            frozen = hasattr(self.source, "rvs")
            drawn = self.source.rvs(size=n, random_state=rng) if frozen else self.source(rng, n)
            draws = np.array(drawn, dtype=float)
        except Exception as error:
            raise InputError(f"the law {self.name} failed to draw: {error!r}") from error
        if draws.shape != (n,):
            raise InputError(f"the law {self.name} must give {n} draws, not shape {draws.shape}.")
        if len(bad := draws[~(np.isfinite(draws) & (draws >= 0))]):
            raise InputError(f"the law {self.name} drew {bad[0]:g}, which is not a duration.")
        return draws

    @cached_property
    def _moments(self) -> tuple[float, float]:
        if hasattr(self.source, "stats"):
            found = self.source.stats(moments="mv")
            mean, variance = np.nan_to_num(found, nan=np.inf, posinf=np.inf)
            return float(mean), float(variance)
        draws = self.sample(np.random.default_rng(0), 100_000)
        return float(draws.mean()), float(draws.var())

    def moments(self) -> tuple[float, float]:
        return self._moments

    def tail_share(self, power: int, rarest: float) -> float:
        """From a distribution's quantiles, as far out as they are finite. A function has none."""
        if not hasattr(self.source, "isf"):
            return 0.0
        mean, variance = self.moments()
        depths = np.linspace(0, 24, 49)
        chances = rarest * np.exp(-depths)
        terms = np.nan_to_num(chances * self.source.isf(chances) ** power, posinf=0)
        whole = mean if power == 1 else variance + mean * mean
        return min(float(np.trapezoid(terms, depths)) / whole, 1.0)

    def to_dict(self) -> dict[str, Any]:
        return {"kind": self.kind, "name": self.name}


def _is_python_law(value: Any) -> bool:
    return hasattr(value, "rvs") or callable(value)


def as_law(value: Any) -> Any:
    """Wrap a law from Python, and refuse a bare number."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        raise ValueError(
            f"is the bare number {shown(value)}, which could be a mean or a rate. Write a law,"
            f' such as {{ kind = "exponential", mean = {shown(value)} }}.'
        )
    if not _is_python_law(value):
        return value
    name = getattr(value, "__name__", type(value).__name__)
    with suppress(AttributeError, TypeError):  # no support, or parameters that drawing will miss
        if value.support()[0] < 0:
            raise ValueError("has negative values, and a duration has none. Truncate the law.")
    if hasattr(value, "dist"):
        settings = [*map(str, value.args), *(f"{key}={x}" for key, x in value.kwds.items())]
        name = f"scipy.stats.{value.dist.name}({', '.join(settings)})"
    return {"kind": "python", "name": name, "source": value}
