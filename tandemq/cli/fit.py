"""tandemq fit: from a log to a scenario, or to one of its tables."""

from pathlib import Path
from typing import Annotated

import typer

import tandemq
from tandemq.cli.options import Flags, given, option
from tandemq.cli.paths import protect
from tandemq.cli.running import command
from tandemq.options import FitKeywords, OneColumnKeywords, ReadingKeywords, SinceKeywords

app = typer.Typer(
    help="Fit a scenario, or one of its tables, to a log.\n\n"
    "Example: tandemq fit arrivals orders.csv --into shop.toml",
    no_args_is_help=True,
)

READING = "Reading the log (needed only where the file leaves a doubt)"
COLUMNS = "The columns (found by these names and their synonyms; none says that there is none)"
Word = str | None
Key = Annotated[Word, option("--key", "KEY", "Where it goes in the scenario, as stage2.patience.")]
KeepIncidents = Annotated[
    bool, option("--keep-incidents", None, "Keep a stretch far from its like days in the profile.")
]
Data = Annotated[
    Path,
    typer.Argument(
        metavar="FILE",
        help="CSV, JSON Lines, Parquet, a workbook or a column of numbers; also zipped.",
        show_default=False,
    ),
]
_ANY_LOG: dict[type, str | None] = {FitKeywords: None, ReadingKeywords: READING}


class ScenarioLog(Flags, panels=_ANY_LOG):
    """How to read a log, and where its fit goes."""


class ArrivalLog(Flags, panels=_ANY_LOG | {OneColumnKeywords: None}):
    """The same for a log of which one column is fitted."""


class DurationLog(Flags, panels=_ANY_LOG | {OneColumnKeywords: None, SinceKeywords: None}):
    """The same for a log of durations."""


@app.command()
@command
def scenario(
    data: Data,
    log: ScenarioLog,
    arrived: Annotated[Word, option("--arrived", "NAME", "When it came.", COLUMNS)] = None,
    started: Annotated[Word, option("--started", "NAME", "Its service, at 1.", COLUMNS)] = None,
    finished: Annotated[Word, option("--finished", "NAME", "The end of that.", COLUMNS)] = None,
    picked: Annotated[Word, option("--picked", "NAME", "Its group's start, at 2.", COLUMNS)] = None,
    done: Annotated[Word, option("--done", "NAME", "The end of that.", COLUMNS)] = None,
    gave_up: Annotated[Word, option("--gave-up", "NAME", "When it left a queue.", COLUMNS)] = None,
    server: Annotated[Word, option("--server", "NAME", "Who served it.", COLUMNS)] = None,
    group: Annotated[
        Word, option("--group", "NAME", "Default: those picked at one instant.", COLUMNS)
    ] = None,
    period: Annotated[
        Word, option("--period", "T", "Of arrivals and shifts: day, week, a length, or none.")
    ] = None,
    class_column: Annotated[
        Word, option("--class-column", "NAME", "Each customer's class, such as its zone.")
    ] = None,
    keep_incidents: KeepIncidents = False,
    test_from: Annotated[
        Word, option("--test-from", "DATE", "Fit on the rows before, and backtest on the rest.")
    ] = None,
) -> "tandemq.Result":
    """Fit a whole scenario to a log with a row for each customer, and backtest it.

    An empty time means that it did not happen. The file of --into need not exist yet, and what it
    states about servers and limits is kept.

    Example: tandemq fit scenario calls.csv --gave-up hung_up --into centre.toml
    """
    first = {"arrived": arrived, "started": started, "finished": finished, "server": server}
    second = {"picked": picked, "done": done, "group": group}
    choices = given(period=period, class_column=class_column, test_from=test_from)
    return tandemq.fit_scenario(
        data,
        keep_incidents=keep_incidents,
        **log.given,
        **choices,
        **given(gave_up=gave_up, **first, **second),
    )


