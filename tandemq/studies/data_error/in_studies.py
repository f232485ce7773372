"""The data's error in a simulation, a sweep, a comparison and a staffing plan."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sim import CONFIDENCE, Resample, RunOptions, Simulation
from tandemq.evaluate.evaluator import Evaluator
from tandemq.evaluate.points import Point
from tandemq.evaluate.requests import Request
from tandemq.problem.targets import Performance, Targets, tolerance_at
from tandemq.results.comparison import Comparison
from tandemq.results.data_error import InputUncertainty
from tandemq.results.staffing import Staffed
from tandemq.results.sweep import Sweep
from tandemq.studies.data_error.inputs import RESAMPLES, Inputs, fits_in, require_fits
from tandemq.studies.data_error.intervals import Resampled
from tandemq.studies.data_error.widening import (
    EFFORT,
    LAWS_KEPT,
    account,
    enough,
    request_like,
    resampled_alike,
    usual_size,
    widened,
    widened_point,
)
from tandemq.text.values import described
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.arrays import Flags
from tandemq_core.support.errors import InputError


def simulated(scenario: Scenario, options: RunOptions) -> tuple[Simulation, InputUncertainty]:
    """A simulation whose measures, bins and percentiles have the wider intervals."""
    require_fits([scenario], options)
    inputs = Inputs({"": scenario}, options.seed)
    with Evaluator(options, "simulation", resampling=True) as evaluator:
        plain = evaluator.simulate_in_full(scenario)
        usual = {
            f"{time}_p{percent}": estimate
            for time, percentiles in plain.percentiles.items()
            for percent, estimate in percentiles.items()
        }
        request = Request(scenario, measures=tuple(usual))
        effort = EFFORT * plain.run.replications / RESAMPLES
        resamples = enough(
            evaluator.resample(request, inputs.resampled(""), effort, plan=plain.plan)
        )
    confidence = options.confidence
    usual = widened(usual, resamples, confidence)
    result = replace(
        plain,
        estimates=widened(plain.estimates, resamples, confidence),
        bins=tuple(
            part._replace(estimates=widened(part.estimates, resamples, confidence, view))
            for view, part in enumerate(plain.bins, 1)
        ),
        percentiles={
            time: {percent: usual[f"{time}_p{percent}"] for percent in percentiles}
            for time, percentiles in plain.percentiles.items()
        },
    )
    measures = {name: Resampled.of(resamples, name) for name in plain.estimates}
    note = "The distributions' bands hold the simulation's error alone."
    notes = [note] if plain.distributions else []
    return result, account(inputs, measures, [resamples], RESAMPLES, options.measures, notes)


def swept(evaluator: Evaluator, result: Sweep) -> Sweep:
    """Widen each point's intervals. The shares are those of the point that the answer names."""
    sides = {str(number): result.at(point) for number, point in enumerate(result.points)}
    if not any(map(fits_in, sides.values())):
        raise InputError("The varied keys replace every fit, so there is nothing to resample.")
    inputs = Inputs(sides, evaluator.options.seed)
    featured = result.featured or result.points[0]
    notes = [] if all(point.run for point in result.points) else [LAWS_KEPT]
    points = []
    for done, (point, (label, scenario)) in enumerate(
        zip(result.points, sides.items(), strict=True)
    ):
        count, effort = usual_size(point)
        variants = inputs.resampled(label, keep_laws=not point.run)[:count]
        request = replace(request_like(point, scenario), name=label)
        resamples = enough(evaluator.resample(request, variants, effort, (done, len(sides))))
        points.append(widened_point(point, resamples, result.confidence))
        if point is featured:
            measures = {name: Resampled.of(resamples, name) for name in point}
            notes.append(f"The inputs' shares are those at {described(point.set)}.")
            data_error = account(inputs, measures, [resamples], count, result.asked, notes)
    return replace(result, points=tuple(points), data_error=data_error)


def compared(evaluator: Evaluator, result: Comparison) -> Comparison:
    """Widen the intervals of sides and differences. A fit that sides share is resampled alike."""
    options, base = evaluator.options, result.baseline
    inputs = Inputs(result.scenarios, options.seed)
    count, effort = usual_size(result.points[base])
    resamples = resampled_alike(evaluator, inputs, result.scenarios, result.points, count, effort)
    gaps = {
        label: {
            name: Resampled.of(resamples[label], name) - Resampled.of(resamples[base], name)
            for name in differences
        }
        for label, differences in result.differences.items()
    }
    notes = [] if result.points[base].run else [LAWS_KEPT]
    second = next(iter(gaps.values()))
    return replace(
        result,
        points={
            label: widened_point(point, resamples[label], options.confidence)
            for label, point in result.points.items()
        },
        differences={
            label: {
                name: gaps[label][name].widened(gap, options.confidence or CONFIDENCE)
                for name, gap in differences.items()
            }
            for label, differences in result.differences.items()
        },
        data_error=account(inputs, second, resamples.values(), count, options.measures, notes),
    )


def staffed(evaluator: Evaluator, result: Staffed) -> Staffed:
    """The plan's measures have the wider intervals, and it says how often the plan still holds."""
    problem, plan = result.problem, result.findings.best.performance
    scenario = problem.scenario.replace({problem.key: problem.setting(result.servers)})
    inputs = Inputs({"": scenario}, evaluator.options.seed)
    count, effort = usual_size(plan.whole)
    request = request_like(plan.whole, scenario).sampled(overrides_user=True)
    request = replace(request, measures=plan.intervals[0].names, bins=problem.bins)
    variants = inputs.resampled("", keep_laws=not plan.whole.run)[:count]
    resamples = enough(evaluator.resample(request, variants, effort))

    views = range(1, problem.intervals + 1) if problem.period else [0]
    by_view = dict(zip(views, plan.intervals, strict=True))
    judged = {0: plan.whole} if result.targets.overall else by_view
    holds = np.array(
        [_holds(result.targets, point, resamples, view) for view, point in judged.items()]
    )
    notes = [] if plan.whole.run else [LAWS_KEPT]
    if len(judged) > 1:
        notes.append(
            f"Over the resamples, the plan misses in {1 - holds.mean():.0%} of the intervals on"
            " average."
        )
    measures = {name: Resampled.of(resamples, name) for name in plan.whole}
    data_error = account(inputs, measures, [resamples], count, result.shown, notes)
    confidence = result.findings.confidence
    return replace(
        result,
        widened=Performance(
            widened_point(plan.whole, resamples, confidence),
            tuple(
                widened_point(point, resamples, confidence, view) for view, point in by_view.items()
            ),
        ),
        data_error=replace(data_error, stays_feasible=float(holds.all(axis=0).mean())),
    )


def _holds(targets: Targets, point: Point, resamples: Sequence[Resample], view: int) -> Flags:
    """In which resamples the constraints hold at a point, as closely as the search asked."""
    holds = np.array([bool(resample.values) and not resample.growing for resample in resamples])
    for constraint in targets.constraints:
        if (value := point[constraint.measure].value) is not None:
            tolerance = tolerance_at(point, constraint)
            values = Resampled.of(resamples, constraint.measure, view).around(value)
            holds &= constraint.sign * (values - constraint.edge) >= -tolerance
    return holds
