"""Laws that are phase-type under another name, rewritten so that the solver sees their phases.

Only the solver rewrites them. The simulator draws each law as it was given.
"""

import math
from typing import Any, TypeVar

import numpy as np

from tandemq_core.markov import reachable
from tandemq_core.scenario.contents import Linear
from tandemq_core.scenario.custom import Custom
from tandemq_core.scenario.duration import Duration
from tandemq_core.scenario.groups import Scaled, Slowest
from tandemq_core.scenario.laws import Erlang, Exponential, Gamma, Weibull
from tandemq_core.scenario.tables import Table
from tandemq_core.support import limits

T = TypeVar("T", bound=Table)

ROUNDING = 1e-12  # two numbers this close are taken to be equal
_SCIPY_GAMMAS = ("expon", "erlang", "gamma", "chi2")


def in_phases(table: T) -> T:
    """The table with each such law inside it rewritten; the same object if it has none."""
    changes = {}
    for key, value in table:
        needs_one_phase = key in ("patience", "delay") or isinstance(table, Slowest)
        if (new := _rewritten(value, needs_one_phase)) is not value:
            changes[key] = new
    return table.model_copy(update=changes) if changes else table


def _rewritten(value: Any, needs_one_phase: bool = False) -> Any:
    if isinstance(value, Duration):
        if phases := _erlang_phases(value):
            return Erlang.model_construct(phases=phases, mean=value.expectation)
        if needs_one_phase and _is_exponential_in_disguise(value):
            return Exponential.model_construct(mean=value.expectation)
        return value
    if isinstance(value, Linear) and value.shape and value.base + value.per_member:
        return value if value.reads_sizes else _as_scaled(value)
    if isinstance(value, Table):
        return in_phases(value)
    if isinstance(value, tuple) and value and isinstance(value[0], Table):
        entries = tuple(map(_rewritten, value))
        if any(new is not old for new, old in zip(entries, value, strict=True)):
            return entries
    return value


def _as_scaled(law: Linear) -> Scaled:
    shape = _rewritten(law.shape)
    return Scaled.model_construct(first=law.mean_of(1), per_extra=law.per_member, shape=shape)


def _erlang_phases(law: Duration) -> int | None:
    """The shape of a gamma law, if it is a whole number. A Weibull law of cv 1 has the shape 1."""
    family = _scipy_family(law)
    is_gamma = isinstance(law, Gamma) or family in _SCIPY_GAMMAS
    is_weibull = isinstance(law, Weibull) or family == "weibull_min"
    if not ((is_gamma or is_weibull) and law.scv):
        return None
    shape = 1 / law.scv
    most = limits.PHASES if is_gamma else 1
    phases = round(shape)
    return phases if 1 <= phases <= most and math.isclose(shape, phases, rel_tol=ROUNDING) else None


def _scipy_family(law: Duration) -> str | None:
    """The name of a frozen distribution of scipy.stats, unless it is shifted away from 0."""
    if not isinstance(law, Custom):
        return None
    family: Any = getattr(law.source, "dist", None)
    if type(family).__module__.startswith("scipy.") and law.source.support()[0] == 0:
        return str(family.name)
    return None


def _is_exponential_in_disguise(law: Duration) -> bool:
    """Whether it has several phases, and ends at the same rate in all that it can enter."""
    phases = law.phase_type()
    if not phases or len(phases.S) == 1:
        return False
    exits = phases.exits[reachable(phases.S, phases.beta > 0)]
    return bool(np.allclose(exits, exits[0], rtol=ROUNDING, atol=0))
