"""Integer programs over shifts: Dantzig's (1954) cover of a requirement, and one with carry-over.

The second lets a surplus in one interval make up for a server less in its neighbours. It is a
linear model of the queue, which each plan that is tried corrects: Ingolfsson et al. (2010).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from tandemq.problem.rosters import Roster, Shift, ShiftRules
from tandemq.problem.staffing import Staffing
from tandemq.studies.staff.integer_programs import milp
from tandemq.studies.staff.moves import Effects
from tandemq_core.support.arrays import Flags, Floats, Indices

MOST_NODES = 200  # of the branch and bound: a time limit would make results differ by machine
GAP = 0.004  # of the paid time, by which a roster may exceed the program's lower bound
FURTHER_UP, FURTHER_DOWN = 0.7, 1.2  # each further server's effect, over that of the one before
NEAR = 0.75  # of one server's effect: a plan that the model has missing by less may yet hold


class Shifts:
    """Every shift that the rules allow. `cover` is (intervals, shifts), and 1 where it is on."""

    def __init__(self, rules: ShiftRules) -> None:
        count = rules.intervals
        self.kinds = [
            (start, length)
            for start in range(count)
            for length in rules.lengths or (1,)
            if length < count or not start
        ]
        starts, self.lengths = np.array(self.kinds).T
        self.cover = sparse.csr_array((np.arange(count)[:, None] - starts) % count < self.lengths)
        self.costs = self.lengths + 1e-3  # of rosters that are paid alike, that with fewer shifts

    def roster(self, counts: Floats) -> Roster:
        pairs = zip(self.kinds, counts.round().astype(int).tolist(), strict=False)
        return tuple(Shift(*kind, count) for kind, count in pairs if count)


def cover(rules: ShiftRules, staffing: Staffing) -> Roster:
    """The roster of least paid time in which at least so many serve in each interval."""
    if not rules.lengths:
        return rules.interval_by_interval(staffing)
    shifts, needed = Shifts(rules), rules.needed_for(staffing)
    counts = _solved(shifts.costs, [LinearConstraint(shifts.cover, lb=needed)], np.inf, gap=0)
    assert counts is not None  # more shifts always cover
    return shifts.roster(counts)


class RosterProgram:
    """Rosters whose plans lie near `base`, or above it.

    Each interval has a binary for each of its `levels`, which is 1 only if so many serve. The
    excess of each constraint in each interval is taken to be linear in those.
    """

    def __init__(
        self, rules: ShiftRules, base: Staffing, excess: Floats, effects: Effects, spread: int
    ) -> None:
        self.shifts = Shifts(rules)
        offsets = np.arange(1 - spread, spread + 2)
        self.levels: Indices = np.add.outer(base, offsets)  # (intervals, levels)
        steps = [
            effects.up * FURTHER_UP ** (k - 1) if k > 0 else -effects.down * FURTHER_DOWN**-k
            for k in offsets.tolist()
        ]
        self.slopes = np.stack(steps, axis=-1).reshape(excess.size, -1) * (self.levels > 0).ravel()
        self.intercepts = excess.ravel() - self.slopes @ self.reached(base)
        self.scales = np.abs(effects.up).max(axis=1)
        self.cuts: list[Floats] = []
        people = rules.needed_for(np.maximum(self.levels, 0))
        self._fewest = rules.needed_for(np.maximum(self.levels[:, 0] - 1, 0))
        self._added = np.diff(people, prepend=self._fewest[:, None])

    def reached(self, staffing: Staffing) -> Flags:
        """The binaries of this plan."""
        return np.asarray((self.levels <= np.array(staffing)[:, None]).ravel())

    def learn(self, staffing: Staffing, excess: Floats, both_ways: bool = False) -> None:
        """Move the model to what this plan gave: where it missed, or else wherever it is near."""
        errors = excess.ravel() - self.intercepts - self.slopes @ self.reached(staffing)
        moves = (excess.ravel() > 0) & (errors > 0)
        if both_ways:
            is_near = np.array(staffing) <= self.levels[:, -1]
            moves |= np.broadcast_to(is_near if excess.shape[1] > 1 else True, excess.shape).ravel()
        self.intercepts += np.where(moves, errors, 0)

    def exclude(self, staffing: Staffing, among: Flags) -> None:
        """Add a cut: one of these intervals must have a server more than in this plan."""
        following = self.levels == np.maximum(np.add(staffing, 1), self.levels[:, 0])[:, None]
        if (cut := (following & among[:, None]).ravel()).any():
            self.cuts.append(cut.astype(float))

    def cheapest(self, at_least: Staffing | None = None) -> Roster | None:
        """The roster of least paid time that the model has meeting all that it can."""
        least_excess = self.intercepts + np.minimum(self.slopes, 0).sum(axis=1)
        allowed = np.maximum(least_excess + 1e-9, -1e-6) - self.intercepts
        costs = np.append(self.shifts.costs, np.zeros(self.levels.size + 1))
        kept = self.reached(at_least) if at_least else False
        return self._solve(costs, allowed, np.zeros(len(allowed)), np.inf, kept)

    def likeliest(self, most_paid: int) -> Roster | None:
        """Of the rosters that are paid no more, that with the least excess, if it may hold."""
        costs = np.append(np.zeros(len(self.shifts.costs) + self.levels.size), 1)
        return self._solve(costs, -self.intercepts, self.scales, most_paid, False)

    def _solve(
        self, costs: Floats, allowed: Floats, scales: Floats, most_paid: float, kept: Flags | bool
    ) -> Roster | None:
        """The variables are the shifts' counts, the binaries, and a miss z in units of `scales`."""
        intervals, depth = self.levels.shape
        count = len(self.shifts.costs)

        def rows(shifts: Any, binaries: Any, miss: Any = None) -> Any:
            height = (binaries if shifts is None else shifts).shape[0]
            parts = zip((shifts, binaries, miss), (count, self.levels.size, 1), strict=True)
            return sparse.hstack(
                [sparse.csr_array((height, width) if x is None else x) for x, width in parts]
            )

        added = sparse.block_diag(list(self._added[:, None, :]))
        in_order = sparse.kron(sparse.identity(intervals), np.diff(np.eye(depth), axis=0))
        constraints = [
            LinearConstraint(rows(self.shifts.cover, -added), lb=self._fewest),
            LinearConstraint(rows(None, in_order), ub=0),
            LinearConstraint(rows(None, self.slopes, -scales[:, None]), ub=allowed),
            LinearConstraint(rows(self.shifts.lengths[None], None), ub=most_paid),
        ]
        if self.cuts:
            constraints.append(LinearConstraint(rows(None, np.array(self.cuts)), lb=1))
        lowest = np.concatenate([np.zeros(count), (self.levels <= 0).ravel() | kept, [0]])
        highest = np.concatenate([np.full(count, np.inf), np.ones(self.levels.size), [NEAR]])
        found = _solved(costs, constraints, highest, lowest, GAP, continuous=1)
        return None if found is None else self.shifts.roster(found)


def _solved(
    costs: Floats,
    constraints: Sequence[LinearConstraint],
    highest: Floats | float,
    lowest: Floats | float = 0,
    gap: float = GAP,
    continuous: int = 0,
) -> Floats | None:
    """The best whole values that were found, if any. The last few may be `continuous`."""
    found = milp(
        costs,
        constraints=constraints,
        integrality=np.arange(len(costs)) < len(costs) - continuous,
        bounds=Bounds(lowest, highest),
        options={"node_limit": MOST_NODES, "mip_rel_gap": gap},
    )
    return None if found.x is None else np.asarray(found.x)
