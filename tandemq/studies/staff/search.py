"""The search for a staffing plan: the part that solved and simulated plans share."""

import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sim import CONFIDENCE, REPLICATIONS, Window
from tandemq.evaluate.evaluator import Evaluator
from tandemq.evaluate.points import Skipped
from tandemq.evaluate.requests import Answer, Request, Sampling
from tandemq.problem.rosters import Roster, ShiftRules, paid
from tandemq.problem.staffing import Staffing, StaffingProblem
from tandemq.problem.targets import MANY_INTERVALS, Performance, Targets
from tandemq.results.staffing import Findings, Trial
from tandemq.studies.staff.covering import cover
from tandemq.studies.staff.moves import Effects, best_moves, effects_by_interval, far_apart
from tandemq_core.scenario.percentiles import percentiles_among
from tandemq_core.support import limits
from tandemq_core.support.arrays import Flags, Floats, Indices
from tandemq_core.support.errors import NoAnswerError
from tandemq_core.support.spelling import option

# Square-root staffing plans, from few servers to many: for an offered load m, share·m + grade·√m.
GRADES = (
    *((share, 0.0) for share in (0.125, 0.25, 0.5, 0.75)),
    *((1.0, grade) for grade in (0, 0.5, 1, 1.5, 2, 3, 4, 6, 9, 14, 24, 48)),
)
FIRST_GRADE = GRADES.index((1.0, 1))
ROUNDS = 8  # at most, of each descent
SETTLED = 0.005  # of the server time: a round that changes it by less is the last
CLOSED_AT_ONCE = 0.08  # of the staffed intervals, and at least one
CONFIRMATIONS = 4  # at most. They share the risk.
PENALTY = 600  # a server is worth adding while it takes 1 / (600 √m) off a miss
# The customers of a run: at least and at most, in all and for each interval.
FEWEST, FEWEST_EACH, FEWEST_IN_A_WEEK = 100_000, 5_000, 800_000
MOST, MOST_EACH = 10_000_000, 300_000
SIMPY_SHARE = 0.02  # of those, on the slow engine
WARMUP_SHARE = 0.05  # of the horizon
WARMUP_JOBS = 20  # and at least this many service times

Outcome = Performance | Skipped


class OutOfTime(Exception):
    """Ends the search, which keeps the best plan so far."""


