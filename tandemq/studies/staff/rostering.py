"""The search for a roster, from a plan that is near the least and the effects of moves from it."""

import numpy as np

from tandemq.problem.rosters import Roster, paid
from tandemq.problem.targets import MANY_INTERVALS
from tandemq.results.staffing import Trial
from tandemq.studies.staff.covering import RosterProgram, cover
from tandemq.studies.staff.moves import Effects
from tandemq.studies.staff.search import Search

FREE_ROUNDS = 2  # after so many rosters that miss, an interval only gains, so that the search ends
MOST_ROUNDS = 10
SPREAD, SPREAD_IF_MANY = 2, 1  # how many servers below the search's best plan an interval may go


class Rostering:
    """Each roster that is tried becomes the search's `rostered`, if it is the best so far.

    Simulated plans get so many `customers`.
    """

    def __init__(self, search: Search, effects: Effects, customers: float) -> None:
        self.search, self.customers, self.base = search, customers, search.best
        excess = search.targets.excess(search.targets.judged(self.base.performance))
        spread = SPREAD if search.problem.intervals <= MANY_INTERVALS else SPREAD_IF_MANY
        self.program = RosterProgram(search.rules, self.base.staffing, excess, effects, spread)
        self._near = np.abs(effects.up) + np.abs(effects.down) > 0

    def find(self) -> None:
        """Try the cheapest roster by the model, and correct the model, until one holds."""
        last = None
        for count in range(MOST_ROUNDS):
            at_least = last.staffing if last and count >= FREE_ROUNDS else None
            roster = self.program.cheapest(at_least) or cover(self.search.rules, self.base.staffing)
            if last and roster == last.roster:
                return
            last = self._try(roster, "Choosing shifts", both_ways=not count)
            if last and not self.search.rank(last)[0]:
                return

    def improve(self, tries: int) -> int:
        """Try cheaper rosters that the model only just rejects. Gives the tries that are left."""
        search = self.search
        while tries and search.rostered and not search.rank(search.rostered)[0]:
            roster = self.program.likeliest(paid(search.rostered.roster) - 1)
            if not roster:
                break
            tries -= 1
            self._try(roster, "Trying cheaper shifts", teaches=False)
        return tries

    def mended(self, trial: Trial) -> Roster:
        """A roster with more servers where this one missed, and nowhere fewer that matter."""
        self._learn(trial, both_ways=False)
        return self.program.cheapest(trial.staffing) or trial.roster

    def _try(
        self, roster: Roster, task: str, both_ways: bool = False, teaches: bool = True
    ) -> Trial | None:
        trial = self.search.try_roster(task, roster, self.customers)
        if not trial:
            staffing = self.search.rules.serving(roster)
            self.program.exclude(staffing, np.ones(len(staffing), bool))
        else:
            self._learn(trial, both_ways, teaches)
        return trial

    def _learn(self, trial: Trial, both_ways: bool, teaches: bool = True) -> None:
        targets = self.search.targets
        excess = targets.excess(targets.judged(trial.performance), cautious=True)
        if teaches:
            self.program.learn(trial.staffing, excess, both_ways)
        for row in np.flatnonzero(excess > 0):
            self.program.exclude(trial.staffing, self._near[row])
