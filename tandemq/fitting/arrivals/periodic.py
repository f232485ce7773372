"""From a log of arrivals to a profile, with the swings and bursts that remain around it."""

import numpy as np

from tandemq.fitting.arrivals.backtest import queueing_rival
from tandemq.fitting.arrivals.processes import poisson_candidate
from tandemq.fitting.arrivals.profile import Profile, days_in
from tandemq.fitting.arrivals.variation import Variation, rescaled
from tandemq.fitting.sampling_error import SamplingError
from tandemq.results.fit import Candidate
from tandemq_core.logs import ArrivalLog
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option
from tandemq_core.support.units import about


def profile_model(
    log: ArrivalLog, period: float, steps: int | None, seed: int
) -> tuple[Candidate, SamplingError]:
    """Its likelihood is that of the steps alone, as a Poisson rate."""
    span = float(np.ptp(log.clock))
    if not period / 4 <= span <= period * 1e6:
        raise InputError(
            f"{log.place} covers {about(span, log.unit)}, which does not suit a period of "
            f"{about(period, log.unit)}. Check {option('period')}, which may carry a unit: "
            '"24 h".'
        )
    whole_days = days_in(period, log.unit)
    slots = steps or 96 * whole_days or 120
    profile = Profile.of(log.clock, period, slots, merge=steps is None, days=whole_days or 1)
    days, gaps = rescaled(profile, log.clock, period / (whole_days or 1))
    rival = queueing_rival(gaps / gaps.mean(), poisson_candidate(gaps / gaps.mean()), seed)
    bursts = rival.curve if rival else None
    variation = Variation(bursts, days.swing_variance(bursts), days)
    pairs = np.column_stack([profile.starts, profile.rates]).tolist()
    law = {"kind": "profile", "period": period, "steps": pairs, **variation.keys(period)}
    name = f"profile, {len(pairs)} step{'s' * (len(pairs) > 1)}{variation.words}"
    model = variation.model(profile, seed)
    parameters = steps or 2 * len(pairs) - 1
    return Candidate(name, law, profile.log_likelihood, parameters, model), variation.error(profile)
