"""One exact value against one simulated interval."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal, NamedTuple

from tandemq_core.support.arrays import Floats
from tandemq_core.support.estimate import Estimate
from validation.claims import Claim

Verdict = Literal["agree", "consistent", "disagree", "inconclusive"]

TOO_WIDE = 0.1  # a half-width and a tolerance above this share of the value show too little
WIDE_MISS = 3  # times the reach of an interval that rests on few events
MOST_UNSEEN = 0.5
LIKELIEST, LEAST_SHARE = 20, 1e-3  # the values of a distribution that are compared
RELATIVE, ABSOLUTE = 1e-8, 1e-12  # the solver's promise
NEGLIGIBLE = 1e-6  # a value this close to a constant needs no help from its tolerance


@dataclass(frozen=True, eq=False, repr=False)
class Compared(Estimate):
    """A simulated Estimate, held against an exact value.

    Attributes:
        exact: The solver's value, or the one given. None if there is none, or it is undefined.
        verdict: "agree", "disagree" or "inconclusive". None casts no vote: the measure has no
            exact value, is undefined on both sides, or cannot vary within its bin.
        resolution: The half-width and the tolerance, relative to the exact value; None for a
            constant.
        tolerance: How far the exact value may be off: the solver's error, or the one given.
    """

    exact: float | None = None
    verdict: Verdict | None = None
    resolution: float | None = None
    tolerance: float = 0.0

    _fields = ("exact", "value", "low", "high", "verdict", "resolution")

    def to_dict(self) -> dict[str, Any]:
        return self._asdict()


class ComparedBin(NamedTuple):
    """`verdict` is None if no measure of the bin casts a vote."""

    start: float
    end: float
    estimates: dict[str, Compared]
    verdict: Verdict | None


def check(claim: Claim, estimate: Estimate) -> Compared:
    exact = claim.value
    compared = Compared(**asdict(estimate), exact=exact, tolerance=claim.tolerance)
    if exact is None:
        return compared if estimate.value is None else replace(compared, verdict="disagree")
    if estimate.value is None:
        return replace(compared, verdict="inconclusive")
    slack = claim.tolerance + max(RELATIVE * abs(exact), ABSOLUTE)
    low = -math.inf if estimate.low is None else estimate.low
    high = math.inf if estimate.high is None else estimate.high
    resolution = (estimate.half_width + claim.tolerance) / abs(exact) if exact else math.inf
    matches_constant = estimate.basis == "constant" and abs(estimate.value - exact) <= NEGLIGIBLE
    leeway = estimate.half_width + (0.0 if matches_constant else claim.tolerance)
    verdict: Verdict = "agree"
    if not low - slack <= exact <= high + slack:
        verdict = "disagree"
    elif estimate.unseen or not is_sharp(leeway, exact):
        verdict = "inconclusive"
    measured = estimate.basis != "constant" and math.isfinite(resolution)
    return replace(compared, verdict=verdict, resolution=resolution if measured else None)


def is_sharp(leeway: float, exact: float) -> bool:
    return leeway <= TOO_WIDE * abs(exact) + ABSOLUTE


def check_with_care(claim: Claim, estimate: Estimate, unseen: float = 0.0) -> Compared:
    """For an interval that may rest on few events, and then is too narrow more often than it says.

    Such a one never agrees, and only a wide miss disagrees. Nor does a miss by less than the
    `unseen` share of the value: servers who were busy whenever a run looked may yet be idle.
    """
    compared = check(claim, estimate)
    if claim.value is None or estimate.value is None:
        return compared
    few = estimate.basis == "rare"
    if compared.verdict == "disagree":
        end = estimate.high if claim.value > estimate.value else estimate.low
        reach = abs((end or 0.0) - estimate.value) * (WIDE_MISS if few else 1)
        slack = claim.tolerance + reach + min(unseen, MOST_UNSEEN) * abs(estimate.value)
        if abs(claim.value - estimate.value) > slack:
            return compared
    elif not few:
        return compared
    return replace(compared, verdict="inconclusive")


def check_in_bin(claim: Claim, estimate: Estimate, unseen: float) -> Compared:
    """That nothing happens where nothing can, as in the hours of closing, is no evidence."""
    compared = check_with_care(claim, estimate, unseen)
    rounding = min(claim.tolerance, NEGLIGIBLE) + ABSOLUTE
    nothing = not estimate.value and abs(claim.value or 0) <= rounding
    idle = nothing or (estimate.basis == "constant" and compared.verdict == "agree")
    return replace(compared, verdict=None) if idle and compared.verdict != "disagree" else compared


def is_far_off(share: float, estimate: Estimate) -> bool:
    """Whether a probability misses so widely that the test needs no part of the risk."""
    return check_with_care(Claim(share), replace(estimate, basis="rare")).verdict == "disagree"


def likely_values(distributions: Mapping[str, Floats]) -> dict[tuple[str, int], float]:
    """The part of each distribution that is put to the vote: far tails would only dilute it."""
    return {
        (name, value): float(shares[value])
        for name, shares in distributions.items()
        for value in sorted(shares.argsort()[-LIKELIEST:].tolist())
        if LEAST_SHARE < shares[value] < 1 - LEAST_SHARE
    }
