"""Evaluating the scenario as it is, and with each lever and each rate or mean moved."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sim import CONFIDENCE, REPLICATIONS, RunOptions
from tandemq.evaluate.checkpoint.identity import Study
from tandemq.evaluate.differences import estimated, unpaired_difference
from tandemq.evaluate.evaluator import Evaluator
from tandemq.evaluate.points import Skipped, Value
from tandemq.evaluate.requests import Answer, Outcome, Request, Sampling
from tandemq.results.explanation import Explanation, Lever
from tandemq.results.stay import losses
from tandemq.studies.explain import levers
from tandemq.studies.explain.parts import time_parts, utilisation
from tandemq.studies.explain.steps import Step
from tandemq_core.scenario.measures import measures_of, require_measure, split_class
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.checks import require_whole
from tandemq_core.support.paths import Location
from tandemq_core.support.spelling import option

CUSTOMERS = 2_000_000  # in each simulated scenario, unless the options say otherwise
MOST_REPLICATIONS = 1000  # each keeps its own pseudo-values


def explain(
    scenario: Scenario, measure: str, options: RunOptions, *, by: str, checkpoint: Location | None
) -> Explanation:
    """Take a stay and the losses apart, and rank what would move the measure."""
    require_whole(option("replications"), options.replications, 2, MOST_REPLICATIONS)
    study = Study("explain", scenario, (measure,), question={"measure": measure})
    evaluator = Evaluator(options, by, study, checkpoint)
    require_measure(measure, (known.name for known in measures_of(scenario, [measure])))
    suffix = split_class(measure).suffix
    count = options.replications or REPLICATIONS
    request = Request(
        scenario,
        measures=(measure, f"time_in_system{suffix}", f"p_loss{suffix}"),
        sampling=Sampling(CUSTOMERS, range(count), samples=count),
        name="base",
    )
    steps = [step for step in levers.steps_of(scenario) if _is_possible(request, step)]
    scales, fixed = levers.scales_of(scenario)
    with evaluator:
        base = _base(evaluator, request)
        size = levers.step_size(scenario, base.point.method)
        changes = {f"{step.key} {step.words}": {step.key: step.value} for step in steps}
        for scale in scales:
            for offset in levers.STENCIL:
                changes[f"{scale.key} {offset}"] = scale.changes(math.exp(offset * size))
        moved = _moved(evaluator, request, base, changes)

    confidence = options.confidence or CONFIDENCE
    tried, elasticities, skipped, doubtful = [], {}, [], []
    for step in steps:
        if isinstance(outcome := moved[f"{step.key} {step.words}"], Skipped):
            skipped.append((step.words, outcome))
        else:
            tried.append(_lever(step, base, outcome, measure, confidence))
    for scale in scales:
        around = [moved[f"{scale.key} {offset}"] for offset in levers.STENCIL]
        answers = [outcome for outcome in around if isinstance(outcome, Answer)]
        if refusals := [outcome for outcome in around if isinstance(outcome, Skipped)]:
            skipped.append((scale.key, refusals[0]))
            continue
        elasticities[scale.key] = levers.elasticity(base, answers, measure, size, confidence)
        doubtful += [(scale.key, doubt) for answer in answers for doubt in answer.point.doubts][:1]
    return Explanation(
        scenario=scenario,
        options=evaluator.options,
        measure=measure,
        point=base.point,
        time=time_parts(base, suffix, confidence),
        losses=losses(base.point, suffix),
        levers=tuple(sorted(tried, key=lambda lever: -lever.gain(measure))),
        elasticities=_largest_first(elasticities),
        busy={stage: utilisation(base, scenario, stage) for stage in scenario.stages},
        rare=base.is_rare(measure),
        fixed=tuple(fixed),
        skipped=tuple(skipped),
        doubtful=tuple(doubtful),
    )


def _is_possible(request: Request, step: Step) -> bool:
    moved = replace(request, changes={step.key: step.value})
    return isinstance(moved.changed_scenario(), Scenario)


def _base(evaluator: Evaluator, request: Request) -> Answer:
    (outcome,) = evaluator.evaluate([replace(request, breakdown=True)], "the scenario")
    if isinstance(outcome, Answer):
        return outcome
    if evaluator.out_of_time:
        raise outcome.error(f"The time limit passed too soon. Raise {option('time_limit')}.")
    raise outcome.error()


def _moved(
    evaluator: Evaluator, request: Request, base: Answer, changes: Mapping[str, Mapping[str, Any]]
) -> dict[str, Outcome]:
    """The measure and the loss with each of the changes, by the base's method and in its window."""
    measure, _, loss = request.measures
    alike = replace(request, measures=(measure, loss), method=base.point.method, only=True)
    alike = alike.sampled(window=base.window)
    requests = [replace(alike, changes=change, name=name) for name, change in changes.items()]
    return dict(zip(changes, evaluator.evaluate(requests, "the levers"), strict=True))


def _lever(step: Step, base: Answer, moved: Answer, measure: str, confidence: float) -> Lever:
    def change(name: str) -> Value:
        if base.is_rare(name) or moved.is_rare(name):  # too few events for Student's interval
            return unpaired_difference(moved.point.get(name), base.point[name])
        gaps = moved.sample(name) - base.sample(name)
        return estimated(gaps, moved.error(name) + base.error(name), confidence)

    return Lever(
        set={step.key: step.value},
        words=step.words,
        after=moved.point.get(measure),
        change=change(measure),
        p_loss_change=change(f"p_loss{split_class(measure).suffix}"),
        doubts=moved.point.doubts,
    )


def _largest_first(elasticities: Mapping[str, Value]) -> dict[str, Value]:
    return dict(sorted(elasticities.items(), key=lambda pair: -abs(pair[1].value or 0)))
