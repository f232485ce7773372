"""The mean number in groups, where a mode's speed makes a group's time depend on the whole system.

By Little's law it is the rate of pickups times a member's mean time, and that is the time to
absorption of a member who is tagged as it is picked up.
"""

import math
from dataclasses import replace

import numpy as np

from analytic.control.accuracy import Approximation
from analytic.control.strategy import Strategy
from analytic.control.tagged_customer import MOST_RECORDED, MOST_SQUARED, TooLong
from analytic.linalg.absorption import Absorption
from analytic.linalg.halves import halves_for
from analytic.linalg.room import most_work
from analytic.methods.uniformisation import Series, Squares
from analytic.model.journey import Journey
from analytic.model.legs import IN_A_GROUP
from tandemq_core.support.arrays import Floats
from tandemq_core.support.progress import report
from tandemq_core.support.threads import blas_threads

UNFINISHED = 1e-12  # the share of the members who need not be followed to their end
STEPS_BEFORE_SQUARING = 20_000
MEASURES = "stage2_customers", "time_in_system"  # which count those in groups


def with_group_members(strategy: Strategy, answer: Approximation, relative: float) -> Approximation:
    """The answer with its totals of those in groups put right. `relative` is the error of π."""
    steady, windows = answer.steady, answer.windows
    if steady.tail and strategy.repeating:
        steady, windows = strategy.repeating.unfolded(steady, windows, steady.tail.reach)
    journey = Journey(strategy.tandem, steady.chain, windows, IN_A_GROUP)
    start = journey.starts().left(steady.pi)
    if not (flow := float(start.sum())):
        return answer
    absorption = _absorbed(journey, start / flow, strategy.threads)
    lost = absorption.remaining + answer.truncated_mass * sum(top for _, top in windows.values())
    totals, errors = answer.totals.copy(), np.zeros(len(answer.totals))
    for (_, mix), time in zip(journey.fates, absorption.times, strict=True):
        index = answer.means.totals.keys[IN_A_GROUP, mix]
        totals[index] = flow * time
        errors[index] = totals[index] * (relative + absorption.rounding)
        errors[index] += 2 * flow * lost * absorption.horizon
    return replace(answer, totals=totals).with_errors(answer.means.errors(totals, errors))


def _absorbed(journey: Journey, start: Floats, threads: int | None) -> Absorption:
    rates, fates = journey.rates(), len(journey.fates)
    series = Series(rates, start, fates, [], 0.0)
    with halves_for(journey.size * 8, threads) as halves:
        while series.remaining > UNFINISHED:
            if journey.size <= MOST_SQUARED and series.steps > STEPS_BEFORE_SQUARING:
                with blas_threads(threads):
                    return Squares(rates, start, fates)
            if (
                series.steps * series.step_work > most_work()
                or series.steps * fates > MOST_RECORDED
            ):
                raise TooLong(journey.size, series.steps)
            report("Following a group", -math.log(series.remaining), -math.log(UNFINISHED))
            series.advance(16 + series.steps // 8, halves)
    return series
