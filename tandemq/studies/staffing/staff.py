"""The least server time that meets some constraints, interval by interval."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace

from sim import PickupRule
from tandemq.api import require_scenario
from tandemq.display.blocks import Doubt, Note
from tandemq.fitting.destination import Destination, as_toml
from tandemq.keywords import Engine, Time, Warmup, run_options, with_run_options
from tandemq.results.grid import idle_options
from tandemq.results.staffing import Staffed
from tandemq.studies.exactness import DECLINED, may_solve, simulated_instead
from tandemq.studies.staffing.descent import Descent
from tandemq.studies.staffing.erlang import erlang_plan
from tandemq.studies.staffing.rota import Rota
from tandemq.studies.staffing.search import Findings, Search
from tandemq.studies.staffing.targets import Targets
from tandemq.studies.study import Study
from tandemq.studies.work.runner import JobRunner
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.errors import InputError
from tandemq_core.support.paths import Location
from tandemq_core.support.spelling import option


@with_run_options
def staff(
    scenario: Scenario,
    *,
    stage: int | None = None,
    every: Time | None = None,
    subject_to: Iterable[str] | str = (),
    overall: bool = False,
    into: Location | None = None,
    by: str = "auto",
    checkpoint: Location | None = None,
    engine: Engine = "auto",
    seed: int = 1,
    replications: int | None = None,
    horizon: Time | None = None,
    warmup: Warmup = "auto",
    measures: Sequence[str] = (),
    time_limit: Time | None = None,
    confidence: float | None = None,
    plain: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
    pickup_rule: PickupRule | None = None,
) -> Staffed:
    """The shifts with the least server time for which the constraints hold in every interval.

    Queues carry over from one interval to the next, and from each period into the next. A
    scenario with no period gets one number of servers.

    Args:
        scenario: The system. The servers that it has at the stage make no difference.
        stage: 1 or 2. By default the first that the scenario has.
        every: The length of an interval, such as 30 or "30 min". By default an hour.
        subject_to: Bounds such as "p_wait<=0.2", or "p_wait<=0.2 +- 0.01" with a tolerance.
        overall: Ask for the constraints over the whole period, and not in each interval.
        into: A scenario file to write the plan into, if it meets them. Its comments are kept.
        by: auto solves each plan exactly if it can, and then needs no tolerance; exact and
            simulation force one way.
        checkpoint: A file that keeps each finished piece of work. The same call resumes from it.
        replications: Of each plan that is simulated. By default 32.
        horizon: The longest time to observe in each. By default the tolerances decide.
        warmup: The time discarded first. auto is a twentieth of the horizon, or more.
        measures: Further measures to give for each interval.
        confidence: The least probability that a plan is not confirmed if it misses a constraint
            by more than its tolerance. By default 0.95.

    Example:
        >>> packers = tq.staff(tq.example("parcels"), stage=1, subject_to="p_wait<=0.2")
        >>> packers.servers
        (9,)
    """
    require_scenario(scenario)
    options = run_options(locals(), scenario.time_unit)
    rota = Rota.of(scenario, stage, every)
    targets = Targets.parse(subject_to, overall, scenario.time_unit)
    if options.warmup == 0:
        raise InputError(f"A plan is for the steady state, so {option('warmup')} cannot be 0.")
    if options.replications == 1:
        raise InputError(f"One replication confirms nothing. Raise {option('replications')}.")
    destination = _destination(into, scenario)
    shown = list(dict.fromkeys([*targets.measures, *options.measures]))
    study = Study.begin(rota.scenario, {rota.key: [1]}, by, options, shown)
    kept = ["arrival_rate", f"stage{rota.stage}_waiting", *shown]
    kept += ["group_size"] if rota.stage == 2 else []
    kept += [f"arrival_rate[{name.partition('[')[2]}" for name in shown if "[" in name]
    bounds = [f"{one} +- {one.tolerance}" for one in targets.constraints]
    asked = {"intervals": rota.intervals, "constraints": bounds, "overall": targets.overall}
    with JobRunner(study, checkpoint, command="staff", **asked) as runner:
        search, findings = _searched(runner, rota, targets, list(dict.fromkeys(kept)))
        group = findings.best.found.whole.get("group_size").value if rota.stage == 2 else 1
        textbook = erlang_plan(rota, targets.constraints, round(group or 1))
        result = Staffed(scenario, shown, findings, textbook, search.fares(textbook), options)
    if destination:
        result = replace(result, written=_written(result, rota, destination))
    return result.warned()


def _searched(
    runner: JobRunner, rota: Rota, targets: Targets, kept: Sequence[str]
) -> tuple[Search, Findings]:
    """By one method throughout, since noise and exact values cannot be ranked together."""
    by, notes = runner.study.by, []
    began_by_simulation = runner.stored_jobs == {"plan"}
    if by == "exact" or (by == "auto" and may_solve(rota.scenario) and not began_by_simulation):
        with suppress(*DECLINED if by == "auto" else ()):
            descent = Descent(runner, rota, targets, kept)
            findings = descent.run()
            idle = (note.text for note in idle_options(runner.options))
            return descent, findings._replace(notes=(*findings.notes, *idle))
        notes.append(simulated_instead())
    search = Search(runner, rota, targets, kept)
    return search, search.run()._replace(notes=tuple(notes))


def _destination(into: Location | None, scenario: Scenario) -> Destination | None:
    destination = Destination.at(into)
    if destination and destination.time_unit != scenario.time_unit:
        raise InputError(
            f"{destination.path} has another time_unit than the scenario, so the plan would not"
            " fit it. Give both the same."
        )
    return destination


def _written(result: Staffed, rota: Rota, destination: Destination) -> tuple[Note | Doubt, ...]:
    """What became of the file. A failure to write must not cost the plan."""
    if not result.feasible:
        return (Note(f"{destination.path} was left as it is."),)
    try:
        needs = destination.write(rota.key, rota.setting(result.servers))
    except InputError as error:
        return (Doubt(f"{error}\n{as_toml(rota.key, rota.setting(result.servers))}"),)
    return tuple(map(Note, [f"Wrote {rota.key} into {destination.path}.", *needs]))
