"""Truncation of the levels. They are chosen from stage 1 alone, and checked after the solve."""

import math
from dataclasses import replace

import numpy as np

from analytic.linalg.gth import SparseGTH
from analytic.model.size import fits
from analytic.model.stage1 import Stage1Chain
from analytic.model.tandem import Model
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import TooLargeError

TRUNCATED_MASS = 1e-14  # beyond each end
TRUNCATED_SHARE_OF_RARE = 1e-11  # the same, relative to a rare event that is a measure


def truncate(
    model: Model, stage1: Stage1Chain, departing_share: float, negligible: float
) -> Stage1Chain:
    """Stage 1 on the levels that matter, if at least this share of the served do not return."""
    low, top = _span(stage1, model.arrival_rate, departing_share, negligible)
    if departing_share < 1 and 0 < low < stage1.servers:  # fewer return while servers are idle
        lowest, _ = _span(replace(stage1, max_level=top), model.arrival_rate, 1.0, negligible)
        low = min(low, lowest)
    return replace(stage1, low=low, top=top)


def mass_beyond(mass: Floats) -> float:
    """r / (1 - r): the mass past the last level, over its own, if it falls by r a level."""
    return 1 / math.expm1(_decay(mass))


def levels_to_gain(mass: Floats, log_factor: float) -> int:
    """How many more levels should shrink the mass beyond the last one by exp(log_factor)."""
    return 4 + int(min(log_factor / _decay(mass), 3 * len(mass)))


def _decay(mass: Floats) -> float:
    """-log r, near the last level. That level is skipped, since the truncation distorts it."""
    span = max(1, len(mass) // 8)
    inner, outer = np.log(mass[[max(-2 - span, -len(mass)), -2]] + 1e-300)
    return max(float(inner - outer) / span, 0.01 / len(mass))


def _span(
    stage1: Stage1Chain, arrival_rate: float, departing_share: float, negligible: float
) -> tuple[int, int]:
    """The lowest and the top level, by solving stage 1 alone on ever wider trials."""
    highest = math.inf if stage1.max_level is None else stage1.max_level
    centre = int(min(_fluid_level(stage1, arrival_rate, departing_share), highest))
    below = above = 96 + 10 * math.isqrt(min(centre, 10**15))
    while True:
        trial = replace(stage1, low=max(0, centre - below), top=int(min(centre + above, highest)))
        mass = _level_masses(trial, departing_share)
        at_low, at_top = _allowances(trial, mass, negligible)
        low_holds = trial.low == 0 or mass[0] * (1 + mass_beyond(mass[::-1])) < at_low / 100
        top_holds = trial.top == highest or mass[-1] * (1 + mass_beyond(mass)) < at_top / 100
        if low_holds and top_holds:
            low = trial.low + int(np.searchsorted(np.cumsum(mass), at_low))
            top = trial.top - int(np.searchsorted(np.cumsum(mass[::-1]), at_top))
            return max(trial.low, low - 1), min(trial.top, top + 2)
        if not low_holds:
            below *= 2
        if not top_holds:
            above *= 2


def _fluid_level(stage1: Stage1Chain, arrival_rate: float, departing_share: float) -> float:
    """The level at which customers leave as fast as they come."""
    rate_per_server = stage1.service_rate * departing_share
    excess = arrival_rate - stage1.servers * rate_per_server
    if excess < 0:
        return arrival_rate / rate_per_server
    if not stage1.patience_rate:
        return 1e17
    return min(stage1.servers + excess / stage1.patience_rate, 1e17)


def _allowances(stage1: Stage1Chain, mass: Floats, negligible: float) -> tuple[float, float]:
    """The mass that each end may leave out, so that rare events keep their digits too."""

    def allowance(*events: float) -> float:
        for_rare = [TRUNCATED_SHARE_OF_RARE * p for p in events if p > negligible]
        return min([TRUNCATED_MASS, *for_rare])

    waiting = stage1.levels > stage1.servers
    idle = stage1.levels < stage1.servers
    queue_full = mass[-1] if stage1.top == stage1.max_level else 0.0
    at_low = allowance(mass[idle].sum())
    at_top = allowance(mass[waiting].sum(), queue_full, mass[~idle].sum())
    return at_low, at_top


def _level_masses(stage1: Stage1Chain, departing_share: float) -> Floats:
    """The stationary probability of each level, for stage 1 alone."""
    memory = stage1.size * (300 + 150 * stage1.transitions_per_phase)
    if stage1.size <= limits.LEVEL_STATES and fits(memory):
        down = stage1.descents(stage1.down_rate(departing_share)).without_loops()
        transitions = stage1.arrivals() + down
        gth = SparseGTH(transitions)
        if gth.work < limits.SOLVER_WORK / 100:
            return np.asarray(gth.solve(transitions.rate).reshape(-1, stage1.phases).sum(axis=1))
    raise TooLargeError(
        f"Queue 1 is too long to solve: it spreads over {(stage1.top - stage1.low) // 2:,} levels"
        f" or more, each with {stage1.phases} arrival phases. Raise stage1.servers, shorten"
        " stage1.patience or stage1.buffer, or use `simulate`."
    )
