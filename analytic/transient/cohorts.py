"""What becomes of the customers who arrive in a bin, however long they stay.

While the bin lasts, each arrival feeds the tagged customer's chain. That vector is then moved on
under the generators of the later pieces, past the horizon if need be, until its mass is gone.
"""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from analytic.measures.means import ARRIVED
from analytic.model.mixes import Mix
from analytic.transient.clock import Piece
from analytic.transient.paths import Path
from analytic.transient.ways import AGE, Ways
from tandemq_core.support.arrays import Floats

TIMES = "waiting 1", "in service", "blocked", "in orbit", "waiting 2", "in a group", AGE
LONG_STAY = 3  # mean stays
FIRST_SPAN = 8  # mean stays, for which the later pieces are listed


class Sums:
    """Totals by label and by whose they are, each with its error."""

    def __init__(
        self, keys: Sequence[tuple[str, Hashable]], values: Floats, errors: Floats
    ) -> None:
        self.keys = keys
        self.values = values
        self.errors = errors

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(self.keys, self.values + other.values, self.errors + other.errors)

    def of(self, labels: Sequence[str], kind: int | None = None) -> Floats:
        """The value and the error of these labels together, for everyone or for one class."""
        total = np.zeros(2)
        for index, (label, whose) in enumerate(self.keys):
            if label in labels:
                share = whose.chances[kind] if kind is not None and isinstance(whose, Mix) else 1.0
                total += share * self.values[index], share * self.errors[index]
        return total


class Leg(NamedTuple):
    """A piece of a cohort's way. `source` is the mass that each arrival adds to the vector."""

    piece: Piece
    before: int
    source: float
    found: Floats  # before any change of shift
    integral: Floats
    error: float  # the share of the cohort that was misplaced within it


class Cohorts:
    def __init__(self, path: Path, ways: Ways, tolerance: float, stay: float) -> None:
        """`stay` is about a customer's mean time in the places that are followed."""
        self.path = path
        self.ways = ways
        self.tolerance = tolerance
        self.stay = stay
        self.motion, self.tallies = ways.motion(lambda source, target: True, lambda place: True)

    def legs(self, stretches: range) -> Iterator[Leg]:
        """Of those who arrive in these stretches, whose mass is scaled to 1 in all."""
        motion, ends = self.motion, self.path.system.ends
        own = [self.path.stretches[index] for index in stretches]
        arrivals = arrivals_in(self.path, stretches)
        if not arrivals:
            return
        before = own[0].before
        x = self.ways.embedded(own[0].found, before)
        source = 1 / arrivals
        for piece in (stretch.piece for stretch in own):
            start = motion.shifted(x, before, piece.staffing, source)
            passage = motion.through(start, piece, self.tolerance, source)
            yield Leg(piece, before, source, x, passage.integral, passage.error)
            x, before = passage.end, piece.staffing
        x = x.copy()
        x[: ends[before]] = 0
        left, error = float(x.sum()), self.path.error_until(own[-1].piece.end)
        for piece in self._later(own[-1].piece.end):
            error += self.path.error_until(piece.end, min(left, 1), self.tolerance)
            start = motion.shifted(x, before, piece.staffing)
            passage = motion.through(start, piece, self.tolerance)
            left = float(passage.end.sum())
            is_last = left <= self.tolerance
            yield Leg(piece, before, 0, x, passage.integral, error + passage.error + left * is_last)
            if is_last:
                return
            x, before, error = passage.end, piece.staffing, 0.0

    def sums(self, stretches: range) -> Sums:
        motion, tallies = self.motion, self.tallies
        totals = np.zeros(len(tallies.keys))
        error = 0.0
        for piece, before, source, found, integral, lost in self.legs(stretches):
            totals += tallies.totals(piece.staffing, integral, motion.paces(piece.rates, source))
            if before != piece.staffing:
                paces = motion.shift_paces(before, piece.staffing, source)
                totals += tallies.totals(before, found, paces)
            error += lost
        # One who is misplaced has one fate, and is taken to stay several times as long as most.
        is_time = np.array([label in TIMES for label, _ in tallies.keys], bool)
        stay = max(self.stay, float(totals[is_time].max(initial=0)))
        arrivals = arrivals_in(self.path, stretches)
        errors = error * (totals + np.where(is_time, LONG_STAY * stay, 1.0))
        return Sums(tallies.keys, arrivals * totals, arrivals * errors)

    def _later(self, time: float) -> Iterator[Piece]:
        clock = self.path.system.clock
        span = FIRST_SPAN * self.stay
        while True:
            pieces = clock.pieces(time, time + span)
            # The last piece was cut short, and waits for the next span unless it is the only one.
            yield from pieces[:-1] or pieces
            time = (pieces[:-1] or pieces)[-1].end
            span *= 1.5


def arrivals_in(path: Path, stretches: range) -> float:
    arrived = [index for index, (label, _) in enumerate(path.system.keys) if label in ARRIVED]
    return float(sum(path.stretches[index].totals[arrived].sum() for index in stretches))
