"""What a scenario says, before any run, about how long things take."""

import math

import numpy as np

from tandemq_core.markov import stationary
from tandemq_core.scenario.arrivals import Map, Mmpp
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.workload import Workload
from tandemq_core.support.arrays import Floats

NEGLIGIBLE = 1e-5  # a regime with a smaller share of the time, and of the arrivals, is ignored


def service_time(workload: Workload) -> float:
    """The longest mean time for which a server holds its work; at least the mean gap."""
    return max([1 / workload.arrival_rate, *filter(math.isfinite, workload.service_times)])


def regime_cycles(scenario: Scenario) -> dict[str, float]:
    """By key: the mean time between visits to the rarest regime that matters.

    No pilot can see this: a run that never leaves a regime looks settled.
    """
    cycles = {}
    for stage, source in scenario.sources.items():
        if isinstance(source, Map | Mmpp):
            D0, D1 = source.matrices()
            cycles["arrivals" if stage == 1 else "stage2.arrivals"] = _cycle(
                D0 + D1, D1.sum(axis=1)
            )
    if scenario.environment:
        factors = np.array([state.arrival_factor for state in scenario.states])
        cycles["environment"] = _cycle(np.array(scenario.environment.generator), factors)
    for stage in (1, 2):
        if (failures := scenario.stage(stage).failures) and failures.down_share > NEGLIGIBLE:
            cycle = failures.uptime.expectation + failures.repair.expectation
            cycles[f"stage{stage}.failures"] = cycle / scenario.most_servers(stage)
    return cycles


def _cycle(generator: Floats, rates: Floats) -> float:
    """max(1 / (π_i q_i), 4 / g) over the states i that matter.

    `generator` is (n, n), with stationary law π, rates of leaving q and spectral gap g. `rates`
    is (n,), and gives the arrivals in each state.
    """
    if len(generator) == 1:
        return 0.0
    shares = stationary(generator)
    leaving = (generator - np.diag(np.diag(generator))).sum(axis=1)
    matters = np.maximum(shares, shares * rates / (shares @ rates)) > NEGLIGIBLE
    # Clusters of regimes that seldom meet show in the slowest mode instead.
    slowest = np.sort(-np.linalg.eigvals(generator).real)[1]
    floor = 1e-15 * leaving.max()
    return float(max(1 / (shares * leaving)[matters].min(), 4 / max(slowest, floor)))


def failure_settling(scenario: Scenario) -> float:
    """All servers start new together. This long lets those that wear out fall out of step."""
    times = [0.0]
    for stage in (1, 2):
        if (failures := scenario.stage(stage).failures) and failures.down_share > NEGLIGIBLE:
            ageing = 0 if failures.uptime.exponential_rate() else failures.uptime.expectation
            times.append(5 * (ageing + failures.repair.expectation))
    return max(times)


def hidden_steps(scenario: Scenario, workload: Workload) -> dict[str, float]:
    """By key: how many steps a chain takes for each arrival, with nobody there to see them."""
    steps = {}
    for stage, source in scenario.sources.items():
        key = "arrivals" if stage == 1 else "stage2.arrivals"
        share = source.mean_rate
        if isinstance(source, Map | Mmpp):
            D0, D1 = source.matrices()
            steps[key] = float(stationary(D0 + D1) @ -np.diag(D0)) / share
    if environment := scenario.environment:
        rate = min(workload.rates.values())
        steps["environment"] = float(environment.shares @ -np.diag(environment.generator)) / rate
    return steps
