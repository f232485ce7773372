"""The nearest Markov model, scaled down until it is stable and quick to solve."""

import math
from collections.abc import Iterator

from tandemq.evaluate import outlook
from tandemq.studies.compare.group_bounds import Change
from tandemq.studies.compare.markov import Simplified, changed, nearest_markov
from tandemq_core.scenario.capacity import mix_at_stage2
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.sizes import full_group
from tandemq_core.scenario.workload import Workload
from tandemq_core.support.errors import TooLargeError

QUICK_STATES = 1_000_000
MOST_HALVINGS = 20
BUSIEST = 0.9  # the load of a stage, once the model has been scaled


def quick_markov(scenario: Scenario) -> Simplified:
    """The model, and each thing that was replaced, dropped or scaled."""
    markov, changes = nearest_markov(scenario, QUICK_STATES)
    for attempt in range(MOST_HALVINGS):
        size = outlook.chain_size(markov)
        if size.states <= QUICK_STATES and not (size.refusal or size.is_lower_bound):
            return markov, list({change.key: change for change in changes}.values())
        load = _highest_load(markov)
        if not attempt:
            markov, more = changed(markov, list(_plainest(markov)))
        else:
            markov, more = changed(markov, list(_halved(markov)))
        factor = min(load, BUSIEST) / (_highest_load(markov) or 1)
        markov, lighter = changed(markov, list(_paced(markov, factor or 1)))
        changes += more + lighter
    raise TooLargeError("No Markov model near this scenario is small enough to solve.")


def _highest_load(scenario: Scenario) -> float:
    return max(load.ratio for load in Workload.of(scenario).loads)


def _plainest(scenario: Scenario) -> Iterator[Change]:
    """Without what multiplies the states whatever the servers are."""
    if scenario.modes:
        yield Change("modes", None, "dropped")
    for stage in scenario.stages:
        if scenario.stage(stage).fleet:
            yield Change(f"stage{stage}.fleet", None, "dropped")
            yield Change(f"stage{stage}.servers", scenario.most_servers(stage), "all alike")
    for stage, source in scenario.sources.items():
        if len((source.matrices() or [[]])[0]) > 2:
            key = "arrivals" if stage == 1 else "stage2.arrivals"
            yield Change(key, {"kind": "poisson", "rate": source.mean_rate}, "replaced by Poisson")
    if (stage2 := scenario.stage2) and (stage2.group_law.phase_count(stage2.sizes[-1:]) or 0) > 2:
        mean = full_group(stage2, mix_at_stage2(scenario)).time or stage2.group_law.mean_of(1)
        law = {"kind": "exponential", "mean": mean}
        yield Change("stage2.service", law, f"replaced by exponential with mean {mean:.4g}")


def _halved(scenario: Scenario) -> Iterator[Change]:
    second = scenario.stage(2)
    counts = {f"stage{n}.servers": scenario.most_servers(n) for n in scenario.stages}
    if scenario.stage2:
        counts |= {"stage2.buffer": second.buffer or 0, "stage2.max_group": second.max_group or 0}
        counts["stage2.min_group"] = min(second.thresholds)
    for key, count in counts.items():
        if count:
            yield Change(key, math.ceil(count / 2), f"scaled down to {math.ceil(count / 2)}")


def _paced(scenario: Scenario, factor: float) -> Iterator[Change]:
    for stage, source in scenario.sources.items() if factor != 1 else ():
        key, rate = "arrivals" if stage == 1 else "stage2.arrivals", source.batch_rate * factor
        yield Change(f"{key}.rate", rate, f"scaled to {rate:.4g}")
