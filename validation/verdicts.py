"""Exact values against simulated intervals that hold together, and the verdict on them all."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import NamedTuple

from analytic import Solution
from sim import Simulation
from tandemq_core.scenario.percentiles import percentile_named
from tandemq_core.support.estimate import Estimate
from validation import summary
from validation.checks import (
    Compared,
    ComparedBin,
    Verdict,
    check,
    check_in_bin,
    check_with_care,
    is_far_off,
    is_sharp,
    likely_values,
)
from validation.claims import Claim, Claims
from validation.summary import Unchecked

CONFIDENCE = 0.99
INPUTS_RISK = 0.1  # the share of the false alarms that goes to the tests of the random inputs

Rule = Callable[[Claim, Estimate], Compared]


class Check(NamedTuple):
    """One of the checks of a scenario that has no exact solution."""

    name: str
    verdict: Verdict
    summary: str


@dataclass(frozen=True)
class Validation:
    verdict: Verdict
    checks: dict[str, Compared]
    tally: str  # how many agree
    grounds: str  # the rest of the summary
    unchecked: dict[str, Unchecked]  # all that was claimed, named or shown, and is not settled
    obstacles: set[Unchecked]  # those of the reasons that keep the whole from agreeing
    solution: Solution | None
    simulation: Simulation
    inputs: dict[str, Verdict]  # whether the draws behind the control variates had their means
    bins: tuple[ComparedBin, ...] = ()  # none, unless there were values to hold them against
    horizon: float | None = None  # if the values are those of an empty start
    consistency: tuple[Check, ...] = ()  # none, unless there was no exact solution

    @property
    def summary(self) -> str:
        return f"{self.tally} {self.grounds}".strip()


def judge(
    simulation: Simulation,
    claims: Claims | Mapping[str, Claim],
    solution: Solution | None = None,
    level: float = CONFIDENCE,
    named: Sequence[str] = (),
) -> Validation:
    """Hold each claim against its estimate. The whole agrees only if all that are `named` do.

    `level` is the confidence of each of the simulation's intervals.
    """
    claims = claims if isinstance(claims, Claims) else Claims(claims)
    measures, bins = _measures(simulation, claims, level)
    checks = _with_percentiles(measures, simulation, claims) | _shares(simulation, claims)
    inputs = input_verdicts(simulation)
    if simulation.plan.pickup_rule and claims.are_solvers:
        checks = _without_verdicts(checks)
        bins = [
            ComparedBin(start, end, _without_verdicts(estimates), "inconclusive")
            for start, end, estimates, _ in bins
        ]
        unchecked = dict.fromkeys(checks, Unchecked.PICKUP_RULE)
        undecided = {}
        obstacles = {Unchecked.PICKUP_RULE}
    else:
        unchecked = _unchecked(checks, bins, simulation, claims, named)
        undecided = _unsettled({name: checks[name] for name in named}, named)
        undecided |= _unsettled_in_bins(bins, named)
        obstacles = set(undecided.values())
        # The measures that vary vote apart too, or constants and distributions would outvote them.
        varying = [measure for measure in measures.values() if measure.basis != "constant"]
        in_bins = [estimate for span in bins for estimate in span.estimates.values()]
        for voters in (varying, checks.values(), in_bins):
            if _vote(voters) == "inconclusive":
                obstacles |= {_cause(voter) for voter in voters if voter.verdict == "inconclusive"}
        if not _vote(checks.values()):
            obstacles.add(Unchecked.NO_VALUE)
    misses = list(summary.misses(checks, bins, inputs))
    grounds = [*misses, *summary.omissions(unchecked)]
    verdict: Verdict = "agree"
    if misses:
        verdict = "disagree"
    elif obstacles or simulation.doubts:
        verdict = "inconclusive"
    if verdict == "inconclusive" and undecided:
        grounds.append(f"A named measure must agree, and that is open for {', '.join(undecided)}.")
    grounds += summary.power(checks, bins)
    biased = bool(solution and not solution.follows_clock and not simulation.steady)
    if verdict == "disagree" and (simulation.doubts or biased):
        grounds.append("The fault may be the run's own: it is not a trusted steady state.")
    return Validation(
        verdict=verdict,
        checks=checks,
        tally=summary.tally(checks, bins, simulation.run.confidence),
        grounds=" ".join(grounds),
        unchecked=unchecked,
        obstacles=obstacles,
        solution=solution,
        simulation=simulation,
        inputs=inputs,
        bins=tuple(bins),
        horizon=claims.horizon,
    )


def _measures(
    simulation: Simulation, claims: Claims, level: float
) -> tuple[dict[str, Compared], list[ComparedBin]]:
    """The checks of the whole run's measures, and those of each bin."""
    plan = simulation.plan

    def compared(
        own: Mapping[str, Claim], estimates: Mapping[str, Estimate], rule: Rule
    ) -> dict[str, Compared]:
        checks = {}
        for name, found in estimates.items():
            if name in own:
                needs_care = percentile_named(name) and rule is check
                checks[name] = (check_with_care if needs_care else rule)(own[name], found)
            elif claims.cover_all or name in plan.measures:
                checks[name] = Compared(**asdict(found))
        return checks

    with_care = partial(check_with_care, unseen=_unseen_share(simulation, plan.horizon, level))
    whole = compared(claims.measures, simulation.estimates, with_care if claims.horizon else check)
    bins = []
    for own, (start, end, estimates) in zip(claims.bins, simulation.bins, strict=False):
        rule = partial(check_in_bin, unseen=_unseen_share(simulation, end - start, level))
        each = compared(own, estimates, rule)
        bins.append(ComparedBin(start, end, each, _vote(each.values())))
    return whole, bins


