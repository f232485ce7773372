"""What becomes of the customers who arrive in a bin, however long they stay.

While the bin lasts, each arrival feeds the tagged customer's chain. That vector is then moved on
under the generators of the later pieces, past the horizon if need be, until its mass is gone.
"""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from analytic.measures.means import ARRIVED
from analytic.model.mixes import Mix
from analytic.transient.schedule import Piece
from analytic.transient.tagged_chain import AGE, TaggedChain
from analytic.transient.trajectory import Trajectory
from tandemq_core.support.arrays import Floats

TIMES = "waiting 1", "in service", "blocked", "in orbit", "waiting 2", "in a group", AGE
ERROR_STAY = 3  # mean stays that are allowed for each customer in the error
FIRST_SPAN = 8  # mean stays, for which the later pieces are listed


class Totals:
    """Expected counts and times, each with its error. A key is a label and a mix."""

    def __init__(
        self, keys: Sequence[tuple[str, Hashable]], values: Floats, errors: Floats
    ) -> None:
        self.keys = keys
        self.values = values
        self.errors = errors

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(self.keys, self.values + other.values, self.errors + other.errors)

    def of(self, labels: Sequence[str], kind: int | None = None) -> Floats:
        """The value and the error of these labels together, for everyone or for one class."""
        total = np.zeros(2)
        for index, (label, whose) in enumerate(self.keys):
            if label in labels:
                share = whose.chances[kind] if kind is not None and isinstance(whose, Mix) else 1.0
                total += share * self.values[index], share * self.errors[index]
        return total


class CohortPiece(NamedTuple):
    """A cohort's vector in one piece. `source` is the mass that each arrival adds to it."""

    piece: Piece
    previous_staffing: int
    source: float
    initial: Floats  # before any change of shift
    integral: Floats
    error: float  # a bound on the share of the cohort that truncation dropped within it


class Cohorts:
    """Follows the arrivals of a bin through the tagged customer's chain, until all have left."""

    def __init__(
        self, trajectory: Trajectory, tagged: TaggedChain, tolerance: float, stay: float
    ) -> None:
        """`stay` is about a customer's mean time in the places that are followed."""
        self.trajectory = trajectory
        self.tagged = tagged
        self.tolerance = tolerance
        self.stay = stay
        self.propagator, self.tallies = tagged.propagator(
            flows=lambda source, target: True, moving=lambda place: True
        )

    def cohort_pieces(self, stretches: range) -> Iterator[CohortPiece]:
        """Propagate the arrivals of these stretches, scaled to a mass of 1, piece by piece."""
        propagator, ends = self.propagator, self.trajectory.system.ends
        in_bin = [self.trajectory.stretches[index] for index in stretches]
        arrivals = arrivals_in(self.trajectory, stretches)
        if not arrivals:
            return
        previous = in_bin[0].previous_staffing
        x = self.tagged.embedded(in_bin[0].initial, previous)
        source = 1 / arrivals
        for piece in (stretch.piece for stretch in in_bin):
            start = propagator.shifted(x, previous, piece.staffing, source)
            propagated = propagator.propagate(start, piece, self.tolerance, source)
            yield CohortPiece(piece, previous, source, x, propagated.integral, propagated.error)
            x, previous = propagated.end, piece.staffing
        # The vector begins with the states in which nobody is tagged. With no more arrivals to
        # feed from them, only the tagged part goes on.
        x = x.copy()
        x[: ends[previous]] = 0
        left, error = float(x.sum()), self.trajectory.error_until(in_bin[-1].piece.end)
        for piece in self._later(in_bin[-1].piece.end):
            error += self.trajectory.error_until(piece.end, min(left, 1), self.tolerance)
            start = propagator.shifted(x, previous, piece.staffing)
            propagated = propagator.propagate(start, piece, self.tolerance)
            left = float(propagated.end.sum())
            is_last = left <= self.tolerance
            yield CohortPiece(
                piece,
                previous,
                0,
                x,
                propagated.integral,
                error + propagated.error + left * is_last,
            )
            if is_last:
                return
            x, previous, error = propagated.end, piece.staffing, 0.0

    def sums(self, stretches: range) -> Totals:
        """The expected fates and times of the arrivals of these stretches."""
        propagator, tallies = self.propagator, self.tallies
        totals = np.zeros(len(tallies.keys))
        error = 0.0
        for piece, previous, source, initial, integral, piece_error in self.cohort_pieces(
            stretches
        ):
            totals += tallies.totals(
                piece.staffing, integral, propagator.factors(piece.rates, source)
            )
            if previous != piece.staffing:
                factors = propagator.shift_factors(previous, piece.staffing, source)
                totals += tallies.totals(previous, initial, factors)
            error += piece_error
        # Mass that was dropped changes a count by at most 1, and a time by about ERROR_STAY stays.
        is_time = np.array([label in TIMES for label, _ in tallies.keys], bool)
        stay = max(self.stay, float(totals[is_time].max(initial=0)))
        arrivals = arrivals_in(self.trajectory, stretches)
        errors = error * (totals + np.where(is_time, ERROR_STAY * stay, 1.0))
        return Totals(tallies.keys, arrivals * totals, arrivals * errors)

    def _later(self, time: float) -> Iterator[Piece]:
        schedule = self.trajectory.system.schedule
        span = FIRST_SPAN * self.stay
        while True:
            pieces = schedule.pieces(time, time + span)
            # The last piece was cut short, and waits for the next span unless it is the only one.
            yield from pieces[:-1] or pieces
            time = (pieces[:-1] or pieces)[-1].end
            span *= 1.5


def arrivals_in(trajectory: Trajectory, stretches: range) -> float:
    """The expected number of arrivals in these stretches."""
    arrived = [index for index, (label, _) in enumerate(trajectory.system.keys) if label in ARRIVED]
    return float(sum(trajectory.stretches[index].totals[arrived].sum() for index in stretches))
