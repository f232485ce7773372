"""How long a log's durations last, without assuming a law."""

from dataclasses import dataclass

import numpy as np

from tandemq.fitting.duration.observations import Observations
from tandemq.results.fit import Candidate
from tandemq_core.logs import DurationLog
from tandemq_core.support.arrays import Floats


@dataclass(frozen=True)
class Survival:
    """Kaplan and Meier's estimate of the share that lasts longer than each time."""

    times: Floats
    shares: Floats
    errors: Floats
    trusted: np.ndarray  # enough were still being watched

    @staticmethod
    def of(log: DurationLog, seen: Observations) -> "Survival":
        from statsmodels.duration.survfunc import SurvfuncRight

        # As in a life table, half of those censored in a rounded step count as seen to its end.
        early = log.censored & (np.cumsum(log.censored) % 2 == 0)
        times = log.values + np.where(early, 0, seen.tick / 2) * seen.gridded
        with np.errstate(all="ignore"):
            estimate = SurvfuncRight(times, ~log.censored)
        count = len(estimate.surv_times)
        even, tail = np.linspace(0, count - 1, 400), count - np.geomspace(1, count, 100)
        kept = np.unique(np.append(even, tail).round().astype(int))
        trusted = (
            estimate.n_risk >= min(max(30, len(times) / 100), len(times))
        ) | ~log.censored.any()
        trusted[0] = True
        errors = np.nan_to_num(estimate.surv_prob_se)
        return Survival(
            *(each[kept] for each in (estimate.surv_times, estimate.surv_prob, errors, trusted))
        )

    def under(self, candidate: Candidate, times: Floats) -> Floats:
        if candidate.curve is None:
            return np.asarray(times < candidate.law["value"], dtype=float)
        return np.asarray(candidate.curve.survival(times, np.ones(len(times), dtype=np.int64)))

    def distance(self, candidate: Candidate) -> float:
        return float(np.abs(self.under(candidate, self.times) - self.shares)[self.trusted].max())
