"""Laws whose mean, or mean square, rests on draws too rare for a run to see."""

import math
from collections.abc import Iterator

from scipy.special import gammaincc

from tandemq_core.scenario.duration import Duration
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.workload import Workload

RAREST = 10  # draws
DOUBTFUL, NOTABLE = 0.05, 0.01  # shares of a moment that those draws carry


def doubts(scenario: Scenario, workload: Workload, customers: float, time: float) -> Iterator[str]:
    """`customers` and `time` are those of all replications together."""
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


def _shares(
    scenario: Scenario, workload: Workload, customers: float, time: float
) -> Iterator[tuple[str, Duration, int, float]]:
    """Each law of work or of gaps, the moment that matters, and the rarest draws' share of it."""
    piles_up = {f"stage{load.stage}" for load in workload.loads if load.unbounded}
    for key, law in scenario.tables():
        if not isinstance(law, Duration) or "patience" in key or not law.expectation:
            continue
        stage = 2 if "stage2" in key else 1
        # Where a queue has no bound, its waits follow the mean square of the work.
        is_work = not key.endswith(("gaps", "uptime"))
        power = 2 if is_work and f"stage{stage}" in piles_up else 1
        draws = customers / (scenario.stage(2).largest_group if "stage2.service" in key else 1)
        if "failures" in key and (failures := scenario.stage(stage).failures):
            cycle = failures.uptime.expectation + failures.repair.expectation
            draws = time * scenario.most_servers(stage) / cycle
        rarest = RAREST / max(draws, 2 * RAREST)
        share = law.tail_share(power, rarest)
        usual = gammaincc(1 + power, -math.log(rarest))  # an exponential law's
        yield key, law, power, share if share > 5 * usual else 0.0
