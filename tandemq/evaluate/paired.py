"""Simulating several scenarios on common random numbers, until their differences are known."""

import math
import time
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

from sim import CONFIDENCE, Experiment, OutOfTime, Replication, RunOptions, StoppingRule, Window
from tandemq.evaluate.checkpoint.file import Checkpoint
from tandemq.evaluate.checkpoint.identity import plan_digest
from tandemq.evaluate.differences import differences
from tandemq.evaluate.requests import Answer
from tandemq.evaluate.simulation import answer_of, with_short_run_doubts
from tandemq_core.scenario.measures import measures_of
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.errors import TandemqError
from tandemq_core.support.progress import report
from validation import require_steady

WORTH = 0.8  # of a difference's plain variance, which control variates must get below


@contextmanager
def naming(label: str) -> Iterator[None]:
    """Say which of several scenarios a refusal is about."""
    try:
        yield
    except TandemqError as error:
        raise type(error)(f"{label}: {error}") from None


class PairedRun:
    """The same replications of each scenario. A precision applies to differences from the first.

    The checkpoint keeps each replication, since the estimates of all sides are chosen together.
    """

    def __init__(
        self, scenarios: Mapping[str, Scenario], options: RunOptions, checkpoint: Checkpoint
    ) -> None:
        self._options = options
        self._checkpoint = checkpoint
        self._confidence = options.confidence or CONFIDENCE
        names = [
            {measure.name for measure in measures_of(scenario, options.measures)}
            for scenario in scenarios.values()
        ]
        self._rule = StoppingRule(options, sorted(set.intersection(*names)))
        self._deadline = time.time() + self._rule.seconds
        self._experiments = _planned(scenarios, options, self._rule.customers)
        self.cut_short = False

    def answers(self) -> list[Answer]:
        """One for each scenario. What concerns them all is said on the first."""
        settled = all(experiment.settled for experiment in self._experiments.values())
        count = self._rule.run(self._replicate, self._worst_shortfall if settled else None)
        self.cut_short = count < self._rule.goal
        base, *others = self._summaries()
        if self.cut_short:
            base = base.remarked(notes=(f"The time limit cut the run to {count:,} replications.",))
        shortfalls = self._shortfalls(base, others)
        if missed := ", ".join(name for name in shortfalls if shortfalls[name] > 1):
            doubt = f"The precision was not reached for the difference in {missed}."
            base = base.remarked(doubts=(doubt,))
        return [base, *others]

    def _replicate(self, indices: range) -> int:
        """Add these replications, and give the number that each scenario then has."""
        experiments = self._experiments
        runs = [self._replications(label, indices) for label in experiments]
        if self._options.executor is None and self._deadline == math.inf:
            # Time cannot run out, so go one by one, which does not crowd the cores.
            for place, (experiment, run) in enumerate(zip(experiments.values(), runs, strict=True)):
                for done, replication in enumerate(run, 1):
                    experiment.add(replication)
                    report("Simulating", place + done / len(indices), len(experiments))
        else:
            with suppress(OutOfTime):  # all then have the same replications
                for row in zip(*runs, strict=True):
                    for experiment, replication in zip(experiments.values(), row, strict=True):
                        experiment.add(replication)
                    report("Simulating", experiment.count, indices.stop)
        return min(experiment.count for experiment in experiments.values())

    def _replications(self, label: str, indices: range) -> Iterator[Replication]:
        """In order: from the checkpoint, or else run now and saved there."""
        experiment, checkpoint = self._experiments[label], self._checkpoint
        if not checkpoint.path:
            with naming(label):
                yield from experiment.replications(indices, self._deadline)
            return
        digest = plan_digest(experiment.plan)
        keys = {index: f"replication {index} {label} {digest}" for index in indices}
        missing = [index for index in indices if keys[index] not in checkpoint]
        fresh = experiment.replications(missing, self._deadline)
        for index in indices:
            if keys[index] not in checkpoint:
                with naming(label):
                    replication = next(fresh)
                checkpoint.save(keys[index], replication.packed())
                yield replication
            else:
                yield Replication.unpacked(checkpoint[keys[index]])

    def _summaries(self) -> list[Answer]:
        experiments = list(self._experiments.values())
        _spare_what_pairs_better(experiments)
        answers = []
        for experiment in experiments:
            simulation = with_short_run_doubts(experiment.summary(self._confidence))
            answers.append(replace(answer_of(simulation), samples=experiment.pseudo_values()))
        return answers

    def _worst_shortfall(self) -> float:
        base, *others = self._summaries()
        return max(self._shortfalls(base, others).values())

    def _shortfalls(self, base: Answer, others: Sequence[Answer]) -> dict[str, float]:
        """The half-width of each difference over the wanted one: a share of the measure itself."""
        if not (precision := self._options.precision):
            return {}
        gaps = [differences(other, base, self._confidence) for other in others]
        shortfalls = {}
        for name in self._rule.measures:
            size = max(abs(answer.point.value(name)) for answer in (base, *others))
            widest = max(gap[name].half_width for gap in gaps)
            if widest:
                shortfalls[name] = widest / size / precision if size else math.inf
            else:
                shortfalls[name] = 0.0
        return shortfalls


def _planned(
    scenarios: Mapping[str, Scenario], options: RunOptions, customers: float
) -> dict[str, Experiment]:
    """Scenarios whose customers come at one pace observe the longest window that any needs."""
    experiments = {}
    families = defaultdict[Hashable, dict[Experiment, Window]](dict)
    for label, scenario in scenarios.items():
        with naming(label):
            require_steady(scenario, options)
            experiment = Experiment(scenario, options, customers)
        experiments[label] = experiment
        if experiment.window and experiment.settled:
            families[experiment.workload.pace][experiment] = experiment.window
    for family in families.values():
        for experiment in family:
            experiment.observe(Window.covering(family.values()))
    return experiments


def _spare_what_pairs_better(experiments: Sequence[Experiment]) -> None:
    """Keep a measure plain on every side, unless control variates narrow each of its differences.

    Where the sides hardly differ, common random numbers cancel more than any control can.
    """
    plain_base, *plain_others = [experiment.pseudo_values({}) for experiment in experiments]
    spared: set[str] = set()
    while True:
        for experiment in experiments:
            experiment.spare(spared)
        # Sparing a part moves its sum, so look again.
        base, *others = [experiment.pseudo_values() for experiment in experiments]
        worse = {
            name
            for other, plain in zip(others, plain_others, strict=True)
            for name in other.keys() & base.keys()
            if (other[name] - base[name]).var() >= WORTH * (plain[name] - plain_base[name]).var()
        }
        if not any(name in experiment.slopes for name in worse for experiment in experiments):
            return
        spared |= worse
