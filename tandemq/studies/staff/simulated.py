"""The search where plans are simulated: on common random numbers, confirmed on fresh ones."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from tandemq.problem.staffing import Staffing
from tandemq.problem.targets import MANY_INTERVALS
from tandemq.results.staffing import Trial
from tandemq.studies.staff.moves import Effects
from tandemq.studies.staff.rostering import Rostering
from tandemq.studies.staff.search import (
    CONFIRMATIONS,
    GRADES,
    ROUNDS,
    Outcome,
    OutOfTime,
    Search,
    staffing_of,
)
from tandemq_core.support.arrays import Floats

ROUGH = 4.0  # the mean half-width that is aimed at, in tolerances
ROSTER_TRIES = 8  # cheaper rosters to try, if the intervals are few


class Precision(NamedTuple):
    """The half-width to aim at in tolerances, and the percent of the intervals that are to have it.

    The others get a server more where the run cannot tell. A confirmation is so much `longer`.
    """

    half_width: float
    percent: float
    longer: float


FINE = Precision(0.3, 100, 2)
FINE_IF_MANY = Precision(0.8, 85, 3)  # a close call in one of many intervals costs little


class SimulatedSearch(Search):
    """A run is cheap and noisy, so it tries many plans roughly, and few at length."""

    least_reach = 4
    pessimism = 0.1

    def performance_of(self, staffing: Staffing) -> Outcome | None:
        if staffing == self.best.staffing:
            return self.best.performance
        customers = max(self._fine_customers() / 4, self.fewest)
        with suppress(OutOfTime):
            return self._simulate("Trying Erlang C's plan", [staffing], customers, 1)[0]
        return None

    def _find(self) -> None:
        self._first_guess(patience=len(GRADES))
        effects = self._rough_descent()
        if self.targets.overall:
            effects = self._close_intervals(effects)
        customers = self._fine_customers()
        if self.rules.change_the_cost:
            self._roster(effects, customers)
        else:
            self._fine_descent(effects, customers)
            self._confirm(partial(self._with_more_servers, effects), customers)

    def _roster(self, effects: Effects, customers: float) -> None:
        rostering = Rostering(self, effects, customers)
        rostering.find()
        rostering.improve(ROSTER_TRIES if self.problem.intervals <= MANY_INTERVALS else 0)
        if self.rostered:
            self.best = self.rostered
            try:
                self._confirm(partial(self._with_more_shifts, rostering), customers)
            finally:
                self.rostered = self.best

    def _with_more_servers(self, effects: Effects) -> Trial:
        none = np.zeros(self.problem.intervals, bool)
        plan = self.best.staffing + self._moves(self.best, effects, none, cautious=True)
        return self.best._replace(staffing=staffing_of(plan))

    def _with_more_shifts(self, rostering: Rostering) -> Trial:
        roster = rostering.mended(self.best)
        return self.best._replace(staffing=self.rules.serving(roster), roster=roster)

    def _fine_descent(self, effects: Effects, customers: float) -> None:
        """Settle the close calls. An interval falls at most once, and not after it has risen."""
        plan = np.array(self.best.staffing)
        unmoved = np.ones(len(plan), bool)
        trials: list[Trial] = []
        while len(trials) < ROUNDS and (trial := self._trial("Refining", plan, customers)):
            trials.append(trial)
            self.best = min(trials, key=self.rank)
            may_fall = unmoved & (plan > 0) & (len(trials) <= 2)
            moves = self._moves(trial, effects, may_fall, cautious=True)
            if not moves.any():
                break
            unmoved &= moves == 0
            plan = plan + moves

    def _confirm(self, mended: Callable[[], Trial], customers: float) -> None:
        """Try the plan on fresh random numbers. While that does not confirm it, try it `mended`."""
        candidate = self.best
        hopeless = self.targets.verdict(self.targets.judged(self.best.performance)) == "missed"
        for attempt in range(1, CONFIRMATIONS + 1):
            size = customers / 2 if hopeless else self._precision.longer * customers
            if trial := self._trial("Confirming", np.array(candidate.staffing), size, attempt):
                self.best = trial._replace(roster=candidate.roster)
            if (
                hopeless
                or self.targets.verdict(self.targets.judged(self.best.performance)) == "met"
            ):
                return
            candidate = mended()

    def _customers_for(
        self, half_width: float, summary: Callable[[Floats], float], most: float
    ) -> float:
        """How many customers would give the best plan's intervals this half-width."""
        performance = self.best.performance
        seen = performance.whole.run["customers"] if performance.whole.run else 0
        needed = seen * (summary(self.targets.imprecision(performance)) / half_width) ** 2
        return float(f"{min(max(needed, self.fewest), most):.2g}")

    @property
    def _precision(self) -> Precision:
        is_many = len(self.targets.judged(self.best.performance)) > MANY_INTERVALS
        return FINE_IF_MANY if is_many else FINE

    def _fine_customers(self) -> float:
        half_width, percent, _ = self._precision
        return self._customers_for(
            half_width, lambda widths: float(np.percentile(widths.max(axis=0), percent)), self.most
        )

    def _rough_customers(self) -> float:
        return self._customers_for(ROUGH, np.mean, self.most / 16)

    def _evaluate(
        self, task: str, plans: Sequence[Staffing], customers: float, stream: int = 0
    ) -> list[Outcome]:
        return self._simulate(task, plans, customers, stream)
