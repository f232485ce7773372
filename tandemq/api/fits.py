"""The functions that fit a scenario, or one of its tables, to a log."""

from typing import Any, Unpack

from tandemq.fitting import arrivals, duration, group_time, scenario
from tandemq.fitting import steps as step_times
from tandemq.fitting.request import FitOptions
from tandemq.options import (
    ArrivalLogKeywords,
    DurationLogKeywords,
    Name,
    ScenarioLogKeywords,
    public,
)
from tandemq.results.fit import Fit
from tandemq.results.scenario_fit import ScenarioFit
from tandemq.results.step_fit import StepFit
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option


@public
def fit_scenario(
    data: Any,
    *,
    arrived: Name | None = None,
    started: Name | None = None,
    finished: Name | None = None,
    picked: Name | None = None,
    done: Name | None = None,
    gave_up: Name | None = None,
    server: Name | None = None,
    group: Name | None = None,
    class_column: Name | None = None,
    period: float | str | None = None,
    keep_incidents: bool = False,
    test_from: Any = None,
    **options: Unpack[ScenarioLogKeywords],
) -> ScenarioFit:
    """Fit a whole scenario to a log with a row for each customer, and backtest it on that log.

    A column is found by its keyword's name or a usual synonym, and "none" says that there is none.
    An empty time means that it did not happen. The file `into` need not exist yet. What it states
    about servers and limits is kept.

    Args:
        data: A path or a DataFrame.
        arrived: The column of the times of arrival.
        started: When service at stage 1 started.
        finished: When it ended.
        picked: When the customer's group was picked up at stage 2.
        done: When the customer was done there.
        gave_up: When the customer gave up waiting, at either stage.
        server: Who served the customer.
        group: The customer's group. By default, those picked up at one instant are one.
        class_column: The customer's class, such as its zone.
        period: That of arrivals and shifts: "day", "week", "8 h", a number, or "none". By default
            the log tells.
        keep_incidents: Keep a stretch that is far from its like days in the profile.
        test_from: A date, or a number on the log's own clock. The fit is to those who came before
            it, and the backtest on the others.

    Example:
        >>> import numpy as np, tandemq as tq
        >>> rng = np.random.default_rng(1)
        >>> arrived, work = rng.exponential(2, 3000).cumsum(), rng.exponential(1, 3000)
        >>> finished = work.cumsum() + np.maximum.accumulate(arrived - work.cumsum() + work)
        >>> started = np.maximum(arrived, np.append(0, finished[:-1]))
        >>> log = {"arrived": arrived, "started": started, "finished": finished}
        >>> tq.fit_scenario(log).scenario.stage1.servers
        1
    """
    columns = {"arrived": arrived, "started": started, "finished": finished, "picked": picked}
    columns |= {"done": done, "gave_up": gave_up, "server": server, "group": group}
    choices = scenario.Choices(class_column, period, keep_incidents, test_from)
    return scenario.fit_scenario(data, columns, choices, FitOptions.of(options)).warned()


@public
def fit_arrivals(
    data: Any,
    *,
    holds: str | None = None,
    phases: int | None = None,
    period: float | str | None = None,
    steps: int | None = None,
    ties: str | None = None,
    keep_closed: bool = False,
    keep_incidents: bool = False,
    replay: bool = False,
    size_column: Name | None = None,
    output_column: Name | None = None,
    key: str = "arrivals",
    **options: Unpack[ArrivalLogKeywords],
) -> Fit:
    """Fit a Markovian arrival process, or with `period` a rate that follows the clock.

    Args:
        data: A path, an array, a Series or a DataFrame of timestamps, times, gaps or counts.
        holds: "times" or "gaps", for plain numbers. By default their name and order tell.
        phases: Fit a MAP of this order by maximum likelihood alone. By default the order is
            chosen, Poisson included, and the MAP is made to queue as the log does.
        period: Fit a profile of this length: "day", "week", "8 h", or a number.
        steps: So many equal steps in the profile. By default the log chooses them.
        ties: "spread" or "batch": equal times come from rounding, or from true batches.
        keep_closed: Do not cut out the hours and days in which nobody comes.
        keep_incidents: Keep a stretch that is far from its like days in the profile.
        replay: Fit nothing, and give a `trace` that replays this log.
        size_column: With `replay`, the column of each customer's size, such as its tokens.
        output_column: With `replay`, the column of the tokens that each is to make.
        key: Where the fit goes: "arrivals", or "stage2.arrivals" for cross traffic.

    Example:
        >>> import tandemq as tq
        >>> orders = {"hour": [9, 10], "orders": [30, 45]}
        >>> tq.fit_arrivals(orders, count_column="orders").fitted["steps"][8:12]
        [[8.0, 0.0], [9.0, 30.0], [10.0, 45.0], [11.0, 0.0]]
    """
    model = arrivals.Choices(phases, period, steps, ties, keep_closed, keep_incidents)
    if replay and (chosen := [option(name) for name, value in model._asdict().items() if value]):
        raise InputError(f"A replay fits no model. Leave out {' and '.join(chosen)}.")
    columns = {"size_column": size_column, "output_column": output_column}
    if replay:
        return arrivals.replay(data, holds, columns, key, FitOptions.of(options)).warned()
    for name in (name for name, column in columns.items() if column is not None):
        amount = name.removesuffix("_column")
        raise InputError(
            f"{option(name)} needs {option('replay', True)}. For a law of the {amount}s, fit"
            f" a duration with {option('key', f'arrivals.{amount}')}."
        )
    return arrivals.fit_arrivals(data, holds, model, key, FitOptions.of(options)).warned()


