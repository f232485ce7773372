"""Laws whose tails are too heavy for a run's intervals to hold.

A mean is in effect a sum of n terms X, one for each draw of a law. The *leverage* of its tail is
the mean of the largest term, in standard errors of the sum of the others. Where that is high, most
runs see too little of the tail, and have both a low mean and a narrow interval. It is worked out
from the law: judging by the draws would pass just the runs that missed the tail.
"""

import math
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sim.statistics.formulas import ByIdentity
from sim.statistics.queue_limits import queue_limits
from tandemq_core.scenario.arrivals import Renewal
from tandemq_core.scenario.contents import ByContents
from tandemq_core.scenario.duration import Duration
from tandemq_core.scenario.groups import Scaled
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.workload import Load, Workload, large_group
from tandemq_core.support.arrays import Floats

DOUBTFUL, NOTABLE = 0.5, 0.25  # leverages, calibrated by scripts/studies/tails.py
LIGHT = 1.5  # a tail whose largest draw is within this multiple of an exponential tail's
BUSIEST = 0.8  # beyond this load a queue's noise is skewed too, and hides a tail no better
# A law is cut into cells at the draws that are exceeded with these chances.
_CHANCES = 0.5 ** np.arange(48)
_WIDTHS = -np.diff(_CHANCES, append=0)


class Tail(NamedTuple):
    key: str
    leverage: float
    bare: float  # the same without the queue's own noise, which control variates take out
    no_variance: bool
    piles_up: bool  # it is work, for a queue that has no bound


class Effect(NamedTuple):
    """A draw S adds X = Y·min(Y, cap)^exponent to a sum, where Y = max(S - slack, 0).

    By default that is the sum of the draws. `noise` is the variance that other causes add for each
    draw, over E[X]².
    """

    exponent: float = 0.0
    cap: float = math.inf
    slack: float = 0.0
    noise: float = 0.0


def doubts(scenario: Scenario, workload: Workload, customers: float, time: float) -> Iterator[str]:
    """`customers` and `time` are those of all replications together."""
    if _groups_snowball(scenario, workload):
        yield (
            "Mean waits may be infinite: a group takes all who wait, and a long one makes the next"
            " one longer still. Set stage2.max_group, or give stage2.service.shape less spread."
        )
    for tail in tails_of(scenario, workload, customers, time):
        if tail.piles_up and tail.no_variance:
            yield f"{tail.key} has no variance and nobody gives up, so mean waits may be infinite."
        elif tail.leverage > DOUBTFUL:
            yield (
                f"{tail.key} has too heavy a tail for this run: a single draw can move a mean by"
                f" {tail.leverage:,.1f} standard errors. Estimates tend to be low, and intervals"
                " too narrow. Give a far longer horizon, or cap the law."
            )


def notes(
    scenario: Scenario, workload: Workload, customers: float, time: float, steady: bool = True
) -> Iterator[str]:
    """Only a steady run gets doubts, so in any other a note takes their place."""
    for tail in tails_of(scenario, workload, customers, time):
        doubted = steady and tail.leverage > DOUBTFUL
        if tail.no_variance or (tail.leverage > NOTABLE and not doubted):
            fault = "no variance" if tail.no_variance else "a heavy tail"
            yield f"{tail.key} has {fault}, so intervals may be too narrow."


def any_heavy(scenario: Scenario, workload: Workload, customers: float, time: float) -> bool:
    """Whether a tail would rule the error that control variates leave."""
    found = tails_of(scenario, workload, customers, time)
    heavy = (tail.no_variance or tail.bare > NOTABLE for tail in found)
    return _groups_snowball(scenario, workload) or any(heavy)


def _groups_snowball(scenario: Scenario, workload: Workload) -> bool:
    """Whether the times of groups without a bound have no variance.

    At one server each time is about ρX times the last, for the load ρ and a draw X of the shape.
    That has a variance only if E[(ρX)²] < 1: Kesten (1973). With more servers, ρ is taken to be
    the load that the others leave to one that is held up.
    """
    stage, load = scenario.stage(2), workload.loads[-1]
    shape = stage.service.shape if isinstance(stage.service, ByContents | Scaled) else None
    is_bounded = stage.max_group or stage.max_size or stage.memory
    if not shape or is_bounded or not load.unbounded:
        return False
    left = 1 - stage.mean_servers * (1 - load.ratio)
    return left > 0 and left**2 * (1 + shape.scv) >= 1


def _timed_by_size(scenario: Scenario) -> set[int]:
    """The stages whose work grows with a customer's size."""
    law = scenario.stage(2).service
    timed = {1: scenario.stage(1).per_size, 2: isinstance(law, ByContents) and law.reads_sizes}
    return {stage for stage, is_timed in timed.items() if is_timed}


