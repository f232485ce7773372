"""The search for a plan: a first guess, a descent on common random numbers, and a confirmation."""

import hashlib
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sim import CONFIDENCE, REPLICATIONS
from tandemq.studies.points import Skipped
from tandemq.studies.staffing.evaluation import Effort, Evaluation, simulation
from tandemq.studies.staffing.moves import Effects, attributed, best_moves, far_apart
from tandemq.studies.staffing.rota import Rota, Staffing
from tandemq.studies.staffing.targets import Targets
from tandemq.studies.study import refusal
from tandemq.studies.work.runner import Codec, Job, JobRunner
from tandemq_core.scenario.percentiles import percentiles_among
from tandemq_core.support import limits
from tandemq_core.support.arrays import Flags, Floats, Indices
from tandemq_core.support.errors import NoAnswerError
from tandemq_core.support.spelling import option

# The rungs of the first guess: for an offered load m, share · m + grade · √m servers.
RUNGS = (
    *((share, 0.0) for share in (0.125, 0.25, 0.5, 0.75)),
    *((1.0, grade) for grade in (0, 0.5, 1, 1.5, 2, 3, 4, 6, 9, 14, 24, 48)),
)
ROUNDS = 8  # at most, of each descent
SETTLED = 0.005  # of the server time: a round that changes it by less is the last
CLOSED_AT_ONCE = 0.08  # of the staffed intervals, and at least one
CONFIRMATIONS = 4  # at most. They share the risk.
PENALTY = 600  # a server is worth adding while it takes 1 / (600 √m) off a miss
# The customers of a run: at least and at most, in all and for each interval.
FEWEST, FEWEST_EACH = 100_000, 5_000
MOST, MOST_EACH = 10_000_000, 300_000
SIMPY_SHARE = 0.02  # of those, on the slow engine
ROUGH, FINE = 4.0, 0.3  # the half-widths that are aimed at, in tolerances

CODEC = Codec(Evaluation.stored, Evaluation.restored)


class Trial(NamedTuple):
    staffing: Staffing
    found: Evaluation


class Findings(NamedTuple):
    """`ample` is the plan with the most servers that was tried. `level` is that of intervals."""

    rota: Rota
    targets: Targets
    best: Trial
    ample: Trial
    finished: bool
    level: float
    customers: int
    notes: tuple[str, ...] = ()


class OutOfTime(Exception):
    """Ends the search, which keeps the best plan so far."""


