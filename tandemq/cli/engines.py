"""The commands that answer for one scenario."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import tandemq
from tandemq.cli.options import RunFlags, Source, option
from tandemq.cli.paths import Written
from tandemq.cli.running import command


class Method(StrEnum):
    """The values of --method."""

    auto = "auto"
    iterative = "iterative"
    direct = "direct"


MethodOption = Annotated[
    Method, option("--method", None, "direct is slower, and keeps tiny probabilities exact.")
]
Distributions = Annotated[
    bool, option("--distributions", None, "Add those of queues, servers, groups and times.")
]
Bins = Annotated[
    str | None, option("--bins", "WIDTH", "Add the measures for each stretch of time.")
]
WithDataError = Annotated[
    bool, option("--data-error", None, "Include the sampling error of the logs behind the fits.")
]


@command
def solve(
    source: Source,
    method: MethodOption = Method.auto,
    measures: Annotated[
        list[str] | None,
        option("--measure", "NAME", "Lead with it, as in time_to_done_p99. Repeatable."),
    ] = None,
    distributions: Distributions = False,
    horizon: Annotated[
        str | None, option("--horizon", "T", 'Start empty, and solve up to then: 500, or "2 h".')
    ] = None,
    bins: Bins = None,
) -> "tandemq.Result":
    """Compute the exact measures of a Markovian scenario.

    They are those of the steady state, which is periodic under a profile or shifts. With
    --horizon, they are those of an empty start.

    Example: tandemq solve parcels --set stage2.min_group=6
    """
    return tandemq.solve(
        source.load(),
        method.value,
        measures=measures or (),
        distributions=distributions,
        horizon=horizon,
        bins=bins,
    )


@command
def simulate(
    source: Source,
    run: RunFlags,
    events: Annotated[
        Path | None,
        option("--events", "FILE", "Write one replication's events as CSV."),
        Written(lambda result, path: result.save_events(path)),
    ] = None,
    bins: Bins = None,
    distributions: Distributions = False,
    data_error: WithDataError = False,
) -> "tandemq.Result":
    """Estimate the measures of any scenario, each with its interval.

    Example: tandemq simulate food_delivery --bins 60 --report day.html
    """
    scenario = source.load()
    with run.keywords() as options:
        return tandemq.simulate(
            scenario, bins=bins, distributions=distributions, data_error=data_error, **options
        )


@command
def validate(
    source: Source,
    run: RunFlags,
    against: Annotated[
        Path | None, option("--against", "VALUES.json", "Check these values, not our solver's.")
    ] = None,
    method: MethodOption = Method.auto,
    distributions: Distributions = False,
    bins: Bins = None,
) -> "tandemq.Result":
    """Check the exact solution, or yours, against a simulation.

    --horizon with --bins checks an empty start, as in solve, unless --warmup says otherwise.

    A scenario that the solver refuses gets four other checks, and is at best consistent.

    Exit status: 0 if they agree or are consistent, 1 if they disagree, 3 if the run cannot tell.

    Example: tandemq validate parcels --report check.html
    """
    scenario = source.load()
    with run.keywords() as options:
        if "horizon" in options and bins:
            options.setdefault("warmup", 0)
        return tandemq.validate(
            scenario,
            against,
            method=method.value,
            bins=bins,
            distributions=distributions,
            **options,
        )


@command
def describe(source: Source) -> "tandemq.Result":
    """Show rates, load, stability, and which engines apply.

    Example: tandemq describe parcels --set stage1.patience=none
    """
    return tandemq.describe(source.load())
