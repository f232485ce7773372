"""What requests cost a server under continuous batching, from their prompts and their outputs."""

import math
from typing import NamedTuple

import numpy as np

from tandemq_core.scenario.capacity import going_on
from tandemq_core.scenario.classes import ResolvedClass
from tandemq_core.scenario.contents import Continuous
from tandemq_core.scenario.duration import Duration
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.stages import Stage2
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats

SAMPLE = 40_000  # requests, always the same ones
WASTE = 3  # the most by which evictions and a half-empty memory are taken to multiply the work


def whole_prompts(sizes: Floats) -> Floats:
    return np.asarray(np.minimum(np.ceil(sizes), limits.TOKENS))


def whole_outputs(outputs: Floats) -> Floats:
    return np.asarray(np.clip(np.ceil(outputs), 1, limits.TOKENS))


class Work(NamedTuple):
    """A server's mean time for each request of a backlog lies from `least` to `most`."""

    estimate: float
    least: float
    most: float


class Requests(NamedTuple):
    """A sample of the requests that head for stage 2."""

    prompts: Floats
    outputs: Floats

    @staticmethod
    def of(scenario: Scenario, kinds: list[ResolvedClass]) -> "Requests":
        rng = np.random.default_rng(0)
        flows = [(stage, kind) for stage in scenario.sources for kind in kinds]
        rates = np.array([_rate(scenario, *flow) for flow in flows]) + limits.SMALLEST
        prompts, outputs = [], []
        for (stage, kind), share in zip(flows, rates / rates.sum(), strict=True):
            source, count = scenario.sources[stage], round(share * SAMPLE)
            rows = rng.random(count)  # the same for both columns of a log
            prompts.append(_drawn(kind.size, source.size, source.logged_sizes, rows, rng))
            outputs.append(_drawn(kind.output, source.output, source.logged_outputs, rows, rng))
        return Requests(
            whole_prompts(np.concatenate(prompts)), whole_outputs(np.concatenate(outputs))
        )

    @property
    def computed(self) -> Floats:
        """The tokens computed for each, if it is never evicted."""
        return self.prompts + self.outputs - 1

    @property
    def context(self) -> Floats:
        """The tokens that each holds, summed over the steps in which it makes an output."""
        return self.outputs * (self.prompts + (self.outputs - 1) / 2)

    def steps_alone(self, stage: Stage2) -> Floats:
        """The steps that each takes on a server of its own."""
        chunks = np.ceil(self.prompts / (stage.max_size or math.inf))
        return np.asarray(self.outputs + np.maximum(chunks - 1, 0))

    def time_alone(self, stage: Stage2) -> float:
        """The mean time on a server of one's own."""
        return float(self._times(stage, self.steps_alone(stage)).mean())

    def work(self, stage: Stage2) -> Work:
        """A step's base time is shared by as many as the seats, max_size and the memory let in.

        So the tightest of these gives a lower bound, and their sum an upper one but for evictions.
        """
        memory = stage.memory or math.inf
        outgrows = self.computed > memory  # and then fills a server alone
        at_first = self.outputs * np.minimum(self.prompts / memory, 1)
        steps = [
            self.steps_alone(stage) / (stage.max_group or math.inf),
            self.computed / (stage.max_size or math.inf),
            np.where(outgrows, at_first, self.context / memory),
        ]
        times = self._times(stage, max(steps, key=np.mean))
        error = 4 * float(times.std()) / math.sqrt(len(times))
        most = float(self._times(stage, np.sum(steps, axis=0)).mean()) + error
        # A prompt that is computed in pieces is held, in part, through each of them.
        pieces = (self.steps_alone(stage) - self.outputs) * self.prompts
        most += _law(stage).per_context * float((pieces + self.prompts).mean())
        mean = float(times.mean())
        return Work(mean, max(mean - error, 0), most * (WASTE if stage.memory else 1))

    def _times(self, stage: Stage2, steps: Floats) -> Floats:
        law = _law(stage)
        return law.base * steps + law.per_token * self.computed + law.per_context * self.context


def _law(stage: Stage2) -> Continuous:
    assert isinstance(stage.service, Continuous)
    return stage.service


def _rate(scenario: Scenario, stage: int, kind: ResolvedClass) -> float:
    onward = max(going_on(scenario, kind)) if stage == 1 else 1
    return scenario.sources[stage].mean_rate * kind.share * onward


def _drawn(
    own: Duration | None,
    usual: Duration | None,
    logged: Floats | None,
    rows: Floats,
    rng: np.random.Generator,
) -> Floats:
    """From a class's own law, or else its source's, or else from these places in a log."""
    if law := own or usual:
        return law.sample(rng, len(rows))
    return np.ones(len(rows)) if logged is None else logged[(rows * len(logged)).astype(int)]
