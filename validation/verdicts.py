"""Exact values against simulated intervals that hold together."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from statistics import median
from typing import Any, Literal

import analytic
import sim
from analytic import Solution
from sim import RunOptions, Simulation
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.percentiles import percentile_named
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import InputError
from tandemq_core.support.estimate import Estimate
from tandemq_core.support.spelling import option
from validation.claims import Claim, read_claims, read_distributions
from validation.stability import require_steady

Verdict = Literal["agree", "disagree", "inconclusive"]

CONFIDENCE = 0.99
CUSTOMERS, PLAIN_CUSTOMERS = 33_000_000, 48_000_000  # control variates cost time for each
INPUTS_RISK = 0.1  # the share of the false alarms that goes to the tests of the random inputs
TOO_WIDE = 0.1  # a half-width above this share of the value shows too little
LIKELIEST, LEAST_SHARE = 20, 1e-3  # the values of a distribution that are compared
RELATIVE, ABSOLUTE = 1e-8, 1e-12  # the solver's promise


@dataclass(frozen=True, eq=False, repr=False)
class Compared(Estimate):
    """A simulated Estimate, held against an exact value.

    Attributes:
        exact: The solver's value, or the one given. None if there is none, or it is undefined.
        verdict: "agree", "disagree" or "inconclusive". None casts no vote: the measure has no
            exact value, or is undefined on both sides.
        resolution: The half-width relative to the exact value; None for a constant.
    """

    exact: float | None = None
    verdict: Verdict | None = None
    resolution: float | None = None

    _fields = ("exact", "value", "low", "high", "verdict", "resolution")

    def to_dict(self) -> dict[str, Any]:
        return self._asdict()


@dataclass(frozen=True)
class Validation:
    verdict: Verdict
    checks: dict[str, Compared]
    summary: str
    solution: Solution | None
    simulation: Simulation
    inputs: dict[str, Verdict]  # whether the draws behind the control variates had their means


def validate(
    scenario: Scenario,
    options: RunOptions | None = None,
    against: Mapping[str, Any] | None = None,
    method: Any = "auto",
) -> Validation:
    """Check the solver's values, or those given `against`, by simulation."""
    options = options or RunOptions()
    options = replace(options, confidence=options.confidence or CONFIDENCE)
    solution = None
    if against is None:
        solution = analytic.solve(scenario, method, distributions=options.distributions)
        claims = {name: Claim(value) for name, value in solution.measures.items()}
        spread = solution.distributions
    else:
        if method != "auto":
            raise InputError(
                f"{option('method')} chooses the solver's method, and with {option('against')}"
                " nothing is solved. Leave one of them out."
            )
        claims = read_claims(against, scenario)
        spread = read_distributions(against) if options.distributions else {}
        require_steady(scenario, options)
    constant = sim.constant_measures(scenario, options)
    tests = sum(claim.value is not None and name not in constant for name, claim in claims.items())
    tests += len(_likely_values(spread))
    customers = PLAIN_CUSTOMERS if options.plain else CUSTOMERS
    if options.chosen_engine == "simpy":
        customers = sim.CUSTOMERS
    confidence = options.confidence or CONFIDENCE
    if not options.plain:
        confidence += INPUTS_RISK * (1 - confidence)
    level = _each_level(confidence, tests)
    further = [name for name in claims if percentile_named(name)]
    simulation = sim.simulate(scenario, options, customers=customers, level=level, further=further)
    if solution and not simulation.steady:
        note = "With no warm-up, the empty start biases the estimates of the steady state."
        simulation = replace(simulation, notes=(*simulation.notes, note))
    return judge(simulation, claims, solution, spread)


def judge(
    simulation: Simulation,
    claims: Mapping[str, Claim],
    solution: Solution | None = None,
    distributions: Mapping[str, Floats] | None = None,
) -> Validation:
    checks = {
        name: check(claims[name], estimate) if name in claims else Compared(**asdict(estimate))
        for name, estimate in simulation.estimates.items()
        if solution or name in claims or name in simulation.plan.measures
    }
    for (name, value), exact in _likely_values(distributions or {}).items():
        shares = simulation.distributions[name]
        found = shares[value] if value < len(shares) else Estimate(0, 0, 1, "rare", unseen=True)
        checks[f"P({name}={value})"] = check(Claim(exact), found)
    votes = Counter(one.verdict for one in checks.values() if one.verdict)
    verdict: Verdict = "agree"
    inputs = _input_verdicts(simulation)
    if votes["disagree"] or "disagree" in inputs.values():
        verdict = "disagree"
    elif not votes or votes["inconclusive"] > votes["agree"] or simulation.doubts:
        verdict = "inconclusive"
    summary = _summary(checks, inputs, simulation.run.confidence)
    if verdict == "disagree" and (simulation.doubts or (solution and not simulation.steady)):
        summary += " The fault may be the run's own: it is not a trusted steady state."
    return Validation(verdict, checks, summary, solution, simulation, inputs)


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


def _likely_values(distributions: Mapping[str, Floats]) -> dict[tuple[str, int], float]:
    """The part of each distribution that is put to the vote: far tails would only dilute it."""
    return {
        (name, value): float(shares[value])
        for name, shares in distributions.items()
        for value in sorted(shares.argsort()[-LIKELIEST:].tolist())
        if LEAST_SHARE < shares[value] < 1 - LEAST_SHARE
    }


def _each_level(confidence: float, tests: int) -> float:
    """The confidence that each interval needs for all to hold together (Bonferroni)."""
    from statsmodels.stats.multitest import multipletests

    alpha = multipletests([1.0] * max(tests, 1), 1 - confidence, method="bonferroni")[3]
    return 1 - float(alpha)


def _summary(checks: dict[str, Compared], inputs: dict[str, Verdict], confidence: float) -> str:
    def named(verdict: Verdict) -> list[str]:
        return [name for name, one in checks.items() if one.verdict == verdict]

    voters = sum(one.verdict is not None for one in checks.values())
    parts = [
        f"{len(named('agree'))} of {voters} measures agree, with {100 * confidence:g}% intervals"
        " that hold together."
    ]
    if wrong := named("disagree"):
        parts.append(f"Outside its interval: {', '.join(wrong)}.")
    if astray := [name for name, verdict in inputs.items() if verdict == "disagree"]:
        parts.append(f"The random draws missed their known mean: {', '.join(astray)}.")
    if unsure := named("inconclusive"):
        parts.append(f"Seen too little to tell: {', '.join(unsure)}.")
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
    return " ".join(parts)


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g}%"
