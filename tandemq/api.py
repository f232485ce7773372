"""The functions that users call. The commands call the same ones."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, Literal

from sim import Observer, PickupRule
from tandemq.keywords import Engine, Time, Warmup, run_options, with_run_options
from tandemq.results.result import Result
from tandemq_core.scenario.files import read_tables
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.tables import shown
from tandemq_core.support.checks import checked_keywords
from tandemq_core.support.errors import InputError
from tandemq_core.support.paths import Location
from tandemq_core.support.spelling import option

if TYPE_CHECKING:
    from analytic import Chain
    from tandemq.results.description import Description
    from tandemq.results.simulated import Simulated
    from tandemq.results.solved import Solved
    from tandemq.results.validated import Validated

Method = Literal["auto", "iterative", "direct"]


@checked_keywords
def solve(
    scenario: Scenario,
    method: Method = "auto",
    *,
    measures: Sequence[str] = (),
    distributions: bool = False,
    horizon: Time | None = None,
    bins: Time | None = None,
) -> "Solved":
    """The exact measures of a Markovian scenario: in its steady state, or from an empty start.

    With a profile or shifts, the steady state is the periodic one.

    Args:
        scenario: The system. `describe` says whether the solver can take it.
        method: direct is slower than iterative, and keeps tiny probabilities accurate.
        measures: Measures to lead with. A percentile, such as time_to_done_p99, is added by naming
            it. A named measure is given or refused, and never left out.
        distributions: Add those of both queue lengths, of busy servers and of group size, and the
            percentiles and tails of the times.
        horizon: Start empty, and solve up to this time, as `simulate` does with a warm-up of 0. Any
            time may also be text with a unit, such as "2 h".
        bins: Add the measures for each stretch of time of this width, within the horizon or else
            the period.

    Example:
        >>> exact = tq.solve(tq.example("parcels"))
        >>> round(exact["p_loss"].value, 4)
        0.2563
    """
    import analytic
    from tandemq.results.solved import Solved

    require_scenario(scenario)
    asked = run_options(locals(), scenario.time_unit)
    solution = analytic.answer(
        scenario, method, asked.measures, distributions, asked.horizon, asked.bins
    )
    return Solved(scenario, solution, tuple(asked.measures)).warned()


@with_run_options
def simulate(
    scenario: Scenario,
    *,
    engine: Engine = "auto",
    seed: int = 1,
    replications: int | None = None,
    horizon: Time | None = None,
    warmup: Warmup = "auto",
    precision: float | None = None,
    measures: Sequence[str] = (),
    time_limit: Time | None = None,
    confidence: float | None = None,
    plain: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
    bins: Time | None = None,
    distributions: bool = False,
    data_error: bool = False,
    pickup_rule: PickupRule | None = None,
    observers: Sequence[Observer] = (),
) -> "Simulated":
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
    import sim
    from tandemq.results.simulated import Simulated
    from validation import require_steady

    require_scenario(scenario)
    checked = run_options(locals(), scenario.time_unit)
    require_steady(scenario, checked)
    if data_error:
        from tandemq.resampling import runs

        return Simulated(scenario, *runs.simulate(scenario, checked)).warned()
    return Simulated(scenario, sim.simulate(scenario, checked)).warned()


@with_run_options
def validate(
    scenario: Scenario,
    against: Mapping[str, Any] | Result | Location | None = None,
    *,
    method: Method = "auto",
    engine: Engine = "auto",
    seed: int = 1,
    replications: int | None = None,
    horizon: Time | None = None,
    warmup: Warmup | None = None,
    precision: float | None = None,
    measures: Sequence[str] = (),
    time_limit: Time | None = None,
    confidence: float | None = None,
    plain: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
    bins: Time | None = None,
    distributions: bool = False,
    pickup_rule: PickupRule | None = None,
    observers: Sequence[Observer] = (),
) -> "Validated":
    """Hold a simulation against the exact solution, or against values of your own.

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
    import validation
    from tandemq.results.validated import Validated

    require_scenario(scenario)
    if warmup is None and against is None and horizon and bins and scenario.timetables:
        warmup = 0
    checked = run_options(locals(), scenario.time_unit)
    if against is not None and method != "auto":
        raise InputError(
            f"{option('method')} is for our solver, and {option('against')} takes its place."
            " Give one of them."
        )
    if isinstance(against, Result):
        against = against.to_dict()
    elif isinstance(against, str | os.PathLike):
        against = read_tables(against)
    return Validated(scenario, validation.validate(scenario, checked, against, method)).warned()


@checked_keywords
def describe(scenario: Scenario) -> "Description":
    """Rates, variability, load, stability, the number of states, and which engines apply.

    Args:
        scenario: The system. It may be unstable.

    Example:
        >>> tq.describe(tq.example("parcels")).stable
        True
    """
    from tandemq.survey import survey

    require_scenario(scenario)
    return survey(scenario).warned()


@checked_keywords
def chain(scenario: Scenario, levels: int | None = None, method: Method = "auto") -> "Chain":
    """The Markov chain: its sparse `generator`, its `states`, and their `probabilities`.

    Args:
        scenario: A Markovian system.
        levels: Truncate stage 1 at this many customers. By default, where the rest is negligible.
        method: Of the solver, as in `solve`.

    Example:
        >>> chain = tq.chain(tq.example("parcels"), levels=10)
        >>> int(chain.states["stage1_customers"].max())
        10
    """
    import analytic

    require_scenario(scenario)
    return analytic.chain(scenario, levels, method)


def require_scenario(scenario: object) -> None:
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"The scenario is {shown(scenario)}, and must be a Scenario. Get one from"
            " load(path), example(name) or Scenario(**tables)."
        )
