"""From a log of customers to a whole scenario, held against that log."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tandemq.fitting.arrivals.processes import as_period
from tandemq.fitting.request import FitOptions, units_for
from tandemq.fitting.scenario import backtest, causes
from tandemq.fitting.scenario.calibration import calibrate
from tandemq.fitting.scenario.draft import KEPT, Draft
from tandemq.fitting.scenario.drafting import drafted, routed
from tandemq.fitting.scenario.entry import Entry, stated
from tandemq.fitting.scenario.file import ScenarioFile
from tandemq.fitting.scenario.holdout import start_of_test
from tandemq.results.fit import Units
from tandemq.results.scenario_fit import ScenarioFit
from tandemq_core.logs import JourneyLog, Name, read_journeys
from tandemq_core.scenario.fits import WHOLE_SCENARIO
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.errors import InputError, NotWrittenError
from tandemq_core.support.spelling import option
from tandemq_core.support.threads import one_blas_thread
from tandemq_core.support.units import SCENARIO_UNITS, SECONDS

_USUAL_LEVEL = 20  # seconds, as call centres have it
_ORDER = (
    "time_unit",
    "arrivals",
    "stage1.servers",
    "stage1",
    "stage2.servers",
    "stage2",
    "classes",
)


class Choices(NamedTuple):
    """What the user says about the fit. The keywords of `tandemq.fit_scenario` explain them."""

    class_column: Name | None = None
    period: float | str | None = None
    keep_incidents: bool = False
    test_from: Any = None


@one_blas_thread()
def fit_scenario(
    data: Any, columns: Mapping[str, Name | None], choices: Choices, options: FitOptions
) -> ScenarioFit:
    """Read a log of customers, fit every value, backtest the whole, and write it if asked to.

    `columns` are those that the user named, by their roles.
    """
    seed, period = options.seed, choices.period
    target = ScenarioFile.at(options.into, data)
    log = read_journeys(data, options.reading, columns, choices.class_column)
    _require_suitable(log, target, columns["group"])
    units = _units(log, options.time_unit, target)
    cut = (
        None if choices.test_from is None else start_of_test(log, choices.test_from) * units.factor
    )
    whole = log.counted_in(units.wanted)
    log = whole if cut is None else _fitted_part(whole, cut)
    steady = str(period).lower() == "none" and period is not None
    cycle = None if steady or period is None else as_period(period, units.wanted)
    draft = drafted(log, target.tables, cycle, steady, choices.keep_incidents, seed)
    if units.wanted and "time_unit" not in target.tables:
        draft.add(Entry("time_unit", units.wanted, "the unit of all times below"))
    model = partial(_as_logged, target, log)
    samples = backtest.observed(draft, model(draft.changes).service_levels)
    calibrations = [
        calibration
        for stage in log.stages
        if (calibration := calibrate(draft, stage, samples, model))
    ]
    changes = sorted(draft.changes, key=_place)
    tested = _with_usual_level(model(changes), draft)
    hours = backtest.Hours.of(tested)
    span = float(np.ptp(log.times["arrived"]))
    if cut is None:
        samples = backtest.observed(draft, tested.service_levels)
    else:
        samples = backtest.observed(routed(whole, target.tables), tested.service_levels, cut)
        draft.notes.append(
            f"The fit is to the {len(log.servers):,} customers who came before {choices.test_from},"
            f" and the backtest on the {len(whole.servers) - len(log.servers):,} after."
        )
    run = backtest.simulated(tested, samples, span, seed, backtest.CUSTOMERS, hours and hours.hour)
    overall = backtest.beside(samples, run)
    of_the_log = (*units.warnings, *log.doubts)
    of_the_backtest = (
        *causes.of_the_model(run.window is not None, calibrations),
        *causes.doubts(draft, tested, overall, samples),
    )
    doubts = [
        *((WHOLE_SCENARIO, doubt) for doubt in of_the_log),
        *draft.doubts,
        *causes.of_the_servers(draft),
        *((WHOLE_SCENARIO, doubt) for doubt in of_the_backtest),
    ]
    written = target.with_fits(changes, doubts, draft.effective)
    result = ScenarioFit(
        scenario=target.scenario(written),
        read=log.reading,
        columns=log.columns,
        origins={entry.key: entry.origin for entry in changes if entry.value is not None},
        backtest=overall,
        backtest_by_hour=tuple(backtest.by_hour(samples, run, hours)) if hours else (),
        calibrations=tuple(calibrations),
        text=ScenarioFile().text(written),
        remarks=(*log.notes, *draft.notes, *_notes_on_the_file(draft)),
        warnings=tuple(doubt for _, doubt in doubts),
    )
    try:
        text = target.text(written)
        target.save(text, written)
    except InputError as error:
        raise NotWrittenError(f"{error}\nThis was fitted:\n{result.text}", result) from None
    path = target.destination.path if target.destination else None
    return replace(result, text=text, written_to=path)


def _with_usual_level(scenario: Scenario, draft: Draft) -> Scenario:
    """Add a service level of 20 s for the backtest, if a call centre's file states none.

    Effective servers that give the right mean wait may give the wrong share of short ones.
    """
    levels, unit = scenario.service_levels, scenario.time_unit
    if (
        not unit
        or "stage1.servers" not in draft.effective
        or (levels and levels.stage1_wait is not None)
    ):
        return scenario
    limit = _USUAL_LEVEL / SECONDS[unit]
    if not 3 * limit <= scenario.stage(1).service.expectation <= 100 * limit:  # unlike a call
        return scenario
    draft.notes.append(
        f"In the backtest, p_served_1_within is the share served within {_USUAL_LEVEL} s. State"
        " service_levels.stage1_wait in your file, and the servers are calibrated to that too."
    )
    return scenario.replace({"service_levels.stage1_wait": limit})


def _fitted_part(log: JourneyLog, cut: float) -> JourneyLog:
    part = log.until(cut)
    ends = [part.times["finished" if stage == 1 else "done"] for stage in log.stages]
    if min(np.isfinite(end).sum() for end in ends) < 2:
        raise InputError(
            f"{log.place}: too few services end before {option('test_from')} for a fit."
        )
    return part


def _require_suitable(log: JourneyLog, target: ScenarioFile, group: Name | None) -> None:
    if group is not None and "group" in log.columns and 2 not in log.stages:
        raise InputError(
            f"{option('group')} is for stage 2, whose times {option('picked')} and "
            f"{option('done')} name. Name those, or leave it out."
        )
    if 1 not in log.stages and target.existing and "stage1" in target.tables:
        raise InputError(
            f"{target.existing.path} has a stage 1, and {log.place} tells only of stage 2, so "
            f"its arrivals are not that scenario's. Give {option('into')} a new file."
        )


def _units(log: JourneyLog, time_unit: str | None, target: ScenarioFile) -> Units:
    """A file that keeps no times of its own can be given a unit."""
    timeless = ("name", "$schema", "arrivals", "stage1", "stage2")
    kept = [stated(target.tables, key) for key in KEPT]
    has_times = (
        any(key not in timeless for key in target.tables)
        or any(isinstance(value, Mapping) for value in kept)
        or stated(target.tables, "stage2.max_wait") is not None
        or any(f"stage{stage}" in target.tables for stage in {1, 2} - {*log.stages})
    )
    units = units_for(log.unit, time_unit, target.existing if has_times else None)
    return units if units.wanted in (None, *SCENARIO_UNITS) else units._replace(wanted="ms")


def _place(entry: Entry) -> int:
    return next(at for at, start in enumerate(_ORDER) if entry.key.startswith(start))


def _as_logged(target: ScenarioFile, log: JourneyLog, changes: list[Entry]) -> Scenario:
    """The scenario, as far as the log can test it: a stage 2 that it lacks is left empty."""
    scenario = target.scenario(changes)
    if 2 in log.stages or not scenario.stage2:
        return scenario
    cross = {"stage2.arrivals": None} if scenario.stage2.arrivals else {}
    return scenario.replace({"stage1.leave_probability": 1, **cross})


def _notes_on_the_file(draft: Draft) -> Iterator[str]:
    if kept := [key for key in KEPT if draft.is_kept(key)]:
        yield f"Kept as your file states them: {', '.join(kept)}. Remove a key to have it fitted."
    for entry in draft.changes:
        if entry.value is None:
            yield f"{entry.key} was removed, as in the log {entry.origin}."
    if "stage2" in draft.tables and 2 not in draft.log.stages:
        yield "The log has no stage 2. Your file's was kept, and is no part of the backtest."
