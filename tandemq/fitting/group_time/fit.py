"""From pairs of group size and duration to a scenario's `stage2.service`."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from tandemq.fitting import sampling_error
from tandemq.fitting.duration.fit import rounding_notes
from tandemq.fitting.duration.observations import Observations
from tandemq.fitting.group_time import diagnostics
from tandemq.fitting.group_time.contents import fit_by_contents
from tandemq.fitting.group_time.laws import (
    SizeMeans,
    by_size_law,
    cv_under,
    means_under,
    phase_type_law,
    scaled_laws,
    table_law,
)
from tandemq.fitting.request import (
    FitOptions,
    ready_to_fit,
    with_column,
    written,
)
from tandemq.results.fit import Candidate, Feature, Fit
from tandemq_core.logs import DurationLog, read_durations
from tandemq_core.scenario.destination import Destination
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats
from tandemq_core.support.checks import require_choice, require_whole
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option
from tandemq_core.support.threads import one_blas_thread


@one_blas_thread()
def fit_group_time(
    data: Any,
    size_column: Any,
    amount_columns: Mapping[str, Any],
    law: str | None,
    phases: int | None,
    up_to: int | None,
    options: FitOptions,
) -> Fit:
    """Read a log of groups, fit their time by size, and write the law if that is asked for.

    `amount_columns` are those of the "total" and the "largest" of the members' sizes.
    """
    seed = options.seed
    require_choice(option("law"), law, ("scaled", "phase_type", "by_size", "linear", "table"))
    require_whole(option("phases"), phases, 2, limits.FITTED_PHASES)
    require_whole(option("up_to"), up_to, 1, limits.FITTED_GROUP_SIZE)
    target = Destination.at(options.into)
    data, size_column = with_column(data, size_column, "size")
    amounts = {}
    for name, given in amount_columns.items():
        if given is not None:
            data, amounts[name] = with_column(data, given, name)
    by_contents = law == "linear" or bool(amounts)
    if law == "table" and amounts.keys() == {"largest"}:
        raise InputError(f"A table goes by the members, or by {option('total_column')}.")
    if by_contents and (law not in (None, "linear", "table") or phases or up_to):
        raise InputError(
            f"{option('total_column')} and {option('largest_column')} are for the linear law or "
            f"a table, and {option('phases')} and {option('up_to')} for the others. Leave out what "
            "is not meant."
        )
    log = read_durations(data, options.reading, size_column=size_column, amounts=amounts)
    log, units = ready_to_fit(log, options.time_unit, target)
    if by_contents:
        return written(fit_by_contents(log, units, law), target)
    sizes = SizeMeans.of(log)
    needed = min(_largest_group(target), limits.FITTED_GROUP_SIZE)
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
    wanted = law or ("table" if bent else "scaled")
    if wanted == "table":
        others.append(table_law(log, seen, covered))
    best = next(each for each in (scaled, *others) if each.law["kind"] == wanted)
    rivals = [each for each in (scaled, *others) if each is not best]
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
            *([f"{_off_the_line(line, sizes)} So a table was taken."] if bent and not law else []),
        ),
        warnings=(
            *units.warnings,
            *log.doubts,
            *_doubts(log, sizes, best, others[0], line if bent else None),
        ),
        diagnostics=diagnostics.by_size(log, [best, *rivals], len(covered)),
        details={"scaled": scaled.law, "phase_type": others[0].law},
        sampling_error=sampling_error.of_group_times(
            log.values, means_under(best, covered)[log.sizes - 1], log.sizes
        ),
    )
    return written(fit, target)


def _largest_group(target: Destination | None) -> int:
    """The size that the user's file needs the law to cover."""
    stage = target.tables.get("stage2") if target else None
    size = stage.get("max_group", stage.get("buffer")) if isinstance(stage, dict) else None
    return size if isinstance(size, int) else 1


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
            + (" It also fits better." if better else "")
        )
    if largest > sizes.sizes[-1] or sizes.sizes[0] > 1:
        yield f"Sizes outside {sizes.sizes[0]} to {sizes.sizes[-1]} are extrapolated."


def _off_the_line(line: Floats, sizes: SizeMeans) -> str:
    misses = line[sizes.sizes - 1] / sizes.means - 1
    worst = np.abs(misses * np.sqrt(sizes.counts)).argmax()
    return (
        f"The means do not lie on a straight line: it is off by {misses[worst]:+.0%} at size "
        f"{sizes.sizes[worst]}."
    )


def _doubts(
    log: DurationLog, sizes: SizeMeans, best: Candidate, in_phases: Candidate, missed: Floats | None
) -> Iterator[str]:
    if len(log.values) < 20:
        yield f"{len(log.values)} groups are too few to tell one shape from another."
    if missed is not None and best.law["kind"] == "scaled":
        yield f"{_off_the_line(missed, sizes)} {option('law', 'table')} follows the log's means."
    cv = cv_under(in_phases, sizes)
    if best is in_phases and len(log.values) > len(sizes.sizes) and cv > 1.25 * sizes.cv + 0.05:
        yield (
            f"The phase-type law has the right means, but a CV of {cv:.2g} against the log's "
            f"{sizes.cv:.2g}. More {option('phases')} narrow that, and make the solver's chain "
            "larger. Check a decision by simulating the scaled law."
        )
