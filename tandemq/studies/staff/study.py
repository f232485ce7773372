"""From a staffing question to its result: the search, Erlang C's plan beside it, and the file."""

from collections.abc import Sequence
from dataclasses import replace

from sim import RunOptions
from tandemq.evaluate.checkpoint.identity import Study
from tandemq.evaluate.evaluator import Evaluator, simulated_instead
from tandemq.problem.rosters import ShiftRules
from tandemq.problem.staffing import StaffingProblem
from tandemq.problem.targets import Targets
from tandemq.results.staffing import ErlangPlan, Findings, Staffed
from tandemq.studies.data_error import in_studies
from tandemq.studies.data_error.inputs import require_fits
from tandemq.studies.staff.covering import cover
from tandemq.studies.staff.erlang import erlang_plan, is_judged
from tandemq.studies.staff.exact import ExactSearch
from tandemq.studies.staff.search import Search
from tandemq.studies.staff.simulated import SimulatedSearch
from tandemq_core.scenario.destination import Destination
from tandemq_core.scenario.measures import measures_of, require_measure, split_class
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.toml import table_for
from tandemq_core.support.errors import InputError, NoAnswerError, TooLargeError, UnsupportedError
from tandemq_core.support.paths import Location
from tandemq_core.support.spelling import option


def staff(
    scenario: Scenario,
    problem: StaffingProblem,
    rules: ShiftRules,
    targets: Targets,
    options: RunOptions,
    *,
    by: str,
    data_error: bool,
    checkpoint: Location | None,
    into: Location | None,
) -> Staffed:
    """Find the plan with the least paid time that meets the targets."""
    if options.warmup == 0:
        raise InputError(f"A plan is for the steady state, so {option('warmup')} cannot be 0.")
    if options.replications == 1:
        raise InputError(f"One replication confirms nothing. Raise {option('replications')}.")
    if data_error:
        require_fits([scenario], options)
    destination = Destination.for_results_of(scenario, into)
    shown = tuple(dict.fromkeys([*targets.measures, *options.measures]))
    question = {
        "intervals": problem.intervals,
        "constraints": [f"{bound} +- {bound.tolerance}" for bound in targets.stated],
        "overall": targets.overall,
    }
    if rules.change_the_cost:
        question |= {"shifts": list(rules.lengths), "shrinkage": rules.shrinkage}
    study = Study("staff", problem.scenario, shown, question=question)
    evaluator = Evaluator(options, by, study, checkpoint, resampling=data_error)
    known = [measure.name for measure in measures_of(problem.scenario, shown)]
    for name in sorted(shown):
        require_measure(name, known)
    with evaluator:
        search, findings = _searched(evaluator, problem, rules, targets, _kept(problem, shown))
        result = Staffed(
            scenario=scenario,
            options=evaluator.options,
            problem=problem,
            rules=rules,
            targets=targets,
            shown=shown,
            findings=findings,
            erlang=_erlang(search, findings),
        )
        if data_error:
            result = in_studies.staffed(evaluator, result)
    return _written(result, destination) if destination else result


def _kept(problem: StaffingProblem, shown: Sequence[str]) -> list[str]:
    """The measures that the search and the result need of each interval."""
    kept = ["arrival_rate", f"stage{problem.stage}_waiting", *shown]
    if problem.stage == 2 and not problem.scenario.stage(2).is_continuous:
        kept.append("group_size")
    kept += [f"arrival_rate{split_class(name).suffix}" for name in shown]
    return list(dict.fromkeys(kept))


def _searched(
    evaluator: Evaluator,
    problem: StaffingProblem,
    rules: ShiftRules,
    targets: Targets,
    kept: Sequence[str],
) -> tuple[Search, Findings]:
    """By one method throughout, since noise and exact values cannot be ranked together."""
    search: Search = ExactSearch(evaluator, problem, rules, targets, kept)
    try:
        return search, search.run()
    except (TooLargeError, NoAnswerError, UnsupportedError):
        if evaluator.by == "exact":
            raise
    search = SimulatedSearch(evaluator, problem, rules, targets, kept)
    notes = (simulated_instead(),) if evaluator.has_declined else ()
    return search, search.run()._replace(notes=notes)


def _erlang(search: Search, findings: Findings) -> ErlangPlan:
    problem, constraints = search.problem, search.targets.constraints
    group = findings.best.performance.whole.get("group_size").value if problem.stage == 2 else 1
    roster = cover(search.rules, erlang_plan(problem, constraints, round(group or 1)))
    servers = search.rules.serving(roster)
    ignored = tuple(bound.measure for bound in constraints if not is_judged(problem, bound))
    return ErlangPlan(servers, roster, search.performance_of(servers), ignored)


def _written(result: Staffed, destination: Destination) -> Staffed:
    """The result, with what became of the file. A failure to write must not cost the plan."""
    key, setting = result.problem.key, result.problem.setting(result.servers)
    if not result.feasible:
        return replace(result, file_notes=(f"{destination.path} was left as it is.",))
    try:
        needs = destination.write(key, setting)
    except InputError as error:
        return replace(result, file_doubts=(f"{error}\n{table_for(key, setting)}",))
    return replace(result, file_notes=(f"Wrote {key} into {destination.path}.", *needs))
