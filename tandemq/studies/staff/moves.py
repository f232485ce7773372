"""Which intervals should gain or lose servers, given that each affects its neighbours.

The *excess* of a constraint in an interval is how far its measure is beyond the bound: 0 or less
where it holds (`Targets.excess`). A *move* adds or removes servers in one interval. Its effect on
every excess is measured, and the effects of several moves are taken to add up.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from tandemq.problem.targets import WORST, Performance, Targets
from tandemq.studies.staff.integer_programs import milp
from tandemq_core.scenario.measures import declared
from tandemq_core.support.arrays import Flags, Floats, Indices

MOST_NODES = 300  # of the branch and bound: a time limit would make results differ by machine
MOST_LISTED = 70_000  # moves, among which near misses are looked for
NEAR_MISSES = 24
OPTIMISM = 0.3  # by this share, the effects of moves together may be better than their sum


class Effects(NamedTuple):
    """The change in each excess when an interval excess_changes or loses its `steps` servers.

    `up` and `down` are (constraints × judged intervals, intervals).
    """

    steps: Indices
    up: Floats
    down: Floats


def far_apart(intervals: int, reach: int) -> list[Indices]:
    """Sets of intervals that are at least `reach` apart, so that one run can try all of a set.

    This is how Curtis, Powell and Reid (1974) estimate a sparse Jacobian.
    """
    blocks = np.array_split(np.arange(intervals), max(intervals // reach, 1))
    places = range(len(blocks[0]))
    return [np.array([block[at] for block in blocks if at < len(block)]) for at in places]


def effects_by_interval(
    targets: Targets, base: Performance, moved: Performance | None, members: Indices, reach: int
) -> Floats:
    """The columns of Effects for a set of intervals that were moved in one run.

    Each interval's change is credited to the last member that was moved before it. A member also
    gets the few intervals just before itself, since those who wait there are served in its time.
    `moved` is None if the run gave no answer, which counts as the worst excess.
    """
    count = len(base.intervals)
    before = targets.excess(targets.judged(base))
    after = targets.excess(targets.judged(moved)) if moved else np.full_like(before, WORST)
    change = after - before
    if len(members) == 1:
        return change.reshape(-1, 1)
    since = (np.arange(count)[:, None] + max(reach // 3, 1) - members) % count
    owned = since.argmin(axis=1)[:, None] == np.arange(len(members))
    if not targets.overall:
        return np.asarray((change[:, :, None] * owned).reshape(-1, len(members)))
    # One change for the whole period is shared out by how much each member's intervals changed.
    if not moved:
        return change.repeat(len(members), axis=1)
    local = _contributions(targets, moved) - _contributions(targets, base)
    parts = np.abs(np.nan_to_num(local) @ owned)
    return np.asarray(change * parts / np.maximum(parts.sum(axis=1, keepdims=True), 1e-300))


def _contributions(targets: Targets, performance: Performance) -> Floats:
    """Each interval's part in each measure of the whole period, up to a factor."""

    def part(name: str) -> Sequence[float]:
        per_customer = declared(name).unit in ("probability", "time")
        return [
            point.value(name) * (point.value("arrival_rate") if per_customer else 1)
            for point in performance.intervals
        ]

    return np.array([part(constraint.measure) for constraint in targets.constraints])


def best_moves(
    excess: Floats, effects: Effects, may_fall: Flags, penalty: float, pessimism: float
) -> Indices:
    """The servers to add in each interval, or take away, by an integer program.

    It minimises their sum, subject to excess + up·u + down·d ≤ 0 for binary u and d. If that is
    impossible, each unit of excess that remains costs `penalty` servers. Each move is taken to
    do worse than its effect, by the share `pessimism`.
    """
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint

    steps = effects.steps
    count, rows = len(steps), excess.size
    excess_changes = np.hstack([effects.up, effects.down])
    excess_changes = excess_changes + pessimism * np.abs(excess_changes)
    remaining = sparse.hstack([sparse.csr_array(excess_changes), -sparse.identity(rows)])
    either = sparse.hstack([sparse.identity(count)] * 2 + [sparse.csr_array((count, rows))])
    constraints = [LinearConstraint(remaining, ub=-excess.ravel()), LinearConstraint(either, ub=1)]
    inertia = 0.1 / count  # of plans with equal server time, the nearest
    costs = np.concatenate([steps + inertia, inertia - steps, np.full(rows, penalty)])
    for max_violation in (0, np.inf):
        program = milp(
            costs,
            constraints=constraints,
            integrality=np.arange(len(costs)) < 2 * count,
            bounds=Bounds(
                0, np.concatenate([np.ones(count), may_fall, np.full(rows, max_violation)])
            ),
            options={"node_limit": MOST_NODES},
        )
        if program.x is not None:
            up, down = program.x[: 2 * count].round().astype(int).reshape(2, count)
            return np.asarray(steps * (up - down))
    return np.zeros(count, int)


def near_misses(excess: Floats, effects: Effects, plan: Indices) -> Indices:
    """The moves that save a server and might still do, the likeliest first, as rows.

    The integer program rejects these, but only by an estimate that may be wrong by OPTIMISM.
    There are none where the intervals are too many to list their moves.
    """
    count = len(plan)
    # The most servers by which each interval may change, for the moves to be few enough to list.
    far = next((far for far in (3, 2, 1) if (2 * far + 1) ** count <= MOST_LISTED), 0)
    moves = np.array(list(product(range(-far, far + 1), repeat=count)))
    moves = moves[(moves.sum(axis=1) == -1) & (plan + moves >= 0).all(axis=1)]
    sizes = np.hstack([np.maximum(moves, 0), np.maximum(-moves, 0)])
    excess_changes = np.hstack([effects.up, effects.down]).T
    expected = excess.ravel() + sizes @ excess_changes
    total_effect = sizes @ np.abs(excess_changes) + 1e-300
    misses = (expected / total_effect).max(axis=1, initial=-np.inf)  # in units of what is moved
    likeliest = np.argsort(misses, kind="stable")[:NEAR_MISSES]
    return np.asarray(moves[likeliest[misses[likeliest] <= OPTIMISM]])