@public
def fit_duration(
    data: Any,
    *,
    censored: Any = None,
    law: str | None = None,
    phases: int | None = None,
    key: str | None = None,
    **options: Unpack[DurationLogKeywords],
) -> Fit:
    """Rank the named laws and phase-type ones by BIC, and choose the best or the one asked for.

    Args:
        data: A path, an array, a Series or a DataFrame.
        censored: The rows in which the real duration was longer than the value: for patience,
            those who were served. A column of yes and no, a condition such as "outcome!=hangup",
            a list of those (any of them counts), or an array or a Series beside the data.
        law: The kind of law to choose, such as "exponential". By default, the best.
        phases: The order of a phase-type or hyperexponential law.
        key: Where the law goes: "stage1.service", or with `censored` "stage1.patience". A size,
            as at "arrivals.size", is taken as it is written, with no unit of time.

    Example:
        >>> import numpy as np, tandemq as tq
        >>> waits = np.random.default_rng(1).exponential(3, 500)
        >>> round(tq.fit_duration(waits, law="exponential").fitted["mean"])
        3
    """
    return duration.fit_duration(data, censored, law, phases, key, FitOptions.of(options)).warned()


@public
def fit_group_time(
    data: Any,
    *,
    size_column: Any,
    law: str | None = None,
    phases: int | None = None,
    up_to: int | None = None,
    total_column: Any = None,
    largest_column: Any = None,
    **options: Unpack[DurationLogKeywords],
) -> Fit:
    """Fit a group's service time by its size: a `scaled` law, and a phase-type one with one S.

    Args:
        data: A path, an array or a DataFrame.
        size_column: The groups' sizes: a column, or an array or a Series beside the data.
        law: Which law is `fitted` and written: "scaled", "phase_type", "by_size", "linear" or
            "table". By default a line, or a table where that misses.
        phases: The order of the phase-type law. By default, up to 4.
        up_to: The largest size that "phase_type" and "by_size" cover.
        total_column: The total of the members' own sizes, such as their tokens.
        largest_column: For "linear", the largest of those sizes.

    Example:
        >>> import numpy as np, tandemq as tq
        >>> sizes = np.arange(300) % 6 + 1
        >>> minutes = (14 + 6 * sizes) * np.random.default_rng(1).gamma(100, 0.01, 300)
        >>> round(tq.fit_group_time(minutes, size_column=sizes, phases=2).fitted["per_extra"])
        6
    """
    amounts = {"total": total_column, "largest": largest_column}
    return group_time.fit_group_time(
        data, size_column, amounts, law, phases, up_to, FitOptions.of(options)
    ).warned()


@public
def fit_steps(
    data: Any,
    *,
    even: bool = False,
    scenario: Scenario | None = None,
    **options: Unpack[ScenarioLogKeywords],
) -> StepFit:
    """Fit continuous batching to a benchmark of one LLM server: three coefficients, and a delay.

    It holds under the max_group, max_size and memory of stage 2 in the file `into`, which gets
    the coefficients as `stage2.service`, and the delay as a stage 1.

    Args:
        data: A path or a DataFrame, with a row for each request or for each load. Or the paths
            of one or more results of `vllm bench serve`.
        even: The arrivals behind a table of loads were evenly spaced, and not Poisson.
        scenario: It states those limits and the unit of time, if nothing is to be written.

    Example:
        >>> import tandemq as tq
        >>> loads = {"requests_per_s": [1, 1, 8], "prompt_tokens": [100, 2000, 2000]}
        >>> loads |= {"output_tokens": [20] * 3, "ttft_ms": [17, 57, 62], "tpot_ms": [6, 6.1, 6.5]}
        >>> fit = tq.fit_steps(loads, even=True, scenario=tq.example("llm_chat"))
        >>> round(fit.fitted["base"])
        6
    """
    return step_times.fit_steps(data, even, scenario, FitOptions.of(options)).warned()
