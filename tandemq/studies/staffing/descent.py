"""The search for a plan where plans are solved: no noise, and so no tolerance and no confirmation.

A solve is dear, so each one moves every interval that needs it.
"""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from tandemq.studies.exactness import DECLINED
from tandemq.studies.points import Skipped
from tandemq.studies.staffing.evaluation import Evaluation, Question, solution
from tandemq.studies.staffing.moves import Effects, near_misses
from tandemq.studies.staffing.rota import Rota, Staffing
from tandemq.studies.staffing.search import (
    CODEC,
    ROUNDS,
    RUNGS,
    Findings,
    OutOfTime,
    Search,
    Trial,
    job_name,
    staffing_of,
)
from tandemq.studies.staffing.targets import Targets
from tandemq.studies.study import attempt, refusal
from tandemq.studies.work.runner import Job, JobRunner
from tandemq_core.scenario.measures import measures_of
from tandemq_core.support.arrays import Floats
from tandemq_core.support.spelling import option

FIRST_RUNG = RUNGS.index((1.0, 1))
FAR_MISS = 3.0  # a larger excess says no more of how many servers are lacking
MOST_STEPS = 16  # of a bracketing, or of a walk
INSIDE = "stage1_customers", "stage2_waiting_plus_busy", "orbit_customers"


