"""Exact values against simulated intervals that hold together."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from statistics import median
from typing import Any, Literal, NamedTuple

from analytic import Solution, SolutionInTime
from sim import Simulation
from tandemq_core.scenario.percentiles import percentile_named
from tandemq_core.support.arrays import Floats
from tandemq_core.support.estimate import Estimate
from validation.claims import Claim, Claims

Verdict = Literal["agree", "disagree", "inconclusive"]

CONFIDENCE = 0.99
INPUTS_RISK = 0.1  # the share of the false alarms that goes to the tests of the random inputs
TOO_WIDE = 0.1  # a half-width above this share of the value shows too little
WIDE_MISS = 3  # times the reach of an interval that rests on few events
MOST_UNSEEN = 0.5
LIKELIEST, LEAST_SHARE = 20, 1e-3  # the values of a distribution that are compared
RELATIVE, ABSOLUTE = 1e-8, 1e-12  # the solver's promise


@dataclass(frozen=True, eq=False, repr=False)
class Compared(Estimate):
    """A simulated Estimate, held against an exact value.

    Attributes:
        exact: The solver's value, or the one given. None if there is none, or it is undefined.
        verdict: "agree", "disagree" or "inconclusive". None casts no vote: the measure has no
            exact value, is undefined on both sides, or cannot vary within its bin.
        resolution: The half-width relative to the exact value; None for a constant.
    """

    exact: float | None = None
    verdict: Verdict | None = None
    resolution: float | None = None

    _fields = ("exact", "value", "low", "high", "verdict", "resolution")

    def to_dict(self) -> dict[str, Any]:
        return self._asdict()


Rule = Callable[[Claim, Estimate], Compared]


class ComparedBin(NamedTuple):
    """`verdict` is None if no measure of the bin casts a vote."""

    start: float
    end: float
    estimates: dict[str, Compared]
    verdict: Verdict | None


@dataclass(frozen=True)
class Validation:
    verdict: Verdict
    checks: dict[str, Compared]
    summary: str
    solution: Solution | SolutionInTime | None
    simulation: Simulation
    inputs: dict[str, Verdict]  # whether the draws behind the control variates had their means
    bins: tuple[ComparedBin, ...] = ()  # none, unless there were values to hold them against
    horizon: float | None = None  # if the values are those of an empty start


def judge(
    simulation: Simulation,
    claims: Claims | Mapping[str, Claim],
    solution: Solution | SolutionInTime | None = None,
    level: float = CONFIDENCE,
) -> Validation:
    """`level` is the confidence of each of the simulation's intervals."""
    claims = claims if isinstance(claims, Claims) else Claims(claims)
    plan = simulation.plan

    def compared(
        own: Mapping[str, Claim], estimates: Mapping[str, Estimate], rule: Rule
    ) -> dict[str, Compared]:
        return {
            name: Compared(**asdict(found))
            if name not in own
            else (check_with_care if percentile_named(name) and rule is check else rule)(
                own[name], found
            )
            for name, found in estimates.items()
            if solution or name in own or name in plan.measures
        }

    def in_bin(width: float) -> Rule:
        return partial(check_in_bin, unseen=_unseen_share(simulation, width, level))

    whole = partial(check_with_care, unseen=_unseen_share(simulation, plan.horizon, level))
    checks = compared(claims.measures, simulation.estimates, whole if claims.horizon else check)
    for (time, percent), claim in claims.percentiles.items():
        found = simulation.percentiles.get(time, {}).get(percent, Estimate(None, basis="undefined"))
        checks.setdefault(f"{time}_p{percent}", check_with_care(claim, found))
    for (name, value), exact in likely_values(claims.distributions).items():
        shares = simulation.distributions[name]
        found = shares[value] if value < len(shares) else Estimate(0, 0, 1, "rare", unseen=True)
        checks[f"P({name}={value})"] = check(Claim(exact), found)
    bins = []
    for own, (start, end, estimates) in zip(claims.bins, simulation.bins, strict=False):
        each = compared(own, estimates, in_bin(end - start))
        bins.append(ComparedBin(start, end, each, _vote(each.values())))
    inputs = _input_verdicts(simulation)
    in_bins = _vote(one for span in bins for one in span.estimates.values())
    parts = {_vote(checks.values()) or "inconclusive", in_bins, *inputs.values()}
    verdict: Verdict = "agree"
    if "disagree" in parts:
        verdict = "disagree"
    elif "inconclusive" in parts or simulation.doubts:
        verdict = "inconclusive"
    summary = _summary(checks, bins, inputs, simulation.run.confidence)
    biased = isinstance(solution, Solution) and not simulation.steady
    if verdict == "disagree" and (simulation.doubts or biased):
        summary += " The fault may be the run's own: it is not a trusted steady state."
    return Validation(
        verdict, checks, summary, solution, simulation, inputs, tuple(bins), claims.horizon
    )


def _vote(checks: Iterable[Compared]) -> Verdict | None:
    votes = Counter(one.verdict for one in checks if one.verdict)
    if votes["disagree"]:
        return "disagree"
    if votes["inconclusive"] > votes["agree"]:
        return "inconclusive"
    return "agree" if votes["agree"] else None


