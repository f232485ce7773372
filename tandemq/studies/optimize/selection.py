"""Choosing the best of noisy candidates under noisy constraints, with a stated guarantee.

This is the fully sequential procedure of Kim and Nelson (2001), with the feasibility check of
Andradóttir and Kim (2010). After a first stage of n0 observations each, candidate j *passes* i
once, at some n, the mean of their first n paired differences reaches

    W(n) = h² S² / (4 (δ - λ) n) - λ,    h² = (n0 - 1) (β^(-2 / (n0 - 1)) - 1),

where S² is the first stage's variance of that difference and δ the margin. If j is worse than i
by δ or more, the chance that it ever passes i is at most β (Paulson's bound; normal data). Pairing
makes this hold under common random numbers. A constraint's slack is held against the same line.
Any λ between 0 and δ gives that bound. Paulson's (1964) δ / 4 passes clear losers sooner than the
usual δ / 2, and most of a grid are such.

That line is high where δ is small, however plain the difference. So after batch b a paired t-test
screens too, as in Nelson, Swann, Goldsman and Song (2001): j passes if its lead is shown to exceed
-δ. The line and the tests share a mistake's risk, and test b gets 1 / (b (b + 1)) of their part.

In the original, a candidate once passed is gone, and the guarantee needs the best to lead all
others by δ. Here it only rests, and resumes if a new leader has not passed it. The winner has so
passed every rival itself, and is within δ of the best however close the others are. Only k - 1 + s
mistakes, for k candidates and s constraints, can spoil that, and each gets an equal share
of the risk.

Where two candidates hardly differ, common random numbers cancel more noise than control variates
do. So each pair takes the estimator with the smaller S², and pays for having a choice with half of
a mistake's risk.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from sim import REPLICATIONS, RunOptions
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats, Indices
from tandemq_core.support.errors import InputError

FIRST_STAGE = 24  # replications; fewer make the procedure pay for not knowing the variance
FEWEST, MOST = 5, 1_000  # an Experiment would merge more
CUSTOMERS = REPLICATIONS * 16_000  # more in a slow system; fewer would be mostly set-up
SLOPE = 0.25  # λ / δ
SCREENS = 0.5  # the t-tests' part of a mistake's risk; β is the rest
GROWTH = 1.15  # of a candidate's observations, from one round to the next
RELATIVE_MARGIN = 0.01
USUAL_OBSERVATIONS = 200  # observations that a close pair needs, at most, under the default margin
CLOSE_RIVALS = 10

Observe = Callable[[Mapping[int, int]], Mapping[int, Floats] | None]


def first_stage(options: RunOptions) -> int:
    """The number of replications in each candidate's first stage."""
    size = options.replications or FIRST_STAGE
    if not FEWEST <= size <= MOST:
        raise InputError(
            f"A simulated search starts with at least {FEWEST} replications, and at most"
            f" {MOST:,}. It adds more where they are needed."
        )
    return size


class Selection(NamedTuple):
    """What the procedure chose.

    `winner` is None if no candidate is feasible. `settled` is False if it was stopped early.
    """

    winner: int | None
    contenders: list[int]
    settled: bool


