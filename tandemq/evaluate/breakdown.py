"""Samples that are no measures, which `explain` needs: why customers wait, and overtime."""

from dataclasses import replace

import numpy as np

import analytic
import sim
from tandemq.evaluate.requests import Answer, Request
from tandemq_core.scenario.capacity import may_work_overtime
from tandemq_core.scenario.measures import split_class
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import NoAnswerError, TooLargeError, UnsupportedError

FILLING = "waiting for a group to fill"  # the mean number in buffer 2 beside a free server


def server_times(stage: int) -> list[str]:
    """The names of three samples: the servers' time on shift, busy on shift, and in overtime."""
    return [f"stage {stage} {part}" for part in ("on shift", "busy on shift", "overtime")]


def of_chain(answer: Answer, scenario: Scenario, request: Request) -> Answer:
    """An exact answer with FILLING, if the chain's states tell it."""
    suffix = split_class(request.measures[0]).suffix
    share = _exact_share(scenario, suffix)
    return answer if share is None else _with_filling(answer, share, suffix)


def of_events(answer: Answer, experiment: sim.Experiment, request: Request) -> Answer:
    """A simulated answer with FILLING and `server_times`. The replications are run again for it."""
    plan, replications = experiment.plan, range(experiment.count)
    samples = dict(answer.samples)
    for stage in plan.scenario.stages:
        if may_work_overtime(plan.scenario, stage):
            times = np.array([sim.server_times(plan, index, stage) for index in replications])
            samples |= zip(server_times(stage), times.T, strict=True)
    answer = replace(answer, samples=samples)
    suffix = split_class(request.measures[0]).suffix
    share = _simulated_share(plan, replications, suffix)
    return answer if share is None else _with_filling(answer, share, suffix)


def _with_filling(answer: Answer, share: Floats, suffix: str) -> Answer:
    """The pseudo-values of a product, by the delta method."""
    waiting = answer.sample(f"stage2_waiting{suffix}")
    filling = share.mean() * waiting + (share - share.mean()) * waiting.mean()
    return replace(answer, samples={**answer.samples, FILLING: filling})


def _exact_share(scenario: Scenario, suffix: str) -> Floats | None:
    """The share of the waiting at stage 2 that is done beside a free server."""
    if not (stage := scenario.stage2):
        return None
    if max(scenario.min_groups) == 1:
        return np.zeros(1)
    states = scenario.all_states
    steered = any(not state.speed(2) or state.servers(2) is not None for state in states)
    if steered or stage.failures or stage.shifts or stage.turnaround or suffix:
        return None  # the chain's two counts do not then say who waits beside a free server
    try:
        chain = analytic.chain(scenario)
    except (TooLargeError, NoAnswerError, UnsupportedError):
        return None
    waiting = chain.probabilities * chain.states["stage2_waiting"].to_numpy()
    free = chain.states["stage2_busy"].to_numpy() < scenario.most_servers(2)
    return np.array([waiting[free].sum() / (waiting.sum() or 1)])


def _simulated_share(plan: sim.Plan, replications: range, suffix: str) -> Floats | None:
    """The same share, as pseudo-values."""
    scenario = plan.scenario
    if not scenario.stage2 or not all(state.speed(2) for state in scenario.all_states):
        return None
    kind = scenario.class_suffixes.index(suffix) if suffix else None
    filling, waited = np.array([sim.waits_to_fill(plan, index, kind) for index in replications]).T
    share = filling.sum() / (waited.sum() or 1)
    return np.asarray(share + (filling - share * waited) / (waited.mean() or 1))