class Search:
    """`shown` are the measures to keep for each interval."""

    best: Trial
    ample: Trial
    least_reach = 4  # intervals between two that are moved in one run
    pessimism = 0.1  # by this share, a move is taken to help less and to harm more than it did

    def __init__(self, runner: JobRunner, rota: Rota, targets: Targets, shown: Sequence[str]):
        self.runner = runner
        self.rota = rota
        self.targets = targets
        self.shown = tuple(shown)
        self.load = rota.offered_load()
        self.penalty = PENALTY * math.sqrt(self.load.max() + 1)
        self.penalty *= rota.intervals if targets.overall else 1
        share = SIMPY_SHARE if runner.options.chosen_engine == "simpy" else 1
        self.fewest = share * max(FEWEST, FEWEST_EACH * rota.intervals)
        self.most = share * max(MOST, MOST_EACH * rota.intervals)
        risk = 1 - (runner.options.confidence or CONFIDENCE)
        self.level = 1 - 2 * risk / CONFIRMATIONS  # of each interval, of which one end counts
        self.customers = 0
        self.sums_up: set[str] = set()  # percentiles whose stand-ins add up over the intervals
        self._known: dict[str, Evaluation | Skipped] = {}

    def run(self) -> Findings:
        finished = False
        with suppress(OutOfTime):
            self._find()
            finished = True
        if not hasattr(self, "best"):
            raise NoAnswerError(
                f"The time limit passed before any plan was found. Raise {option('time_limit')}."
            )
        trials = self.best, self.ample
        return Findings(self.rota, self.targets, *trials, finished, self.level, self.customers)

    def fares(self, staffing: Staffing) -> Evaluation | Skipped | None:
        """How another plan would fare, on fresh random numbers. None if time has run out."""
        if staffing == self.best.staffing:
            return self.best.found
        customers = self._customers_for(FINE, np.max, self.most / 2)
        with suppress(OutOfTime):
            return self._evaluate("Trying Erlang C's plan", [staffing], customers, 1)[0]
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
        """Climb a ladder of square-root staffing plans. Each interval takes its own best rung."""
        trials = self._climb(RUNGS, patience=len(RUNGS))
        self.ample = self.best = trials[-1]
        guess = self._best_rungs(trials)
        self.best = self._trial("Finding a first plan", guess, self.fewest) or self.ample

    def _climb(self, rungs: Sequence[tuple[float, float]], patience: int) -> list[Trial]:
        """Until the constraints hold, or more servers change nothing.

        It gives up after `patience` plans that are stable, and yet have no answer.
        """
        trials: list[Trial] = []
        earlier = None
        for share, grade in rungs:
            plan = self._rung(share, grade)
            (found,) = self._evaluate("Finding a first plan", [plan], self.fewest)
            if isinstance(found, Skipped):
                refused = found
                patience -= found.kind != "unstable"
                if not patience:
                    raise refusal(refused)
                continue
            trials.append(Trial(plan, found))
            excess = self.targets.excess(self.targets.judged(found))
            saturated = grade > 6 and earlier is not None and np.allclose(excess, earlier, 0, 1e-3)
            if saturated or (excess <= 0).all():
                break
            earlier = excess
        if not trials:
            raise refusal(refused)
        return trials

    def _rung(self, share: float, grade: float) -> Staffing:
        # Even a light load may come in batches, so the high rungs do not fall with it.
        spread = np.sqrt(np.maximum(self.load, (grade > 4) * 1.0))
        counts = np.maximum((share * self.load + grade * spread).round(), self.rota.demand > 0)
        return staffing_of(counts if counts.any() else counts + 1)

    def _ranks(self, trial: Trial) -> Floats:
        """For each interval that is judged, how good its count is. Lower is better."""
        missing = np.maximum(self.targets.excess(self.targets.judged(trial.found)), 0).sum(axis=0)
        servers = sum(trial.staffing) if self.targets.overall else np.array(trial.staffing)
        return np.asarray(servers + self.penalty * missing + limits.SERVERS**2 * (missing > 0))

    def _best_rungs(self, trials: Sequence[Trial]) -> Indices:
        best = np.argmin([self._ranks(trial) for trial in trials], axis=0)
        plans = np.array([trial.staffing for trial in trials])
        return np.asarray(plans[best, np.arange(self.rota.intervals)])

    def _rough_descent(self) -> Effects:
        """Move many intervals at once, by steps that shrink to one server."""
        customers = self._customers_for(ROUGH, np.mean, self.most / 16)
        task = "Improving the plan"
        self.best = self._trial(task, np.array(self.best.staffing), customers) or self.best
        stride = 0.25  # of the square root of the servers
        while True:
            steps = np.maximum(stride * np.sqrt(self.best.staffing), 1).astype(int)
            seen = {self.best.staffing}
            for _ in range(ROUNDS):
                effects = self._effects(steps, customers)
                plan = np.array(self.best.staffing)
                moves = self._moves(self.best, effects, plan >= steps, cautious=False)
                trial = self._trial(task, plan + moves, customers)
                if not trial or trial.staffing in seen:
                    break
                self.best = trial
                seen.add(trial.staffing)
                few_moved = np.count_nonzero(moves) <= len(moves) // 6
                if few_moved or abs(moves.sum()) + 1 < SETTLED * plan.sum():
                    break
            if steps.max() == 1:
                return effects
            stride /= 2

    def _close_intervals(self, effects: Effects) -> Effects:
        """Over a whole period it may pay to leave a quiet interval with no server at all.

        Single steps do not lead there, since an interval's last servers do the most good.
        """
        task = "Closing quiet intervals"
        while True:
            kept = self.best
            plan = np.array(kept.staffing)
            staffed = np.flatnonzero((plan > 0) & (self.rota.demand > 0))
            quietest = staffed[np.argsort(self.rota.demand[staffed] / plan[staffed])]
            plan[quietest[: math.ceil(CLOSED_AT_ONCE * len(quietest))]] = 0
            generous = plan + np.ceil(np.sqrt(plan)).astype(int)
            trial = self._trial(task, generous, self.fewest) if plan.any() else None
            if not (trial and self._roughly_meets(trial)):
                return effects
            self.best = trial
            try:
                moved = self._rough_descent()
            except OutOfTime:
                self.best = kept
                raise
            if sum(self.best.staffing) >= sum(kept.staffing) or not self._roughly_meets(self.best):
                self.best = kept
                return effects
            effects = moved

    def _roughly_meets(self, trial: Trial) -> bool:
        return self.targets.verdict(self.targets.judged(trial.found)) != "missed"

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
        hopeless = self.targets.verdict(self.targets.judged(self.best.found)) == "missed"
        for attempt in range(1, CONFIRMATIONS + 1):
            size = customers / 4 if hopeless else customers
            self.best = self._trial("Confirming", plan, size, attempt) or self.best
            if hopeless or self.targets.verdict(self.targets.judged(self.best.found)) == "met":
                return
            plan = plan + self._moves(self.best, effects, np.zeros(len(plan), bool), cautious=True)

    def _moves(self, trial: Trial, effects: Effects, may_fall: Flags, cautious: bool) -> Indices:
        targets = self.targets
        excess = targets.excess(targets.judged(trial.found), cautious)
        moves = best_moves(excess, effects, may_fall, self.penalty, self.pessimism)
        if moves.any():
            return moves
        # No one step showed an effect, but enough servers are known to help.
        helped = (excess > 0) & (targets.excess(targets.judged(self.ample.found)) <= 0)
        short = helped.any(axis=0) | np.roll(helped.any(axis=0), 1)
        return np.asarray(effects.steps * (short & np.less(trial.staffing, self.ample.staffing)))

    def _effects(self, steps: Indices, customers: float, up: Floats | None = None) -> Effects:
        """`up` are the effects of more servers, if they are known."""
        base = self.best
        count = self.rota.intervals
        stays = math.ceil(5 * self._stay(base.found) / self.rota.width)
        reach = min(max(stays, self.least_reach), 12)
        percentiles = percentiles_among(set(self.targets.measures) - self.sums_up)
        if count <= 12 or (self.targets.overall and percentiles):
            reach = count  # a percentile of the whole is no sum over the intervals
        sets = far_apart(count, reach)
        trials = [
            (sign, members) for sign in ((1, -1) if up is None else (-1,)) for members in sets
        ]
        plans = [
            staffing_of(base.staffing + sign * steps * np.isin(np.arange(count), members))
            for sign, members in trials
        ]
        rows = self.targets.excess(self.targets.judged(base.found)).size
        columns = {sign: np.zeros((rows, count)) for sign in (1, -1)}
        outcomes = self._evaluate("Trying a server more or less", plans, customers)
        for (sign, members), outcome in zip(trials, outcomes, strict=True):
            moved = outcome if isinstance(outcome, Evaluation) else None
            columns[sign][:, members] = attributed(self.targets, base.found, moved, members, reach)
        return Effects(steps, columns[1] if up is None else up, columns[-1])

    def _stay(self, found: Evaluation) -> float:
        return float(np.nan_to_num(found.whole.value("time_in_system")))

    def _rank(self, trial: Trial) -> tuple[bool, float]:
        excess = self.targets.excess(self.targets.judged(trial.found), cautious=True)
        missing = float(np.maximum(excess, 0).sum())
        return missing > 0, sum(trial.staffing) + self.penalty * missing

    def _customers_for(
        self, half_width: float, summary: Callable[[Floats], float], most: float
    ) -> float:
        """How many customers would give the best plan's intervals this half-width."""
        found = self.best.found
        seen = found.whole.run["customers"] if found.whole.run else 0
        needed = seen * (summary(self.targets.imprecision(found)) / half_width) ** 2
        return float(f"{min(max(needed, self.fewest), most):.2g}")

    def _trial(self, task: str, plan: Indices, customers: float, fresh: int = 0) -> Trial | None:
        staffing = staffing_of(plan)
        (found,) = self._evaluate(task, [staffing], customers, fresh)
        return Trial(staffing, found) if isinstance(found, Evaluation) else None

    def _evaluate(
        self, task: str, plans: Sequence[Staffing], customers: float, fresh: int = 0
    ) -> list[Evaluation | Skipped]:
        """`fresh` numbers the runs that do not share the search's random numbers."""
        runner = self.runner
        names = [f"plan {job_name(plan)} {customers:g} {fresh}" for plan in plans]
        named = zip(names, plans, strict=True)
        new = {name: plan for name, plan in named if name not in self._known}
        serial = len(new) < 2 * runner.workers
        options = runner.options if serial else runner.alone
        options = replace(
            options,
            seed=(options.seed + fresh) % 2**128,
            confidence=self.level,
            replications=options.replications or REPLICATIONS,
            # Neighbouring plans are ranked more sharply by common random numbers alone.
            plain=options.plain or not fresh,
        )
        effort = Effort(options, customers, self.shown, runner.study.deadline)
        work = partial(simulation, rota=self.rota, effort=effort)
        jobs = [Job(name, 0, partial(work, staffing=plan)) for name, plan in new.items()]
        for name, outcome in zip(new, runner.do(task, jobs, CODEC, serial=serial), strict=True):
            if isinstance(outcome, Skipped) and runner.study.out_of_time:
                raise OutOfTime
            if isinstance(outcome, Evaluation) and outcome.whole.run:
                self.customers += outcome.whole.run["customers"]
            self._known[name] = outcome
        return [self._known[name] for name in names]


def staffing_of(counts: Floats | Indices) -> Staffing:
    return tuple(int(count) for count in np.clip(counts, 0, limits.SERVERS))


def job_name(plan: object) -> str:
    return hashlib.sha256(repr(plan).encode()).hexdigest()[:16]
