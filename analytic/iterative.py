"""The iterative method: line relaxation, corrected by the marginal chain of each stage.

Relaxation removes the error in how the stages depend on each other, which fades quickly. The
slow errors are in the margins: a long queue, a slow phase. Each margin is a small chain once the
other stage is averaged out, and is solved as one. Anderson's method accelerates the cycle.
"""

import math

import numpy as np

from analytic.accuracy import SHARE, Accuracy, Answer, gaps
from analytic.aggregation import Hierarchy
from analytic.anderson import VECTORS, accelerated
from analytic.capacity import BYTES_PER_MOVE
from analytic.elimination import Elimination
from analytic.lines import Lines
from analytic.measures import Values, measure
from analytic.model import Model
from analytic.moves import Floats, Moves
from analytic.stage1 import Stage1
from analytic.stage2 import Stage2
from analytic.steady import Steady
from tandemq_core.support.errors import NoAnswerError
from tandemq_core.support.progress import report

WORK_PER_STATE = 2e4  # roughly, in multiplications at the pace of a matrix product
MARGIN_WORK = 120  # for each state of the chain, what eliminating a margin may cost
SMALL_CHANGE = 1e-9  # no step above this is the last, whatever the measures do
LOOKBACK = 20  # the error is the movement since the steps were this many times larger
KINDS = 200  # of line, at most, in all but extreme models
TINY = 1e-60  # smaller probabilities are not resolved


def memory_of(model: Model, levels: int) -> float:
    phases, states = model.stage1.phases, min(model.stage2.size, 10**100)
    moves = phases * (
        min(model.stage2.most_moves, 10**100) + model.stage1.links * (states + levels)
    )
    factors = 2 * phases**2 * levels * min(states, KINDS)
    return 8.0 * ((VECTORS + 1) * phases * states * levels + factors) + BYTES_PER_MOVE * moves


def iterate(model: Model, stage1: Stage1, accuracy: Accuracy, *, scrambled: bool = False) -> Answer:
    """Iterate until every measure has settled, from a product form or from a scrambled one."""
    cycle = Cycle(stage1, model.stage2)
    history: list[tuple[float, Values]] = []
    for x, change in accelerated(cycle.improve, cycle.start(scrambled)):
        if x.size > 300_000:
            report("Solving", min(10, max(0, -math.log10(change + 1e-99))), 11)
        if change < 1e3 * SMALL_CHANGE:
            steady = Steady(stage1, model.stage2, x)
            history.append((change, values := measure(model, steady)))
            errors = _movement(history)
            if errors and accuracy.excess(model, values, errors) < SHARE:
                return Answer(Steady(stage1, model.stage2, x / x.sum()), values, errors)
    raise NoAnswerError("the iteration stalled")


def _movement(history: list[tuple[float, Values]]) -> Values | None:
    """How far each measure has moved since it was clearly less accurate than now."""
    change, values = history[-1]
    if change > SMALL_CHANGE or len(history) < 3:
        return None
    earlier = [k for k, (step, _) in enumerate(history[:-2]) if step > LOOKBACK * change]
    if change < 1e-14:  # only rounding is left in the bulk, though rare events may still move
        earlier.append(max(0, len(history) - 6))
    if not earlier:
        return None
    moved = [gaps(values, old) for _, old in history[max(earlier) : -1]]
    return {name: max(gap[name] for gap in moved) for name in values}


class Cycle:
    """One step of the iteration, on x[stage 2 state, arrival phase, level]."""

    def __init__(self, stage1: Stage1, stage2: Stage2) -> None:
        self.stage1, self.stage2, self.lines = stage1, stage2, Lines(stage1, stage2)
        self.shape = stage2.size, stage1.phases, len(stage1.levels)
        up = np.arange(stage2.size)
        self.sweeps = np.concatenate([up, up, up[::-1], up, up])  # entries flow upward
        self.first_full = int(np.argmax(stage2.full))
        # Both margins keep the arrival phase, which can be the slowest part of all.
        phases = Moves.staying(stage1.phases)
        self.entries = stage2.entries.kron(phases)
        self.others = stage2.own.kron(phases) + Moves.staying(stage2.size).kron(
            stage1.phase_moves()
        )
        self.descents = stage1.descents(np.ones(len(stage1.levels))).without_loops()
        self.arrivals = stage1.arrivals()
        self.margin1 = Elimination(self.descents + self.arrivals)
        self.product = self._stage1_given(np.ones(self.shape[1:]))
        fed = self.entries.at(self.entries.rate * (self.product @ stage1.feeding).sum())
        self.margin2 = Hierarchy(fed + self.others, MARGIN_WORK * math.prod(self.shape))

    def start(self, scrambled: bool) -> Floats:
        x = np.broadcast_to(self.product, self.shape).copy()
        for _ in range(1 if self.margin2.exact else 4):
            self._correct_stage2(x)
        if scrambled:
            x *= np.random.default_rng(0).uniform(0.1, 1, self.shape) ** 4
        return x

    def improve(self, x: Floats) -> None:
        self.lines.sweep(x, self.sweeps)
        self._correct_stage2(x)
        self._correct_stage1(x)

    def _correct_stage2(self, x: Floats) -> None:
        lines = x.reshape(-1, self.shape[2])
        mass = lines @ np.ones(self.shape[2]) + 1e-250
        feeding = lines @ self.stage1.feeding / mass
        entering = self.entries.rate * feeding[self.entries.source]
        rates = np.concatenate([entering, self.others.rate])
        lines *= (self.margin2.improve(rates, mass) / mass)[:, None]

    def _correct_stage1(self, x: Floats) -> None:
        room = x[: self.first_full].sum(axis=0) + 1e-250
        mass = x[self.first_full :].sum(axis=0) + room
        x *= (self._stage1_given(room / mass) if self.stage1.returning else self.product) / mass

    def _stage1_given(self, room: Floats) -> Floats:
        """The margin of stage 1, given the chance of room in buffer 2 by phase and level."""
        stage = self.stage1
        down = stage.departures(stage.passing(room))
        rates = np.concatenate([down.T.ravel()[self.descents.source], self.arrivals.rate])
        return self.margin1.solve(rates).reshape(-1, stage.phases).T + TINY
