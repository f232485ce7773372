"""The models of arrivals that compete for a log."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import stats

from tandemq.fitting.arrivals import markovian, traffic
from tandemq.fitting.arrivals.profile import Profile
from tandemq.fitting.duration.phases import PhaseCurve
from tandemq.results.fit import Candidate
from tandemq_core.logs import ArrivalLog
from tandemq_core.logs.cells import number
from tandemq_core.markov import PhaseType
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option
from tandemq_core.support.units import as_time

MOST_TRIED = 6  # phases, unless more are asked for: the solver's chain grows with each
_GAPS_PER_PARAMETER = 5


class Markovian(markovian.Process):
    """A model whose features have formulas."""

    profile = None

    def features(self, scales: traffic.Scales) -> traffic.Traffic:
        return traffic.of_map(self.D0, self.D1, scales)

    def survival(self, times: Floats) -> Floats:
        gap = PhaseCurve(PhaseType(self.after_arrival()[None], self.D0))
        return gap.survival(times, np.ones(len(times), dtype=np.int64))


@dataclass(frozen=True)
class Sampled:
    """A model whose features are measured on a long sample of its gaps."""

    gaps: Floats
    rate: float
    profile: Profile | None = None

    def features(self, scales: traffic.Scales) -> traffic.Traffic:
        return replace(traffic.measured(self.gaps, scales)[0], rate=self.rate)

    def survival(self, times: Floats) -> Floats:
        return 1 - np.sort(self.gaps).searchsorted(times) / len(self.gaps)

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """A profile's whole periods as they are. Other models here have independent gaps."""
        return self.gaps if self.profile else rng.choice(self.gaps, count)


Model = Markovian | Sampled


def steady_models(log: ArrivalLog, phases: int | None, seed: int) -> list[Candidate]:
    """Poisson, and then each order up to `phases`, or until BIC gets worse."""
    gaps, count, rate = log.gaps, len(log.gaps), float(1 / log.gaps.mean())
    supported = max(math.isqrt(count // _GAPS_PER_PARAMETER), 1)
    if phases and phases > supported:
        raise InputError(
            f"{log.place}: {count:,} gaps are too few for {phases} phases, which need "
            f"{_GAPS_PER_PARAMETER * phases**2:,}. Lower {option('phases')} or leave it out."
        )
    if not phases and gaps.std() * rate < 1e-6:
        law = {"kind": "renewal", "gaps": {"kind": "deterministic", "value": 1 / rate}}
        return [Candidate("equal gaps", law, math.inf, 1, Sampled(np.full(count, 1 / rate), rate))]
    candidates = [poisson_candidate(gaps)]
    processes = markovian.fits(gaps, seed)
    for order in range(2, (phases or min(supported, MOST_TRIED)) + 1):
        # Of the 2n² − n rates, a change of basis absorbs n² − n.
        candidates.append(map_candidate(next(processes), gaps, order**2))
        if not phases and candidates[-1].bic(count) >= candidates[-2].bic(count):
            break
    if not phases and count >= 10 and gaps.var() * rate**2 < 1 / MOST_TRIED:
        candidates.append(_erlang(gaps, seed))
    return candidates


def poisson_candidate(gaps: Floats) -> Candidate:
    """The Poisson process with the log's rate."""
    rate = float(1 / gaps.mean())
    model = Markovian(np.array([[-rate]]), np.array([[rate]]))
    law = {"kind": "poisson", "rate": rate}
    return Candidate("poisson", law, len(gaps) * (math.log(rate) - 1), 1, model)


def map_candidate(
    process: markovian.Process, gaps: Floats, parameters: int, how: str = ""
) -> Candidate:
    """A fitted MAP as a candidate, with its likelihood and its scenario table."""
    name = f"map, {len(process.D0)} phases{how}"
    model = Markovian(process.D0, process.D1)
    return Candidate(name, process.law, process.log_likelihood(gaps), parameters, model)


def _erlang(gaps: Floats, seed: int) -> Candidate:
    """For gaps more regular than any MAP of few phases can be."""
    mean = float(gaps.mean())
    phases = min(round(mean**2 / gaps.var()), limits.PHASES)
    law = stats.gamma(phases, scale=mean / phases)
    table = {"kind": "renewal", "gaps": {"kind": "erlang", "phases": phases, "mean": mean}}
    path = law.rvs(max(len(gaps), 100_000), random_state=np.random.default_rng(seed))
    height = float(law.logpdf(gaps).sum())
    return Candidate(f"erlang gaps, {phases} phases", table, height, 2, Sampled(path, 1 / mean))


def as_period(period: Any, unit: str | None) -> float:
    """A number in the answer's unit, or a length of time such as day, week or "8 h"."""
    text = str(period).strip().lower()
    value = number(text, ".")
    if math.isnan(value):
        try:
            value = as_time(text, unit or "s")
        except ValueError as error:
            raise InputError(f"{option('period')} {error}") from None
        if not unit:
            raise InputError(
                f"{option('period')} is {period!r}, but the log does not tell its unit of time. "
                f"Set {option('unit')}, or give the period as a number."
            )
    if not limits.SMALLEST < value < limits.LARGEST:
        raise InputError(
            f"{option('period')} is {period!r}, and must be day, week, a number or a length such "
            'as "8 h".'
        )
    return float(f"{value:.15g}")
