"""One scenario's measures, in a form that can be paired with another's."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

import analytic
from sim import CONFIDENCE, REPLICATIONS, Experiment, RunOptions, Simulation, Window
from tandemq.results.result import strict
from tandemq.studies.exactness import DECLINED, may_solve, simulated_instead, solved
from tandemq.studies.explaining.utilisation import Utilisation, may_work_overtime
from tandemq.studies.paired import mean_of
from tandemq.studies.points import Point, Skipped, Value
from tandemq.studies.study import OUT_OF_TIME
from tandemq.studies.work.runner import unless_declined
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import NoAnswerError
from validation import require_steady

CUSTOMERS = 2_000_000  # in each simulated scenario, unless the options say otherwise
ALWAYS = "time_in_system", "p_loss"  # what is taken apart
FILLING = "waiting for a group to fill"  # the mean number in buffer 2 beside a free server


class Sample(NamedTuple):
    """`values` has each measure's pseudo-values, one a replication; or its one exact value."""

    point: Point
    values: Mapping[str, Floats]
    window: Window | None = None
    rare: tuple[str, ...] = ()  # the measures that rest on few events
    utilisations: tuple[tuple[int, Utilisation], ...] = ()  # by stage, where overtime was measured

    def stored(self) -> dict[str, Any]:
        return dict(strict(self._asdict()))

    @classmethod
    def restored(cls, stored: Mapping[str, Any]) -> Self:
        values = {name: np.array(row, float) for name, row in stored["values"].items()}
        window = Window(*stored["window"]) if stored["window"] else None
        measured = tuple((at, Utilisation(*one)) for at, one in stored.get("utilisations", ()))
        return cls(Point.restored(stored["point"]), values, window, tuple(stored["rare"]), measured)

    def utilisation(self, scenario: Scenario) -> dict[int, Utilisation]:
        """Of each stage."""
        means = {at: Utilisation.from_means(scenario, self.point, at) for at in scenario.stages}
        return means | dict(self.utilisations)

    def error(self, name: str) -> float:
        """The solver's; 0 if it was simulated."""
        return self.point.get(name).error or 0.0


class Asking(NamedTuple):
    """How scenarios are to be answered. A `window` takes the place of a pilot run."""

    by: str
    options: RunOptions
    deadline: float
    measure: str
    window: Window | None = None


def estimated(values: Floats, error: float, confidence: float) -> Value:
    """From pseudo-values, or from one exact value with its error."""
    if not np.isfinite(values).all():
        return Value(None)
    if len(values) == 1:
        return Value.exact(float(values[0]), error)
    return mean_of(values, confidence)


def base_sample(scenario: Scenario, asking: Asking) -> Sample | Skipped:
    """Every measure, and FILLING if it can be had."""
    tries = asking.by == "exact" or (asking.by == "auto" and may_solve(scenario))
    named = [asking.measure, *(name + class_suffix(asking.measure) for name in ALWAYS)]
    solve = partial(solved, scenario, asking.by, named, threads=1)
    exact = unless_declined(solve, asking.by, asking.deadline) if tries else None
    if isinstance(exact, Skipped):
        return exact
    if exact:
        sample = _exact(exact, exact.names)
        share = _exact_filling(scenario, asking.measure)
    else:
        sample, result = _simulated(scenario, asking, None)
        share = _simulated_filling(scenario, result, asking.measure)
        stages = [at for at in scenario.stages if may_work_overtime(scenario, at)]
        measured = tuple((at, Utilisation.from_events(result, at)) for at in stages)
        sample = sample._replace(utilisations=measured)
        if tries:
            notes = (*sample.point.notes, simulated_instead())
            sample = sample._replace(point=replace(sample.point, notes=notes))
    if share is None:
        return sample
    waiting = sample.values["stage2_waiting" + class_suffix(asking.measure)]
    filling = share.mean() * waiting + (share - share.mean()) * waiting.mean()
    return sample._replace(values={**sample.values, FILLING: filling})


def varied_sample(
    scenario: Scenario, changes: Mapping[str, Any], asking: Asking
) -> Sample | Skipped | None:
    """The measure and the losses, with these changes."""
    varied = scenario.replace(changes)
    names = (asking.measure, "p_loss" + class_suffix(asking.measure))
    if asking.by == "simulation":
        return _simulated(varied, asking, names)[0]
    solve = partial(solved, varied, "exact", names, threads=1, only=True)
    exact = unless_declined(solve, "exact", asking.deadline)
    return _exact(exact, names) if isinstance(exact, Point) else exact


def class_suffix(measure: str) -> str:
    """As in "[gold]"; empty for a measure of the whole system."""
    return "".join(measure.partition("[")[1:])


def _exact(point: Point, names: Sequence[str]) -> Sample:
    return Sample(point, {name: np.array([point.value(name)]) for name in names})


def _simulated(
    scenario: Scenario, asking: Asking, names: Sequence[str] | None
) -> tuple[Sample, Simulation]:
    options = replace(asking.options, time_limit=None)
    require_steady(scenario, options)
    count = options.replications or REPLICATIONS
    experiment = Experiment(scenario, options, CUSTOMERS, asking.window, apart=count)
    if len(list(experiment.run(range(count), asking.deadline))) < count:
        raise NoAnswerError(OUT_OF_TIME.reason)
    result = experiment.summary(options.confidence or CONFIDENCE)
    found = experiment.pseudo_values()
    values = {name: found.get(name, np.full(count, math.nan)) for name in names or found}
    rare = tuple(name for name, one in result.estimates.items() if one.basis == "rare")
    return Sample(Point.simulated(result), values, experiment.window, rare), result


def _exact_filling(scenario: Scenario, measure: str) -> Floats | None:
    """The share of the waiting at stage 2 that is done beside a free server."""
    if not scenario.stage2:
        return None
    if max(scenario.stage2.thresholds) == 1:
        return np.zeros(1)
    stage = scenario.stage2
    steered = any(not state.speed(2) or state.servers(2) is not None for state in scenario.states)
    if steered or stage.failures or stage.shifts or stage.turnaround or class_suffix(measure):
        return None  # the chain's two counts do not then say who waits beside a free server
    try:
        chain = analytic.chain(scenario)
    except DECLINED:
        return None
    waiting = chain.probabilities * chain.states["stage2_waiting"].to_numpy()
    free = chain.states["stage2_busy"].to_numpy() < scenario.most_servers(2)
    return np.array([waiting[free].sum() / (waiting.sum() or 1)])


def _simulated_filling(scenario: Scenario, result: Simulation, measure: str) -> Floats | None:
    """The same share, as pseudo-values."""
    from sim import waits_to_fill

    if not scenario.stage2 or not all(state.speed(2) for state in scenario.states):
        return None
    suffixes = [f"[{one.name}]" for one in scenario.classes]
    kind = suffixes.index(suffix) if (suffix := class_suffix(measure)) else None
    runs = range(result.run.replications)
    filling, waited = np.array([waits_to_fill(result.plan, run, kind) for run in runs]).T
    share = filling.sum() / (waited.sum() or 1)
    return np.asarray(share + (filling - share * waited) / (waited.mean() or 1))
