"""Service levels, by following one tagged customer from the state that it finds."""

import math
from contextlib import closing
from functools import partial

import numpy as np

from analytic.linalg.kronecker import BACK, FRONT, SIDES, KroneckerChain
from analytic.linalg.room import most_work, require_fit
from analytic.linalg.steady_state import SteadyState
from analytic.linalg.transitions import Transitions
from analytic.model.mixes import Mix
from analytic.model.tagged import IN_TIME, TAGGED, count_on_entry, has_closed_form, tag
from analytic.model.tandem import Tandem
from analytic.network.states import Directory, Windows
from tandemq_core.support.arrays import Flags, Floats, Indices
from tandemq_core.support.progress import report

NEGLIGIBLE = 1e-15  # of the share so far
UNRESOLVED = 1e-60  # no smaller share is followed to its end
BYTES_PER_TAGGED_TRANSITION = 80
WORK_PER_TRANSITION = 50  # of one step, in multiplications at the pace of a matrix product
WORK_PER_STEP = 5e5


class TooLong(Exception):
    """Following a customer for that long is past the limit of work."""


def in_time(
    tandem: Tandem, steady: SteadyState, windows: Windows, side: int, limit: float
) -> dict[Mix, float]:
    """For each mix that waits on this side, the rate of entries that start within the limit."""
    if side == FRONT and has_closed_form(tandem):
        counting = Tandem(tandem.scenario)
        count_on_entry(counting, partial(_starts_in_time, tandem, limit))
        (mix,) = tandem.first.entrances
        return {mix: float(counting.chain(windows).rates(IN_TIME) @ steady.pi)}
    mixes = tandem.stations[side].entrances
    return {mix: _followed(tandem, steady, windows, side, mix, limit) for mix in mixes}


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


def _followed(
    tandem: Tandem, steady: SteadyState, windows: Windows, side: int, mix: Mix, limit: float
) -> float:
    tagged = Tandem(tandem.scenario)
    wider, others_matter = tag(tagged, side, mix, windows)
    with closing(tagged):
        chain = tagged.chain(wider)
    number = [_renumbering(steady.chain, chain, one) for one in SIDES]
    is_tagged = chain.sides[side].columns[TAGGED] > 0
    if others_matter:
        require_fit(chain.size, BYTES_PER_TAGGED_TRANSITION * chain.transition_count / chain.size)
        x, y = steady.chain.pairs()
        pi = np.zeros(chain.size)
        pi[chain.offset[number[BACK][y]] + chain.place[number[FRONT][x]]] = steady.pi
        transitions, starts = chain.transitions(), chain.rates(IN_TIME)
        is_tagged = is_tagged[chain.pairs()[side]]
    else:
        pi = np.bincount(number[side], steady.marginal(side), len(is_tagged)).astype(float)
        transitions, starts = _alone(steady, chain, side, number)
    patience_rate = next(one.rates[mix] for one in tandem.lines(side) if mix in one.rates)
    return _started_within(transitions, starts, pi, is_tagged, patience_rate, limit)


def _renumbering(old: KroneckerChain, new: KroneckerChain, side: int) -> Indices:
    """Each state's number in the tagged chain, with nobody tagged."""
    nobody = dict.fromkeys(new.sides[side].columns, np.zeros(old.sides[side].size, np.int64))
    return Directory(new.sides[side].columns).find(nobody | old.sides[side].columns)


def _alone(
    steady: SteadyState, chain: KroneckerChain, side: int, number: list[Indices]
) -> tuple[Transitions, Floats]:
    """One side's transitions, and the rate of the tagged start, where the other cannot matter.

    Each term gets the other side's mean rate: given the state if nobody is tagged, which puts
    the entries right, and otherwise given the context, which keeps the environment's rates.
    """
    own, other = chain.sides[side], chain.sides[1 - side]
    mass = steady.marginal(side)
    parts, starts = [], np.zeros(own.size)
    for term in chain.terms:
        factor, rate = term.factors[side], term.factors[1 - side].rate
        mean = (np.bincount(other.context, rate) / np.bincount(other.context))[own.context]
        flow = steady.chain.marginal(steady.pi, side, rate[None, number[1 - side]])[0]
        mean[number[side]] = flow / (mass + 1e-300)
        parts.append(factor.moves.with_rates(factor.moves.rate * mean[factor.moves.source]))
        for tally in factor.tallies:
            if tally.label == IN_TIME:
                starts += tally.by_state(own.size) * mean
    return Transitions.sum(own.size, parts).without_loops(), starts


def _started_within(
    transitions: Transitions,
    starts: Floats,
    pi: Floats,
    is_tagged: Flags,
    patience_rate: float,
    limit: float,
) -> float:
    """The rate of entries that start within the limit t, by uniformisation.

    With Λ the largest outflow and P = I + Q/Λ, it is the sum over k of P(Poisson(Λt) ≥ k) times
    the mass that starts in step k of P. Jensen (1953).
    """
    from scipy.special import gammainc

    share = float(pi @ starts)
    if not is_tagged.any():
        return share
    x = np.bincount(transitions.target, pi[transitions.source] * transitions.rate, len(pi))
    x, starts = x[is_tagged], starts[is_tagged]
    transitions = transitions.among(is_tagged)
    outflow = transitions.outflow() + starts + patience_rate
    uniform_rate = outflow.max()
    transitions += Transitions.diagonal(len(x), uniform_rate - outflow)
    step = (transitions.sparse() / uniform_rate).T.tocsr()
    steps = poisson_bound(uniform_rate * limit)
    work = WORK_PER_TRANSITION * step.nnz + WORK_PER_STEP
    # A distant limit needs few of its steps if every wait ends soon, so it gets a short trial.
    allowed = steps if steps * work < most_work() else int(most_work() / work / 300)
    unresolved = UNRESOLVED * x.sum()
    for count in range(1, allowed + 1):
        report("Following a waiting customer", count, steps)
        chance = gammainc(count, uniform_rate * limit)
        share += chance * (x @ starts) / uniform_rate
        x = step @ x
        if chance * x.sum() <= NEGLIGIBLE * share + unresolved or count == steps:
            return float(share)
    raise TooLong


def poisson_bound(mean: float) -> int:
    """A Poisson count exceeds this with a negligible chance."""
    return int(min(mean + 10 * math.sqrt(mean) + 40, 1e18))
