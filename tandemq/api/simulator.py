"""The functions that simulate one scenario."""

import os
from collections.abc import Mapping
from typing import Any, Unpack

from tandemq.options import (
    Method,
    SimulateKeywords,
    ValidateKeywords,
    Warmup,
    public,
    run_options,
)
from tandemq.results.result import Result
from tandemq.results.simulated import Simulated
from tandemq.results.validated import Validated
from tandemq.studies import simulate as simulating
from tandemq.studies import validate as validating
from tandemq_core.scenario.files import read_tables
from tandemq_core.scenario.model import Scenario, require_scenario
from tandemq_core.support.errors import InputError
from tandemq_core.support.paths import Location
from tandemq_core.support.spelling import option


@public
def simulate(
    scenario: Scenario,
    *,
    data_error: bool = False,
    **options: Unpack[SimulateKeywords],
) -> Simulated:
    """Estimate every measure of any scenario, each with a confidence interval.

    A result that cannot be trusted lists why in `doubts`, and raises a DoubtWarning.

    Args:
        scenario: The system.
        data_error: Widen the intervals by the sampling error of the logs that the scenario was
            fitted to, and say which input contributes most. It costs up to ten plain runs.

    Example:
        >>> loss = tq.simulate(tq.example("parcels"), horizon=20_000)["p_loss"]
        >>> loss.low < 0.2563 < loss.high
        True
    """
    require_scenario(scenario)
    checked = run_options(options, scenario.time_unit)
    return simulating.simulate(scenario, checked, data_error).warned()


@public
def validate(
    scenario: Scenario,
    against: Mapping[str, Any] | Result | Location | None = None,
    *,
    method: Method = "auto",
    warmup: Warmup | None = None,
    **options: Unpack[ValidateKeywords],
) -> Validated:
    """Hold a simulation against the exact solution, or against values of your own.

    A scenario with no finite chain, or one too large, gets four `checks` instead. Its verdict is
    then "consistent" at best.

    Args:
        scenario: The system.
        against: Values in place of our solver's: a mapping from measures to values, a result of
            `solve`, or the path of a JSON file. All that it claims is checked, or else listed in
            the result's `unchecked`.
        method: Of the solver, as in `solve`.
        warmup: With 0, a horizon and bins, the values of an empty start are checked, as `solve`
            gives them. Under a profile or shifts, either a warm-up of 0 or a horizon with bins
            will do. Otherwise the steady state is checked, by default after a pilot's warm-up.
        replications: By default 32, and from an empty start up to 4,000.
        measures: Measures that must agree for the whole to agree. They lead, and a precision
            applies to them. A percentile, such as time_to_done_p99, is checked by naming it.
        pickup_rule: As in `simulate`. The solver cannot follow it, so the verdict is inconclusive
            unless the values are your own.
        bins: Check the measures in each stretch of time of this width too.
        confidence: Of all the intervals together. By default 0.99.

    Example:
        >>> tq.validate(tq.example("parcels"), {"p_loss": 0.5}, horizon=20_000).verdict
        'disagree'
    """
    require_scenario(scenario)
    if warmup is None:
        has_span = options.get("horizon") and options.get("bins")
        warmup = 0 if against is None and has_span and scenario.timetables else "auto"
    checked = run_options({**options, "warmup": warmup}, scenario.time_unit)
    if against is not None and method != "auto":
        raise InputError(
            f"{option('method')} is for our solver, and {option('against')} takes its place."
            " Give one of them."
        )
    if isinstance(against, Result):
        against = against.to_dict()
    elif isinstance(against, str | os.PathLike):
        against = read_tables(against)
    return validating.validate(scenario, checked, against, method).warned()
