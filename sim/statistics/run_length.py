"""Runs that are too short for a busy queue.

Much of such a queue's mean comes from a few long excursions. A run that sees too few of them has a
low mean and a narrow interval, so its intervals miss low. The length that it needs is worked out
from the scenario: judging by the run would pass just those that missed the excursions.
"""

import math
from collections.abc import Iterator

import numpy as np

from sim.results import Simulation
from sim.statistics.queue_limits import queue_limits
from tandemq_core.markov import count_dispersions
from tandemq_core.scenario.arrivals import AnyArrivals, Map, Mmpp, Renewal
from tandemq_core.scenario.capacity import mean_service
from tandemq_core.scenario.groups import SameForAll
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.workload import Load, Workload, large_group
from tandemq_core.support.units import with_unit

# In autocorrelation times, over all n replications; calibrated by scripts/studies/run_length.py.
SHORTEST_RUN = 1_000
SHORTEST_OF_FEW = 12  # times n², if that is less: few replications give a wide t interval anyway
BUSY = 0.6  # below this load, the heavy-traffic formula says too little
FAR_BOUND = 4  # times the mean queue: a bound that is nearer cuts the long excursions off


def short_run_doubts(simulation: Simulation) -> Iterator[str]:
    """A doubt if a steady run is too short for its slowest busy queue."""
    plan, run = simulation.plan, simulation.run
    if not plan.steady or plan.scenario.timetables or run.replications < 2:
        return
    times = {
        load.stage: excursion_time(plan.scenario, plan.workload, load)
        for load in plan.workload.loads
    }
    stage = max(times, key=times.__getitem__)
    needed = min(SHORTEST_RUN, SHORTEST_OF_FEW * run.replications**2) * times[stage]
    if run.replications * run.horizon < needed:
        horizon = with_unit(_rounded_up(needed / run.replications), plan.scenario.time_unit, ".10g")
        yield (
            f"The run is too short for so busy a stage {stage}: it sees too few of the long queues"
            " that its waits rest on. Estimates tend to be low, and intervals too narrow. Give a"
            f" horizon of {horizon} or more, or"
            f" {math.ceil(SHORTEST_RUN * times[stage] / run.horizon):,} replications."
        )


def excursion_time(scenario: Scenario, workload: Workload, load: Load) -> float:
    """The autocorrelation time of a busy stage's queue; 0 if it makes no long excursions.

    In heavy traffic the queue is a reflected Brownian motion with drift -d and variance σ² for each
    unit of time. Its mean is σ² / 2d, and its autocorrelation time σ² / d². For M/M/1 the latter is
    (λ + μ) / (μ - λ)², which is exact.
    """
    demand = load.demand * load.reaching[0]
    if not BUSY * load.capacity <= demand < load.capacity:
        return 0.0
    drift = load.capacity - demand
    source = scenario.sources.get(load.stage) or scenario.arrivals
    variance = demand * _arrival_dispersion(source)
    variance += load.capacity * _service_dispersion(scenario, workload, load.stage)
    if not math.isfinite(variance):  # the tail has a doubt of its own
        return 0.0
    if _bound(scenario, load, drift) < FAR_BOUND * variance / (2 * drift):
        return 0.0
    return variance / drift**2


def _arrival_dispersion(source: AnyArrivals) -> float:
    """The variance of the number who arrive in a long time, over its mean."""
    instants = 1.0
    if isinstance(source, Renewal):
        instants = source.gaps.scv
    elif isinstance(source, Map | Mmpp):
        window = np.array([1e4 / source.batch_rate])
        instants = float(count_dispersions(*source.matrices(), window)[0])
    shares = np.array(source.batch or [1.0])
    sizes = np.arange(1, len(shares) + 1)
    mean = float(shares @ sizes)
    return mean * instants + float(shares @ (sizes - mean) ** 2) / mean


def _service_dispersion(scenario: Scenario, workload: Workload, stage: int) -> float:
    """The same for the number that a stage clears from a backlog.

    It is 0 for a group's time that depends on the group, which errs towards no doubt.
    """
    if stage == 2:
        service = scenario.stage(2).group_law
        if not isinstance(service, SameForAll):
            return 0.0
        return service.law.scv * large_group(scenario, workload)
    kinds = [kind for kind in scenario.kinds if kind.share]
    shares = np.array([kind.share for kind in kinds])
    means = np.array([mean_service(scenario, kind) for kind in kinds])
    variances = np.array([kind.service.moments()[1] for kind in kinds])
    return float(shares @ (variances + means**2) / (shares @ means) ** 2 - 1)


def _bound(scenario: Scenario, load: Load, drift: float) -> float:
    """The queue at which a buffer is full, or at which those who give up double the drift."""
    if load.unbounded:
        return math.inf
    buffer, patience, balking = queue_limits(scenario, load.stage)
    places = len(balking) if balking else math.inf
    return min(drift * patience, places, buffer)


def _rounded_up(time: float) -> float:
    """To two digits."""
    step = 10.0 ** (math.floor(math.log10(time)) - 1)
    return math.ceil(time / step) * step