def _unseen_share(simulation: Simulation, width: float, level: float) -> float:
    """The share of so long a stretch of time that a run can miss altogether.

    n independent looks miss a share s with the chance exp(-n·s): the rule of three, at this level.
    """
    plan = simulation.plan
    stretches = simulation.run.replications * (plan.horizon / plan.period if plan.period else 1)
    looks = stretches * max(1, width / (plan.autocorrelation_time or width))
    return -math.log(1 - level) / looks


def _input_verdicts(simulation: Simulation) -> dict[str, Verdict]:
    """Control variates would make up for a fault in the drawing, so it must be looked for here."""
    chances = simulation.input_chances
    risk = INPUTS_RISK * (1 - simulation.run.confidence) / max(len(chances), 1)
    return {name: "disagree" if chance < risk else "agree" for name, chance in chances.items()}


def check(claim: Claim, estimate: Estimate) -> Compared:
    exact = claim.value
    compared = Compared(**asdict(estimate), exact=exact)
    if exact is None:
        return compared if estimate.value is None else replace(compared, verdict="disagree")
    if estimate.value is None:
        return replace(compared, verdict="inconclusive")
    slack = claim.tolerance + max(RELATIVE * abs(exact), ABSOLUTE)
    low = -math.inf if estimate.low is None else estimate.low
    high = math.inf if estimate.high is None else estimate.high
    resolution = (estimate.half_width + claim.tolerance) / abs(exact) if exact else math.inf
    verdict: Verdict = "agree"
    if not low - slack <= exact <= high + slack:
        verdict = "disagree"
    elif estimate.unseen or estimate.half_width > TOO_WIDE * abs(exact) + ABSOLUTE:
        verdict = "inconclusive"
    measured = estimate.basis != "constant" and math.isfinite(resolution)
    return replace(compared, verdict=verdict, resolution=resolution if measured else None)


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
    nothing = not estimate.value and abs(claim.value or 0) <= claim.tolerance + ABSOLUTE
    idle = nothing or (estimate.basis == "constant" and compared.verdict == "agree")
    return replace(compared, verdict=None) if idle and compared.verdict != "disagree" else compared


def likely_values(distributions: Mapping[str, Floats]) -> dict[tuple[str, int], float]:
    """The part of each distribution that is put to the vote: far tails would only dilute it."""
    return {
        (name, value): float(shares[value])
        for name, shares in distributions.items()
        for value in sorted(shares.argsort()[-LIKELIEST:].tolist())
        if LEAST_SHARE < shares[value] < 1 - LEAST_SHARE
    }


def _summary(
    checks: dict[str, Compared],
    bins: list[ComparedBin],
    inputs: dict[str, Verdict],
    confidence: float,
) -> str:
    def named(verdict: Verdict) -> list[str]:
        return [name for name, one in checks.items() if one.verdict == verdict]

    voters = sum(one.verdict is not None for one in checks.values())
    votes = Counter(one.verdict for span in bins for one in span.estimates.values() if one.verdict)
    in_bins = f", and {votes['agree']:,} of {votes.total():,} values in the bins" if bins else ""
    parts = [
        f"{len(named('agree'))} of {voters} measures agree{in_bins}, with {100 * confidence:g}%"
        " intervals that hold together."
    ]
    if wrong := named("disagree"):
        parts.append(f"Outside its interval: {', '.join(wrong)}.")
    missed = Counter(
        name for span in bins for name, one in span.estimates.items() if one.verdict == "disagree"
    )
    if missed:
        places = (f"{name} in {count:,}" for name, count in missed.items())
        parts.append(f"Outside its interval, of {len(bins):,} bins: {', '.join(places)}.")
    if astray := [name for name, verdict in inputs.items() if verdict == "disagree"]:
        parts.append(f"The random draws missed their known mean: {', '.join(astray)}.")
    if unsure := named("inconclusive"):
        parts.append(f"Seen too little to tell: {', '.join(unsure)}.")
    if votes["inconclusive"]:
        parts.append(f"In the bins, {votes['inconclusive']:,} were seen too little to tell.")
    seen = {name: one.resolution for name, one in checks.items() if one.resolution}
    if seen:
        # A fault of one half-width is caught half the time; one of two, nearly always.
        best = min(seen, key=seen.__getitem__)
        worst = max(seen, key=seen.__getitem__)
        faults = [f"{_percent(2 * seen[best])} in {best}"]
        if len(seen) > 2:
            faults.append(f"{_percent(2 * median(seen.values()))} in a typical measure")
        if worst != best and seen[worst] < 0.5:
            faults.append(f"{_percent(2 * seen[worst])} in {worst}")
        parts.append(f"This run would have seen a fault of {', or '.join(faults)}.")
    if sharp := [
        one.resolution
        for span in bins
        for one in span.estimates.values()
        if one.verdict and one.resolution
    ]:
        parts.append(f"In a bin it would typically take {_percent(2 * median(sharp))}.")
    return " ".join(parts)


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g}%"