class SequentialSelection:
    """Kim and Nelson's procedure.

    Each candidate has a row for each observation: its objective, then each constraint's slack.
    Higher objectives are better, and a slack of 0 or more is feasible. Row n of all candidates may
    share its random numbers. A candidate that is known exactly has a single row. If the rows use
    control variates, `plain` gives a candidate's objective without them.
    """

    def __init__(
        self,
        first_stage: Sequence[Floats],
        confidence: float,
        first: int,
        plain: Callable[[int], Floats] | None = None,
    ) -> None:
        self.rows = list(first_stage)
        self.exact = [len(rows) == 1 for rows in self.rows]
        self.first = first
        self._plain = plain
        columns = max(rows.shape[1] for rows in self.rows)
        self._mistakes = max(1, len(self.rows) - 1 + columns - 1)
        self._usual_risk = (1 - confidence) / self._mistakes  # the defaults rest on it alone
        self._share_out(1 - confidence)

    def _share_out(self, risk: float, extra_errors: int = 0) -> None:
        """Divide the risk among the mistakes, and the ways in which each can be made."""
        self.risk = risk / self._mistakes / (1 + bool(self._plain) + extra_errors)

    def run(self, observe: Observe, margin: float, tolerances: Sequence[float]) -> Selection:
        """Observe until the leader is feasible and has passed every rival.

        `observe` gives all rows of the candidates named, at these counts; or None, to stop.
        """
        feasible = {i: self._feasible(i, tolerances) for i in range(len(self.rows))}
        while candidates := [i for i, verdict in feasible.items() if verdict is not False]:
            leader = self.ranked(candidates)[0]
            rivals = [i for i in candidates if i != leader and not self._passes(leader, i, margin)]
            wanted = self._wanted(leader, rivals, not feasible[leader], margin)
            affordable = 0 < max(wanted.values(), default=0) <= limits.SELECTION_REPLICATIONS
            more = observe(wanted) if affordable else None
            if not more:
                close = [i for i in candidates if i in rivals or not self._told_apart(leader, i)]
                close = [i for i in self.ranked(close) if i != leader]
                return Selection(leader, close, settled=not wanted)
            for i, rows in more.items():
                self.rows[i] = rows
                feasible[i] = feasible[i] or self._feasible(i, tolerances)
        return Selection(None, [], settled=True)

    def ranked(self, candidates: Sequence[int]) -> list[int]:
        """Best first, after taking off the noise that each shares with the most observed one."""
        longest = max(self.rows, key=len)[:, 0]
        common_noise = np.cumsum(longest) / np.arange(1, len(longest) + 1) - longest.mean()

        def score(i: int) -> float:
            shared = 0 if self.exact[i] else common_noise[len(self.rows[i]) - 1]
            return float(self.rows[i][:, 0].mean() - shared)

        return sorted(candidates, key=score, reverse=True)

    def usual_margin(self) -> float:
        """The default margin: 1% of the best value, or more if that would take long to resolve."""
        if not (leaders := self._leaders()):
            return limits.SMALLEST
        leader, *rivals = leaders
        spreads = [self._spread(leader, i) for i in rivals]
        return self._affordable(float(self.rows[leader][:, 0].mean()), spreads, USUAL_OBSERVATIONS)

    def usual_tolerance(self, constraint: int, bound: float) -> float:
        """The default tolerance: 1% of the bound, or more likewise.

        Few candidates are near the bound, so each may take longer.
        """
        spreads = [self._variance(self.rows[i][:, 1 + constraint]) for i in self._leaders()]
        return self._affordable(bound, spreads, 5 * USUAL_OBSERVATIONS)

    def _spread(self, leader: int, rival: int) -> float:
        return self._variance(self.lead(leader, rival))

    def _unscreened(self) -> list[int]:
        return list(range(len(self.rows)))

    def _leaders(self) -> list[int]:
        everyone = self._unscreened()
        likely = [i for i in everyone if (self.rows[i][:, 1:].mean(axis=0) >= 0).all()]
        return self.ranked(likely if len(likely) > 1 else everyone)[: CLOSE_RIVALS + 1]

    def _affordable(self, size: float, variances: list[float], observations: int) -> float:
        height = self._height(float(np.median(variances or [0])), self._usual_risk)
        reachable = math.sqrt(height / SLOPE / observations)
        return float(f"{max(RELATIVE_MARGIN * abs(size), reachable):.1g}") or limits.SMALLEST

    def _wanted(
        self, leader: int, rivals: list[int], undecided: bool, margin: float
    ) -> dict[int, int]:
        """How many observations each open question needs next."""
        questions: list[tuple[int, ...]] = [(leader, i) for i in rivals]
        if undecided:
            questions.append((leader,))
        wanted: dict[int, int] = {}
        for pair in questions:
            noisy = [i for i in pair if not self.exact[i]]
            count = self._next_count(min(len(self.rows[i]) for i in noisy))
            for i in noisy:
                if count > max(len(self.rows[i]), wanted.get(i, 0)):
                    wanted[i] = count
        return wanted

    def _next_count(self, count: int) -> int:
        """In whole batches, each as large as the first stage."""
        return self.first * math.ceil(GROWTH * count / self.first)

    def lead(self, leader: int, rival: int) -> Floats:
        """The paired differences of the objective, by the estimator that gives them best."""
        return min(self._leads(leader, rival), key=self._variance)

    def _leads(self, leader: int, rival: int) -> list[Floats]:
        pairs = [(self.rows[leader][:, 0], self.rows[rival][:, 0])]
        if self._plain:
            pairs.append((self._plain(leader), self._plain(rival)))
        common = None if self.exact[leader] or self.exact[rival] else min(map(len, pairs[0]))
        return [ours[:common] - theirs[:common] for ours, theirs in pairs]

    def _passes(self, leader: int, rival: int, margin: float) -> bool:
        if self.exact[leader] and self.exact[rival]:
            return True  # the leader ranks higher, and no noise is in that
        means, line = self._path(self.lead(leader, rival), margin)
        return bool((means >= line).any())

    def _feasible(self, candidate: int, tolerances: Sequence[float]) -> bool | None:
        """Each constraint is decided where its slack first crosses a line; None until then."""
        verdicts = []
        for slacks, tolerance in zip(self.rows[candidate].T[1:], tolerances, strict=True):
            means, line = self._path(slacks, tolerance)
            crossings = means[np.abs(means) >= line]
            verdicts.append(bool(crossings[0] >= 0) if len(crossings) else None)
        if False in verdicts:
            return False
        return None if None in verdicts else True

    def _path(self, values: Floats, margin: float) -> tuple[Floats, Floats]:
        """The running means from the end of the first stage on, and the line beside them."""
        counts = np.arange(1, len(values) + 1)
        line = self._height(self._variance(values), self.risk) / (margin * counts) - SLOPE * margin
        ends = slice(self.first - 1, None, self.first)
        half_widths = self._half_widths(values, counts[ends], SCREENS * self.risk)
        line[ends] = np.minimum(line[ends], half_widths - margin)
        start = min(self.first, len(values)) - 1
        return (np.cumsum(values) / counts)[start:], line[start:]

    def _half_widths(self, values: Floats, counts: Indices, risk: float) -> Floats:
        """How far to one side of the truth the mean of so many values may lie, by Student's t."""
        apart = values - values[0]
        batches = counts // self.first
        sums = apart.cumsum()[counts - 1]
        squares = (apart**2).cumsum()[counts - 1]
        errors = np.sqrt(np.maximum(squares - sums**2 / counts, 0) / (counts - 1) / counts)
        risks = risk / (batches * (batches + 1))
        return np.asarray(-stdtrit(counts - 1, risks) * errors)

    def _height(self, variance: float, risk: float) -> float:
        freedom = self.first - 1
        h2: float = freedom * (((1 - SCREENS) * risk) ** (-2 / freedom) - 1)
        return h2 * variance / (4 * (1 - SLOPE))

    def _variance(self, values: Floats) -> float:
        return float(values[: self.first].var(ddof=1)) if len(values) > 1 else 0.0

    def _told_apart(self, winner: int, other: int) -> bool:
        """Whether a paired t-test, at the risk of one mistake, finds the other worse."""
        lead = self.lead(winner, other)
        if len(lead) == 1:
            return bool(lead[0] > 0)
        error = lead.std(ddof=1) / math.sqrt(len(lead))
        return bool(lead.mean() > stdtrit(len(lead) - 1, 1 - self.risk) * error)