class Descent(Search):
    """It raises one of DECLINED if the plans that matter are too much for the solver."""

    least_reach = 3
    pessimism = 0.0

    def __init__(self, runner: JobRunner, rota: Rota, targets: Targets, shown: Sequence[str]):
        super().__init__(runner, rota, targets, shown)
        flows = [name for name in shown if name.startswith("arrival_rate")]
        flows += [one.name for one in measures_of(rota.scenario) if one.name in INSIDE]
        beyond = targets.percentile_bounds() if rota.period else {}
        by, deadline = runner.study.by, runner.study.deadline
        self.judging = Question(by, (*targets.measures, *flows), deadline, beyond)
        self.reporting = Question(by, self.shown, deadline, {}, complete=True)
        self.sums_up = set(beyond)
        self._solved: dict[Staffing, Evaluation | Skipped] = {}
        self._unjudged: list[Skipped] = []  # the refusals that the last round of moves met

    def run(self) -> Findings:
        findings = super().run()
        if missed := self._rank(findings.best)[0]:
            for refused in self._unjudged:
                raise refusal(refused)
        best = self._reported(findings.best)
        ample = self._reported(findings.ample) if missed and findings.finished else best
        note = (
            "Some plans near this one were too much work to solve, so a cheaper one may have been"
            f" missed. {option('by', 'simulation')} would judge them."
        )
        return findings._replace(best=best, ample=ample, notes=(note,) if self._unjudged else ())

    def fares(self, staffing: Staffing) -> Evaluation | Skipped | None:
        """Solved too, or else simulated: a poor plan's queues may be far longer than the best's."""
        if staffing == self.best.staffing:
            return self.best.found
        with suppress(OutOfTime):
            (found,) = self._solve("Trying Erlang C's plan", [staffing], self.reporting)
            if not _is_declined(found):
                return found
            if self.reporting.by == "auto":
                task = "Trying Erlang C's plan"
                return super()._evaluate(task, [staffing], self.most / 8, 1)[0]
        return None

    def _find(self) -> None:
        self._first_guess()
        if self.targets.overall and self.rota.intervals > 1:
            self._close_intervals(self._rough_descent())
        else:
            self._bracket()
        self._settle()

    def _first_guess(self) -> None:
        """Walk up the ladder from its middle, and then down for as long as any interval gains."""
        task = "Finding a first plan"
        trials = self._climb(RUNGS[FIRST_RUNG:], patience=2)
        self.ample = self.best = trials[-1]
        for share, grade in reversed(RUNGS[:FIRST_RUNG]):
            plan = self._rung(share, grade)
            if any(plan == one.staffing for one in trials):
                continue
            if not (trial := self._trial(task, np.array(plan), 0)):
                break
            others = np.min([self._ranks(one) for one in trials], axis=0)
            trials.append(trial)
            if not (self._ranks(trial) < others).any() or self._all_miss(trial, trials[0]):
                break
        self.best = self._trial(task, self._best_rungs(trials), 0) or self.ample

    def _all_miss(self, trial: Trial, higher: Trial) -> bool:
        """Whether every staffed interval misses, and by more than it does with more servers."""
        worst = self._worst(trial.found)
        misses = (worst > 0) & (worst > self._worst(higher.found))
        return bool(misses[0] if self.targets.overall else misses[self.rota.demand > 0].all())

    def _bracket(self) -> None:
        """Regula falsi in every interval at once, as if none affected another."""
        for _ in range(MOST_STEPS):
            plans = np.array(list(self._solved))
            unanswered = np.full(self.rota.intervals, FAR_MISS)
            excess = np.array(
                [
                    self._worst(one) if isinstance(one, Evaluation) else unanswered
                    for one in self._solved.values()
                ]
            )
            plan = list(map(_between, plans.T, excess.T, self.best.staffing))
            is_new = staffing_of(np.array(plan)) not in self._solved
            self.best = self._trial("Improving the plan", np.array(plan), 0) or self.best
            if not is_new:
                return

    def _settle(self) -> None:
        """Move by single servers, until no neighbouring plan is better."""
        ones = np.ones(self.rota.intervals, int)
        effects = None
        for _ in range(2 * ROUNDS):
            start = self.best
            self._unjudged = []
            # Where there are many intervals, what one more server does is measured only once.
            keeps_up = effects is not None and len(ones) > ROUNDS and not self._rank(start)[0]
            effects = self._effects(ones, 0, effects.up if effects and keeps_up else None)
            try:
                self._walk(start, effects)
                if self._rank(self._least()) >= self._rank(start):
                    self._try_near_misses(start, effects)
            finally:
                self.best = self._least()
            if self._rank(self.best) >= self._rank(start):
                self.best = start
                return

    def _walk(self, trial: Trial, effects: Effects) -> None:
        """Make the best moves, and mend what they break. An interval that has risen stays up."""
        risen = np.zeros(self.rota.intervals, bool)
        setbacks = 0
        for _ in range(MOST_STEPS):
            plan = np.array(trial.staffing)
            moves = self._moves(trial, effects, (plan > 0) & ~risen, cautious=False)
            risen |= moves > 0
            moved = self._trial("Refining", plan + moves, 0) if moves.any() else None
            if not moved:
                return
            setbacks += self._rank(trial)[0] and self._rank(moved) >= self._rank(trial)
            if setbacks > 2:
                return
            trial = moved

    def _try_near_misses(self, trial: Trial, effects: Effects) -> None:
        plan = np.array(trial.staffing)
        excess = self.targets.excess(self.targets.judged(trial.found))
        plans = [staffing_of(plan + moves) for moves in near_misses(excess, effects, plan)]
        self._evaluate("Refining", plans, 0)

    def _least(self) -> Trial:
        solved = self._solved.items()
        trials = (Trial(plan, found) for plan, found in solved if isinstance(found, Evaluation))
        return min(trials, key=self._rank)

    def _worst(self, found: Evaluation) -> Floats:
        return np.asarray(self.targets.excess(self.targets.judged(found)).max(axis=0))

    def _stay(self, found: Evaluation) -> float:
        """By Little's law, since the mean time of each interval's customers is dear."""
        inside = np.nansum([found.whole.value(name) for name in INSIDE])
        stay = inside / self.rota.workload.arrival_rate
        return float(max(stay, self.rota.job_time(self.rota.least_group)))

    def _reported(self, trial: Trial) -> Trial:
        """With every measure that the result shows. Neither a limit nor the time may cost it."""
        question = self.reporting._replace(by="exact", deadline=np.inf)
        if self.runner.study.out_of_time:
            found = attempt(
                partial(solution, self.rota.scenario, self.rota, trial.staffing, question)
            )
        else:
            (found,) = self._solve("Solving the plan", [trial.staffing], question)
        if isinstance(found, Skipped):
            raise refusal(found)
        if trial is self.best:
            self.best = Trial(trial.staffing, found)
        return Trial(trial.staffing, found)

    def _evaluate(
        self, task: str, plans: Sequence[Staffing], customers: float, fresh: int = 0
    ) -> list[Evaluation | Skipped]:
        new = [plan for plan in dict.fromkeys(plans) if plan not in self._solved]
        self._solved |= zip(new, self._solve(task, new, self.judging), strict=True)
        found = [self._solved[plan] for plan in plans]
        self._unjudged += [one for one in found if isinstance(one, Skipped) and _is_declined(one)]
        return found

    def _solve(
        self, task: str, plans: Sequence[Staffing], question: Question
    ) -> list[Evaluation | Skipped]:
        runner = self.runner
        serial = len(plans) < 2
        question = question._replace(threads=runner.workers if serial else 1)
        work = partial(solution, rota=self.rota, question=question)
        # A checkpoint serves calls that show other measures, so those are part of a job's name.
        names = [f"exact {job_name((plan, question.measures))}" for plan in plans]
        jobs = [
            Job(name, 0, partial(work, staffing=x)) for name, x in zip(names, plans, strict=True)
        ]
        found = runner.do(task, jobs, CODEC._replace(simulates=False), serial=serial)
        if runner.study.out_of_time and any(isinstance(one, Skipped) for one in found):
            raise OutOfTime
        return found


def _is_declined(found: Evaluation | Skipped) -> bool:
    return isinstance(found, Skipped) and isinstance(refusal(found), DECLINED)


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
