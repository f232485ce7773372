"""Values to be checked: our solver's, someone else's, or a paper's table."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from tandemq_core.scenario.measures import DISTRIBUTIONS, measures_of, needs_tagging
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.tables import nearest, shown, suggestion
from tandemq_core.support.arrays import Floats
from tandemq_core.support.checks import above_one
from tandemq_core.support.errors import InputError


class Claim(NamedTuple):
    """None claims that the measure is undefined. A rounded value has an absolute tolerance."""

    value: float | None
    tolerance: float = 0.0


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
        try:
            if name not in names:
                raise InputError(f"is not a measure of this scenario. {suggestion(name, names)}")
            if needs_tagging(name) and _had_no_vote(entry):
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
    return isinstance(entry, Mapping) and entry.get("verdict", "") is None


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
    tolerance = entry.get("tolerance") or 0
    if value is not None and not _is_finite(value):
        raise InputError(f"is {shown(value)}, and must be a number, or null if it is undefined.")
    if not _is_finite(tolerance) or tolerance < 0:
        raise InputError(f"has the tolerance {shown(tolerance)}, which must be 0 or more.")
    return Claim(None if value is None else float(value), float(tolerance))


def read_distributions(values: Any) -> dict[str, Floats]:
    """The distributions in a result of `solve`, if it has any."""
    given = values.get("exact_distributions") or values.get("distributions") or {}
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
