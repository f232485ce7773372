"""The search where plans are solved: there is no noise, and so no tolerance and no confirmation."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from tandemq.evaluate.evaluator import Evaluator
from tandemq.evaluate.points import Skipped
from tandemq.evaluate.requests import Request
from tandemq.problem.rosters import ShiftRules
from tandemq.problem.staffing import Staffing, StaffingProblem
from tandemq.problem.targets import Performance, Targets
from tandemq.results.staffing import Findings, Trial
from tandemq.studies.staff.moves import Effects, near_misses
from tandemq.studies.staff.rostering import Rostering
from tandemq.studies.staff.search import (
    ROUNDS,
    Outcome,
    OutOfTime,
    Search,
    performance_in,
    plan_name,
    staffing_of,
)
from tandemq_core.scenario.measures import measures_of
from tandemq_core.support.arrays import Floats
from tandemq_core.support.spelling import option

# Cheaper rosters to try, for a period of so many intervals at most. A solve costs more beyond.
ROSTER_TRIES = {24: 120, 96: 12, math.inf: 0}
FAR_MISS = 3.0  # a larger excess says no more of how many servers are lacking
MOST_STEPS = 16  # of a bracketing, or of a walk
INSIDE = "stage1_customers", "stage2_waiting_plus_busy", "orbit_customers"
UNSOLVED = Skipped("unsupported", "This plan is to be simulated.")


class ExactSearch(Search):
    """A solve is costly, so each one moves every interval that needs it.

    It raises the solver's refusal if the plans that matter cannot be solved.
    """

    least_reach = 3
    pessimism = 0.0

    def __init__(
        self,
        evaluator: Evaluator,
        problem: StaffingProblem,
        rules: ShiftRules,
        targets: Targets,
        kept: Sequence[str],
    ) -> None:
        super().__init__(evaluator, problem, rules, targets, kept)
        flows = [name for name in kept if name.startswith("arrival_rate")]
        flows += [
            measure.name for measure in measures_of(problem.scenario) if measure.name in INSIDE
        ]
        self._judged_by = (*targets.measures, *flows)
        self._tail_bounds = targets.percentile_bounds() if problem.period else {}
        self.additive = set(self._tail_bounds)
        self._solved: dict[Staffing, Outcome] = {}
        self._unjudged: list[Skipped] = []  # the refusals that the last round of moves met

    def run(self) -> Findings:
        findings = super().run()
        missed = self.rank(findings.best)[0]
        if missed and self._unjudged:
            raise self._unjudged[0].error()
        self.best = self._in_full(findings.best)
        ample = self._in_full(findings.ample) if missed and findings.finished else self.best
        note = (
            "Some plans near this one were too much work to solve, so a cheaper one may have been"
            f" missed. {option('by', 'simulation')} would judge them."
        )
        return findings._replace(
            best=self.best, ample=ample, notes=(note,) if self._unjudged else ()
        )

    def performance_of(self, staffing: Staffing) -> Outcome | None:
        """Solved too, or else simulated: a poor plan's queues may be far longer than the best's."""
        if staffing == self.best.staffing:
            return self.best.performance
        task = "Trying Erlang C's plan"
        with suppress(OutOfTime):
            (outcome,) = self._solve(task, [self._request_for(staffing, self.kept)])
            if outcome is UNSOLVED:
                return self._simulate(task, [staffing], self.most / 8, 1)[0]
            if not _is_declined(outcome):
                return outcome
        return None

    def _find(self) -> None:
        self._first_guess(patience=2)
        if self.targets.overall and self.problem.intervals > 1:
            self._close_intervals(self._rough_descent())
        else:
            self._bracket()
        if self.rules.change_the_cost:
            self._roster()
        else:
            self._settle()

    def _roster(self) -> None:
        """Search the rosters near the plan, and then near each better one."""
        intervals = self.problem.intervals
        tries = next(tries for most, tries in ROSTER_TRIES.items() if intervals <= most)
        while True:
            before = self.rostered
            effects = self._effects(np.ones(intervals, int), 0)
            rostering = Rostering(self, effects, 0)
            rostering.find()
            tries = rostering.improve(tries)
            if not (tries and self.rostered) or self.best.staffing == self.rostered.staffing:
                return
            if before and self.rank(self.rostered) >= self.rank(before):
                return
            self.best = self.rostered

    def _bracket(self) -> None:
        """Regula falsi in every interval at once, as if none affected another."""
        for _ in range(MOST_STEPS):
            plans = np.array(list(self._solved))
            unanswered = np.full(self.problem.intervals, FAR_MISS)
            excess = np.array(
                [
                    self._worst(solved) if isinstance(solved, Performance) else unanswered
                    for solved in self._solved.values()
                ]
            )
            plan = list(map(_between, plans.T, excess.T, self.best.staffing))
            is_new = staffing_of(np.array(plan)) not in self._solved
            self.best = self._trial("Improving the plan", np.array(plan), 0) or self.best
            if not is_new:
                return

    def _settle(self) -> None:
        """Move by single servers, until no neighbouring plan is better."""
        ones = np.ones(self.problem.intervals, int)
        effects = None
        for _ in range(2 * ROUNDS):
            start = self.best
            self._unjudged = []
            # Where there are many intervals, what one more server does is measured only once.
            keeps_up = effects is not None and len(ones) > ROUNDS and not self.rank(start)[0]
            effects = self._effects(ones, 0, effects.up if effects and keeps_up else None)
            try:
                self._walk(start, effects)
                if self.rank(self._least()) >= self.rank(start):
                    self._try_near_misses(start, effects)
            finally:
                self.best = self._least()
            if self.rank(self.best) >= self.rank(start):
                self.best = start
                return

    def _walk(self, trial: Trial, effects: Effects) -> None:
        """Make the best moves, and mend what they break. An interval that has risen stays up."""
        risen = np.zeros(self.problem.intervals, bool)
        setbacks = 0
        for _ in range(MOST_STEPS):
            plan = np.array(trial.staffing)
            moves = self._moves(trial, effects, (plan > 0) & ~risen, cautious=False)
            risen |= moves > 0
            moved = self._trial("Refining", plan + moves, 0) if moves.any() else None
            if not moved:
                return
            setbacks += self.rank(trial)[0] and self.rank(moved) >= self.rank(trial)
            if setbacks > 2:
                return
            trial = moved

    def _try_near_misses(self, trial: Trial, effects: Effects) -> None:
        plan = np.array(trial.staffing)
        excess = self.targets.excess(self.targets.judged(trial.performance))
        plans = [staffing_of(plan + moves) for moves in near_misses(excess, effects, plan)]
        self._evaluate("Refining", plans, 0)

    def _least(self) -> Trial:
        solved = self._solved.items()
        trials = (
            Trial(plan, outcome) for plan, outcome in solved if isinstance(outcome, Performance)
        )
        return min(trials, key=self.rank)

    def _stay(self, performance: Performance) -> float:
        """By Little's law, since the mean time of each interval's customers is costly."""
        inside = np.nansum([performance.whole.value(name) for name in INSIDE])
        stay = inside / self.problem.workload.arrival_rate
        return float(max(stay, self.problem.job_time(self.problem.least_group)))

    def _rough_customers(self) -> float:
        return 0

    def _in_full(self, trial: Trial) -> Trial:
        """With every measure that the result shows. Neither a limit nor the time may cost it."""
        request = replace(self._request_for(trial.staffing, self.kept), method="exact")
        (outcome,) = self.evaluator.solve([request], "Solving the plan", timed=False)
        performance = performance_in(outcome or UNSOLVED)
        if isinstance(performance, Skipped):
            raise performance.error()
        return trial._replace(performance=performance)

    def _evaluate(
        self, task: str, plans: Sequence[Staffing], customers: float, stream: int = 0
    ) -> list[Outcome]:
        new = [plan for plan in dict.fromkeys(plans) if plan not in self._solved]
        requests = [
            replace(
                self._request_for(plan, self._judged_by), only=True, tail_bounds=self._tail_bounds
            )
            for plan in new
        ]
        self._solved |= zip(new, self._solve(task, requests), strict=True)
        outcomes = [self._solved[plan] for plan in plans]
        refusals = (outcome for outcome in outcomes if isinstance(outcome, Skipped))
        self._unjudged += filter(_is_declined, refusals)
        return outcomes

    def _request_for(self, staffing: Staffing, measures: tuple[str, ...]) -> Request:
        return self._request(staffing, measures, plan_name((staffing, measures)))

    def _solve(self, task: str, requests: Sequence[Request]) -> list[Outcome]:
        solved = self.evaluator.solve(requests, task)
        outcomes = [performance_in(outcome or UNSOLVED) for outcome in solved]
        if self.evaluator.out_of_time and any(isinstance(outcome, Skipped) for outcome in outcomes):
            raise OutOfTime
        return outcomes


def _is_declined(outcome: Outcome) -> bool:
    return isinstance(outcome, Skipped) and not outcome.is_infeasible


def _between(counts: Floats, excess: Floats, otherwise: int) -> int:
    """The servers to try next in one interval, given how it has fared with these counts."""
    if not (excess <= 0).any():
        return otherwise
    high = int(counts[excess <= 0].min())
    low = int(counts[counts < high].max(initial=-1))
    if high - low == 1:
        return high
    above = min(excess[counts == low].min(initial=FAR_MISS), FAR_MISS)
    below = max(excess[counts == high].min(), -FAR_MISS)
    return min(int(np.ceil(low + (high - low) * above / (above - below))), high - 1)