@app.command()
@command
def arrivals(
    data: Data,
    log: ArrivalLog,
    holds: Annotated[
        Word, option("--holds", "times|gaps", "Default: told from the column.")
    ] = None,
    phases: Annotated[int | None, option("--phases", "N", "Default: as BIC prefers.")] = None,
    period: Annotated[
        Word, option("--period", "T", 'Fit a profile: day, week, "8 h", or a number.')
    ] = None,
    steps: Annotated[
        int | None, option("--steps", "N", "Equal steps in the profile. Default: as needed.")
    ] = None,
    ties: Annotated[
        Word, option("--ties", "spread|batch", "Equal times are rounded ones, or batches.")
    ] = None,
    keep_closed: Annotated[
        bool, option("--keep-closed", None, "Do not cut out closed hours.")
    ] = False,
    keep_incidents: KeepIncidents = False,
    replay: Annotated[
        bool, option("--replay", None, "Fit nothing, and write a trace that replays this log.")
    ] = False,
    size_column: Annotated[
        Word,
        option(
            "--size-column",
            "NAME",
            "With --replay: each customer's size, such as its tokens, as in the key size_column.",
        ),
    ] = None,
    output_column: Annotated[
        Word, option("--output-column", "NAME", "With --replay: the tokens that each is to make.")
    ] = None,
    key: Annotated[Word, option("--key", "KEY", "stage2.arrivals, for cross traffic.")] = None,
) -> "tandemq.Result":
    """Fit a Markovian arrival process, or a daily profile, to timestamps or gaps; or replay them.

    Example: tandemq fit arrivals orders.csv --column ordered --into shop.toml
    """
    shape = {"phases": phases, "period": period, "steps": steps}
    return tandemq.fit_arrivals(
        data,
        keep_incidents=keep_incidents,
        replay=replay,
        **log.given,
        **given(
            size_column=size_column,
            output_column=output_column,
            holds=holds,
            ties=ties,
            keep_closed=keep_closed,
            key=key,
            **shape,
        ),
    )


@app.command()
@command
def duration(
    data: Data,
    log: DurationLog,
    censored: Annotated[
        list[str] | None,
        option(
            "--censored",
            "CONDITION",
            "Where the end was not seen: a column of yes and no, or as for --where. Repeatable: "
            "any counts.",
        ),
    ] = None,
    law: Annotated[Word, option("--law", "KIND", "Such as exponential. Default: the best.")] = None,
    phases: Annotated[int | None, option("--phases", "N", "Of a phase-type law.")] = None,
    key: Key = None,
) -> "tandemq.Result":
    """Fit a law to service times or to patience, and rank the others.

    It goes to stage1.service, or with --censored to stage1.patience, unless --key says otherwise.

    Example: tandemq fit duration calls.csv --column wait --censored served
    """
    return tandemq.fit_duration(
        data, **log.given, **given(censored=censored, law=law, phases=phases, key=key)
    )


@app.command("group-time")
@command
def group_time(
    data: Data,
    log: DurationLog,
    size_column: Annotated[str, option("--size-column", "NAME", "The column of group sizes.")],
    law: Annotated[
        Word,
        option(
            "--law",
            "KIND",
            "scaled, table, by_size, linear, or phase_type for the solver.",
        ),
    ] = None,
    phases: Annotated[
        int | None, option("--phases", "N", "Of the phase-type law. Default: up to 4.")
    ] = None,
    up_to: Annotated[int | None, option("--up-to", "N", "The largest size to cover.")] = None,
    total_column: Annotated[
        Word, option("--total-column", "NAME", "The total of the members' own sizes.")
    ] = None,
    largest_column: Annotated[
        Word, option("--largest-column", "NAME", "For linear: the largest of those sizes.")
    ] = None,
) -> "tandemq.Result":
    """Fit the time of a group by its size.

    Example: tandemq fit group-time trips.csv --size-column parcels --column minutes
    """
    shape = {"law": law, "phases": phases, "up_to": up_to}
    shape |= {"total_column": total_column, "largest_column": largest_column}
    return tandemq.fit_group_time(data, size_column=size_column, **log.given, **given(**shape))


@app.command()
@command
def steps(
    data: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...",
            help="A row for each request or for each load, or results of `vllm bench serve`.",
            show_default=False,
        ),
    ],
    log: ScenarioLog,
    even: Annotated[
        bool, option("--even", None, "The loads' arrivals were evenly spaced, and not Poisson.")
    ] = False,
) -> "tandemq.Result":
    """Fit continuous batching to a benchmark of one LLM server, and backtest it.

    The fit holds under the max_group, max_size and memory that the file of --into states.

    Example: tandemq fit steps benchmark.csv --into server.toml
    """
    protect(data)
    return tandemq.fit_steps(data, even=even, **log.given)
