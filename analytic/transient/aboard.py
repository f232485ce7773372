"""The members of the groups in service, whom the chain's states do not count.

In a steady state, Little's law gives their number. Through time it does not. But a group's
environment, server and phase make a small chain that nothing else affects. So the mean number of
members in each of its states is one more line of the same linear system, which the pickups feed.
"""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from analytic.linalg.lanes import LANES
from analytic.linalg.transitions import Transitions
from analytic.model.extensions.clock import following
from analytic.model.journey import IN_A_GROUP
from analytic.model.stations import ENVIRONMENT
from analytic.model.tandem import Tandem
from analytic.network.moves import Moves
from analytic.transient.clock import Clock
from analytic.transient.motion import FIRST_SHIFT, PLAIN, Form
from analytic.transient.tiles import Grid, Product
from tandemq_core.support.arrays import Floats, Indices

BOARDED = "boarded"  # whose is a line under the first staffing


class Aboard:
    """Its lines and its LANES lanes come last in a grid. Only the sum over the lanes matters."""

    def __init__(self, tandem: Tandem, clock: Clock) -> None:
        self.clock = clock
        self.station = station = tandem.second
        self.mixes = [mix for line in station.lines for mix in line.rates]
        rates, exits, aboard = station.job_chain()
        states, phases = len(clock.scenario.states), station.work.labels >= 0
        on = aboard & (np.arange(len(exits)) < len(exits) // len(clock.staffings))
        self.beta = station.work.beta[:, phases]
        self.rates = rates[on][:, on]
        self.exits = exits[on] + rates[on][:, ~on].sum(axis=1)
        self.shape = len(self.mixes), states, len(station.pool.conditions[1]), int(phases.sum())
        self.each = len(self.mixes) * len(self.exits)
        self.staffing = np.arange(len(clock.staffings)).repeat(self.each)
        self._start = station._start
        station._start = self._board  # type: ignore[method-assign]

    def products(self, grid: Grid, forms: Sequence[Form]) -> Iterator[Product]:
        first, size = self._first(grid), len(grid.number)
        own = Transitions.from_matrix(self.rates)
        starts = np.arange(first, size, len(self.exits))[:, None]
        inner = Transitions.of(size, starts + own.source, starts + own.target, own.rate)
        yield Product(None, inner, PLAIN)
        lines = np.arange(first, size)
        for choice in range(max(map(len, self.clock.successors))):
            after = self._following(FIRST_SHIFT + choice)[self.staffing]
            targets = lines + (after - self.staffing) * self.each
            moves = Transitions.of(size, lines, targets, after >= 0)
            yield Product(None, moves, FIRST_SHIFT + choice)
        lanes = len(grid.place)
        for form in forms:
            label, line = form.key
            if label == BOARDED:
                front, back = np.arange(len(form.lanes)), np.arange(len(form.lines))
                after = self._following(form.pace)[grid.staffing[back]]
                gathered = lanes - LANES + grid.place[front] % LANES
                yield Product(
                    Transitions.of(lanes, front, gathered, form.lanes),
                    Transitions.of(size, back, first + after * self.each + line, form.lines),
                    form.pace,
                )

    def outflow(self, grid: Grid) -> Form:
        return self._form(grid, np.tile(self.rates.sum(axis=1) + self.exits, len(self.mixes)))

    def counted(self, grid: Grid, forms: Sequence[Form]) -> list[Form]:
        """The forms, with the members of each mix in the place of their boarding."""
        kept = [form for form in forms if form.key[0] != BOARDED]
        for mix, own in zip(self.mixes, np.eye(len(self.mixes)), strict=True):
            form = self._form(grid, own.repeat(len(self.exits)))
            kept.append(form._replace(key=(IN_A_GROUP, mix)))
        return kept

    def _board(self, moves: Moves, label: str) -> Moves:
        station = self.station
        size = np.minimum(station.waiting(moves), station.sizes[-1])
        beta = self.beta[np.minimum(size - station.sizes[0], len(self.beta) - 1)]
        state = moves[ENVIRONMENT] % self.shape[1]
        condition = station.pool.next_condition(moves[station.servers])
        for line in station.lines:
            taken = np.minimum(size, line.length(moves))
            size = size - taken
            for (mix, count), phase in product(
                line.members(moves, taken).items(), range(len(beta.T))
            ):
                amount = count * beta[:, phase]
                where = self.mixes.index(mix), state, condition, phase
                number = np.ravel_multi_index(where, self.shape)
                for one in np.unique(number[amount > 0]).tolist():
                    moves.count(BOARDED, one, amount * (number == one))
        return self._start(moves, label)

    def _first(self, grid: Grid) -> int:
        return len(grid.number) - len(self.staffing)

    def _following(self, pace: int) -> Indices:
        """The staffing after an event of this pace, or -1 where it cannot happen."""
        if pace < FIRST_SHIFT:
            return np.arange(len(self.clock.staffings))
        return following(self.clock.successors, pace - FIRST_SHIFT)

    def _form(self, grid: Grid, weights: Floats) -> Form:
        lines = np.append(np.zeros(self._first(grid)), np.tile(weights, len(self.clock.staffings)))
        return Form(np.ones(len(grid.place)), lines, PLAIN)
