"""Values to be checked: our solver's, someone else's, or a paper's table."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from analytic import Solution, SolutionInTime
from tandemq_core.scenario.measures import DISTRIBUTIONS, measures_of, needs_tagging
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.percentiles import TIMES
from tandemq_core.scenario.tables import nearest, shown, suggestion
from tandemq_core.scenario.workload import Workload
from tandemq_core.support.arrays import Floats
from tandemq_core.support.checks import above_one
from tandemq_core.support.errors import InputError
from tandemq_core.support.estimate import Estimate
from tandemq_core.support.spelling import option


class Claim(NamedTuple):
    """None claims that the measure is undefined. A rounded value has an absolute tolerance."""

    value: float | None
    tolerance: float = 0.0


@dataclass(frozen=True)
class Claims:
    """All that is to be checked. With a `horizon`, the system starts empty."""

    measures: Mapping[str, Claim]
    distributions: Mapping[str, Floats] = field(default_factory=dict)
    percentiles: Mapping[tuple[str, int], Claim] = field(default_factory=dict)  # by time, percent
    bins: Sequence[Mapping[str, Claim]] = ()
    width: float | None = None  # of the bins
    horizon: float | None = None


def solvers_claims(solution: Solution | SolutionInTime) -> Claims:
    def claimed(estimates: Mapping[Any, Estimate]) -> dict[Any, Claim]:
        return {name: Claim(one.value, one.half_width) for name, one in estimates.items()}

    usual = getattr(solution, "percentiles", {})
    return Claims(
        claimed(solution.estimates),
        getattr(solution, "distributions", {}),
        claimed({(time, at): one for time, own in usual.items() for at, one in own.items()}),
        [claimed(one.estimates) for one in getattr(solution, "bins", ())],
    )


def users_claims(values: Any, scenario: Scenario, distributions: bool, empty: bool) -> Claims:
    """A result of `solve` that followed the clock names its horizon or its period.

    Bins with neither are those of a period, unless there is none or the run starts `empty`.
    """
    claims = Claims(read_claims(values, scenario))
    if distributions:
        spread = read_distributions(values)
        claims = replace(claims, distributions=spread, percentiles=_read_percentiles(values))
    is_named = bool({"horizon", "period"} & values.keys())
    if "measures" not in values or (not is_named and "verdict" in values):
        return claims
    horizon = values.get("horizon")
    if horizon is not None and not (_is_finite(horizon) and horizon > 0):
        raise InputError(f"The values' horizon is {shown(horizon)}, and must be a time above 0.")
    bins = values.get("bins") or []
    if not (isinstance(bins, list | tuple) and all(map(_is_bin, bins))):
        raise InputError('bins must be a list of {"start": 0, "end": 60, "measures": {...}}.')
    if bins and not is_named and (empty or not scenario.timetables):
        horizon = bins[-1]["end"]
    elif bins and not horizon and empty:
        raise InputError(
            "The values are those of the periodic steady state, and the run would start empty."
            f" Give {option('warmup', 'auto')}."
        )
    width = bins[0]["end"] if bins else None
    end = horizon or Workload.of(scenario).period
    if bins and not (end and math.isclose(bins[-1]["end"], end)):
        raise InputError("The values' bins must cover their horizon, or else the period.")
    each = []
    for index, one in enumerate(bins):
        if not math.isclose(one["start"], index * bins[0]["end"]):
            raise InputError(
                f"Bin {index + 1} starts at {one['start']:g}. The bins must be of one width, and"
                " follow each other from 0."
            )
        try:
            each.append(read_claims(one, scenario) if one["measures"] else {})
        except InputError as mistake:
            raise InputError(f"In bin {index + 1}: {mistake}") from None
    return replace(claims, bins=each, width=width, horizon=horizon)


def _is_bin(entry: Any) -> bool:
    if not (isinstance(entry, Mapping) and "measures" in entry):
        return False
    start, end = entry.get("start"), entry.get("end")
    return _is_finite(start) and _is_finite(end) and start < end  # type: ignore[operator]


def _read_percentiles(values: Any) -> dict[tuple[str, int], Claim]:
    """The usual ones, from a result of `solve`. Those of a stored validation are estimates."""
    given = {} if "verdict" in values else values.get("percentiles") or {}
    with suppress(AttributeError, ValueError, InputError):
        found = {
            (time, int(at)): _claim(one) for time, own in given.items() for at, one in own.items()
        }
        if all(time in TIMES and at in (50, 90, 95, 99) for time, at in found):
            return found
    raise InputError(
        'percentiles must be as in {"time_in_system": {"50": 9.2, "99": 34.7}}: of'
        f" {', '.join(TIMES)}, at 50, 90, 95 or 99. Give any other among the measures."
    )


def read_claims(values: Any, scenario: Scenario) -> dict[str, Claim]:
    """From {name: value}, {name: {"value", "tolerance"}}, or a whole result of `solve`."""
    if isinstance(values, Mapping) and "measures" in values:
        values = values["measures"]
    if not isinstance(values, Mapping) or not values:
        raise InputError(
            'There are no values to check. Write {"measures": {"p_loss": {"value": 0.25}}}.'
        )
    names = [measure.name for measure in measures_of(scenario, values)]
    claims = {}
    mistakes = []
    for name, entry in values.items():
        if str(name).startswith("P(") and isinstance(entry, Mapping) and "verdict" in entry:
            continue  # a stored validation has it among its distributions too
        try:
            if name not in names:
                raise InputError(f"is not a measure of this scenario. {suggestion(name, names)}")
            if _had_no_vote(entry) and (needs_tagging(name) or entry.get("value") is not None):
                continue
            claims[name] = claim = _claim(entry)
            if name.startswith("p_") and claim.value and 1.5 < claim.value <= 100:
                raise InputError(f"is {claim.value:g}, and {above_one(claim.value)}")
        except InputError as mistake:
            mistakes.append(f"{name} {mistake}")
    if mistakes:
        raise InputError("\n".join(mistakes))
    return claims


def _had_no_vote(entry: Any) -> bool:
    """In a stored validation, a measure with no exact value claims nothing."""
    return (
        isinstance(entry, Mapping)
        and entry.get("verdict", "") is None
        and entry.get("exact") is None
    )


def _claim(entry: Any) -> Claim:
    if not isinstance(entry, Mapping):
        entry = {"value": getattr(entry, "value", entry)}
    if "value" not in entry:
        raise InputError('needs a "value".')
    for key in entry:
        if key != "tolerance" and nearest(key, ["tolerance"]):
            raise InputError(f"has the unknown key {key}. Did you mean tolerance?")
    if {"low", "high"} <= entry.keys() and not {"exact", "tolerance"} & entry.keys():
        raise InputError("is an estimate. Give it a tolerance, or use `compare` on the scenarios.")
    # A stored validation holds the solver's value under "exact".
    value = entry.get("exact", entry["value"])
    tolerance = entry.get("tolerance") or entry.get("error") or 0
    if value is not None and not _is_finite(value):
        raise InputError(f"is {shown(value)}, and must be a number, or null if it is undefined.")
    if not _is_finite(tolerance) or tolerance < 0:
        raise InputError(f"has the tolerance {shown(tolerance)}, which must be 0 or more.")
    return Claim(None if value is None else float(value), float(tolerance))


def read_distributions(values: Any) -> dict[str, Floats]:
    """The distributions in a result of `solve`, if it has any."""
    given = (
        values.get("exact_distributions")
        or ("verdict" not in values and values.get("distributions"))
        or {}
    )
    if not isinstance(given, Mapping):
        raise InputError("distributions must hold a list of probabilities for each name.")
    for name, shares in given.items():
        if name not in DISTRIBUTIONS:
            raise InputError(f"{name} has no distribution. {suggestion(name, DISTRIBUTIONS)}")
        if not (isinstance(shares, list | tuple | np.ndarray) and all(map(_is_finite, shares))):
            raise InputError(f"distributions.{name} must be a list: P(0), P(1) and so on.")
    return {name: np.array(shares, float) for name, shares in given.items()}


def _is_finite(value: Any) -> bool:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    return is_number and abs(value if isinstance(value, int) else float(value)) < 1e300
