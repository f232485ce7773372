"""From a log of arrivals to a scenario's `arrivals` table."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tandemq.fitting import sampling_error
from tandemq.fitting.arrivals import diagnostics, traffic
from tandemq.fitting.arrivals.backtest import Backtest, queueing_rival
from tandemq.fitting.arrivals.counts import fit_counts, natural_period
from tandemq.fitting.arrivals.incidents import without_incidents
from tandemq.fitting.arrivals.patterns import Pattern, drift, open_days_differ, patterns, while_open
from tandemq.fitting.arrivals.periodic import profile_model
from tandemq.fitting.arrivals.processes import MOST_TRIED, as_period, steady_models
from tandemq.fitting.arrivals.profile import Profile
from tandemq.fitting.arrivals.ties import in_batches, untied
from tandemq.fitting.keys import require_key
from tandemq.fitting.request import (
    FitOptions,
    require_scale,
    units_for,
    written,
)
from tandemq.results.fit import Candidate, Feature, Fit, Units
from tandemq_core.logs import ArrivalLog, read_arrivals
from tandemq_core.scenario.destination import Destination
from tandemq_core.support import limits
from tandemq_core.support.checks import require_choice, require_whole
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option
from tandemq_core.support.threads import one_blas_thread
from tandemq_core.support.units import about


class Choices(NamedTuple):
    """What the user says about the model. The keywords of `tandemq.fit_arrivals` explain them."""

    phases: int | None = None
    period: float | str | None = None
    steps: int | None = None
    ties: str | None = None
    keep_closed: bool = False
    keep_incidents: bool = False


def fit_arrivals(
    data: Any, holds: str | None, choices: Choices, key: str, options: FitOptions
) -> Fit:
    """Read a log of arrivals, fit it, and write the fit if that is asked for."""
    _check(choices, key)
    target = Destination.at(options.into)
    log = read_arrivals(data, options.reading, holds)
    units = units_for(log.unit, options.time_unit, target)
    count_column = options.reading.count_column
    if count_column not in (None, "none") and log.counts is None:
        choices = choices._replace(ties=choices.ties or "batch")
    fit = fit_arrival_log(log, units, choices, key, options.seed)
    if count_column is None and log.counts is None:
        fit = replace(fit, warnings=(*_counts_warnings(log, data), *fit.warnings))
    return written(fit, target)


@one_blas_thread()
def fit_arrival_log(log: ArrivalLog, units: Units, choices: Choices, key: str, seed: int) -> Fit:
    """Fit a profile if the log has a period or holds counts, and else a MAP."""
    phases, period, steps, ties, keep_closed, keep_incidents = choices
    log = log.counted_in(units.wanted) if log.unit else log
    cycle = None if period is None else as_period(period, units.wanted)
    if log.counts is not None:
        for name, value in (("phases", phases), ("ties", ties)):
            if value is not None:
                raise InputError(f"Counts by interval give a profile. Leave out {option(name)}.")
        cycle = cycle or natural_period(log)
        log = log if keep_incidents else without_incidents(log, cycle)
        return fit_counts(log, cycle, steps, keep_closed, key, units, seed)
    if steps is not None and cycle is None:
        raise InputError(f"{option('steps')} needs {option('period')}.")
    _require_enough(log)
    if cycle and not keep_incidents:
        log = without_incidents(log, cycle)
    log, sizes = untied(log, ties, seed)
    _require_enough(log)
    regular = log.gaps.var() < log.gaps.mean() ** 2 / MOST_TRIED
    cycles = [] if regular else patterns(log)
    if cycle is None:
        log = log if keep_closed or regular else while_open(log, cycles)
        candidates = steady_models(log, phases, seed)
        warnings = [*_pattern_warnings(cycles, log.unit)] if cycles else [*drift(log)]
    else:
        if not keep_closed and any(np.isclose(cycle, pattern.day) for pattern in cycles):
            log, whole = while_open(log, cycles, whole_days=True), log
            # Closed days may have been all of a weekly pattern.
            cycles = [
                each_cycle
                for each_cycle in cycles
                if each_cycle.name == "day" or open_days_differ(whole, each_cycle.day)
            ]
        profile, error = profile_model(log, cycle, steps, seed)
        candidates = [profile]
        warnings = [*_period_warnings(log, profile.curve.profile, cycles)]
    count = len(log.gaps)
    best = candidates[-1] if phases else min(candidates, key=lambda each: each.bic(count))
    notes = [*_order_notes(best, phases)]
    if not (phases or cycle) and (rival := queueing_rival(log.gaps, best, seed)):
        notes = [_calibration_note(best)]
        candidates.append(rival)
        best = rival
    batch, gaps = None, log.gaps
    if sizes is not None:
        batch = (np.bincount(sizes)[1:] / len(sizes)).tolist()
        gaps = in_batches(log.gaps, sizes[-count:])
    if cycle is None:
        batches = None if sizes is None else sizes[-count:].astype(float)
        error = sampling_error.of_gaps(log.gaps, batches, best.law["kind"] == "map")
    backtest = Backtest(gaps, best.curve, batch, seed)
    scales = traffic.Scales.of(log.gaps)
    both = traffic.SideBySide(
        scales, *traffic.measured(log.gaps, scales), best.curve.features(scales)
    )
    features = list(_features(both, units.wanted))
    rows = tuple(backtest.rows())
    return Fit(
        subject="Arrivals",
        read=log.reading,
        key=key,
        chosen=replace(best, law=best.law | {"batch": batch}) if batch else best,
        candidates=tuple(candidates),
        observations=count,
        events=count + (period is not None),
        units=units,
        features=tuple(features),
        queues=rows,
        waits=backtest.waits,
        sampling_error=error,
        remarks=(*log.notes, *notes),
        warnings=(
            *units.warnings,
            *log.doubts,
            *warnings,
            *_misfits(features, count, backtest),
        ),
        diagnostics=diagnostics.of_gaps(log.gaps, best.curve, both),
    )


def _check(choices: Choices, key: str) -> None:
    phases, period, steps, ties, *_ = choices
    require_whole(option("phases"), phases, 1, limits.FITTED_PHASES)
    require_whole(option("steps"), steps, 1, limits.STEPS)
    require_choice(option("ties"), ties, ("spread", "batch"))
    require_key("arrivals", key)
    if phases is not None and period is not None:
        raise InputError(
            f"{option('phases')} asks for a MAP, and {option('period')} for a profile. Give one "
            "of them."
        )


def _require_enough(log: ArrivalLog) -> None:
    if len(log.gaps) < 2 or not log.gaps.any():
        raise InputError(
            f"{log.place}: a fit needs at least three arrivals, and not all at one instant. "
            "Use a longer log, or a column that has the time of day."
        )
    require_scale(log.place, log.gaps)


def _features(both: traffic.SideBySide, unit: str | None) -> Iterator[Feature]:
    scales, three = both.scales, (both.log, both.errors, both.model)
    yield Feature("rate", f"rate{f' per {unit}' if unit else ''}", *(each.rate for each in three))
    yield Feature("scv", "squared CV of gaps", *(each.scv for each in three))
    for lag in (1, 2, 5, 10, 50):
        if lag <= scales.lags:
            values = (float(each.correlations[lag - 1]) for each in three)
            yield Feature(f"correlation_{lag}", f"correlation of gaps at lag {lag}", *values)
    for at in range(3, len(scales.windows), 3):
        label = f"dispersion of counts in {about(scales.windows[at], unit)}"
        yield Feature(
            f"dispersion_{10 ** (at // 3)}", label, *(float(each.dispersions[at]) for each in three)
        )


def _misfits(features: list[Feature], count: int, backtest: Backtest) -> Iterator[str]:
    if count < 100:
        error = 1 / math.sqrt(count)
        yield f"{count} gaps are few: even the rate is uncertain by about {error:.0%}."
        return
    yield from backtest.doubts()
    missed = [
        each
        for each in features
        if abs(each.model - each.log) > max(3 * each.error, 0.2 * abs(each.log), 0.03)
    ]
    if backtest.parts:
        # Only the dispersion tells which way a queue errs.
        counts = [each for each in missed if each.name.startswith("dispersion")]
        if worst := max(counts, key=_relative_miss, default=None):
            leaning = "shorter" if worst.model < worst.log else "longer"
            yield f"{_misses(worst)} Its queues may be {leaning} than the real ones."
        return
    # With a profile, the gaps' CV tells little but how long it is closed.
    telling = ("dispersion_10",) if backtest.model.profile else ("scv", "dispersion_10")
    short = [each for each in missed if each.name in telling]
    if far := [each for each in short if not each.log / 2 < each.model < 2 * each.log]:
        yield (
            f"{_misses(far[-1])} Its mean queues are right, but the losses at a small buffer, or "
            'the groups that a timer forms, may not be. Check those with kind = "trace".'
        )


def _relative_miss(feature: Feature) -> float:
    return abs(feature.model - feature.log) / max(feature.log, 0.1)


def _misses(feature: Feature) -> str:
    values = f"{feature.model:.3g}, against the log's {feature.log:.3g}"
    return f"The model misses the {feature.label}: {values}."


def _counts_warnings(log: ArrivalLog, data: Any) -> Iterator[str]:
    gaps = log.gaps[log.gaps > 0]
    ticks = log.dated and np.isclose(gaps, np.median(gaps)).sum() > 0.8 * len(log.gaps)
    parts = (getattr(data, "index", None), data)  # a Series of whole numbers, by time
    if ticks or [getattr(getattr(part, "dtype", None), "kind", "") for part in parts] == ["M", "i"]:
        yield (
            "The rows come at equal steps of time. If each holds a count of arrivals, this fit is"
            f" wrong: name their column with {option('count_column')}."
        )


def _order_notes(best: Candidate, phases: int | None) -> Iterator[str]:
    if not phases and len(best.law.get("D0", ())) == MOST_TRIED:
        yield f"No more than {MOST_TRIED} phases were tried. {option('phases')} asks for more."


def _calibration_note(likeliest: Candidate) -> str:
    return (
        f"Maximum likelihood gave a model ({likeliest.name}) that does not queue as the log "
        "does. This one was calibrated to the replayed queues, so their agreement is no test of "
        f"it on another day. For the plain fit, set {option('phases')}."
    )


def _pattern_warnings(cycles: list[Pattern], unit: str | None) -> Iterator[str]:
    longest = cycles[-1]
    names = " and a ".join({"day": "daily", "week": "weekly"}[each.name] for each in cycles)
    period = longest.name if unit else round(longest.period)
    every = "" if unit else f", every {period}"
    yield (
        f"The arrivals follow a {names} pattern{every}. A MAP hides it: "
        f"its busy spells come at random. Fit a profile with {option('period', period)}."
    )


def _period_warnings(log: ArrivalLog, profile: Profile, cycles: list[Pattern]) -> Iterator[str]:
    span, period = float(np.ptp(log.clock)), profile.period
    covers = f"The log covers {about(span, log.unit)} of a period of {about(period, log.unit)}."
    if span < 0.98 * period and profile.unseen:
        yield (
            f"{covers} The steps that it does not reach, {about(profile.unseen, log.unit)} in "
            "all, were given a rate of 0."
        )
    elif span < 0.75 * period:
        yield f"{covers} The rates that it shows were taken to hold for the rest of their steps."
    for pattern in cycles:
        if not np.isclose(period / pattern.period, max(round(period / pattern.period), 1)):
            yield (
                f"The arrivals repeat every {about(pattern.period, log.unit)}, "
                f"which a period of {about(period, log.unit)} cannot show."
            )