def _with_percentiles(
    measures: dict[str, Compared], simulation: Simulation, claims: Claims
) -> dict[str, Compared]:
    """Add the usual percentiles. Of one that is claimed as a measure too, either may disagree."""
    checks = dict(measures)
    for (time, percent), claim in claims.percentiles.items():
        found = simulation.percentiles.get(time, {}).get(percent, Estimate(None, basis="undefined"))
        name, compared = f"{time}_p{percent}", check_with_care(claim, found)
        if name not in claims.measures or compared.verdict == "disagree":
            checks[name] = compared
    return checks


def _shares(simulation: Simulation, claims: Claims) -> dict[str, Compared]:
    """The likely values of each distribution, and any other that is plainly wrong."""
    likely = likely_values(claims.distributions)
    checks = {}
    for name, claimed in claims.distributions.items():
        seen = simulation.distributions[name]
        # A value that was never seen can have only what the others leave over.
        rest = max(0.0, 1 - sum(one.low or 0 for one in seen))
        never_seen = Estimate(0, 0, rest, "rare", unseen=True)
        for value, share in enumerate(claimed.tolist()):
            found = seen[value] if value < len(seen) else never_seen
            if (name, value) in likely or is_far_off(share, found):
                checks[f"P({name}={value})"] = check(Claim(share), found)
    return checks


def _without_verdicts(checks: Mapping[str, Compared]) -> dict[str, Compared]:
    return {
        name: replace(check, verdict=check.verdict and "inconclusive", resolution=None)
        for name, check in checks.items()
    }


def _unchecked(
    checks: Mapping[str, Compared],
    bins: Sequence[ComparedBin],
    simulation: Simulation,
    claims: Claims,
    named: Sequence[str],
) -> dict[str, Unchecked]:
    """All that was claimed, named or shown, and neither agrees nor disagrees."""
    unchecked = _unsettled(checks, named)
    unchecked |= _unsettled_in_bins(bins, {name: None for span in bins for name in span.estimates})
    for name, shares in claims.distributions.items():
        rest = [value for value in range(len(shares)) if f"P({name}={value})" not in checks]
        for values in _runs(rest):
            unchecked[f"P({name}={values})"] = Unchecked.FAR_TAIL
    if claims.cover_all:
        shown = [f"{time}_p{at}" for time, own in simulation.percentiles.items() for at in own]
        shown += [f"P({name})" for name in simulation.distributions.keys() - claims.distributions]
        unchecked |= {name: Unchecked.NO_VALUE for name in sorted(shown) if name not in checks}
    if simulation.bins and not bins:
        unchecked["bins"] = Unchecked.NO_VALUE
    return unchecked | dict.fromkeys(claims.untested, Unchecked.NO_TEST)


def _unsettled(checks: Mapping[str, Compared], named: Sequence[str]) -> dict[str, Unchecked]:
    """A measure that is undefined on both sides is settled, unless it was asked about."""
    return {
        name: _cause(check)
        for name, check in checks.items()
        if _is_open(check) or (name in named and not check.verdict)
    }


def _unsettled_in_bins(bins: Sequence[ComparedBin], names: Iterable[str]) -> dict[str, Unchecked]:
    unsettled = {}
    for name in names:
        own = [span.estimates[name] for span in bins if name in span.estimates]
        if causes := Counter(_cause(one) for one in own if _is_open(one)):
            place = f"{name} in {causes.total():,} of {len(bins):,} bins"
            unsettled[place] = causes.most_common(1)[0][0]
    return unsettled


def _is_open(one: Compared) -> bool:
    if one.verdict:
        return one.verdict == "inconclusive"
    return one.exact is None and one.value is not None


def _cause(one: Compared) -> Unchecked:
    """Why a check has no verdict, or an inconclusive one."""
    if one.exact is None:
        return Unchecked.UNDEFINED if one.value is None else Unchecked.NO_VALUE
    if one.value is None or one.unseen or is_sharp(one.tolerance, one.exact):
        return Unchecked.TOO_LITTLE
    return Unchecked.TOLERANCE


def _runs(values: Sequence[int]) -> Iterator[str]:
    """Ascending numbers as ranges: 0, 1, 2 and 7 are "0..2" and "7"."""
    present = set(values)
    firsts = [value for value in values if value - 1 not in present]
    lasts = [value for value in values if value + 1 not in present]
    for first, last in zip(firsts, lasts, strict=True):
        yield str(first) if first == last else f"{first}..{last}"


def _vote(checks: Iterable[Compared]) -> Verdict | None:
    votes = Counter(check.verdict for check in checks if check.verdict)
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


def input_verdicts(simulation: Simulation) -> dict[str, Verdict]:
    """Control variates would make up for a fault in the drawing, so it must be looked for here."""
    chances = simulation.input_chances
    risk = INPUTS_RISK * (1 - simulation.run.confidence) / max(len(chances), 1)
    return {name: "disagree" if chance < risk else "agree" for name, chance in chances.items()}
