"""The commands staff and explain."""

from pathlib import Path
from typing import Annotated, Any

import tandemq
from tandemq.cli.engines import WithDataError
from tandemq.cli.options import RunFlags, Source, option
from tandemq.cli.running import command
from tandemq.cli.studies import By, Checkpoint, Method, Plot, study_options
from tandemq_core.support.errors import InputError


@command
def staff(
    source: Source,
    run: RunFlags,
    stage: Annotated[
        int | None, option("--stage", "1|2", "Default: the first that the scenario has.")
    ] = None,
    every: Annotated[
        str | None, option("--every", "T", 'An interval: 30, or "30 min". Default: an hour.')
    ] = None,
    subject_to: Annotated[
        list[str] | None,
        option("--subject-to", "BOUND", 'As in "stage1_wait<=20 s for 80%". Repeatable.'),
    ] = None,
    overall: Annotated[
        bool, option("--overall", None, "Over the whole period, and not in each interval.")
    ] = False,
    shift: Annotated[
        list[str] | None,
        option("--shift", "T", 'A length that a shift may have, as in "8 h". Repeatable.'),
    ] = None,
    shrinkage: Annotated[
        str | None, option("--shrinkage", "SHARE", "Of paid time, lost to breaks: as in 20%.")
    ] = None,
    into: Annotated[
        Path | None, option("--into", "SCENARIO.toml", "Write the plan there; comments stay.")
    ] = None,
    by: Method = By.auto,
    data_error: WithDataError = False,
    checkpoint: Checkpoint = None,
    plot: Plot = None,
) -> "tandemq.Result":
    """Find the servers hour by hour, or the shifts, that meet some constraints at least cost.

    Queues carry over between intervals and periods. The tolerances, as in "p_wait<=0.2 +- 0.01",
    take the place of --precision. --measure adds a column.

    Example: tandemq staff food_delivery --stage 1 --every 60 --subject-to "p_wait<=0.2"
    """
    if "precision" in run.given:
        raise InputError('staff takes no --precision, but a tolerance: "p_wait<=0.2 +- 0.01".')
    question: dict[str, Any] = {
        "stage": stage,
        "every": every,
        "subject_to": subject_to or (),
        "overall": overall,
    }
    question |= {"shift": shift or (), "shrinkage": shrinkage or 0.0}
    with run.keywords() as options:
        options |= study_options(by, checkpoint) | question
        return tandemq.staff(source.load(), into=into, data_error=data_error, **options)


@command
def explain(
    source: Source,
    run: RunFlags,
    by: Method = By.auto,
    checkpoint: Checkpoint = None,
    plot: Plot = None,
) -> "tandemq.Result":
    """Show where the time goes, where losses occur, and what would help.

    The levers are ranked for one --measure, by default time_in_system.

    Example: tandemq explain parcels --measure p_loss
    """
    if "precision" in run.given:
        raise InputError("explain takes no --precision. Give more --replications instead.")
    if len(run.given.get("measures", ())) > 1:
        raise InputError("explain takes one --measure. Run it once for each.")
    with run.keywords() as options:
        options |= study_options(by, checkpoint)
        if measures := options.pop("measures", None):
            options["measure"] = measures[0]
        return tandemq.explain(source.load(), **options)
