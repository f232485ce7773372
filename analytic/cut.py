"""Which levels of stage 1 to hold. They are chosen from stage 1 alone, and checked afterwards."""

import math
from dataclasses import replace

import numpy as np

from analytic.elimination import Elimination
from analytic.model import Model
from analytic.moves import Floats
from analytic.resources import fits
from analytic.stage1 import Stage1
from tandemq_core.support import limits
from tandemq_core.support.errors import TooLargeError

LEFT_OUT = 1e-14  # the mass beyond each cut
LEFT_OUT_OF_RARE = 1e-11  # the same, relative to a rare event that is a measure


def window(model: Model, stage1: Stage1, passing: float, negligible: float) -> Stage1:
    """The levels that matter if this share of the served do not return, or any more."""
    low, top = _span(stage1, model.arrival_rate, passing, negligible)
    if passing < 1 and 0 < low < stage1.servers:  # fewer return while servers are idle
        low = min(low, _span(replace(stage1, room=top), model.arrival_rate, 1.0, negligible)[0])
    return replace(stage1, low=low, top=top)


def beyond(mass: Floats) -> float:
    """The mass past the last of these levels, as a multiple of its own, if the decay goes on."""
    return 1 / math.expm1(_decay(mass))


def levels_to_gain(mass: Floats, factor: float) -> int:
    """How many more levels should shrink the mass beyond the last one by this factor."""
    return 4 + int(min(math.log(factor) / _decay(mass), 3 * len(mass)))


def _decay(mass: Floats) -> float:
    """The fall of the logarithm a level, near the end. The cut itself distorts the last."""
    span = max(1, len(mass) // 8)
    inner, outer = np.log(mass[[max(-2 - span, -len(mass)), -2]] + 1e-300)
    return max(float(inner - outer) / span, 0.01 / len(mass))


def _span(
    stage1: Stage1, arrival_rate: float, passing: float, negligible: float
) -> tuple[int, int]:
    highest = math.inf if stage1.room is None else stage1.room
    centre = int(min(_balance(stage1, arrival_rate, passing), highest))
    below = above = 96 + 10 * math.isqrt(min(centre, 10**15))
    while True:
        trial = replace(stage1, low=max(0, centre - below), top=int(min(centre + above, highest)))
        mass = _level_masses(trial, passing)
        at_low, at_top = _allowances(trial, mass, negligible)
        low_holds = trial.low == 0 or mass[0] * (1 + beyond(mass[::-1])) < at_low / 100
        top_holds = trial.top == highest or mass[-1] * (1 + beyond(mass)) < at_top / 100
        if low_holds and top_holds:
            low = trial.low + int(np.searchsorted(np.cumsum(mass), at_low))
            top = trial.top - int(np.searchsorted(np.cumsum(mass[::-1]), at_top))
            return max(trial.low, low - 1), min(trial.top, top + 2)
        below, above = below * (1 if low_holds else 2), above * (1 if top_holds else 2)


def _balance(stage1: Stage1, arrival_rate: float, passing: float) -> float:
    """The level at which customers leave as fast as they come."""
    pace = stage1.service * passing
    excess = arrival_rate - stage1.servers * pace
    if excess < 0:
        return arrival_rate / pace
    return min(stage1.servers + excess / stage1.patience, 1e17) if stage1.patience else 1e17


def _allowances(stage1: Stage1, mass: Floats, negligible: float) -> tuple[float, float]:
    """The mass that each cut may leave out, so that rare events keep their digits too."""

    def allowance(*events: float) -> float:
        return min([LEFT_OUT, *(LEFT_OUT_OF_RARE * p for p in events if p > negligible)])

    waiting, idle = stage1.levels > stage1.servers, stage1.levels < stage1.servers
    no_room = mass[-1] if stage1.top == stage1.room else 0.0
    return allowance(mass[idle].sum()), allowance(mass[waiting].sum(), no_room, mass[~idle].sum())


def _level_masses(stage1: Stage1, passing: float) -> Floats:
    if stage1.size <= limits.LEVEL_STATES and fits(stage1.size * (300 + 150 * stage1.links)):
        moves = stage1.arrivals() + stage1.descents(stage1.departures(passing)).without_loops()
        elimination = Elimination(moves)
        if elimination.work < limits.SOLVER_WORK / 100:
            return np.asarray(elimination.solve(moves.rate).reshape(-1, stage1.phases).sum(axis=1))
    raise TooLargeError(
        f"Queue 1 is too long to solve: it spreads over {(stage1.top - stage1.low) // 2:,} levels"
        f" or more, each with {stage1.phases} arrival phases. Raise stage1.servers, shorten"
        " stage1.patience or stage1.buffer, or use `simulate`."
    )
