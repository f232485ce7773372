"""The functions that need no simulation, and so load none of the simulator's kernels."""

from collections.abc import Sequence

import analytic
from analytic import Chain
from tandemq.options import Method, Time, run_options
from tandemq.results.description import Description
from tandemq.results.solved import Solved
from tandemq.studies import describe as describing
from tandemq_core.scenario.model import Scenario, require_scenario
from tandemq_core.support.checks import checked_keywords


@checked_keywords
def solve(
    scenario: Scenario,
    method: Method = "auto",
    *,
    measures: Sequence[str] = (),
    distributions: bool = False,
    horizon: Time | None = None,
    bins: Time | None = None,
) -> Solved:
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
    require_scenario(scenario)
    given = {"measures": measures, "distributions": distributions, "horizon": horizon, "bins": bins}
    asked = run_options(given, scenario.time_unit)
    solution = analytic.solve(
        scenario,
        method,
        measures=asked.measures,
        distributions=distributions,
        horizon=asked.horizon,
        bins=asked.bins,
    )
    return Solved(scenario, solution, tuple(asked.measures)).warned()


@checked_keywords
def describe(scenario: Scenario) -> Description:
    """Rates, variability, load, stability, the number of states, and which engines apply.

    Args:
        scenario: The system. It may be unstable.

    Example:
        >>> tq.describe(tq.example("parcels")).stable
        True
    """
    require_scenario(scenario)
    return describing.describe(scenario).warned()


@checked_keywords
def chain(scenario: Scenario, levels: int | None = None, method: Method = "auto") -> Chain:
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
    require_scenario(scenario)
    return analytic.chain(scenario, levels, method)
