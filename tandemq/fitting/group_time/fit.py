"""From pairs of group size and duration to a scenario's `stage2.service`."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from tandemq.display.blocks import Picture
from tandemq.display.files import Location
from tandemq.fitting import sampling_error
from tandemq.fitting.candidate import Candidate
from tandemq.fitting.destination import Destination
from tandemq.fitting.duration.fit import rounding_notes
from tandemq.fitting.duration.observations import Observations
from tandemq.fitting.group_time import figures
from tandemq.fitting.group_time.laws import (
    SizeMeans,
    by_size_law,
    cv_under,
    means_under,
    phase_type_law,
    scaled_laws,
)
from tandemq.fitting.group_time.linear import fit_linear
from tandemq.fitting.request import reads_a_log, ready_to_fit, with_column
from tandemq.results.fit import Feature, Fit
from tandemq_core.logs import Conditions, DurationLog, LogOptions, Name, read_durations
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats
from tandemq_core.support.checks import checked_keywords, require_choice, require_whole
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option
from tandemq_core.support.threads import one_blas_thread


@checked_keywords
@reads_a_log
@one_blas_thread()
def fit_group_time(
    data: Any,
    *,
    size_column: Any,
    law: str | None = None,
    phases: int | None = None,
    up_to: int | None = None,
    total_column: Any = None,
    largest_column: Any = None,
    time_unit: str | None = None,
    into: Location | None = None,
    seed: int = 0,
    column: Name | None = None,
    since: Name | None = None,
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
    """Fit a group's service time by its size: a `scaled` law, and a phase-type one with one S.

    Args:
        data: A path, an array or a DataFrame.
        size_column: The groups' sizes: a column, or an array or a Series beside the data.
        law: Which law is `fitted` and written: "scaled", "phase_type", "by_size" or "linear".
        phases: The order of the phase-type law. By default, up to 4.
        up_to: The largest size that "phase_type" and "by_size" cover.
        total_column: For "linear", the total of the members' own sizes, such as their tokens.
        largest_column: For "linear", the largest of those sizes.

    Example:
        >>> import numpy as np, tandemq as tq
        >>> sizes = np.arange(300) % 6 + 1
        >>> minutes = (14 + 6 * sizes) * np.random.default_rng(1).gamma(100, 0.01, 300)
        >>> round(tq.fit_group_time(minutes, size_column=sizes, phases=2).fitted["per_extra"])
        6
    """
    options = LogOptions.among(locals())
    require_choice(option("law"), law, ("scaled", "phase_type", "by_size", "linear"))
    require_whole(option("phases"), phases, 2, limits.FITTED_PHASES)
    require_whole(option("up_to"), up_to, 1, limits.FITTED_GROUP_SIZE)
    require_whole(option("seed"), seed, 0, 2**63)
    target = Destination.at(into)
    data, size_column = with_column(data, size_column, "size")
    amounts = {}
    for name, given in (("total", total_column), ("largest", largest_column)):
        if given is not None:
            data, amounts[name] = with_column(data, given, name)
    linear = law == "linear" or bool(amounts)
    if linear and (law not in (None, "linear") or phases or up_to):
        raise InputError(
            f"{option('total_column')} and {option('largest_column')} are for the linear law, and "
            f"{option('phases')} and {option('up_to')} for the others. Leave out what is not meant."
        )
    log = read_durations(data, options, size_column=size_column, amounts=amounts)
    log, units = ready_to_fit(log, time_unit, target)
    if linear:
        return fit_linear(log, units).written(target)
    sizes = SizeMeans.of(log)
    needed = min(target.largest_group if target else 1, limits.FITTED_GROUP_SIZE)
    covered = np.arange(1, max(up_to or needed, sizes.sizes[-1]) + 1)
    seen, count = Observations.of(log.values, log.censored, log.sizes), len(log.values)
    ranked = sorted(scaled_laws(seen, sizes), key=lambda each: each.bic(count))
    scaled = ranked[0]
    line = scaled.law["first"] + scaled.law["per_extra"] * (covered - 1)
    bent = sizes.departs_from(line)
    means = sizes.interpolated(covered, scaled.law["per_extra"]) if bent else line
    others = [phase_type_law(seen, sizes, scaled, means, phases, seed)]
    if bent or law == "by_size":
        others.append(by_size_law(seen, sizes.interpolated(covered, scaled.law["per_extra"])))
    best = next(each for each in (scaled, *others) if law in (None, each.law["kind"]))
    rivals = [each for each in (scaled, *others) if each is not best]
    draw = partial(figures.group_time, log, [best, *rivals], len(covered), units.wanted)
    fit = Fit(
        subject="Group times",
        read=log.reading,
        key="stage2.service",
        chosen=best,
        others=tuple(each for each in (scaled, others[0]) if each is not best),
        candidates=tuple(sorted([*ranked, *others], key=lambda each: each.bic(count))),
        observations=count,
        events=count,
        units=units,
        features=tuple(_features(log, sizes, best)),
        remarks=(
            *log.notes,
            *rounding_notes(seen, units.wanted),
            *_notes(best, others[0], sizes, len(covered)),
        ),
        warnings=(
            *units.warnings,
            *log.doubts,
            *_doubts(log, sizes, best, others[0], line if bent else None),
        ),
        picture=Picture("Group times and their laws", draw),
        details={"scaled": scaled.law, "phase_type": others[0].law},
        sampling_error=sampling_error.of_group_times(
            log.values, means_under(best, covered)[log.sizes - 1], log.sizes
        ),
    )
    return fit.written(target)


def _features(log: DurationLog, sizes: SizeMeans, best: Candidate) -> Iterator[Feature]:
    picks = np.unique(np.linspace(0, len(sizes.sizes) - 1, 12).round().astype(int))
    for at, model in zip(picks, means_under(best, sizes.sizes[picks]).tolist(), strict=True):
        size, count, mean = sizes.sizes[at], sizes.counts[at], float(sizes.means[at])
        label = f"mean at size {size} ({count:,} group{'s' * int(count > 1)})"
        yield Feature(f"mean_{size}", label, mean, sizes.cv * mean / math.sqrt(count), model)
    repeated = len(log.values) > len(sizes.sizes)
    yield Feature(
        "cv",
        "CV within a size",
        sizes.cv if repeated else math.nan,
        math.nan,
        cv_under(best, sizes),
    )


def _notes(best: Candidate, in_phases: Candidate, sizes: SizeMeans, largest: int) -> Iterator[str]:
    if best is not in_phases:
        better = in_phases.bic(sizes.counts.sum()) < best.bic(sizes.counts.sum())
        yield (
            f"For the exact solver, choose the phase-type law with {option('law', 'phase_type')}."
            + " It also fits better." * better
        )
    if largest > sizes.sizes[-1] or sizes.sizes[0] > 1:
        yield f"Sizes outside {sizes.sizes[0]} to {sizes.sizes[-1]} are extrapolated."


def _doubts(
    log: DurationLog, sizes: SizeMeans, best: Candidate, in_phases: Candidate, missed: Floats | None
) -> Iterator[str]:
    if len(log.values) < 20:
        yield f"{len(log.values)} groups are too few to tell one shape from another."
    if missed is not None and best.law["kind"] == "scaled":
        misses = missed[sizes.sizes - 1] / sizes.means - 1
        worst = np.abs(misses * np.sqrt(sizes.counts)).argmax()
        yield (
            f"The means do not lie on a straight line: it is off by {misses[worst]:+.0%} at size "
            f"{sizes.sizes[worst]}. {option('law', 'by_size')} follows the log's own means."
        )
    cv = cv_under(in_phases, sizes)
    if best is in_phases and len(log.values) > len(sizes.sizes) and cv > 1.25 * sizes.cv + 0.05:
        yield (
            f"The phase-type law has the right means, but a CV of {cv:.2g} against the log's "
            f"{sizes.cv:.2g}. More {option('phases')} narrow that, and make the solver's chain "
            "larger. Check a decision by simulating the scaled law."
        )
