"""Laws whose mean, or mean square, rests on draws too rare for a run to see."""

import math
from collections.abc import Iterator

from scipy.special import gammaincc

from tandemq_core.scenario.duration import Duration
from tandemq_core.scenario.groups import Linear, Scaled
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.workload import Workload, large_group

RAREST = 10  # draws
DOUBTFUL, NOTABLE = 0.05, 0.01  # shares of a moment that those draws carry


def doubts(scenario: Scenario, workload: Workload, customers: float, time: float) -> Iterator[str]:
    """`customers` and `time` are those of all replications together."""
    if _groups_snowball(scenario, workload):
        yield (
            "Mean waits may be infinite: a group takes all who wait, and a long one makes the next"
            " one longer still. Set stage2.max_group, or give stage2.service.shape less spread."
        )
    for key, law, power, share in _shares(scenario, workload, customers, time):
        if power == 2 and math.isinf(law.scv):
            yield f"{key} has no variance and nobody gives up, so mean waits may be infinite."
        elif share > DOUBTFUL:
            moment = "mean" if power == 1 else "mean square, which sets the waits,"
            yield (
                f"{key} has too heavy a tail for this run: {share:.0%} of its {moment} comes from"
                f" about {RAREST} draws. Estimates tend to be low, and intervals too narrow. Give"
                " a far longer horizon, or cap the law."
            )


def notes(scenario: Scenario, workload: Workload, customers: float, time: float) -> Iterator[str]:
    for key, law, _, share in _shares(scenario, workload, customers, time):
        if math.isinf(law.scv) or NOTABLE < share <= DOUBTFUL:
            fault = "no variance" if math.isinf(law.scv) else "a heavy tail"
            yield f"{key} has {fault}, so intervals may be too narrow."


def any_heavy(scenario: Scenario, workload: Workload, customers: float, time: float) -> bool:
    """Whether a tail gets a doubt or a note."""
    shares = _shares(scenario, workload, customers, time)
    heavy = (math.isinf(law.scv) or share > NOTABLE for _, law, _, share in shares)
    return _groups_snowball(scenario, workload) or any(heavy)


def _groups_snowball(scenario: Scenario, workload: Workload) -> bool:
    """Whether the times of groups without a bound have no variance.

    At one server each time is about ρX times the last, for the load ρ and a draw X of the shape.
    That has a variance only if E[(ρX)²] < 1: Kesten (1973). With more servers, ρ is taken to be
    the load that the others leave to one that is held up.
    """
    stage, load = scenario.stage(2), workload.loads[-1]
    shape = stage.service.shape if isinstance(stage.service, Linear | Scaled) else None
    if not shape or stage.max_group or stage.max_size or not load.unbounded:
        return False
    left = 1 - stage.mean_servers * (1 - load.ratio)
    return left > 0 and left**2 * (1 + shape.scv) >= 1


def _timed_by_size(scenario: Scenario) -> set[int]:
    """The stages whose work grows with a customer's size."""
    law = scenario.stage(2).service
    timed = {1: scenario.stage(1).per_size, 2: isinstance(law, Linear) and law.reads_sizes}
    return {stage for stage, is_timed in timed.items() if is_timed}


def _shares(
    scenario: Scenario, workload: Workload, customers: float, time: float
) -> Iterator[tuple[str, Duration, int, float]]:
    """Each law of work or of gaps, the moment that matters, and the rarest draws' share of it."""
    piles_up = {load.stage for load in workload.loads if load.unbounded}
    for key, law in scenario.tables():
        if not isinstance(law, Duration) or "patience" in key or not law.expectation:
            continue
        stage = 2 if "stage2" in key else 1
        stages = _timed_by_size(scenario) if key.endswith(".size") else {stage}
        if not stages:
            continue
        # Where a queue has no bound, its waits follow the mean square of the work.
        is_work = not key.endswith(("gaps", "uptime"))
        power = 2 if is_work and stages & piles_up else 1
        draws = customers
        if key.startswith(("stage2.service", "stage2.turnaround")):
            draws /= large_group(scenario, workload)
        if "failures" in key and (failures := scenario.stage(stage).failures):
            cycle = failures.uptime.expectation + failures.repair.expectation
            draws = time * scenario.most_servers(stage) / cycle
        rarest = RAREST / max(draws, 2 * RAREST)
        share = law.tail_share(power, rarest)
        usual = gammaincc(1 + power, -math.log(rarest))  # an exponential law's
        yield key, law, power, share if share > 5 * usual else 0.0
