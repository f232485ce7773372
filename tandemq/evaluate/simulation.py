"""Answering a request by the simulator."""

import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

import sim
from sim import CONFIDENCE, Experiment, RunOptions, Simulation, Window
from tandemq.evaluate import breakdown
from tandemq.evaluate.points import OUT_OF_TIME, Point, Value
from tandemq.evaluate.requests import Answer, Request, Sampling, recording
from tandemq_core.scenario.measures import measures_of
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.arrays import Floats
from validation import require_steady

_RUN_FACTS = ("engine", "replications", "horizon", "warmup", "customers", "cut_short")


def simulated(request: Request, scenario: Scenario, options: RunOptions, deadline: float) -> Answer:
    """A simulation of the request's changed scenario, as its Sampling says."""
    sampling, options = request.sampling, options_for(request, options)
    if sampling.summarised:
        require_steady(scenario, options)
    if sampling.replications is None:
        return _whole_run(request, scenario, options, deadline)
    options = replace(options, time_limit=None)
    experiment = _experiment(scenario, options, sampling, sampling.window)
    if sampling.shortened_to:
        return _screening_run(request, experiment, options, deadline)
    answer = _replicated(request, experiment, options, deadline)
    if sampling.may_replan and sampling.window and answer.point.doubts:
        replanned = _experiment(scenario, options, sampling, None)
        if replanned.window != sampling.window or not replanned.settled:
            return _replicated(request, replanned, options, deadline)
    return answer


def pilot(request: Request, scenario: Scenario, options: RunOptions) -> Window | None:
    """The window that a pilot run finds; None if it finds no steady state."""
    options = options_for(request, options)
    require_steady(scenario, options)
    experiment = Experiment(scenario, options, request.sampling.customers)
    return experiment.window if experiment.settled else None


def options_for(request: Request, options: RunOptions) -> RunOptions:
    """The user's options, with the request's own choices."""
    sampling = request.sampling
    options = replace(
        recording(options, request.measures),
        seed=(options.seed + sampling.stream) % 2**128,
        plain=options.plain or sampling.plain,
        confidence=sampling.confidence or options.confidence,
        bins=request.bins or options.bins,
    )
    if sampling.window and sampling.overrides_user:
        return replace(options, warmup=sampling.window.warmup, horizon=sampling.window.horizon)
    return options


def with_time_left(options: RunOptions, deadline: float) -> RunOptions:
    """The options, with a time limit that ends at the deadline."""
    if deadline == math.inf:
        return options
    return replace(options, time_limit=max(deadline - time.time(), 1e-3))


def answer_of(simulation: Simulation, binned: Iterable[str] = ()) -> Answer:
    """A simulation's estimates. Its bins keep the `binned` measures, or else all."""
    run, plan = simulation.run, simulation.plan
    facts = {name: getattr(run, name) for name in _RUN_FACTS}
    if simulation.gains:
        facts["gain"] = run.gain
    estimates = simulation.estimates
    names = tuple(binned) or tuple(estimates)
    bins = [{name: part.estimates[name] for name in names} for part in simulation.bins]
    return Answer(
        Point.of(
            "simulation", estimates, doubts=simulation.doubts, notes=simulation.notes, run=facts
        ),
        bins=tuple(Point.of("simulation", part) for part in bins),
        bases={name: entry.basis for name, entry in estimates.items() if entry.basis != "often"},
        window=plan.window,
    )


def with_short_run_doubts(simulation: Simulation) -> Simulation:
    """The simulation, doubted if it is too short for its load and has no other doubt."""
    return replace(simulation, doubts=simulation.doubts or tuple(sim.short_run_doubts(simulation)))


def _whole_run(
    request: Request, scenario: Scenario, options: RunOptions, deadline: float
) -> Answer:
    sampling = request.sampling
    limited = with_time_left(options, deadline)
    if not options.precision:  # a point may lack a measure that others have
        known = {measure.name for measure in measures_of(scenario, options.measures)}
        limited = replace(limited, measures=[name for name in options.measures if name in known])
    result = sim.simulate(scenario, limited, customers=sampling.customers, window=sampling.window)
    if sampling.may_replan and sampling.window and result.doubts and not result.run.cut_short:
        return _whole_run(request.sampled(window=None), scenario, options, deadline)
    if sampling.may_replan and sampling.window:  # without a window, the simulator has done this
        result = with_short_run_doubts(result)
    return answer_of(result, request.measures)


def _experiment(
    scenario: Scenario, options: RunOptions, sampling: Sampling, window: Window | None
) -> Experiment:
    return Experiment(scenario, options, sampling.customers, window, apart=sampling.samples)


def _screening_run(
    request: Request, experiment: Experiment, options: RunOptions, deadline: float
) -> Answer:
    """Its answer has the window at full length, for the runs that follow it."""
    sampling = request.sampling
    assert sampling.shortened_to
    if not experiment.settled:
        first = request.sampled(replications=range(sampling.samples), risk=None)
        return _replicated(first, experiment, options, deadline)
    window = experiment.window
    experiment.shorten(sampling.shortened_to)
    answer = _replicated(request.sampled(samples=0), experiment, options, deadline)
    return replace(answer, window=window)


def _replicated(
    request: Request, experiment: Experiment, options: RunOptions, deadline: float
) -> Answer:
    sampling = request.sampling
    assert sampling.replications is not None
    if len(list(experiment.run(sampling.replications, deadline))) < len(sampling.replications):
        raise OUT_OF_TIME.error()
    answer = Answer(Point.of("simulation", {}, run={"customers": experiment.customers}))
    if sampling.summarised:
        result = experiment.summary(options.confidence or CONFIDENCE, request.measures or None)
        answer = answer_of(result, request.measures)
    if sampling.samples:
        answer = _with_samples(answer, request, experiment)
    if sampling.risk is not None:
        estimates = experiment.estimates(1 - 2 * sampling.risk)
        known = [name for name in request.measures if name in estimates]
        answer = replace(answer, bounds={name: Value(*estimates[name][:3]) for name in known})
    return breakdown.of_events(answer, experiment, request) if request.breakdown else answer


def _with_samples(answer: Answer, request: Request, experiment: Experiment) -> Answer:
    sampling = request.sampling
    values = experiment.pseudo_values(sampling.slopes)
    names = request.measures if request.only else tuple(values)

    def kept(values: Mapping[str, Floats], name: str) -> Floats:
        """A run of more replications has them in groups, of which these are the first."""
        return values.get(name, np.full(sampling.samples, math.nan))[: sampling.samples]

    slopes = experiment.slopes if sampling.slopes is None else sampling.slopes
    slopes = {name: slopes[name] for name in request.measures if name in slopes}
    plain = experiment.pseudo_values({}) if slopes else {}
    return replace(
        answer,
        samples={name: kept(values, name) for name in names},
        plain_samples={name: kept(plain, name) for name in slopes},
        slopes=slopes,
    )
