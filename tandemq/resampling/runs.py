"""A run's intervals, widened by running its scenario under every resample of its inputs."""

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import sim
from sim import CONFIDENCE, Outcome, Plan, RunOptions, Simulation
from tandemq.resampling.inputs import RESAMPLES, Inputs, require_fits
from tandemq.resampling.intervals import Resampled
from tandemq.results.data_error import InputUncertainty
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.errors import NoAnswerError, UnstableError
from tandemq_core.support.estimate import Estimate
from tandemq_core.support.progress import report
from tandemq_core.support.spelling import option
from validation import require_steady

E = TypeVar("E", bound=Estimate)

EFFORT = 5  # plain runs, for all the resamples together
_FEWEST = 40  # resamples


class Resampling:
    """Made before the plain run, whose `options` leave the resamples most of any time limit."""

    def __init__(self, scenarios: Mapping[str, Scenario], options: RunOptions) -> None:
        require_fits(scenarios, options)
        limit = options.time_limit
        self.options = replace(options, time_limit=limit and limit / (2 * EFFORT))
        self._deadline = time.time() + (limit or math.inf)
        self.confidence = options.confidence or CONFIDENCE

    def deadline_of(self, part: tuple[int, int]) -> float:
        """`part` is how many scenarios are done, and of how many. The rest share what is left."""
        return time.time() + (self._deadline - time.time()) / (part[1] - part[0])

    def simulated(
        self,
        plan: Plan,
        variants: Sequence[Scenario],
        effort: float,
        part: tuple[int, int] = (0, 1),
        further: Sequence[str] = (),
    ) -> list[Outcome]:
        """What the variants give, on about `effort` replications of the plan each."""
        runs = sim.run_variants(
            plan, variants, effort, self.options, self.deadline_of(part), further
        )
        found: list[Outcome] = []
        for outcome, variant in zip(runs, variants, strict=False):
            settles = not plan.steady or outcome.growing or self._can_settle(variant)
            found.append(outcome if settles else outcome._replace(growing=(1,)))
            report("Resampling the inputs", part[0] + len(found) / len(variants), part[1])
        require_enough(len(found))
        return found

    def _can_settle(self, scenario: Scenario) -> bool:
        try:
            require_steady(scenario, self.options)
        except UnstableError:
            return False
        return True

    def widened(
        self, plain: Mapping[str, E], outcomes: Sequence[Outcome], view: int = 0
    ) -> dict[str, E]:
        return {
            name: Resampled.of(outcomes, name, view).widened(one, self.confidence)
            for name, one in plain.items()
        }

    def account(
        self,
        inputs: Inputs,
        measures: Mapping[str, Resampled],
        outcomes: Iterable[Sequence[Outcome]],
        wanted: int,
        notes: Iterable[str] = (),
    ) -> InputUncertainty:
        """`measures` are those whose shares are told, and `outcomes` are by scenario."""
        shares = {
            name: dict(zip(inputs.names, parts.round(3).tolist(), strict=True))
            for name, one in measures.items()
            if (parts := one.shares(inputs.scores)) is not None
        }
        rows = list(zip(*outcomes, strict=True))
        notes = [*inputs.notes(), *notes]
        if len(rows) < wanted:
            notes.append(f"The time limit cut the resamples to {len(rows)}.")
        return InputUncertainty(
            inputs=tuple(inputs.names),
            resamples=len(rows),
            unstable=sum(any(one.growing for one in row) for row in rows),
            shares=shares,
            asked=tuple(self.options.measures),
            notes=tuple(notes),
            doubts=tuple(inputs.doubts()),
        )


def require_enough(resamples: int) -> None:
    if resamples < _FEWEST:
        raise NoAnswerError(
            f"Only {resamples} resamples ended within the time limit, and {_FEWEST} are needed."
            f" Raise {option('time_limit')}, or leave out {option('data_error', True)}."
        )


def simulate(scenario: Scenario, options: RunOptions) -> tuple[Simulation, InputUncertainty]:
    resampling = Resampling({"": scenario}, options)
    plain = sim.simulate(scenario, resampling.options)
    inputs = Inputs({"": scenario}, options.seed)
    usual = {f"{time}_p{at}": x for time, own in plain.percentiles.items() for at, x in own.items()}
    effort = EFFORT * plain.run.replications / RESAMPLES
    outcomes = resampling.simulated(plain.plan, inputs.resampled(""), effort, further=list(usual))
    usual = resampling.widened(usual, outcomes)
    result = replace(
        plain,
        estimates=resampling.widened(plain.estimates, outcomes),
        bins=tuple(
            one._replace(estimates=resampling.widened(one.estimates, outcomes, view))
            for view, one in enumerate(plain.bins, 1)
        ),
        percentiles={
            time: {at: usual[f"{time}_p{at}"] for at in own}
            for time, own in plain.percentiles.items()
        },
    )
    measures = {name: Resampled.of(outcomes, name) for name in plain.estimates}
    note = "The distributions' bands hold the simulation's error alone."
    notes = [note] if plain.distributions else []
    return result, resampling.account(inputs, measures, [outcomes], RESAMPLES, notes)