def tails_of(
    scenario: Scenario, workload: Workload, customers: float, time: float
) -> Iterator[Tail]:
    """Each law of work or of gaps that may have a heavy tail, by the mean that it moves most."""
    for key, law in scenario.tables():
        if not isinstance(law, Duration) or "patience" in key or not law.expectation:
            continue
        stage = 2 if "stage2" in key else 1
        stages = _timed_by_size(scenario) if key.endswith((".size", ".output")) else {stage}
        if not stages or not (law.tail_share(1, 0.5) or math.isinf(law.scv)):
            continue
        is_work = not key.endswith(("gaps", "uptime"))
        loads = [load for load in workload.loads if is_work and load.stage in stages]
        draws = max(_draws(scenario, workload, key, customers, time), 4)
        effects = [Effect()]
        for load in loads:
            effects += _on_waits(scenario, workload, load, law, draws / max(load.demand * time, 1))
        yield Tail(
            key,
            max(leverage(law, draws, effect) for effect in effects),
            max(leverage(law, draws, effect._replace(noise=0)) for effect in effects),
            math.isinf(law.scv),
            any(load.unbounded for load in loads),
        )


def _draws(
    scenario: Scenario, workload: Workload, key: str, customers: float, time: float
) -> float:
    """About how many draws of the law at this key a run uses."""
    stage = 2 if "stage2" in key else 1
    if "failures" in key and (failures := scenario.stage(stage).failures):
        cycle = failures.uptime.expectation + failures.repair.expectation
        return time * scenario.most_servers(stage) / cycle
    if key.startswith(("stage2.service", "stage2.turnaround")):
        reaching = min(customers, time * workload.loads[-1].demand)
        return reaching / _members(ByIdentity(scenario), ByIdentity(workload))
    for number, kind in enumerate(scenario.kinds, 1):
        if key.startswith(f"classes[{number}]") and kind.share:
            return customers * kind.share
    return customers


def _on_waits(
    scenario: Scenario, workload: Workload, load: Load, law: Duration, per_customer: float
) -> list[Effect]:
    """What a draw of work adds to the waits at a stage, which has `per_customer` such draws.

    While it holds up a lone server, a queue grows, so X = S² as in the Pollaczek-Khinchine formula.
    If it takes k such draws at once to overload the stage, S^(1 + 1/k) stands for that. Patience
    or a full buffer caps the growth. The noise is that of a queue in heavy traffic,
    2·(a² + s²) / (1 - ρ)² for each service, where a and s are the cv of the gaps and of the work.
    """
    stage = scenario.stage(load.stage)
    cap = _longest_wait(scenario, load)
    if not cap:
        return []
    members = _members(ByIdentity(scenario), ByIdentity(workload)) if load.stage == 2 else 1
    source = scenario.sources[min(scenario.sources)]
    gaps_scv = min(source.gaps.scv, 1) if isinstance(source, Renewal) else 1
    # Servers that are left with a load just under 1 are as good as overloaded.
    at_once = max(1, math.ceil(stage.mean_servers * (1 - min(load.ratio, 1)) - 0.25))
    ratio = min(load.ratio * load.reaching[0], BUSIEST) if load.unbounded else 0
    noise = 2 * (gaps_scv / members + min(law.scv, 100)) / (1 - ratio) ** 2
    effect = Effect(1 / at_once, cap, noise=noise * min(per_customer * members, 1))
    if gaps_scv == 1 or stage.mean_servers > 1 or not load.ratio:
        return [effect]
    # With regular arrivals, only the work that outlasts a gap delays anybody.
    return [effect, effect._replace(slack=law.expectation * (1 - gaps_scv**0.5) / load.ratio)]


def _longest_wait(scenario: Scenario, load: Load) -> float:
    """About how long a queue can go on growing."""
    if not load.demand:
        return 0.0
    if load.unbounded:
        return math.inf
    buffer, patience, balking = queue_limits(scenario, load.stage)
    places = len(balking) if balking and balking[-1] == 1 else math.inf
    return min(patience, min(places, buffer) / load.demand)


def leverage(law: Duration, draws: float, effect: Effect) -> float:
    """E[X | the largest 1 / n of the draws] / √(n·(the variance of the other X + the noise)).

    It is 0 for a tail that is about as light as an exponential one, and for an X that is not
    expected to leave 0 at all, which the bound on rare events allows for.
    """
    cells = _cell_means(ByIdentity(law))
    largest = np.clip(1 / draws - (_CHANCES - _WIDTHS), 0, _WIDTHS)  # the cells' parts in it
    excess = cells - cells[0]  # over the lower half; in an exponential tail, ln(n / 2) + 1 means
    if draws * (largest @ excess) <= LIGHT * 2 * (_WIDTHS @ excess) * (1 + math.log(draws / 2)):
        return 0.0
    work = np.maximum(cells - effect.slack, 0)
    terms = work * np.minimum(work, effect.cap) ** effect.exponent
    if not terms.any() or (effect.slack and draws * _WIDTHS[work > 0].sum() < 1):
        return 0.0
    terms /= _WIDTHS @ terms
    variance = (_WIDTHS - largest) @ (terms - 1) ** 2 + effect.noise
    return float(largest @ terms * math.sqrt(draws / variance))


@lru_cache(maxsize=16)
def _members(scenario: ByIdentity[Scenario], workload: ByIdentity[Workload]) -> float:
    """Cached, since under a size budget it packs a large sample."""
    return large_group(scenario.table, workload.table)


@lru_cache(maxsize=32)
def _cell_means(key: ByIdentity[Duration]) -> Floats:
    law = key.table
    shares = [1, *(law.tail_share(1, chance) for chance in _CHANCES[1:])]
    means = -np.diff(shares, append=0) / _WIDTHS * law.expectation
    return np.maximum.accumulate(means.clip(0))
