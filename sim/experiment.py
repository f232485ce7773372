"""A whole simulation: plan it, and run replications until there are enough."""

import math
import time
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace

from sim.options import CONFIDENCE, CUSTOMERS, RunOptions
from sim.plan import Plan, Window, is_extended
from sim.planning.planner import fitted_to_time, make_plan, shortened_to, with_horizon
from sim.planning.stopping import StoppingRule
from sim.recording.batches import SHORTEST_LENGTH
from sim.results import Simulation
from sim.running.watchdog import OutOfTime
from sim.running.workers import compile_ahead, replications
from sim.statistics.controls import Controlled, controlled, corrected
from sim.statistics.estimates import estimates, pseudo_values
from sim.statistics.percentiles import Percentiles
from sim.statistics.run_length import short_run_doubts
from sim.statistics.summary import certain, summarise
from sim.statistics.sums import Accumulator, Replication, affordable_histograms
from tandemq_core.scenario.measures import measures_of
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.percentiles import percentiles_among
from tandemq_core.support.arrays import Floats
from tandemq_core.support.estimate import Estimate
from tandemq_core.support.progress import report
from tandemq_core.support.units import with_unit

FEWEST_BATCHES = 16  # in a shortened replication, or control variates have too little to learn from


class Experiment:
    """One scenario's plan, and its replications so far. Making one runs the pilot.

    Experiments with one seed have common random numbers, replication by replication. `customers`
    sets the default horizon, and a `window` takes the place of the pilot. With `apart`, that many
    replications each get their own pseudo-value of a percentile, at a cost in memory.
    """

    def __init__(
        self,
        scenario: Scenario,
        options: RunOptions,
        customers: float = CUSTOMERS,
        window: Window | None = None,
        apart: int = 0,
    ) -> None:
        self._options = options
        known = {measure.name for measure in measures_of(scenario, options.measures)}
        asked = tuple(name for name in options.measures if name in known)
        self._plan = replace(make_plan(scenario, options, customers, window), measures=asked)
        kept = affordable_histograms(self._plan)
        self._done = Accumulator(max(kept, apart) if kept else 0)
        self.workload = self._plan.workload
        self._spared: set[str] = set()
        self._batch_time = math.inf
        self._fitted: tuple[int, Controlled] | None = None  # at a count of replications
        self._only: Replication | None = None  # of a plan that is fixed

    @property
    def plan(self) -> Plan:
        return self._plan

    @property
    def count(self) -> int:
        return self._done.count

    @property
    def customers(self) -> int:
        return sum(group.customers for group in self._done.groups)

    @property
    def settled(self) -> bool:
        """False if the pilot found no steady state, which more replications would not mend."""
        return not self._plan.doubts

    @property
    def window(self) -> Window | None:
        """The warm-up and the horizon; None for a transient run or a replay."""
        return self._plan.window

    def observe(self, window: Window) -> None:
        """Take another warm-up and horizon, so as to see the same customers as other runs."""
        plan = replace(self._plan, warmup=window.warmup, log_until=window.length)
        self._plan = with_horizon(plan, window.horizon, self._options.bins)

    def shorten(self, share: float) -> None:
        """Take a share of the horizon and a lean warm-up, unless the user chose either."""
        if self._plan.steady and self._options.warmup == "auto" and not self._options.horizon:
            self._plan = shortened_to(self._plan, share, self._options)
            self._batch_time = self._plan.horizon / FEWEST_BATCHES

    def fit_to(self, deadline: float) -> bool:
        """Shorten the horizon if too few replications would end in time, and say if so."""
        whole = self._plan
        self._plan = fitted_to_time(whole, self._options, deadline)
        return self._plan is not whole

    def replications(
        self, indices: Iterable[int], deadline: float = math.inf
    ) -> Iterator[Replication]:
        """Run these replications, in order, without adding them. It may raise OutOfTime."""
        # A replication reads the autocorrelation time only to space its batches and its stops.
        tau = min(self._plan.autocorrelation_time, self._batch_time / SHORTEST_LENGTH)
        plan = replace(self._plan, autocorrelation_time=tau)
        if not plan.fixed:
            return replications(plan, indices, self._options, deadline)
        return (deepcopy(self._only_replication(plan, deadline)) for _ in indices)

    def _only_replication(self, plan: Plan, deadline: float) -> Replication:
        if self._only is None:
            (self._only,) = replications(plan, [0], self._options, deadline)
        return self._only

    def add(self, replication: Replication) -> None:
        self._done.add(replication)

    def run(self, indices: range, deadline: float = math.inf) -> Iterator[int]:
        """Add these replications until the deadline, and yield the count after each."""
        with suppress(OutOfTime):
            for replication in self.replications(indices, deadline):
                self.add(replication)
                yield self.count

    @property
    def _controlled(self) -> Controlled:
        if not self._fitted or self._fitted[0] != self.count:
            self._fitted = self.count, controlled(self._plan, self._done.groups, self._spared)
        return self._fitted[1]

    @property
    def slopes(self) -> dict[str, Floats]:
        """The coefficients of the control variates, for each measure that uses them."""
        return self._controlled.slopes

    def spare(self, measures: Iterable[str]) -> None:
        """From now on, these measures keep the plain estimator, and no others need to."""
        if (spared := set(measures)) != self._spared:
            self._spared, self._fitted = spared, None

    def estimates(self, confidence: float) -> dict[str, Estimate]:
        means = estimates(self._plan, self._controlled.replications, confidence, in_bins=())[0]
        found = means | Percentiles(self._plan, self._done).estimates(confidence)
        return certain(found) if self._plan.fixed else found

    def summary(self, confidence: float, in_bins: Collection[str] | None = None) -> Simulation:
        """The estimates, with their distributions, doubts, notes, and those named `in_bins`."""
        return summarise(self._plan, self._done, self._controlled, confidence, in_bins)

    def pseudo_values(self, slopes: Mapping[str, Floats] | None = None) -> dict[str, Floats]:
        """For each measure, a value for each group of replications, to pair with another run's.

        Given the `slopes` of other replications, the values use those and are independent, however
        few they are. With {} they are plain.
        """
        groups = self._done.groups
        if slopes is None:
            groups = self._controlled.replications
        elif slopes:
            groups = corrected(self._plan, groups, dict(slopes))
        means = pseudo_values(self._plan, groups)
        return means | Percentiles(self._plan, self._done).pseudo_values()


