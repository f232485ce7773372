"""The commands sweep, optimize and compare."""

from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

import tandemq
from tandemq.cli.engines import WithDataError
from tandemq.cli.interrupts import advise
from tandemq.cli.options import OUTPUT, RunFlags, Source, option
from tandemq.cli.paths import Written, protect
from tandemq.cli.running import command
from tandemq_core.support.errors import TandemqError
from tandemq_core.support.files import IMAGES


class By(StrEnum):
    """The values of --by."""

    auto = "auto"
    exact = "exact"
    simulation = "simulation"


class Kind(StrEnum):
    """The values of --plot-kind."""

    auto = "auto"
    lines = "lines"
    heatmap = "heatmap"
    surface = "surface"


def _require_images(paths: list[Path] | None) -> list[Path] | None:
    if any(path.suffix.lower().removeprefix(".") not in IMAGES for path in paths or ()):
        raise typer.BadParameter(f"the name must end in .{', .'.join(IMAGES)}.")
    return paths


Vary = Annotated[
    list[str] | None,
    option(
        "--vary", "KEY=VALUES", "As in 1:30, 0.5:1.5:0.1 (from, to, step) or a,b,c. Repeatable."
    ),
]
Method = Annotated[By, option("--by", None, "Default: auto, exact wherever it can be.")]
Checkpoint = Annotated[
    Path | None, option("--checkpoint", "FILE", "Keep finished work here, and resume from it.")
]
Plot = Annotated[
    Path | None,
    typer.Option(
        "--plot",
        metavar="FILE",
        help="Also draw a picture: png, svg or pdf.",
        rich_help_panel=OUTPUT,
        callback=_require_images,
    ),
    Written(lambda result, path: result.save(path)),
]
PlotKind = Annotated[
    Kind, option("--plot-kind", None, "Default: lines for one key, a heat map for two.", OUTPUT)
]


@command
def sweep(
    source: Source,
    run: RunFlags,
    vary: Vary = None,
    by: Method = By.auto,
    data_error: WithDataError = False,
    checkpoint: Checkpoint = None,
    plot: Plot = None,
    plot_kind: PlotKind = Kind.auto,
) -> "tandemq.Result":
    """Find the measures at every combination of some values.

    --measure chooses the table's columns, and the first is the one that --plot draws. JSON and CSV
    always hold every measure.

    Example: tandemq sweep parcels --vary stage2.servers=3:8 --measure p_loss --plot loss.png
    """
    with run.keywords() as options:
        options |= _grid_options(vary, by, checkpoint, plot_kind)
        return tandemq.sweep(source.load(), data_error=data_error, **options)


@command
def optimize(
    source: Source,
    run: RunFlags,
    vary: Vary = None,
    maximize: Annotated[
        list[str] | None, option("--maximize", "GOAL", "Make this measure or varied key highest.")
    ] = None,
    minimize: Annotated[
        list[str] | None, option("--minimize", "GOAL", "Make it lowest. Two goals give a frontier.")
    ] = None,
    subject_to: Annotated[
        list[str] | None,
        option("--subject-to", "BOUND", 'As in "group_size>=8", in quotes. Repeatable.'),
    ] = None,
    margin: Annotated[
        str | None,
        option("--margin", "AMOUNT", "The indifference margin: a difference too small to matter."),
    ] = None,
    into: Annotated[
        Path | None, option("--into", "SCENARIO.toml", "Write the best values there.", OUTPUT)
    ] = None,
    by: Method = By.auto,
    data_error: WithDataError = False,
    checkpoint: Checkpoint = None,
    plot: Plot = None,
    plot_kind: PlotKind = Kind.auto,
) -> "tandemq.Result":
    """Find the best values, the most load or the fewest servers, under constraints.

    --vary also takes a range with no grid, as in arrivals.rate=1..20. A goal that is a varied key
    goes as far as the constraints safely allow, and the other keys are tuned to help it.

    Where points are simulated, the choice is within --margin of the best with the probability
    --confidence, and --replications is how many each point starts with (default: 24). The margin
    takes the place of --precision and --measure.

    Example: tandemq optimize parcels --vary stage2.min_group=1:8 --maximize profit
    """
    goal = {"maximize": maximize, "minimize": minimize, "subject_to": subject_to or ()}
    with run.keywords() as options:
        options |= _grid_options(vary, by, checkpoint, plot_kind) | goal
        return tandemq.optimize(
            source.load(), margin=margin, into=into, data_error=data_error, **options
        )


@command
def compare(
    source: Source,
    run: RunFlags,
    others: Annotated[
        list[str] | None,
        typer.Argument(metavar="[OTHER]...", help="Scenarios to compare.", show_default=False),
    ] = None,
    variant: Annotated[
        list[str] | None,
        option("--variant", "'KEY=VALUE; ...'", "The first scenario with changes. Repeatable."),
    ] = None,
    markov: Annotated[
        bool, option("--markov", None, "Compare with the nearest Markov model, solved exactly.")
    ] = False,
    by: Annotated[By, option("--by", None, "Default: simulation, in pairs.")] = By.simulation,
    data_error: WithDataError = False,
    checkpoint: Checkpoint = None,
    plot: Plot = None,
) -> "tandemq.Result":
    """Find each measure's difference from the first scenario.

    --set applies to all of them.

    Example: tandemq compare parcels --variant "stage2.max_wait=10; stage2.min_group=6"
    """
    from tandemq.studies.compare.variants import changes_of
    from tandemq_core.scenario.files import logs_named

    protect(logs_named([changes_of(text) for text in variant or ()]))
    names = [source.scenario, *(others or ())]
    stems = [Path(name).stem for name in names]
    labels = stems if len(set(stems)) == len(names) else names
    if len(set(labels)) < len(names):
        labels = [f"{stem} ({place})" for place, stem in enumerate(stems, 1)]
    scenarios = dict(zip(labels, map(source.load, names), strict=True))
    with run.keywords() as options:
        return tandemq.compare(
            scenarios,
            variant=variant or (),
            markov=markov,
            data_error=data_error,
            **study_options(by, checkpoint),
            **options,
        )


def _grid_options(
    vary: list[str] | None, by: By, checkpoint: Path | None, kind: Kind
) -> dict[str, Any]:
    from tandemq.problem.values import listed, parse_vary
    from tandemq_core.scenario.files import logs_named

    axes = parse_vary(vary or ())
    for key, values in axes.items():
        named = []
        with suppress(TandemqError):  # a range names no log, and the study tells of a mistake
            named = listed(key, values, None)
        protect(logs_named({key: named}))
    return {"vary": axes, "plot_kind": kind.value, **study_options(by, checkpoint)}


def study_options(by: By, checkpoint: Path | None) -> dict[str, Any]:
    """The keywords that every study takes. With a checkpoint, Ctrl-C says how to resume."""
    if checkpoint:
        advise(
            f"Interrupted. The finished work is in {checkpoint}: run the same command to resume."
        )
    return {"by": by.value, "checkpoint": checkpoint}
