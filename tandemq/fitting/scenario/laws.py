"""The laws of service, patience and a group's time."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tandemq.fitting import sampling_error
from tandemq.fitting.duration import best_law
from tandemq.fitting.duration.observations import Observations
from tandemq.fitting.group_time.laws import (
    SizeMeans,
    by_size_law,
    means_under,
    phase_type_law,
    scaled_laws,
)
from tandemq.fitting.request import (
    require_scale,
)
from tandemq.fitting.scenario.entry import Entry
from tandemq.fitting.scenario.groups import Groups
from tandemq.fitting.scenario.visits import Visits
from tandemq_core.logs import DurationLog, Reading
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats

_TIMES = ("mean", "means", "value", "low", "mode", "high", "first", "per_extra")


def service(
    key: str, started: Floats, ended: Floats, log_end: float, seed: int, factors: Any = 1.0
) -> Entry:
    """Work that goes on when the log ends is censored. An end that is long overdue is missing.

    The law is that of each time over its factor.
    """
    lengths = ended - started
    complete = np.isfinite(lengths)
    going_on = ~complete & (log_end - started <= 2 * lengths[complete].max())
    values = (np.where(complete, lengths, log_end - started) / factors)[complete | going_on]
    best = best_law(values, going_on[complete | going_on], seed)
    origin = f"{complete.sum():,} service times"
    if going_on.any():
        origin += f", and {going_on.sum():,} cut short by the log's end"
    law = best.law
    if best.curve is not None and going_on.sum() < 0.05 * len(values):
        # The likeliest law of a family may miss the mean, and the mean sets the load.
        mean = values.sum() / complete.sum()
        law = stretched(law, mean / float(best.curve.means(np.ones(1, dtype=np.int64))[0]))
    error = sampling_error.of_durations(values, going_on[complete | going_on])
    return Entry(key, law, origin, error)


def patience(key: str, visits: Visits, seed: int) -> Entry:
    """Whoever was served, or still waits, would have waited longer: that wait is censored."""
    gone, waits = visits.abandoned, visits.waits
    if not gone.any():
        return Entry(key, None, "nobody gave up")
    outlasted = int((~gone & (waits > 0)).sum())
    origin = f"{gone.sum():,} who gave up, and {outlasted:,} censored waits"
    error = sampling_error.of_durations(waits, ~gone)
    if (waits[gone] > 0).sum() < 2:
        mean = max(waits.sum(), visits.tick) / gone.sum()
        return Entry(key, {"kind": "exponential", "mean": float(mean)}, origin, error)
    return Entry(key, best_law(waits, ~gone, seed).law, origin, error)


def group_time(groups: Groups, log_end: float, largest: int, reading: Reading, seed: int) -> Entry:
    """A law by size, that covers groups of up to `largest`."""
    key, complete = "stage2.service", np.isfinite(groups.done)
    values, counts = (groups.done - groups.picked)[complete], groups.sizes[complete]
    if len(values) < 4 or not np.ptp(counts) or counts.max() > limits.FITTED_GROUP_SIZE:
        entry = service(key, groups.picked, groups.done, log_end, seed)
        return entry._replace(origin=entry.origin + ", the same for any size")
    require_scale(reading.file, values)
    never = np.zeros(len(values), dtype=bool)
    sizes = SizeMeans.of(DurationLog(values, never, counts, None, False, reading, (), ()))
    seen = Observations.of(values, never, counts)
    scaled = min(scaled_laws(seen, sizes), key=lambda each: each.bic(len(values)))
    laws = [scaled]
    if largest <= limits.FITTED_GROUP_SIZE:
        covered = np.arange(1, max(largest, counts.max()) + 1)
        means = means_under(scaled, covered)
        if sizes.departs_from(means):
            means = sizes.interpolated(covered, scaled.law["per_extra"])
            laws = [by_size_law(seen, means)]
        if sizes.cv > 1.1 and len(values) >= 200:  # a mixture, whose shape may change with the size
            laws.append(phase_type_law(seen, sizes, scaled, means, 2, seed))
    best = min(laws, key=lambda each: each.bic(len(values)))
    origin = f"the times of {len(values):,} groups of {counts.min()} to {counts.max()}"
    fitted = means_under(best, np.arange(1, counts.max() + 1))[counts - 1]
    return Entry(key, best.law, origin, sampling_error.of_group_times(values, fitted, counts))


def stretched(law: Mapping[str, Any], factor: float) -> dict[str, Any]:
    """The same shape, with every time multiplied by `factor`."""
    changed = {name: np.multiply(law[name], factor).tolist() for name in _TIMES if name in law}
    if "S" in law:
        changed["S"] = np.divide(law["S"], factor).tolist()
    if "laws" in law:
        changed["laws"] = [stretched(each, factor) for each in law["laws"]]
    return {**law, **changed}