def simulate(
    scenario: Scenario,
    options: RunOptions | None = None,
    *,
    customers: float = CUSTOMERS,
    level: float | None = None,
    window: Window | None = None,
    further: Sequence[str] = (),
) -> Simulation:
    """Estimate a scenario's measures, by as many replications as the options ask for.

    `level` is each interval's own confidence, where several are to hold together. The
    `further` measures are estimated too, but no precision applies to them.
    """
    options = options or RunOptions()
    confidence = options.confidence or CONFIDENCE
    level = level or confidence
    known = [measure.name for measure in measures_of(scenario, options.measures)]
    rule = StoppingRule(options, known, customers)
    options = replace(options, measures=(*options.measures, *further))
    if options.precision:
        options = replace(options, time_limit=rule.seconds)
    with_percentiles = options.distributions or bool(percentiles_among(options.measures))
    compile_ahead(options.chosen_engine, is_extended(scenario), with_percentiles)
    started = time.time()
    deadline = started + rule.seconds
    experiment = Experiment(scenario, options, rule.customers, window)
    shortened = bool(options.time_limit) and experiment.fit_to(deadline)

    def replicate(indices: range) -> int:
        report("Simulating", indices.start, indices.stop)
        for count in experiment.run(indices, deadline):
            report("Simulating", count, indices.stop)
        return experiment.count

    def worst() -> float:
        return max(rule.shortfalls(experiment.estimates(level)).values())

    if experiment.plan.fixed:
        rule.goal = 1
    rule.run(replicate, worst if experiment.settled and not experiment.plan.fixed else None)
    result = experiment.summary(level)
    notes = result.notes
    cut_short = shortened or experiment.count < rule.goal
    if cut_short:
        horizon = with_unit(result.plan.horizon, scenario.time_unit)
        notes += (
            f"The time limit of {rule.seconds:g} s cut the run to {experiment.count:,}"
            f" replications with a horizon of {horizon}.",
        )
    seconds = time.time() - started
    run = replace(result.run, confidence=confidence, seconds=seconds, cut_short=cut_short)
    doubts = (*result.doubts, *rule.doubts(result.estimates))
    # A study that gives a window takes any doubt as a reason to run again in another.
    if not (result.doubts or window):
        doubts += tuple(short_run_doubts(result))
    return replace(result, run=run, doubts=doubts, notes=notes)
