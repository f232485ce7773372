"""The service level of a plain queue 1, which has a closed form for each place in it."""

import math

import numpy as np

from analytic.linalg.steady_state import SteadyState
from analytic.model.pool import Pool
from analytic.model.tandem import Tandem
from analytic.network.moves import Moves
from analytic.network.states import Windows
from tandemq_core.support.arrays import Floats, Indices

IN_TIME = "in time"


def has_closed_form(tandem: Tandem) -> bool:
    """Whether queue 1 is one line before a fixed number of exponential servers."""
    first = tandem.first
    steady_servers = type(first.pool) is Pool and len(first.speed) == 1 and not first.keeps
    return steady_servers and len(first.entrances) == len(first.work.exits) == 1


def in_time(tandem: Tandem, steady: SteadyState, windows: Windows, limit: float) -> float:
    """The rate of entries to stage 1 that start within the limit."""
    counting = Tandem(tandem.scenario)
    first = counting.first
    ((mix, join),) = first.entrances.items()

    def enter(moves: Moves) -> Moves:
        place = first.waiting(moves) - first.openings(moves) + 1
        chance = _starts_in_time(tandem, limit, place.clip(min=1))
        moves.count(IN_TIME, None, np.where(place > 0, chance, 1.0))
        return join(moves)

    first.entrances[mix] = enter
    return float(counting.chain(windows).rates(IN_TIME) @ steady.pi)


def _starts_in_time(tandem: Tandem, limit: float, place: Indices) -> Floats:
    """The chance of service within the limit, from each place in queue 1.

    Let c = N·μ. In place k it moves up at rate c + (k - 1)α and gives up at rate α. It lasts
    with chance c / (c + kα), and its wait is then a sum of exponentials of rates c + α, ...,
    c + kα, whose distribution is a beta's in 1 - exp(-αt).
    """
    from scipy.special import betainc, betaincc, gammainc

    first = tandem.first
    c = first.pool.on_shift[0] * first.speed[0] * first.work.exits[0]
    (alpha,) = first.lines[0].rates.values()
    if alpha < 1e-30 * c:
        chance = gammainc(place, c * limit)
    elif alpha * limit < 1:
        chance = betainc(place, c / alpha + 1, -math.expm1(-alpha * limit))
    else:
        chance = betaincc(c / alpha + 1, place, math.exp(-alpha * limit))
    return np.asarray(c / (c + place * alpha) * chance)
