"""What a scenario says, before any run, about how long things take."""

import math
from collections.abc import Iterator

import numpy as np

from tandemq_core.markov import stationary
from tandemq_core.scenario.arrivals import AnyArrivals, Map, Matrices, Mmpp, Profile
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
    for key, source in _sources(scenario):
        for name, (D0, D1) in _chains(key, source):
            cycles[name] = _cycle(D0 + D1, D1.sum(axis=1))
        if isinstance(source, Profile) and source.swing_length:
            cycles[f"{key}.swing"] = source.swing_length
    if scenario.environment:
        factors = np.array([state.arrival_factor for state in scenario.states])
        cycles["environment"] = _cycle(np.array(scenario.environment.generator), factors)
    for stage in (1, 2):
        if (failures := scenario.stage(stage).failures) and failures.down_share > NEGLIGIBLE:
            cycle = failures.uptime.expectation + failures.repair.expectation
            cycles[f"stage{stage}.failures"] = cycle / scenario.most_servers(stage)
    for number, mode in enumerate(scenario.modes, 1):
        for place, switch in enumerate(mode.next, 1):
            if switch.delay and 0 < switch.delay.expectation < math.inf:
                cycles[f"modes[{number}].next[{place}].after"] = switch.delay.expectation
    return cycles


def _sources(scenario: Scenario) -> Iterator[tuple[str, AnyArrivals]]:
    for stage, source in scenario.sources.items():
        yield "arrivals" if stage == 1 else "stage2.arrivals", source


def _chains(key: str, source: AnyArrivals) -> Iterator[tuple[str, Matrices]]:
    """The MAP that drives a source, if any, by its key. A profile's runs at the mean rate."""
    if isinstance(source, Map | Mmpp):
        yield key, source.matrices()
    elif isinstance(source, Profile) and (bursts := source.burst_matrices()):
        yield f"{key}.bursts", (bursts[0] * source.batch_rate, bursts[1] * source.batch_rate)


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
    for key, source in _sources(scenario):
        for name, (D0, D1) in _chains(key, source):
            steps[name] = float(stationary(D0 + D1) @ -np.diag(D0)) / source.mean_rate
        if isinstance(source, Profile) and source.swing_length:
            steps[f"{key}.swing"] = 1 / (source.swing_length * source.mean_rate)
    if environment := scenario.environment:
        rate = min(workload.rates.values())
        steps["environment"] = float(environment.shares @ -np.diag(environment.generator)) / rate
    return steps
