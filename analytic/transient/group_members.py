"""The members of the groups in service, whom the chain's states do not count.

In a steady state, Little's law gives their number. Through time it does not. But a group's
environment, server and phase make a small chain that nothing else affects. So the mean number of
members in each of its states is one more row of the same linear system, which the pickups feed.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from analytic.linalg.lanes import LANES
from analytic.linalg.transitions import Transitions
from analytic.model.extensions.clock import following
from analytic.model.legs import IN_A_GROUP
from analytic.model.regimes import ENVIRONMENT
from analytic.model.tandem import Tandem
from analytic.network.moves import Moves
from analytic.transient.propagation import CONSTANT, FIRST_SHIFT, RankOne
from analytic.transient.schedule import Schedule
from analytic.transient.sparse_products import KroneckerTerm, Layout
from tandemq_core.support.arrays import Floats, Indices

JOINED = "joined a group"  # whose is a row under the first staffing


class GroupMembers:
    """Extends the system's vector by the mean number of members in each state of a group's job.

    Its rows and its LANES lanes come last in a layout. Only the sum over the lanes matters.
    """

    def __init__(self, tandem: Tandem, schedule: Schedule) -> None:
        self.schedule = schedule
        self.station = station = tandem.second
        self.mixes = [mix for line in station.lines for mix in line.rates]
        rates, exits, with_members = station.job_chain()
        states, phases = len(schedule.scenario.states), station.work.labels >= 0
        on = with_members & (np.arange(len(exits)) < len(exits) // len(schedule.staffings))
        self.beta = station.work.beta[:, phases]
        self.rates = rates[on][:, on]
        self.exits = exits[on] + rates[on][:, ~on].sum(axis=1)
        self.shape = len(self.mixes), states, len(station.pool.conditions[1]), int(phases.sum())
        self.each = len(self.mixes) * len(self.exits)
        self.staffing = np.arange(len(schedule.staffings)).repeat(self.each)
        self._start = station._start
        station._start = self._join  # type: ignore[method-assign]

    def products(self, layout: Layout, forms: Sequence[RankOne]) -> Iterator[KroneckerTerm]:
        """The terms that move members: within a job, at a change of shift, and in at a pickup."""
        first, size = self._first(layout), len(layout.number)
        changes = Transitions.from_matrix(self.rates)
        starts = np.arange(first, size, len(self.exits))[:, None]
        inner = Transitions.of(size, starts + changes.source, starts + changes.target, changes.rate)
        yield KroneckerTerm(None, inner, CONSTANT)
        rows = np.arange(first, size)
        for choice in range(max(map(len, self.schedule.successors))):
            after = self._following(FIRST_SHIFT + choice)[self.staffing]
            targets = rows + (after - self.staffing) * self.each
            moves = Transitions.of(size, rows, targets, after >= 0)
            yield KroneckerTerm(None, moves, FIRST_SHIFT + choice)
        lanes = len(layout.place)
        for form in forms:
            label, row = form.key
            if label == JOINED:
                front, back = np.arange(len(form.lanes)), np.arange(len(form.rows))
                after = self._following(form.factor)[layout.staffing[back]]
                gathered = lanes - LANES + layout.place[front] % LANES
                yield KroneckerTerm(
                    Transitions.of(lanes, front, gathered, form.lanes),
                    Transitions.of(size, back, first + after * self.each + row, form.rows),
                    form.factor,
                )

    def outflow(self, layout: Layout) -> RankOne:
        """The rate at which members leave each of these states."""
        return self._form(layout, np.tile(self.rates.sum(axis=1) + self.exits, len(self.mixes)))

    def counted(self, layout: Layout, forms: Sequence[RankOne]) -> list[RankOne]:
        """The rates to count, with the members of each mix in place of the rate of joining."""
        kept = [form for form in forms if form.key[0] != JOINED]
        for mix, is_of_mix in zip(self.mixes, np.eye(len(self.mixes)), strict=True):
            form = self._form(layout, is_of_mix.repeat(len(self.exits)))
            kept.append(form._replace(key=(IN_A_GROUP, mix)))
        return kept

    def _join(self, moves: Moves) -> Moves:
        station = self.station
        beta = self.beta[station.discipline.sort_of(station.discipline.size(station.lines, moves))]
        state = moves[ENVIRONMENT] % self.shape[1]
        condition = station.pool.next_condition(moves[station.servers])
        for mix, count in station.discipline.members(station.lines, moves):
            for phase in range(len(beta.T)):
                amount = count * beta[:, phase]
                where = self.mixes.index(mix), state, condition, phase
                number = np.ravel_multi_index(where, self.shape)
                for state_number in np.unique(number[amount > 0]).tolist():
                    moves.count(JOINED, state_number, amount * (number == state_number))
        return self._start(moves)

    def _first(self, layout: Layout) -> int:
        return len(layout.number) - len(self.staffing)

    def _following(self, factor: int) -> Indices:
        """The staffing after an event of this factor, or -1 where it cannot happen."""
        if factor < FIRST_SHIFT:
            return np.arange(len(self.schedule.staffings))
        return following(self.schedule.successors, factor - FIRST_SHIFT)

    def _form(self, layout: Layout, weights: Floats) -> RankOne:
        rows = np.append(
            np.zeros(self._first(layout)), np.tile(weights, len(self.schedule.staffings))
        )
        return RankOne(np.ones(len(layout.place)), rows, CONSTANT)
