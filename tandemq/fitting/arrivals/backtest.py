"""A model's queues beside the replayed log's, and the choice of a model by them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tandemq.fitting.arrivals import queues, regimes
from tandemq.fitting.arrivals.processes import Markovian, Model, map_candidate
from tandemq.fitting.arrivals.ties import in_batches
from tandemq.results.fit import Candidate, Queue
from tandemq.text.numbers import number
from tandemq_core.markov import choose
from tandemq_core.support.arrays import Floats

_APART = 1.5  # a factor between queues that calls for another model, or a doubt
_FAR_APART = 1.8  # is doubted even if chance explains it
_MOST_LOST = 0.1  # of the log-likelihood a gap, to mend a miss that may be chance
_SAMPLED = 2_000_000  # customers, for the queues of a model that has no formula for them
_TAILED = 300_000  # customers, for a percentile
_NO_QUEUE_IN_A_DAY = 0.05
_NO_WAIT = 0.25  # mean services: a p99 so short moves no decision
_REPLAY = 'Check a decision by replaying the log, with arrivals of kind = "trace".'
_SHORT_LOG = 5000  # gaps
_LIKE_LOGS, _LONGEST_LIKE_LOG = 30, 50_000


@dataclass(frozen=True)
class Backtest:
    """Compares the queues under fitted arrivals with those under a replay of the log."""

    gaps: Floats  # the log's, from customer to customer
    model: Model
    batch: list[float] | None
    seed: int

    @cached_property
    def replay(self) -> Floats:
        return self._replayed(self.gaps, np.random.default_rng(self.seed))

    @cached_property
    def predicted(self) -> Floats:
        if isinstance(self.model, Markovian) and not self.batch:
            return queues.of_map(self.model.D0, self.model.D1)
        rng = np.random.default_rng(self.seed)
        gaps = self._sample(_SAMPLED, rng)
        # A log starts and ends with an arrival, and so holds less closed time than a profile.
        closed = gaps.mean() / self.gaps.mean() if self.model.profile else 1.0
        return self._replayed(gaps, rng) * closed

    @property
    def misses(self) -> Floats:
        """The absolute log ratio of each mean queue, the model's to the log's.

        A profile has no test for chance, so its short queues count for less.
        """
        floor = _NO_QUEUE_IN_A_DAY if self.model.profile else queues.NO_QUEUE
        return np.abs(queues.log_ratios(self.predicted, self.replay, floor))

    @property
    def factor(self) -> float:
        return float(np.exp(self.misses.max()))

    @cached_property
    def is_chance(self) -> bool:
        """Whether the replay lies among those of logs of this length that the model itself gives.

        That is a parametric bootstrap, with a bound of four standard deviations at each load.
        """
        if self.model.profile:
            return False
        rng = np.random.default_rng(self.seed)
        count = min(len(self.gaps), _LONGEST_LIKE_LOG)
        logs = np.array_split(self._sample(_LIKE_LOGS * count, rng), _LIKE_LOGS)
        replays = np.array([self._replayed(gaps, rng, 40_000) for gaps in logs])
        ratios = queues.log_ratios(replays, self.replay)
        spread = ratios.std(axis=0, ddof=1) * math.sqrt(count / len(self.gaps))
        return bool((np.abs(ratios.mean(axis=0)) <= 4 * spread + 0.05).all())

    @property
    def parts(self) -> bool:
        return self.factor > _FAR_APART or (self.factor > _APART and not self.is_chance)

    def rows(self) -> Iterator[Queue]:
        return _rows(self.replay, self.predicted)

    @cached_property
    def waits(self) -> tuple[Queue, ...]:
        """The same for the p99 of the wait, in mean services."""
        rng = np.random.default_rng(self.seed)
        both = self.gaps, self._sample(_TAILED, rng)
        return tuple(_rows(*(queues.wait_p99(x, self._rate(x), rng, _TAILED) for x in both)))

    def _tail_doubts(self) -> Iterator[str]:
        """A doubt if the model's p99 is far below the log's. A log may miss the longest waits."""
        worst = max(self.waits, key=_shortfall)
        if len(self.gaps) >= _SHORT_LOG and _shortfall(worst) > _FAR_APART:
            yield (
                f"The model's long waits are shorter "
                f"than the log's: {_where(worst)}, the p99 is {number(worst.model, 3)} mean "
                f"services, against {number(worst.log, 3)} in a replay. {_REPLAY}"
            )

    def doubts(self) -> Iterator[str]:
        if not self.parts:
            yield from self._tail_doubts()
            return
        worst = list(self.rows())[self.misses.argmax()]
        leaning = "shorter" if worst.model < worst.log else "longer"
        cause = " In a log of this length, chance may explain that." if self.is_chance else ""
        yield (
            f"The model's queues are {leaning} than the log's: {_where(worst)}, "
            f"{number(worst.model, 3)} wait, against {number(worst.log, 3)} in a replay.{cause} "
            f"{_REPLAY}"
        )

    def _sample(self, count: int, rng: np.random.Generator) -> Floats:
        """The gaps between about so many of the model's customers."""
        if not self.batch:
            return self.model.sample(count, rng)
        gaps = self.model.sample(math.ceil(count / self._mean_batch), rng)
        gaps = gaps[: math.ceil(4 * count / self._mean_batch)]  # a profile's may be far more
        return in_batches(gaps, 1 + choose(rng, np.array(self.batch), len(gaps)))

    @property
    def _mean_batch(self) -> float:
        return sum(size * share for size, share in enumerate(self.batch or [1.0], 1))

    def _replayed(
        self, gaps: Floats, rng: np.random.Generator, customers: int = 1_000_000
    ) -> Floats:
        return queues.replayed(gaps, self._rate(gaps), rng, customers=customers)

    def _rate(self, gaps: Floats) -> float:
        """The arrival rate to which the loads refer."""
        profile = self.model.profile
        return profile.peak_rate * self._mean_batch if profile else float(1 / gaps.mean())


