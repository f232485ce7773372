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
DEPARTING = "waiting for a departure"  # and that of those who have yet to see one


def server_times(stage: int) -> list[str]:
    """The names of three samples: the servers' time on shift, busy on shift, and in overtime."""
    return [f"stage {stage} {part}" for part in ("on shift", "busy on shift", "overtime")]


def of_chain(answer: Answer, scenario: Scenario, request: Request) -> Answer:
    """An exact answer with FILLING, if the chain's states tell it."""
    suffix = split_class(request.measures[0]).suffix
    share = _exact_share(scenario, suffix)
    return answer if share is None else _with_shares(answer, {FILLING: share}, suffix)


def of_events(answer: Answer, experiment: sim.Experiment, request: Request) -> Answer:
    """A simulated answer with FILLING, DEPARTING and `server_times`, from the same replications."""
    plan, replications = experiment.plan, range(experiment.count)
    samples = dict(answer.samples)
    for stage in plan.scenario.stages:
        if may_work_overtime(plan.scenario, stage):
            times = np.array([sim.server_times(plan, index, stage) for index in replications])
            samples |= zip(server_times(stage), times.T, strict=True)
    answer = replace(answer, samples=samples)
    suffix = split_class(request.measures[0]).suffix
    return _with_shares(answer, _simulated_shares(plan, replications, suffix), suffix)


def _with_shares(answer: Answer, shares: dict[str, Floats], suffix: str) -> Answer:
    """Those shares of the number in buffer 2, as pseudo-values by the delta method."""
    samples = dict(answer.samples)
    for name, share in shares.items():
        waiting = answer.sample(f"stage2_waiting{suffix}")
        samples[name] = share.mean() * waiting + (share - share.mean()) * waiting.mean()
    return replace(answer, samples=samples)


def _exact_share(scenario: Scenario, suffix: str) -> Floats | None:
    """The share of the waiting at stage 2 that is done beside a free server."""
    if not (stage := scenario.stage2):
        return None
    if max(scenario.min_groups) == 1:
        return np.zeros(1)
    states = scenario.all_states
    steered = any(not state.speed(2) or state.servers(2) is not None for state in states)
    if steered or stage.failures or stage.has_shifts or stage.turnaround or suffix:
        return None  # the chain's two counts do not then say who waits beside a free server
    try:
        chain = analytic.chain(scenario)
    except (TooLargeError, NoAnswerError, UnsupportedError):
        return None
    waiting = chain.probabilities * chain.states["stage2_waiting"].to_numpy()
    free = chain.states["stage2_busy"].to_numpy() < scenario.most_servers(2)
    return np.array([waiting[free].sum() / (waiting.sum() or 1)])


def _simulated_shares(plan: sim.Plan, replications: range, suffix: str) -> dict[str, Floats]:
    """The same share as pseudo-values, and that for a departure, where the events tell them."""
    scenario = plan.scenario
    if not (stage := scenario.stage2):
        return {}
    kind = scenario.class_suffixes.index(suffix) if suffix else None
    waits = [sim.waits_by_cause(plan, index, kind) for index in replications]
    departing, filling, waited = np.array(waits).T
    parts = {DEPARTING: departing} if stage.departures else {}
    if not stage.is_routed and all(state.speed(2) for state in scenario.all_states):
        parts[FILLING] = filling
    shares = {name: part.sum() / (waited.sum() or 1) for name, part in parts.items()}
    scale = waited.mean() or 1
    return {name: share + (parts[name] - share * waited) / scale for name, share in shares.items()}
