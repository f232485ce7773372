"""The solve and the simulation that a validation needs: of the same question, and long enough."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import analytic
import sim
from analytic import Solution
from sim import RunOptions, Simulation
from tandemq_core.scenario.measures import measures_of
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.percentiles import percentile_named
from tandemq_core.scenario.workload import Workload
from tandemq_core.support.errors import InputError, NoAnswerError, TooLargeError, UnsupportedError
from tandemq_core.support.spelling import option
from tandemq_core.support.units import with_unit
from validation.checks import likely_values
from validation.claims import Claims, solvers_claims, users_claims
from validation.stability import require_steady
from validation.verdicts import CONFIDENCE, INPUTS_RISK, Validation, judge

CUSTOMERS, PLAIN_CUSTOMERS = 33_000_000, 48_000_000  # control variates cost time for each
MOST_REPLICATIONS = 4_000  # from an empty start, however few customers each has
UNASKED_WORK = 2e12  # multiplications, for a measure that nobody named


class NoSolution(UnsupportedError):
    """The solver refuses the scenario: it has no finite chain, or one that is too large."""


def validate(
    scenario: Scenario,
    options: RunOptions | None = None,
    against: Mapping[str, Any] | None = None,
    method: Any = "auto",
    tagged: bool = True,
) -> Validation:
    """Check the solver's values, or those given `against`, by simulation.

    Without `tagged`, no customer is followed through its whole stay for what nobody named.
    """
    options = options or RunOptions()
    confidence = options.confidence or CONFIDENCE
    options = replace(options, confidence=confidence)
    solution = None
    further = []
    if against is None:
        horizon = _horizon_from_empty(scenario, options)
        try:
            with sim.compiling_meanwhile(scenario, options):
                solution = _solved(scenario, options, method, horizon, tagged)
        except (UnsupportedError, TooLargeError) as refusal:
            if method != "auto":  # the user insists on the solver
                raise
            raise NoSolution(str(refusal)) from None
        claims = replace(solvers_claims(solution), horizon=horizon)
    else:
        if method != "auto":
            raise InputError(
                f"{option('method')} chooses the solver's method, and with {option('against')}"
                " nothing is solved. Leave one of them out."
            )
        claims = users_claims(against, scenario, options.warmup == 0)
        options = _as_claimed(options, claims)
        require_steady(scenario, options)
        named = dict.fromkeys(name for view in (claims.measures, *claims.bins) for name in view)
        further = [name for name in named if percentile_named(name)]
    customers = PLAIN_CUSTOMERS if options.plain else CUSTOMERS
    if options.chosen_engine == "simpy":
        customers = sim.CUSTOMERS
    if claims.horizon and not (options.replications or options.precision):
        # The horizon is part of the question, so only more replications can sharpen the answer.
        count = customers / (claims.horizon * Workload.of(scenario).arrival_rate)
        count = max(sim.REPLICATIONS, min(count, MOST_REPLICATIONS))
        options = replace(options, replications=int(count))
    if not options.plain:
        confidence += INPUTS_RISK * (1 - confidence)
    level = _each_level(confidence, _count_tests(claims, sim.constant_measures(scenario, options)))
    simulation = sim.simulate(scenario, options, customers=customers, level=level, further=further)
    if claims.horizon and not math.isclose(simulation.run.horizon, claims.horizon):
        raise NoAnswerError(
            f"The values are those of a horizon of {with_unit(claims.horizon, scenario.time_unit)},"
            " and the run ended at"
            f" {with_unit(simulation.run.horizon, scenario.time_unit)}: its time limit was too"
            " short, or its replay ran out."
        )
    if solution and not solution.follows_clock:
        simulation = replace(simulation, notes=(*simulation.notes, *_steady_notes(simulation)))
    return judge(simulation, claims, solution, level, options.measures)


def _horizon_from_empty(scenario: Scenario, options: RunOptions) -> float | None:
    """None if it is the steady state that is checked, even by a run that has no warm-up."""
    if options.warmup != 0:
        return None
    if not scenario.timetables:
        return options.horizon if options.bins else None
    if horizon := options.horizon or Workload.of(scenario).period:
        return horizon
    raise InputError(f"The timetables hardly ever repeat together. Give {option('horizon')}.")


def _solved(
    scenario: Scenario, options: RunOptions, method: str, horizon: float | None, tagged: bool
) -> Solution:
    bins = options.bins if horizon or scenario.timetables else None
    named = list(options.measures)

    def answer(measures: list[str]) -> Solution:
        return analytic.solve(
            scenario,
            method,
            measures=measures,
            distributions=options.distributions,
            horizon=horizon,
            bins=bins,
            extras=tagged,
        )

    is_steady = not (horizon or scenario.timetables)
    if tagged and is_steady and _affords_time_to_done(scenario, options):
        # The forecast is too low where a few stay very long. The mean is then listed as unchecked.
        with suppress(TooLargeError, NoAnswerError), analytic.limited_work(UNASKED_WORK):
            return answer([*named, "time_to_done"])
    try:
        return answer(named)
    except TooLargeError:
        # It may be named only for the sake of a precision, and is then listed as unchecked.
        others = [name for name in named if not name.startswith("p_done_within")]
        if others == named:
            raise
        return answer(others)


def _affords_time_to_done(scenario: Scenario, options: RunOptions) -> bool:
    """The steady state's solver gives this mean only by name, as it follows a tagged customer."""
    known = {measure.name for measure in measures_of(scenario)}
    if options.pickup_rule or "time_to_done" not in known - set(options.measures):
        return False
    return analytic.effort(scenario, ["time_to_done"]).work < UNASKED_WORK


def _as_claimed(options: RunOptions, claims: Claims) -> RunOptions:
    """The options of a run that can check all the claims: their horizon, bins and distributions."""
    needed: dict[str, Any] = {"bins": claims.width} if claims.width else {}
    if claims.horizon:
        needed |= {"horizon": claims.horizon, "warmup": 0}
        if len(claims.bins) == 1 and (options.bins or 0) > claims.horizon:
            del needed["bins"]  # it was cut short by the horizon
    for name, value in needed.items():
        given = getattr(options, name)
        if given not in (None, "auto") and not math.isclose(given, value):
            raise InputError(
                f"{option(name)} is {given:g}, and the values are those of {option(name, value)}."
                " Leave it out."
            )
    distributions = options.distributions or bool(claims.distributions or claims.percentiles)
    return replace(options, distributions=distributions, **needed)


def _count_tests(claims: Claims, constant: set[str]) -> int:
    measures = sum(
        claim.value is not None and name not in constant
        for view in (claims.measures, *claims.bins)
        for name, claim in view.items()
    )
    return measures + len(claims.percentiles) + len(likely_values(claims.distributions))


def _steady_notes(simulation: Simulation) -> Iterator[str]:
    instead = (
        f"To check an empty start, give {option('horizon')}, {option('bins')} and"
        f" {option('warmup', 0)}."
    )
    if not simulation.steady:
        bias = "With no warm-up, the empty start biases the estimates of the steady state."
        yield f"{bias} {instead}"
    elif simulation.bins:
        yield f"The bins have no vote: this steady state is the same in each. {instead}"


def _each_level(confidence: float, tests: int) -> float:
    """The confidence that each interval needs for all to hold together (Bonferroni)."""
    from statsmodels.stats.multitest import multipletests

    alpha = multipletests([1.0] * max(tests, 1), 1 - confidence, method="bonferroni")[3]
    return 1 - float(alpha)
