"""The search where plans are simulated: on common random numbers, confirmed on fresh ones."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from tandemq.problem.staffing import Staffing
from tandemq.results.staffing import Trial
from tandemq.studies.staff.moves import Effects
from tandemq.studies.staff.search import CONFIRMATIONS, GRADES, ROUNDS, Outcome, OutOfTime, Search
from tandemq_core.support.arrays import Floats

ROUGH, FINE = 4.0, 0.3  # the half-widths that are aimed at, in tolerances


class SimulatedSearch(Search):
    """A run is cheap and noisy, so it tries many plans roughly, and few at length."""

    least_reach = 4
    pessimism = 0.1

    def performance_of(self, staffing: Staffing) -> Outcome | None:
        if staffing == self.best.staffing:
            return self.best.performance
        customers = self._customers_for(FINE, np.max, self.most / 2)
        with suppress(OutOfTime):
            return self._simulate("Trying Erlang C's plan", [staffing], customers, 1)[0]
        return None

    def _find(self) -> None:
        self._first_guess()
        effects = self._rough_descent()
        if self.targets.overall:
            effects = self._close_intervals(effects)
        customers = self._customers_for(FINE, np.max, self.most)
        self._fine_descent(effects, customers)
        self._confirm(effects, 2 * customers)

    def _first_guess(self) -> None:
        """Try ever higher grades of square-root staffing. Each interval takes its best grade."""
        trials = self._try_grades(GRADES, patience=len(GRADES))
        self.ample = self.best = trials[-1]
        guess = self._best_grades(trials)
        self.best = self._trial("Finding a first plan", guess, self.fewest) or self.ample

    def _fine_descent(self, effects: Effects, customers: float) -> None:
        """Settle the close calls. An interval falls at most once, and not after it has risen."""
        plan = np.array(self.best.staffing)
        unmoved = np.ones(len(plan), bool)
        trials: list[Trial] = []
        while len(trials) < ROUNDS and (trial := self._trial("Refining", plan, customers)):
            trials.append(trial)
            self.best = min(trials, key=self._rank)
            may_fall = unmoved & (plan > 0) & (len(trials) <= 2)
            moves = self._moves(trial, effects, may_fall, cautious=True)
            if not moves.any():
                break
            unmoved &= moves == 0
            plan = plan + moves

    def _confirm(self, effects: Effects, customers: float) -> None:
        """Try the plan on fresh random numbers, and add servers where it is not confirmed."""
        plan = np.array(self.best.staffing)
        hopeless = self.targets.verdict(self.targets.judged(self.best.performance)) == "missed"
        for attempt in range(1, CONFIRMATIONS + 1):
            size = customers / 4 if hopeless else customers
            self.best = self._trial("Confirming", plan, size, attempt) or self.best
            if (
                hopeless
                or self.targets.verdict(self.targets.judged(self.best.performance)) == "met"
            ):
                return
            plan = plan + self._moves(self.best, effects, np.zeros(len(plan), bool), cautious=True)

    def _customers_for(
        self, half_width: float, summary: Callable[[Floats], float], most: float
    ) -> float:
        """How many customers would give the best plan's intervals this half-width."""
        performance = self.best.performance
        seen = performance.whole.run["customers"] if performance.whole.run else 0
        needed = seen * (summary(self.targets.imprecision(performance)) / half_width) ** 2
        return float(f"{min(max(needed, self.fewest), most):.2g}")

    def _rough_customers(self) -> float:
        return self._customers_for(ROUGH, np.mean, self.most / 16)

    def _evaluate(
        self, task: str, plans: Sequence[Staffing], customers: float, stream: int = 0
    ) -> list[Outcome]:
        return self._simulate(task, plans, customers, stream)
