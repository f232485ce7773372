"""From a log of arrivals to a scenario's `arrivals` table."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tandemq.display.blocks import Picture
from tandemq.display.files import Location
from tandemq.fitting import figures, traffic
from tandemq.fitting.destination import Destination, require_key
from tandemq.fitting.observations import Candidate
from tandemq.fitting.patterns import Pattern, drift, open_days_differ, patterns, while_open
from tandemq.fitting.processes import MOST_TRIED, as_period, profile_model, steady_models
from tandemq.fitting.request import Units, require_scale
from tandemq.fitting.ties import untied
from tandemq.fitting.wording import length
from tandemq.results.fit import Feature, Fit
from tandemq_core.logs.arrivals import ArrivalLog, arrivals_as_logged
from tandemq_core.support import limits
from tandemq_core.support.checks import require_choice, require_whole
from tandemq_core.support.errors import InputError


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
    **options: Any,
) -> Fit:
    """Fit a Markovian arrival process, or with `period` a rate that follows the clock.

    `data` is a path, an array, a Series or a DataFrame of timestamps, times or gaps, and
    `options` say how to read it. Without `phases`, BIC chooses the order, Poisson included.
    With `into`, the result is written to that scenario file, in its unit of time.
    """
    _check(phases, period, steps, ties, key, seed)
    target = Destination.at(into)
    log = arrivals_as_logged(data, holds, options)
    units = Units.settle(log.unit, time_unit, target)
    log = log.counted_in(units.wanted) if log.unit else log
    _require_enough(log)
    log, batch = untied(log, ties, seed)
    _require_enough(log)
    regular = log.gaps.var() < log.gaps.mean() ** 2 / MOST_TRIED
    found = [] if regular else patterns(log)
    if period is None:
        log = log if keep_closed or regular else while_open(log, found)
        candidates = steady_models(log, phases, seed)
        warnings = [*_pattern_warnings(found, log.unit)] if found else [*drift(log)]
    else:
        cycle = as_period(period, units.wanted)
        if not keep_closed and any(np.isclose(cycle, pattern.day) for pattern in found):
            log, whole = while_open(log, found, whole_days=True), log
            # Closed days may have been all of a weekly pattern.
            found = [one for one in found if one.name == "day" or open_days_differ(whole, one.day)]
        candidates = [profile_model(log, cycle, steps, seed)]
        warnings = [*_period_warnings(log, cycle, found)]
    count = len(log.gaps)
    best = candidates[-1] if phases else min(candidates, key=lambda each: each.bic(count))
    scales = traffic.Scales.of(log.gaps)
    both = traffic.SideBySide(
        scales, *traffic.measured(log.gaps, scales), best.curve.features(scales)
    )
    features = list(_features(both, units.wanted))
    draw = partial(figures.arrivals, log, best.curve, both, units.wanted)
    fit = Fit(
        subject="Arrivals",
        source=log.place,
        key=key,
        chosen=replace(best, law=best.law | {"batch": batch}) if batch else best,
        candidates=tuple(candidates),
        observations=count,
        events=count + (period is not None),
        units=units,
        features=tuple(features),
        remarks=(*log.notes, *_order_notes(best, phases)),
        warnings=(
            *units.warnings,
            *_counts_warnings(log, data),
            *warnings,
            *_misfits(features, count),
        ),
        picture=Picture(
            "The arrivals and their model", draw, "Bands reach two standard errors each way."
        ),
    )
    return fit.written(target)


def _check(phases: Any, period: Any, steps: Any, ties: Any, key: str, seed: Any) -> None:
    require_whole("--phases", phases, 1, limits.FITTED_PHASES)
    require_whole("--steps", steps, 1, limits.STEPS)
    require_whole("--seed", seed, 0, 2**63)
    require_choice("--ties", ties, ("spread", "batch"))
    require_key("arrivals", key)
    if phases is not None and period is not None:
        raise InputError("--phases asks for a MAP, and --period for a profile. Give one of them.")
    if steps is not None and period is None:
        raise InputError("--steps needs --period.")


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


def _misfits(features: list[Feature], count: int) -> Iterator[str]:
    if count < 100:
        error = 1 / math.sqrt(count)
        yield f"{count} gaps are few: even the rate is uncertain by about {error:.0%}."
        return
    missed = [
        each
        for each in features
        if abs(each.model - each.log) > max(3 * each.error, 0.2 * abs(each.log), 0.03)
    ]
    if not missed:
        return
    # Only the dispersion tells which way a queue errs, so it goes first.
    counts = [each for each in missed if each.name.startswith("dispersion")]
    worst = max(counts or missed, key=lambda each: abs(each.model - each.log) / max(each.log, 0.1))
    leaning = "shorter than" if worst.model < worst.log else "longer than"
    yield (
        f"The model misses the {worst.label}: {worst.model:.3g}, against the log's "
        f"{worst.log:.3g}. Its queues may be {leaning if counts else 'unlike'} the real ones. "
        'Check a decision by replaying the log, with arrivals of kind = "trace".'
    )


def _counts_warnings(log: ArrivalLog, data: Any) -> Iterator[str]:
    ticks = log.dated and np.isclose(log.gaps, np.median(log.gaps)).mean() > 0.8
    parts = (getattr(data, "index", None), data)  # a Series of whole numbers, by time
    if ticks or [getattr(getattr(one, "dtype", None), "kind", "") for one in parts] == ["M", "i"]:
        yield (
            "The rows come at equal steps of time. If each holds a count of arrivals, this fit is"
            " wrong: a log needs a row for each arrival. Repeat each row's time by its count."
        )


def _order_notes(best: Candidate, phases: int | None) -> Iterator[str]:
    if not phases and len(best.law.get("D0", ())) == MOST_TRIED:
        yield f"No more than {MOST_TRIED} phases were tried. --phases asks for more."


def _pattern_warnings(found: list[Pattern], unit: str | None) -> Iterator[str]:
    longest = found[-1]
    names = " and a ".join({"day": "daily", "week": "weekly"}[each.name] for each in found)
    period = longest.name if unit else f"{longest.period:g}"
    every = "" if unit else f", every {period}"
    yield (
        f"The arrivals follow a {names} pattern{every}. A MAP hides it: "
        f"its busy spells come at random. Fit a profile with --period {period}."
    )


def _period_warnings(log: ArrivalLog, period: float, found: list[Pattern]) -> Iterator[str]:
    if np.ptp(log.clock) < 0.98 * period:
        yield (
            f"The log covers {length(float(np.ptp(log.clock)), log.unit)} of a period of "
            f"{length(period, log.unit)}. The rest was given a rate of 0."
        )
    for pattern in found:
        if not np.isclose(period / pattern.period, max(round(period / pattern.period), 1)):
            yield (
                f"The arrivals repeat every {length(pattern.period, log.unit)}, "
                f"which a period of {length(period, log.unit)} cannot show."
            )
