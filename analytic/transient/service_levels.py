"""How many of a cohort's times end within a limit τ: service levels, and percentiles.

Those who enter at time t are followed to t + τ, and that is integrated over t. Where the generator
stays the same from the first t to the last t + τ, all are followed as one vector. Elsewhere the
integrand is smooth between the times that lie τ before a change, and is integrated by the rule of
Clenshaw and Curtis (1960), on intervals that are halved until its last coefficients are small.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from analytic.transient.cohorts import CohortPiece, Cohorts, Totals
from analytic.transient.schedule import SAME_INSTANT, Piece
from analytic.transient.tagged_chain import Place, TaggedChain
from analytic.transient.trajectory import Trajectory
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import NoAnswerError

STILL_THERE = "still there"  # the label of those whose time is longer than the limit
DEGREE = 10
NODES = (1 - np.cos(np.arange(DEGREE + 1) * np.pi / DEGREE)) / 2
COEFFICIENTS = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * NODES - 1, DEGREE))
WEIGHTS = np.array([0 if k % 2 else 1 / (1 - k * k) for k in range(DEGREE + 1)]) @ COEFFICIENTS
ALIASING = 0.02  # the rule integrates the next polynomials with no larger errors than this
QUADRATURE = 1e-8  # of a cohort, for each interval
DEEPEST = 30  # halvings


class WithinLimit:
    """Follows each entry to the places that are `inside`, for as long as it stays there.

    The entries come from the system itself, or else from `cohorts` on their way.
    """

    def __init__(
        self,
        trajectory: Trajectory,
        tagged: TaggedChain,
        inside: Callable[[Place], bool],
        cohorts: Cohorts | None,
        tolerance: float,
    ) -> None:
        self.trajectory = trajectory
        self.tagged = tagged
        self.cohorts = cohorts
        self.tolerance = tolerance
        self.feed = cohorts.propagator if cohorts else trajectory.system.propagator
        self.entry, _ = tagged.propagator(
            flows=lambda old, new: inside(new) and not inside(old), moving=lambda _: False
        )
        self.propagator, self.tallies = tagged.propagator(
            flows=lambda old, new: inside(old) and inside(new), moving=inside, fates=True
        )
        self.present = tagged.present(inside)
        self.keys = [*self.tallies.keys, *((STILL_THERE, mix) for mix in self.present.keys)]

    def cohort_pieces(self, stretches: range, arrivals: float) -> list[CohortPiece]:
        """The pieces in which these stretches' arrivals may enter, each with its vector."""
        if self.cohorts:
            return list(self.cohorts.cohort_pieces(stretches))
        in_bin = (self.trajectory.stretches[index] for index in stretches if arrivals)
        return [
            CohortPiece(
                stretch.piece,
                stretch.previous_staffing,
                1 / arrivals,
                stretch.initial,
                stretch.integral,
                0,
            )
            for stretch in in_bin
        ]

    def within(self, cohort_pieces: Sequence[CohortPiece], arrivals: float, limit: float) -> Totals:
        """The fates that are met within the limit, and those who are STILL_THERE at its end."""
        totals = np.zeros(len(self.keys) + 1)  # with the error last
        for cohort in cohort_pieces:
            for part in self._parts(cohort, limit):
                totals += part
            totals[-1] += cohort.error
        for cohort in cohort_pieces if self.cohorts else cohort_pieces[-1:]:
            share = 1.0 if cohort.source else min(float(cohort.initial.sum()), 1.0)
            totals[-1] += self.trajectory.error_until(
                cohort.piece.end + limit, share, self.tolerance
            )
        values = arrivals * totals[:-1]
        return Totals(self.keys, values, np.full(len(values), arrivals * totals[-1]))

    def _parts(self, cohort: CohortPiece, limit: float) -> Iterator[Floats]:
        piece, schedule = cohort.piece, self.trajectory.system.schedule
        if cohort.previous_staffing != piece.staffing:
            initial = self._in_layout(cohort.initial, cohort.previous_staffing)
            entered = self.entry.shifted(
                initial, cohort.previous_staffing, piece.staffing, cohort.source
            )
            yield self._followed(entered, schedule.pieces(piece.start, piece.start + limit), limit)
        x = self.feed.shifted(
            cohort.initial, cohort.previous_staffing, piece.staffing, cohort.source
        )
        slack = 10 * SAME_INSTANT * (piece.end + limit)
        changes = [
            ahead.start - limit for ahead in schedule.pieces(piece.start, piece.end + limit)[1:]
        ]
        inner = [time for time in changes if piece.start + slack < time < piece.end - slack]
        for start, end in pairwise([piece.start, *inner, piece.end]):
            part, integral, first = piece._replace(start=start, end=end), cohort.integral, x
            if inner:
                x, integral, error = self.feed.propagate(x, part, self.tolerance, cohort.source)
                yield np.append(np.zeros(len(self.keys)), error)
            middle = (start + end) / 2
            later = schedule.pieces(middle, middle + limit)
            entered = self._entered(integral, piece, cohort.source)
            if len(later) == 1:
                yield self._followed(entered, later, limit)
            elif entered.sum() <= self.tolerance:
                yield np.append(np.zeros(len(self.keys)), entered.sum())
            else:
                yield self._integral(first, part, cohort.source, later, limit, 0)

    def _integral(
        self, x: Floats, part: Piece, source: float, later: list[Piece], limit: float, depth: int
    ) -> Floats:
        """`later` are the pieces that every entry in this part lives through."""
        times = part.start + part.length * NODES
        at_nodes = [x]
        error = 0.0
        for start, end in pairwise(times.tolist()):
            propagated = self.feed.propagate(
                at_nodes[-1], part._replace(start=start, end=end), self.tolerance, source
            )
            at_nodes.append(propagated.end)
            error += propagated.error
        rows = []
        for time, vector in zip(times.tolist(), at_nodes, strict=True):
            pieces = [
                later[0]._replace(start=time),
                *later[1:-1],
                later[-1]._replace(end=time + limit),
            ]
            rows.append(self._followed(part.length * self._entered(vector, part, source), pieces))
        last = np.abs(COEFFICIENTS[-2:] @ np.array(rows))[:, :-1]
        rough = ALIASING * float(last.max(initial=0))
        if rough <= max(QUADRATURE, 10 * self.tolerance) or depth == DEEPEST:
            total = WEIGHTS @ np.array(rows)
            total[-1] += rough + error
            return np.asarray(total)
        middle = float(times[DEGREE // 2])
        halves = (
            (x, part._replace(end=middle)),
            (at_nodes[DEGREE // 2], part._replace(start=middle)),
        )
        first, second = (self._integral(*half, source, later, limit, depth + 1) for half in halves)
        return first + second

    def _followed(self, x: Floats, pieces: list[Piece], limit: float | None = None) -> Floats:
        propagator, tallies = self.propagator, self.tallies
        if limit is not None and len(pieces) == 1:  # a short limit would be lost beside the time
            pieces = [pieces[0]._replace(start=0.0, end=limit)]
        totals = np.zeros(len(tallies.keys))
        error = 0.0
        before = pieces[0].staffing
        for piece in pieces:
            if not x.any():
                break
            if before != piece.staffing:
                totals += tallies.totals(
                    before, x, propagator.shift_factors(before, piece.staffing)
                )
            x = propagator.shifted(x, before, piece.staffing)
            x, integral, lost = propagator.propagate(x, piece, self.tolerance)
            totals += tallies.totals(piece.staffing, integral, propagator.factors(piece.rates))
            error += lost
            before = piece.staffing
        return np.concatenate([totals, self.present.totals(before, x, np.ones(1)), [error]])

    def _entered(self, x: Floats, piece: Piece, source: float) -> Floats:
        return self.entry.inflow(self._in_layout(x, piece.staffing), piece, source)

    def _in_layout(self, x: Floats, staffing: int) -> Floats:
        return x if self.cohorts else self.tagged.embedded(x, staffing)


def quantile(share: Callable[[float], Floats], wanted: float, guess: float) -> Floats:
    """The least time at which a distribution function reaches `wanted`, and its error.

    `share` gives the function's value and error. It has no jump but at 0, since entries are spread
    over time. Brent (1973), on the logarithm of the tail, which is nearly a straight line.
    """
    from scipy.optimize import brentq

    known: dict[float, Floats] = {}

    def gap(time: float) -> float:
        if time not in known:
            known[time] = share(time)
        return float(np.log((1 - wanted) / max(1 - known[time][0], 1e-300)))

    time = 0.0
    if gap(time) < 0:
        high = guess
        while gap(high) < 0:
            if known[high][1] > 1 - wanted:
                raise NoAnswerError(
                    f"Percentile {100 * wanted:.14g} lies too far out: the share beyond it is lost"
                    " in the solver's error. Ask for a lower one."
                )
            time, high = high, 2 * high
        time = float(brentq(gap, time, high, xtol=1e-300, rtol=1e-9))
    gap(time)
    value, error = known[time]
    if not time and value - error >= wanted:
        return np.zeros(2)
    # The function may be flat here, so the error is found by going until it is surely past.
    step = 1e-7 * (time or guess)
    while True:
        early, late = max(time - step, 0.0), time + step
        gap(early)
        gap(late)
        below = wanted - known[early][0] if early else np.inf
        above = known[late][0] - wanted
        if min(below, above) > error or step > 1e3 * (time + guess):
            return np.array([time, step])
        step *= min(max(2 * error / max(min(below, above), 1e-300), 2), 1e3)
