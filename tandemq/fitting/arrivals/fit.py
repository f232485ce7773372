"""From a log of arrivals to a scenario's `arrivals` table."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tandemq.display.blocks import Picture
from tandemq.display.files import Location
from tandemq.fitting import sampling_error
from tandemq.fitting.arrivals import figures, traffic
from tandemq.fitting.arrivals.backtest import Backtest, queueing_rival
from tandemq.fitting.arrivals.counts import fit_counts
from tandemq.fitting.arrivals.patterns import Pattern, drift, open_days_differ, patterns, while_open
from tandemq.fitting.arrivals.periodic import profile_model
from tandemq.fitting.arrivals.processes import MOST_TRIED, as_period, steady_models
from tandemq.fitting.arrivals.profile import Profile
from tandemq.fitting.arrivals.ties import in_batches, untied
from tandemq.fitting.candidate import Candidate
from tandemq.fitting.destination import Destination, require_key
from tandemq.fitting.request import Units, reads_a_log, require_scale
from tandemq.fitting.wording import length
from tandemq.results.fit import Feature, Fit
from tandemq_core.logs import ArrivalLog, Conditions, LogOptions, Name, read_arrivals
from tandemq_core.support import limits
from tandemq_core.support.checks import checked_keywords, require_choice, require_whole
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option
from tandemq_core.support.threads import one_blas_thread


@checked_keywords
@reads_a_log
def fit_arrivals(
    data: Any,
    *,
    holds: str | None = None,
    phases: int | None = None,
    period: float | str | None = None,
    steps: int | None = None,
    ties: str | None = None,
    keep_closed: bool = False,
    time_unit: str | None = None,
    into: Location | None = None,
    key: str = "arrivals",
    seed: int = 0,
    column: Name | None = None,
    where: Conditions | None = None,
    date_column: Name | Sequence[Name] | None = None,
    count_column: Name | None = None,
    id_column: Name | None = None,
    unit: str | None = None,
    sheet: Name | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    time_zone: str | None = None,
    utc: bool | None = None,
    clock: str | None = None,
    skip_bad: bool | None = None,
) -> Fit:
    """Fit a Markovian arrival process, or with `period` a rate that follows the clock.

    Args:
        data: A path, an array, a Series or a DataFrame of timestamps, times, gaps or counts.
        holds: "times" or "gaps", for plain numbers. By default their name and order tell.
        phases: Fit a MAP of this order by maximum likelihood alone. By default the order is
            chosen, Poisson included, and the MAP is made to queue as the log does.
        period: Fit a profile of this length: "day", "week", "8 h", or a number.
        steps: So many equal steps in the profile. By default the log chooses them.
        ties: "spread" or "batch": equal times come from rounding, or from true batches.
        keep_closed: Do not cut out the hours and days in which nobody comes.
        key: Where the fit goes: "arrivals", or "stage2.arrivals" for cross traffic.

    Example:
        >>> import tandemq as tq
        >>> orders = {"hour": [9, 10], "orders": [30, 45]}
        >>> tq.fit_arrivals(orders, count_column="orders").fitted["steps"][8:12]
        [[8.0, 0.0], [9.0, 30.0], [10.0, 45.0], [11.0, 0.0]]
    """
    options = LogOptions.among(locals())
    _check(phases, period, steps, ties, key, seed)
    target = Destination.at(into)
    log = read_arrivals(data, options, holds)
    units = Units.settle(log.unit, time_unit, target)
    is_counted = count_column not in (None, "none")
    fit = fit_arrival_log(
        log,
        units,
        phases=phases,
        period=period,
        steps=steps,
        ties=ties or ("batch" if is_counted and log.counts is None else None),
        keep_closed=keep_closed,
        key=key,
        seed=seed,
    )
    if count_column is None and log.counts is None:
        fit = replace(fit, warnings=(*_counts_warnings(log, data), *fit.warnings))
    return fit.written(target)


@one_blas_thread()
def fit_arrival_log(
    log: ArrivalLog,
    units: Units,
    *,
    phases: int | None = None,
    period: float | str | None = None,
    steps: int | None = None,
    ties: str | None = None,
    keep_closed: bool = False,
    key: str = "arrivals",
    seed: int = 0,
) -> Fit:
    """`fit_arrivals` for a log that has been read. It writes nothing, and raises no warning."""
    log = log.counted_in(units.wanted) if log.unit else log
    cycle = None if period is None else as_period(period, units.wanted)
    if log.counts is not None:
        for name, value in (("phases", phases), ("ties", ties)):
            if value is not None:
                raise InputError(f"Counts by interval give a profile. Leave out {option(name)}.")
        return fit_counts(log, cycle, steps, keep_closed, key, units, seed)
    if steps is not None and cycle is None:
        raise InputError(f"{option('steps')} needs {option('period')}.")
    _require_enough(log)
    log, sizes = untied(log, ties, seed)
    _require_enough(log)
    regular = log.gaps.var() < log.gaps.mean() ** 2 / MOST_TRIED
    found = [] if regular else patterns(log)
    if cycle is None:
        log = log if keep_closed or regular else while_open(log, found)
        candidates = steady_models(log, phases, seed)
        warnings = [*_pattern_warnings(found, log.unit)] if found else [*drift(log)]
    else:
        if not keep_closed and any(np.isclose(cycle, pattern.day) for pattern in found):
            log, whole = while_open(log, found, whole_days=True), log
            # Closed days may have been all of a weekly pattern.
            found = [one for one in found if one.name == "day" or open_days_differ(whole, one.day)]
        profile, error = profile_model(log, cycle, steps, seed)
        candidates = [profile]
        warnings = [*_period_warnings(log, profile.curve.profile, found)]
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
    draw = partial(figures.arrivals, log, best.curve, both, rows, units.wanted)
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
        sampling_error=error,
        remarks=(*log.notes, *notes),
        warnings=(
            *units.warnings,
            *log.doubts,
            *warnings,
            *_misfits(features, count, backtest),
        ),
        picture=Picture(
            "The arrivals and their model", draw, "Bands reach two standard errors each way."
        ),
    )


def _check(phases: Any, period: Any, steps: Any, ties: Any, key: str, seed: Any) -> None:
    require_whole(option("phases"), phases, 1, limits.FITTED_PHASES)
    require_whole(option("steps"), steps, 1, limits.STEPS)
    require_whole(option("seed"), seed, 0, 2**63)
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
        label = f"dispersion of counts in {length(scales.windows[at], unit)}"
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
    if ticks or [getattr(getattr(one, "dtype", None), "kind", "") for one in parts] == ["M", "i"]:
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


def _pattern_warnings(found: list[Pattern], unit: str | None) -> Iterator[str]:
    longest = found[-1]
    names = " and a ".join({"day": "daily", "week": "weekly"}[each.name] for each in found)
    period = longest.name if unit else round(longest.period)
    every = "" if unit else f", every {period}"
    yield (
        f"The arrivals follow a {names} pattern{every}. A MAP hides it: "
        f"its busy spells come at random. Fit a profile with {option('period', period)}."
    )


def _period_warnings(log: ArrivalLog, profile: Profile, found: list[Pattern]) -> Iterator[str]:
    span, period = float(np.ptp(log.clock)), profile.period
    covers = f"The log covers {length(span, log.unit)} of a period of {length(period, log.unit)}."
    if span < 0.98 * period and profile.unseen:
        yield (
            f"{covers} The steps that it does not reach, {length(profile.unseen, log.unit)} in "
            "all, were given a rate of 0."
        )
    elif span < 0.75 * period:
        yield f"{covers} The rates that it shows were taken to hold for the rest of their steps."
    for pattern in found:
        if not np.isclose(period / pattern.period, max(round(period / pattern.period), 1)):
            yield (
                f"The arrivals repeat every {length(pattern.period, log.unit)}, "
                f"which a period of {length(period, log.unit)} cannot show."
            )
