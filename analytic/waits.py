"""Service levels, by following one tagged customer from the state that it finds."""

import math

import numpy as np

from analytic.generator import tandem_moves
from analytic.measures import Margins
from analytic.moves import Floats, Ints, Moves
from analytic.resources import fits
from analytic.stage1 import Stage1
from analytic.steady import Steady
from analytic.tagged import Tagged
from tandemq_core.support import limits
from tandemq_core.support.errors import TooLargeError
from tandemq_core.support.progress import report

NEGLIGIBLE = 1e-15
BYTES_PER_MOVE = 80
WORK_PER_MOVE = 50  # of one step, in multiplications at the pace of a matrix product
WORK_PER_STEP = 5e5


def served_within(steady: Steady, limit: float) -> float:
    """The share of entries to stage 1 whose service starts within the limit."""
    first, second = steady.stage1, steady.stage2
    most = _most_events(first.servers * first.service * limit) + 1
    if steady.tail and min(most, steady.tail.reach) > limits.STATES:
        raise _too_large("stage1_wait")
    arriving = steady.weighted(first.arrival_rates, most)
    levels = first.low + np.arange(len(arriving))
    arriving[levels == first.room] = 0
    returning = steady.weighted(second.full[:, None] * 1.0, most)
    returning *= first.returning * first.service * levels.clip(max=first.servers)
    served = arriving @ _starts_in_time(first, levels, limit)
    served += returning @ _starts_in_time(first, levels - 1, limit)
    entries = (first.arrival_rates @ steady.by_level)[first.levels != first.room].sum()
    returns = (1 - first.loss) * Margins.of(steady).full @ first.feeding
    return float(served / (entries + returns))


def _starts_in_time(stage1: Stage1, others: Ints, limit: float) -> Floats:
    """The chance of service within the limit, for a customer who finds these many others.

    In place k of the queue it moves up at rate c + (k - 1)α and gives up at rate α. It lasts
    with chance c / (c + kα), and its wait is then a sum of exponentials of rates c + α, ...,
    c + kα, whose distribution is a beta's in 1 - exp(-αt).
    """
    from scipy.special import betainc, betaincc, gammainc

    c, alpha = stage1.servers * stage1.service, stage1.patience
    place = (others - stage1.servers + 1).clip(min=1)
    if alpha < 1e-30 * c:
        in_time = gammainc(place, c * limit)
    elif alpha * limit < 1:
        in_time = betainc(place, c / alpha + 1, -math.expm1(-alpha * limit))
    else:
        in_time = betaincc(c / alpha + 1, place, math.exp(-alpha * limit))
    return np.where(others < stage1.servers, 1.0, c / (c + place * alpha) * in_time)


def picked_within(steady: Steady, limit: float) -> float:
    """The share of customers accepted at stage 2 who are picked up within the limit."""
    first, second = steady.stage1, steady.stage2
    if second.size == 1:
        return math.nan
    offered = Margins.of(steady).offered * ~second.full
    tagged = Tagged(second, offered)
    if second.min_group == 1:  # then later customers, and so stage 1, have no effect
        _require_room(tagged, 1, 0)
        return _picked(tagged.own(), tagged.start(offered[:, None]), limit)
    more = 0
    if steady.tail:  # levels that cannot empty in time are all alike
        more = min(steady.tail.reach, _most_events(first.servers * first.service * limit))
    _require_room(tagged, first.size + more * first.phases, first.links)
    steady = steady.unfolded(more) if more else steady
    moves = tandem_moves(steady.stage1, tagged.own(), tagged.entries(), tagged.full())
    return _picked(moves, tagged.start(_attempts(steady)), limit)


def _attempts(steady: Steady) -> Floats:
    """Attempts to enter stage 2, by its state and the state in which they leave stage 1."""
    attempts, fed = steady.stage2.cross_rate * steady.x, steady.stage1.feeding * steady.x
    attempts[..., :-1] += fed[..., 1:]
    attempts[..., 0] += fed[..., 0]
    return attempts.transpose(0, 2, 1).reshape(len(attempts), -1)


def _picked(moves: Moves, start: Floats, limit: float) -> float:
    """The chance of reaching the last row of `start` within the limit, by uniformisation."""
    from scipy.special import gammainc

    width, x = start.shape[1], start.ravel() / start.sum()
    waiting = moves.size - 2 * width
    moves = moves[moves.source < waiting]
    outflow = moves.outflow()[:waiting]
    pace = outflow.max(initial=0)
    moves += Moves.staying(waiting, pace - outflow)
    step = (moves.sparse() / pace).T.tocsr()
    steps, work = _most_events(pace * limit), WORK_PER_MOVE * step.nnz + WORK_PER_STEP
    # A distant limit needs few of its steps if every wait ends soon, so it gets a short trial.
    allowed = steps if steps * work < limits.SOLVER_WORK else int(limits.SOLVER_WORK / work / 300)
    share = x[-width:].sum()
    for count in range(1, allowed + 1):
        report("Following a waiting customer", count, steps)
        x = step @ x
        chance = gammainc(count, pace * limit)
        share += chance * x[-width:].sum()
        if chance * x[:waiting].sum() <= NEGLIGIBLE * share + 1e-60 or count == steps:
            return float(share)
    raise _too_large("stage2_wait")


def _most_events(mean: float) -> int:
    """A Poisson count exceeds this with a negligible chance."""
    return int(min(mean + 10 * math.sqrt(mean) + 40, 1e18))


def _require_room(tagged: Tagged, width: int, links: float) -> None:
    states = tagged.size * width
    moves = states * (tagged.stage.most_moves / tagged.stage.size + links + 2)
    if states > limits.STATES or not fits(BYTES_PER_MOVE * moves):
        raise _too_large("stage2_wait", f" through {states:,} states")


def _too_large(key: str, extent: str = "") -> TooLargeError:
    return TooLargeError(
        f"service_levels.{key}: following a waiting customer{extent} for that long is too much"
        " for the exact solver. Remove the key, or use `simulate`."
    )
