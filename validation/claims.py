"""Values to be checked: our solver's, someone else's, or a paper's table."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from analytic import Solution
from tandemq_core.scenario.measures import distributions_of, measures_of, needs_tagging, remedy_for
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.percentiles import TIMES
from tandemq_core.scenario.tables import nearest, shown, suggestion
from tandemq_core.scenario.workload import Workload
from tandemq_core.support.arrays import Floats
from tandemq_core.support.checks import above_one
from tandemq_core.support.errors import InputError
from tandemq_core.support.estimate import Estimate
from tandemq_core.support.spelling import option

USUAL_PERCENTS = (50, 90, 95, 99)
_NO_VALUES = 'There are no values to check. Write {"measures": {"p_loss": {"value": 0.25}}}.'
# The keys that a file may have beside its measures, and a measure beside its value. Any other is
# listed as unchecked. Of these, only the first two lines hold claims.
_KEYS_OF_A_FILE = {
    "measures", "distributions", "exact_distributions", "percentiles",
    "bins", "horizon", "period",
    "format", "version", "doubts", "notes", "read", "scenario", "solver", "run", "gains",
    "verdict", "summary", "inputs", "unchecked",
}  # fmt: skip
_KEYS_OF_A_BIN = {"start", "end", "measures", "verdict"}
_KEYS_OF_A_VALUE = {"value", "tolerance", "error", "exact", "low", "high", "verdict", "resolution"}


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
    untested: Sequence[str] = ()  # the keys of a file for which there is no test
    are_solvers: bool = False  # our own solver's, found now or stored
    cover_all: bool = False  # every measure is shown, whether it has a claim or not


def solvers_claims(solution: Solution) -> Claims:
    """All that our own solver found."""

    def claimed(estimates: Mapping[Any, Estimate]) -> dict[Any, Claim]:
        return {name: Claim(exact.value, exact.half_width) for name, exact in estimates.items()}

    percentiles = {
        (time, percent): exact
        for time, usual in solution.percentiles.items()
        for percent, exact in usual.items()
    }
    return Claims(
        claimed(solution.estimates),
        solution.distributions,
        claimed(percentiles),
        [claimed(span.estimates) for span in solution.bins],
        are_solvers=True,
        cover_all=True,
    )


def users_claims(values: Any, scenario: Scenario, empty: bool) -> Claims:
    """All that a file or a mapping claims. `empty` says that the run starts empty."""
    if isinstance(values, Mapping) and "measures" not in values:
        parts = {key: values[key] for key in ("distributions", "percentiles") if key in values}
        measures = {name: entry for name, entry in values.items() if name not in parts}
        values = {"measures": measures, **parts}
    if not isinstance(values, Mapping):
        raise InputError(_NO_VALUES)
    distributions = read_distributions(values, scenario)
    usual, others = _read_percentiles(values, scenario)
    has_measures = values["measures"] or not (distributions or usual or others)
    measures = read_claims(values, scenario) if has_measures else {}
    if twice := [name for name in others if measures.get(name, others[name]) != others[name]]:
        raise InputError(f"{twice[0]} has one value among the measures, and another below them.")
    claims = Claims(measures | others, distributions, usual, are_solvers=bool(values.get("solver")))
    claims = _with_clock(claims, values, scenario, empty)
    return replace(claims, untested=list(dict.fromkeys(_untested(values, bool(claims.bins)))))


def _untested(values: Mapping[str, Any], with_bins: bool) -> Iterator[str]:
    """The keys that nothing here reads, by their paths."""
    yield from (str(key) for key in values if key not in _KEYS_OF_A_FILE)
    bins = values["bins"] if with_bins else []
    yield from (f"bins.{key}" for span in bins for key in span if key not in _KEYS_OF_A_BIN)
    for view in (values, *bins):
        for name, entry in (view["measures"] or {}).items():
            if _is_stored_share(name, entry) and "exact_distributions" not in values:
                yield name
            elif isinstance(entry, Mapping):
                yield from (f"{name}.{key}" for key in entry if key not in _KEYS_OF_A_VALUE)


def _with_clock(
    claims: Claims, values: Mapping[str, Any], scenario: Scenario, empty: bool
) -> Claims:
    """Add the horizon and the bins. A result that followed the clock names its horizon or period.

    Bins with neither are those of a period, unless there is none or the run starts `empty`.
    """
    is_named = bool({"horizon", "period"} & values.keys())
    if not is_named and "verdict" in values:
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


def _read_percentiles(
    values: Mapping[str, Any], scenario: Scenario
) -> tuple[dict[tuple[str, int], Claim], dict[str, Claim]]:
    """The usual ones by time and percent, and any others as measures.

    Those of a stored validation are estimates, and claim nothing.
    """
    given = {} if "verdict" in values else values.get("percentiles") or {}
    if not (isinstance(given, Mapping) and all(isinstance(own, Mapping) for own in given.values())):
        raise InputError(
            'percentiles must be as in {"time_in_system": {"50": 9.2, "99": 34.7}}, and of'
            f" {', '.join(TIMES)}."
        )
    entries = {f"{time}_p{at}": entry for time, own in given.items() for at, entry in own.items()}
    try:
        others = read_claims(entries, scenario) if entries else {}
    except InputError as mistake:
        raise InputError(f"In percentiles: {mistake}") from None
    usual = {
        (time, percent): others.pop(name)
        for time in TIMES
        for percent in USUAL_PERCENTS
        if (name := f"{time}_p{percent}") in others
    }
    return usual, others


def read_claims(values: Any, scenario: Scenario) -> dict[str, Claim]:
    """From {name: value}, {name: {"value", "tolerance"}}, or a whole result of `solve`."""
    if isinstance(values, Mapping) and "measures" in values:
        values = values["measures"]
    if not isinstance(values, Mapping) or not values:
        raise InputError(_NO_VALUES)
    names = [measure.name for measure in measures_of(scenario, values)]
    claims = {}
    mistakes = []
    for name, entry in values.items():
        if _is_stored_share(name, entry):
            continue
        try:
            if name not in names:
                hint = remedy_for(str(name), names) or suggestion(name, names)
                raise InputError(f"is not a measure of this scenario. {hint}")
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


def _is_stored_share(name: Any, entry: Any) -> bool:
    """A stored validation has the likely values of its distributions among its measures too."""
    return str(name).startswith("P(") and isinstance(entry, Mapping) and "verdict" in entry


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


def read_distributions(values: Mapping[str, Any], scenario: Scenario) -> dict[str, Floats]:
    """The distributions in a result of `solve`, if it has any."""
    given = (
        values.get("exact_distributions")
        or ("verdict" not in values and values.get("distributions"))
        or {}
    )
    if not isinstance(given, Mapping):
        raise InputError("distributions must hold a list of probabilities for each name.")
    known = distributions_of(scenario)
    for name, shares in given.items():
        if name not in known:
            raise InputError(f"{name} has no distribution here. {suggestion(name, known)}")
        if not (isinstance(shares, list | tuple | np.ndarray) and all(map(_is_finite, shares))):
            raise InputError(f"distributions.{name} must be a list: P(0), P(1) and so on.")
    return {name: np.array(shares, float) for name, shares in given.items()}


def _is_finite(value: Any) -> bool:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    return is_number and abs(value if isinstance(value, int) else float(value)) < 1e300