class Search(ABC):
    """A local search over plans. `kept` are the measures to keep for each interval.

    `best` is the plan so far, and `ample` the one with the most servers that was tried. Where the
    rules change the cost, the answer is `rostered`, the best plan that shifts give.
    """

    best: Trial
    ample: Trial
    least_reach: int  # intervals between two that are moved in one plan
    pessimism: float  # by this share, a move is taken to help less and to harm more than it did

    def __init__(
        self,
        evaluator: Evaluator,
        problem: StaffingProblem,
        rules: ShiftRules,
        targets: Targets,
        kept: Sequence[str],
    ) -> None:
        self.evaluator = evaluator
        self.problem = problem
        self.rules = rules
        self.rostered: Trial | None = None
        self.targets = targets
        self.kept = tuple(kept)
        self.load = problem.offered_load()
        self.penalty = PENALTY * math.sqrt(self.load.max() + 1)
        self.penalty *= problem.intervals if targets.overall else 1
        share = SIMPY_SHARE if evaluator.options.chosen_engine == "simpy" else 1
        self.fewest = share * max(FEWEST, min(FEWEST_EACH * problem.intervals, FEWEST_IN_A_WEEK))
        self.most = share * max(MOST, MOST_EACH * problem.intervals)
        risk = 1 - (evaluator.options.confidence or CONFIDENCE)
        self.confidence = 1 - 2 * risk / CONFIRMATIONS  # of each interval, of which one end counts
        self.customers = 0
        self.additive: set[str] = set()  # percentiles whose surrogates add up over the intervals
        self._simulated: dict[str, Outcome] = {}

    def run(self) -> Findings:
        """Search until no better plan is found, or until the time limit."""
        finished = False
        with suppress(OutOfTime):
            self._find()
            finished = True
        if self.rules.change_the_cost:
            answer = self.rostered
        elif answer := getattr(self, "best", None):
            answer = answer._replace(roster=self.rules.interval_by_interval(answer.staffing))
        if not answer and finished:
            raise NoAnswerError("No roster was found whose plan has an answer.")
        if not answer:
            raise NoAnswerError(
                f"The time limit passed before any plan was found. Raise {option('time_limit')}."
            )
        self.best = answer
        ample = getattr(self, "ample", answer)
        return Findings(answer, ample, finished, self.confidence, self.customers)

    def try_roster(
        self, task: str, roster: Roster, customers: float, stream: int = 0
    ) -> Trial | None:
        """How the roster's plan fares. It is kept if it is the best so far."""
        trial = self._trial(task, np.array(self.rules.serving(roster)), customers, stream)
        if trial:
            trial = trial._replace(roster=roster)
            self.rostered = min(filter(None, [trial, self.rostered]), key=self.rank)
        return trial

    def _cover_for_now(self, staffing: Staffing) -> None:
        """Cover this plan with shifts, so that a search which is cut short has a roster."""
        if self.rules.change_the_cost and self.evaluator.options.time_limit:
            self.try_roster("Finding a first roster", cover(self.rules, staffing), self.fewest)

    @abstractmethod
    def performance_of(self, staffing: Staffing) -> Outcome | None:
        """How another plan would fare. None if time has run out."""

    @abstractmethod
    def _find(self) -> None:
        """Set `best` and `ample`, and improve `best`."""

    @abstractmethod
    def _evaluate(
        self, task: str, plans: Sequence[Staffing], customers: float, stream: int = 0
    ) -> list[Outcome]:
        """How each plan fares. If they are simulated, it is with so many customers."""

    @abstractmethod
    def _rough_customers(self) -> float:
        """The customers of a run that need only tell which way to move."""

    def _first_guess(self, patience: int) -> None:
        """Try higher grades from the middle one, and then lower ones while any interval gains."""
        task = "Finding a first plan"
        trials = self._try_grades(GRADES[FIRST_GRADE:], patience)
        self.ample = self.best = trials[-1]
        for share, grade in reversed(GRADES[:FIRST_GRADE]):
            plan = self._square_root_plan(share, grade)
            if any(plan == trial.staffing for trial in trials):
                continue
            if not (trial := self._trial(task, np.array(plan), self.fewest)):
                break
            others = np.min([self._ranks(trial) for trial in trials], axis=0)
            trials.append(trial)
            if not (self._ranks(trial) < others).any() or self._all_miss(trial, trials[0]):
                break
        self.best = self._trial(task, self._best_grades(trials), self.fewest) or self.ample
        self._cover_for_now(self.best.staffing)

    def _all_miss(self, trial: Trial, higher: Trial) -> bool:
        """Whether every staffed interval misses, and by more than it does with more servers."""
        worst = self._worst(trial.performance)
        misses = (worst > 0) & (worst > self._worst(higher.performance))
        return bool(misses[0] if self.targets.overall else misses[self.problem.demand > 0].all())

    def _worst(self, performance: Performance) -> Floats:
        return np.asarray(self.targets.excess(self.targets.judged(performance)).max(axis=0))

    def _try_grades(self, grades: Sequence[tuple[float, float]], patience: int) -> list[Trial]:
        """Try these grades in turn, until the constraints hold or more servers change nothing.

        It gives up after `patience` plans that are stable, and yet have no answer.
        """
        trials: list[Trial] = []
        earlier = None
        self._cover_for_now(self._square_root_plan(1.0, 2.0))
        for share, grade in grades:
            plan = self._square_root_plan(share, grade)
            (outcome,) = self._evaluate("Finding a first plan", [plan], self.fewest)
            if isinstance(outcome, Skipped):
                refused = outcome
                patience -= outcome.kind != "unstable"
                if not patience:
                    raise refused.error()
                continue
            trials.append(Trial(plan, outcome))
            excess = self.targets.excess(self.targets.judged(outcome))
            saturated = grade > 6 and earlier is not None and np.allclose(excess, earlier, 0, 1e-3)
            if saturated or (excess <= 0).all():
                break
            earlier = excess
        if not trials:
            raise refused.error()
        return trials

    def _square_root_plan(self, share: float, grade: float) -> Staffing:
        # Even a light load may come in batches, so the high grades do not fall with it.
        spread = np.sqrt(np.maximum(self.load, (grade > 4) * 1.0))
        counts = np.maximum((share * self.load + grade * spread).round(), self.problem.demand > 0)
        return staffing_of(counts if counts.any() else counts + 1)

    def _ranks(self, trial: Trial) -> Floats:
        """For each interval that is judged, how good its count is. Lower is better."""
        missing = np.maximum(self.targets.excess(self.targets.judged(trial.performance)), 0).sum(
            axis=0
        )
        servers = sum(trial.staffing) if self.targets.overall else np.array(trial.staffing)
        return np.asarray(servers + self.penalty * missing + limits.SERVERS**2 * (missing > 0))

    def _best_grades(self, trials: Sequence[Trial]) -> Indices:
        best = np.argmin([self._ranks(trial) for trial in trials], axis=0)
        plans = np.array([trial.staffing for trial in trials])
        return np.asarray(plans[best, np.arange(self.problem.intervals)])

    def _rough_descent(self) -> Effects:
        """Move many intervals at once, by steps that shrink to one server."""
        customers = self._rough_customers()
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
        """Try leaving quiet intervals with no server, which may pay over a whole period.

        Single steps do not lead there, since an interval's last servers do the most good.
        """
        task = "Closing quiet intervals"
        while True:
            kept = self.best
            plan = np.array(kept.staffing)
            staffed = np.flatnonzero((plan > 0) & (self.problem.demand > 0))
            quietest = staffed[np.argsort(self.problem.demand[staffed] / plan[staffed])]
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
        return self.targets.verdict(self.targets.judged(trial.performance)) != "missed"

    def _moves(self, trial: Trial, effects: Effects, may_fall: Flags, cautious: bool) -> Indices:
        targets = self.targets
        excess = targets.excess(targets.judged(trial.performance), cautious)
        moves = best_moves(excess, effects, may_fall, self.penalty, self.pessimism)
        if moves.any():
            return moves
        # No one step showed an effect, but enough servers are known to help.
        helped = (excess > 0) & (targets.excess(targets.judged(self.ample.performance)) <= 0)
        short = helped.any(axis=0) | np.roll(helped.any(axis=0), 1)
        return np.asarray(effects.steps * (short & np.less(trial.staffing, self.ample.staffing)))

    def _effects(self, steps: Indices, customers: float, up: Floats | None = None) -> Effects:
        """Measure what these steps do in each interval. `up` is that of more servers, if known."""
        base = self.best
        count = self.problem.intervals
        stays = math.ceil(5 * self._stay(base.performance) / self.problem.width)
        reach = min(max(stays, self.least_reach), 12)
        percentiles = percentiles_among(set(self.targets.measures) - self.additive)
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
        rows = self.targets.excess(self.targets.judged(base.performance)).size
        columns = {sign: np.zeros((rows, count)) for sign in (1, -1)}
        outcomes = self._evaluate("Trying a server more or less", plans, customers)
        for (sign, members), outcome in zip(trials, outcomes, strict=True):
            moved = outcome if isinstance(outcome, Performance) else None
            columns[sign][:, members] = effects_by_interval(
                self.targets, base.performance, moved, members, reach
            )
        return Effects(steps, columns[1] if up is None else up, columns[-1])

    def _stay(self, performance: Performance) -> float:
        return float(np.nan_to_num(performance.whole.value("time_in_system")))

    def rank(self, trial: Trial) -> tuple[bool, float]:
        """Whether the plan misses, and its cost with that of its misses. Lower is better."""
        excess = self.targets.excess(self.targets.judged(trial.performance), cautious=True)
        missing = float(np.maximum(excess, 0).sum())
        return missing > 0, (paid(trial.roster) or sum(trial.staffing)) + self.penalty * missing

    def _trial(self, task: str, plan: Indices, customers: float, stream: int = 0) -> Trial | None:
        staffing = staffing_of(plan)
        (outcome,) = self._evaluate(task, [staffing], customers, stream)
        return Trial(staffing, outcome) if isinstance(outcome, Performance) else None

    def _request(self, staffing: Staffing, measures: Sequence[str], name: str) -> Request:
        problem = self.problem
        changes = {problem.key: problem.setting(staffing)}
        return Request(problem.scenario, changes, tuple(measures), name=name, bins=problem.bins)

    def _simulate(
        self, task: str, plans: Sequence[Staffing], customers: float, stream: int
    ) -> list[Outcome]:
        """All plans of one stream and size see the same customers. The search's own stream is 0."""
        sampling = Sampling(
            customers,
            range(self.evaluator.options.replications or REPLICATIONS),
            self._window(customers),
            overrides_user=True,
            stream=stream,
            # Neighbours are ranked more sharply by common random numbers alone, and control
            # variates do little for one bin of many.
            plain=not stream or self.problem.intervals > MANY_INTERVALS,
            confidence=self.confidence,
        )
        names = [f"{plan_name(plan)} {customers:g} {stream}" for plan in plans]
        new = {
            name: replace(self._request(plan, self.kept, name), sampling=sampling)
            for name, plan in zip(names, plans, strict=True)
            if name not in self._simulated
        }
        outcomes = self.evaluator.simulate(list(new.values()), task)
        for name, outcome in zip(new, outcomes, strict=True):
            if isinstance(outcome, Skipped) and self.evaluator.out_of_time:
                raise OutOfTime
            if isinstance(outcome, Answer):
                self.customers += outcome.customers
            self._simulated[name] = performance_in(outcome)
        return [self._simulated[name] for name in names]

    def _window(self, customers: float) -> Window:
        """No pilot is run. The warm-up is a share of the horizon, and both are whole periods."""
        options, problem = self.evaluator.options, self.problem
        horizon = customers / (options.replications or REPLICATIONS) / problem.workload.arrival_rate
        horizon = min(horizon, options.horizon or math.inf)
        warmup = options.warmup
        if warmup == "auto":
            warmup = max(
                WARMUP_SHARE * horizon, WARMUP_JOBS * problem.job_time(problem.least_group)
            )
        return Window(warmup, horizon).in_whole(problem.period)


def performance_in(outcome: Answer | Skipped) -> Outcome:
    """An answer as a plan's performance. Without a period, the whole is the only interval."""
    if isinstance(outcome, Skipped):
        return outcome
    whole = replace(outcome.point, set={})
    return Performance(whole, outcome.bins or (whole,))


def staffing_of(counts: Floats | Indices) -> Staffing:
    """These numbers of servers as a plan."""
    return tuple(int(count) for count in np.clip(counts, 0, limits.SERVERS))


def plan_name(plan: object) -> str:
    """A short name for a plan, in a checkpoint."""
    return hashlib.sha256(repr(plan).encode()).hexdigest()[:16]