def _rows(logged: Floats, predicted: Floats) -> Iterator[Queue]:
    for at in np.ndindex(logged.shape):
        servers, load = queues.SERVERS[at[0]], queues.LOADS[at[1]]
        yield Queue(servers, load, float(logged[at]), float(predicted[at]))


def _shortfall(waits: Queue) -> float:
    return (waits.log + _NO_WAIT) / (waits.model + _NO_WAIT)


def _where(queue: Queue) -> str:
    return f"with {queue.servers} server{'s' * (queue.servers > 1)} at a load of {queue.load}"


def queueing_rival(gaps: Floats, likeliest: Candidate, seed: int) -> Candidate | None:
    """A MAP of regimes, if the likeliest model misses the log's queues and it does better."""
    if len(gaps) < regimes.FEWEST_GAPS:
        return None
    test = Backtest(gaps, likeliest.curve, None, seed)
    may_stay = test.factor < _APART or likeliest.law["kind"] == "poisson"
    if test.factor < regimes.NEAR or (may_stay and test.is_chance):
        return None
    rivals = regimes.fit_regimes(gaps, seed)
    process = rivals.process(float(1 / gaps.mean()))
    factor = queues.factor_apart(queues.of_map(process.D0, process.D1), test.replay)
    rival = map_candidate(process, gaps, rivals.parameters, ", matched to the log's queues")
    spoils_gaps = likeliest.log_likelihood - rival.log_likelihood > _MOST_LOST * len(gaps)
    if 1.1 * factor > test.factor or (spoils_gaps and test.is_chance):
        return None
    # A short Poisson log now and then queues oddly, and its gaps then speak for no other model.
    gain = rival.log_likelihood - likeliest.log_likelihood
    if likeliest.law["kind"] == "poisson" and len(gaps) < _SHORT_LOG and gain < math.log(len(gaps)):
        return None
    return rival
