"""Where a customer's time goes, where customers are lost, and what would help."""

import math
from collections.abc import Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any

import analytic
from sim import CONFIDENCE, PickupRule
from tandemq.api import require_scenario
from tandemq.keywords import Engine, Time, Warmup, run_options, with_run_options
from tandemq.results.explanation import Explanation, Lever
from tandemq.studies.explaining import levers
from tandemq.studies.explaining.parts import losses, time_parts
from tandemq.studies.explaining.samples import (
    Asking,
    Sample,
    base_sample,
    class_suffix,
    estimated,
    varied_sample,
)
from tandemq.studies.paired import unpaired_difference
from tandemq.studies.points import Skipped, Value
from tandemq.studies.study import Study, attempt, refusal
from tandemq.studies.work.runner import Codec, Job, JobRunner
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.checks import require_whole
from tandemq_core.support.errors import NoAnswerError
from tandemq_core.support.paths import Location
from tandemq_core.support.spelling import option

MOST_REPLICATIONS = 1000  # each keeps its own pseudo-values


@with_run_options
def explain(
    scenario: Scenario,
    measure: str = "time_in_system",
    *,
    by: str = "auto",
    checkpoint: Location | None = None,
    engine: Engine = "auto",
    seed: int = 1,
    replications: int | None = None,
    horizon: Time | None = None,
    warmup: Warmup = "auto",
    time_limit: Time | None = None,
    confidence: float | None = None,
    plain: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
    pickup_rule: PickupRule | None = None,
) -> Explanation:
    """Where the time goes, where the losses occur, and what would move a measure most.

    Args:
        scenario: The system.
        measure: The measure that the levers are ranked for. With a class's, as in
            "stage1_wait[gold]", the time and the losses are that class's too.
        by: auto solves exactly where it can; exact and simulation force one way.
        checkpoint: A file that keeps each finished piece of work. The same call resumes from it.
        replications: Of each scenario that is simulated. By default 32.

    Example:
        >>> why = tq.explain(tq.example("parcels"), "p_loss")
        >>> why.bottleneck
        'stage2.servers'
    """
    require_scenario(scenario)
    options = run_options(locals(), scenario.time_unit)
    require_whole(option("replications"), options.replications, 2, MOST_REPLICATIONS)
    measure = str(measure)
    study = Study.begin(scenario, {"name": [scenario.name]}, by, options, [measure])
    level = options.confidence or CONFIDENCE
    scales, fixed = levers.scales_of(scenario)
    steps = [one for one in levers.steps_of(scenario) if _is_possible(scenario, one)]
    with JobRunner(study, checkpoint, command="explain", measure=measure) as runner:
        asking = Asking(runner.study.by, study.options, study.deadline, measure)
        job = Job("base", 0, partial(base_sample, asking=asking))
        (base,) = runner.do("Taking a stay apart", [job], _codec(study.by), serial=True)
        if isinstance(base, Skipped) and study.out_of_time:
            raise NoAnswerError(f"The time limit passed too soon. Raise {option('time_limit')}.")
        if isinstance(base, Skipped):
            raise refusal(base)
        size = levers.step_size(scenario, base.point.method)
        changes = {f"{one.key} {one.words}": {one.key: one.value} for one in steps}
        for one in scales:
            for at in levers.STENCIL:
                changes[f"{one.key} {at}"] = one.changes(math.exp(at * size))
        asking = Asking(base.point.method, runner.alone, study.deadline, measure, base.window)
        found = _samples(runner, changes, asking)

    suffix = class_suffix(measure)
    moved = []
    elasticities = {}
    skipped = []
    for step in steps:
        if isinstance(sample := found[f"{step.key} {step.words}"], Skipped):
            skipped.append((step.words, sample))
        else:
            moved.append(_lever(step, base, sample, measure, level))
    doubtful = []
    for scale in scales:
        around = [found[f"{scale.key} {at}"] for at in levers.STENCIL]
        samples = [one for one in around if isinstance(one, Sample)]
        if refused := [one for one in around if isinstance(one, Skipped)]:
            skipped.append((scale.key, refused[0]))
            continue
        elasticities[scale.key] = levers.elasticity(base, samples, measure, size, level)
        doubtful += [(scale.key, doubt) for one in samples for doubt in one.point.doubts][:1]
    return (
        Explanation(
            scenario,
            measure,
            base.point,
            time_parts(base, suffix, level),
            losses(base.point, suffix),
            tuple(moved),
            elasticities,
            level,
            rare=measure in base.rare,
            fixed=tuple(fixed),
            skipped=tuple(skipped),
            doubtful=tuple(doubtful),
            busy=base.utilisation(scenario),
        )
        .ranked()
        .warned()
    )


def _is_possible(scenario: Scenario, step: levers.Step) -> bool:
    return isinstance(attempt(partial(scenario.replace, {step.key: step.value})), Scenario)


def _codec(by: str) -> Codec:
    return Codec(Sample.stored, Sample.restored, simulates=by != "exact")


def _samples(
    runner: JobRunner, changes: Mapping[str, Mapping[str, Any]], asking: Asking
) -> dict[str, Sample | Skipped]:
    work = partial(varied_sample, asking=asking)
    jobs = [Job(name, 0, partial(work, changes=one)) for name, one in changes.items()]
    with analytic.blas_threads(1):
        outcomes = runner.do("Trying the levers", jobs, _codec(asking.by))
    return dict(zip(changes, outcomes, strict=True))


def _lever(step: levers.Step, base: Sample, moved: Sample, measure: str, level: float) -> Lever:
    def change(name: str) -> Value:
        if name in base.rare or name in moved.rare:  # too few events for Student's interval
            return unpaired_difference(moved.point.get(name), base.point[name])
        gaps = moved.values[name] - base.values[name]
        return estimated(gaps, moved.error(name) + base.error(name), level)

    lost = change("p_loss" + class_suffix(measure))
    after = moved.point.get(measure)
    doubts = moved.point.doubts
    return Lever({step.key: step.value}, step.words, after, change(measure), lost, doubts)
