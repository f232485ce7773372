"""From a log of customers to every value of a scenario, before any backtest."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tandemq.fitting.arrivals.incidents import without_incidents
from tandemq.fitting.arrivals.profile import days_in
from tandemq.fitting.request import require_scale
from tandemq.fitting.scenario import arrivals, classes, laws, routing, servers
from tandemq.fitting.scenario.cycles import day_in
from tandemq.fitting.scenario.draft import Draft
from tandemq.fitting.scenario.entry import Entry
from tandemq.fitting.scenario.group_service import group_service
from tandemq.fitting.scenario.groups import Groups
from tandemq.fitting.scenario.service_factor import service_factor
from tandemq.fitting.scenario.visits import Visits, goes_straight_to_stage_2
from tandemq_core.logs import JourneyLog
from tandemq_core.support.arrays import Flags
from tandemq_core.support.errors import InputError
from tandemq_core.support.progress import report
from tandemq_core.support.units import about

_FEW = 30


def drafted(
    log: JourneyLog,
    tables: Mapping[str, Any],
    period: float | None,
    steady: bool,
    keep_incidents: bool,
    seed: int,
) -> Draft:
    """Fit each part of a scenario to the log.

    `period` is that of arrivals and shifts. Without it the log tells, unless all is `steady`.
    """
    draft = Draft(log, tables, seed)
    _arrivals(draft, period, steady, keep_incidents)
    for stage in log.stages:
        report("Fitting the stages", stage - 1, 2)
        visits = _routing(draft, stage)
        jobs = (
            _single_service(draft, visits, steady) if stage == 1 else group_service(draft, visits)
        )
        _patience(draft, stage, visits)
        shift_period = None if steady else period or jobs.period(draft.period, log.unit)
        _servers(draft, stage, jobs, shift_period)
        _remark(draft, stage, visits, jobs)
    if log.classes:
        draft.add(*classes.entries(log.classes, draft.own, tables.get("classes")))
        draft.notes += classes.rare_names(log.classes)
    return draft


def routed(log: JourneyLog, tables: Mapping[str, Any]) -> Draft:
    """A draft that only knows who queued where, and in which groups: all that a backtest needs."""
    draft = Draft(log, tables, 0)
    for stage in log.stages:
        _routing(draft, stage)
    draft.pickups = Groups.of(draft.queued[2], log.groups) if 2 in log.stages else None
    return draft


def _arrivals(draft: Draft, period: float | None, steady: bool, keep_incidents: bool) -> None:
    log = draft.log
    direct = goes_straight_to_stage_2(log) & (len(log.stages) == 2)
    for key, rows in (("arrivals", ~direct), ("stage2.arrivals", direct)):
        times = log.times["arrived"][rows]
        if key != "arrivals" and len(np.unique(times)) < 3:
            continue
        if len(np.unique(times)) < 3:
            raise InputError(f"{log.place}: a fit needs arrivals at three different times or more.")
        stream = arrivals.arrival_log(log, times)
        require_scale(log.place, stream.gaps)
        cycle = None if steady else period or arrivals.period(stream)
        if cycle and not keep_incidents:
            stream = without_incidents(stream, cycle)
            draft.notes += stream.notes
        fit = arrivals.fitted(stream, cycle, draft.seed)
        origin = f"{len(times):,} arrivals in {about(float(np.ptp(times)), log.unit)}"
        draft.add(Entry(key, fit.fitted, f"{origin}, as {fit.chosen.name}", fit.sampling_error))
        draft.arrivals_misfit |= bool(fit.warnings)
        draft.doubts += [(key, doubt) for doubt in fit.warnings]
        draft.period = draft.period or cycle
    if direct.any():
        draft.notes.append(
            f"{direct.sum():,} customers were picked up without a service at stage 1, and were "
            "taken to come straight to stage 2."
        )


def _routing(draft: Draft, stage: int) -> Visits:
    log = draft.log
    visits, buffer = Visits.to_stage(log, stage), draft.whole(f"stage{stage}.buffer")
    if stage == log.stages[0]:
        turned_away = routing.on_arrival(visits, stage, buffer, "gave_up" in log.columns)
    else:
        turned_away = routing.after_stage_1(
            visits, buffer, goes_straight_to_stage_2(log)[visits.rows]
        )
    draft.add(*turned_away.entries)
    draft.notes += turned_away.notes
    draft.doubts += [(f"stage{stage}.patience", doubt) for doubt in turned_away.doubts]
    draft.queued[stage] = turned_away.queued
    draft.turned_away[stage] = np.zeros(len(log.servers))
    draft.turned_away[stage][visits.rows] = turned_away.turned_away
    if stage != log.stages[0] and (kinds := draft.kinds_of(visits.rows)) is not None:
        chose = (draft.turned_away[stage][visits.rows] == 0) & np.isfinite(
            log.times["finished"][visits.rows]
        )
        left = ~np.isin(visits.rows, turned_away.queued.rows)
        draft.own += classes.own_shares("stage1.leave_probability", kinds[chose], left[chose])
    return turned_away.queued


def _patience(draft: Draft, stage: int, visits: Visits) -> None:
    def fit(rows: Flags) -> Entry:
        return laws.patience(f"stage{stage}.patience", visits.only(rows), draft.seed)

    draft.add(common := fit(np.ones(len(visits.rows), bool)))
    if (kinds := draft.kinds_of(visits.rows)) is not None:
        draft.own += classes.own_patience(common, kinds, visits.waits, visits.abandoned, fit)


def _single_service(draft: Draft, visits: Visits, steady: bool) -> servers.Jobs:
    served = visits.only(visits.served)
    lengths, kinds = served.ended - served.started, draft.kinds_of(served.rows)
    require_scale(draft.log.place, np.nan_to_num(lengths))
    entry, factors = service_factor(served.started, lengths, None if steady else _day(draft))
    draft.add(entry)

    def fit(rows: Flags) -> Entry:
        times = served.started[rows], served.ended[rows]
        return laws.service("stage1.service", *times, visits.log_end, draft.seed, factors[rows])

    draft.add(common := fit(np.ones(len(lengths), bool)))
    if kinds is not None:
        draft.own += classes.own_laws(common, kinds, lengths / factors, fit)
        waiting = served.joined, served.joined, served.started
        draft.own += classes.priorities("stage1.priority", kinds, *waiting)
    return servers.Jobs.of(
        served.joined,
        served.started,
        served.ended,
        served.servers,
        visits.gave_up[visits.abandoned & (visits.waits > 0)],
        visits.tick,
    )


def _day(draft: Draft) -> float | None:
    """The period of the arrivals, or a day of their week; or else a day by the log's clock."""
    if draft.period:
        return draft.period / (days_in(draft.period, draft.log.unit) or 1)
    return day_in(draft.log.unit) if draft.log.dated else None


def _servers(draft: Draft, stage: int, jobs: servers.Jobs, period: float | None) -> None:
    plan = servers.staffing(jobs, period, draft.log.unit, draft.entries["arrivals"].value)
    draft.staffing[stage], draft.together[stage] = plan, int(jobs.at_work.max())
    if not plan.delays:
        origin = "the most at work together; nobody waited for one, so there may be more"
    elif plan.orderly:
        origin = f"the number in service at {plan.delays:,} starts that had to wait"
        origin += "; where none had to, a lower bound" if isinstance(plan.table(), dict) else ""
    else:
        origin = f"the effective number, from {plan.delays:,} starts that had to wait"
    draft.add(Entry(f"stage{stage}.servers", plan.table(), origin))


def _remark(draft: Draft, stage: int, visits: Visits, jobs: servers.Jobs) -> None:
    nameless = int((jobs.servers == 0).sum())
    if 0 < nameless < len(jobs.servers):
        draft.notes.append(
            f"{nameless:,} of {len(jobs.servers):,} services at stage {stage} name no server. "
            "They were kept, each as the work of a server of its own."
        )
    if jobs.overlaps:
        draft.notes.append(
            f"In {jobs.overlaps:,} services at stage {stage}, the server overlaps itself: it "
            "starts before its last service has ended. They were kept."
        )
    if unfinished := int((np.isnan(visits.ended) & ~visits.abandoned).sum()):
        draft.notes.append(
            f"Still at stage {stage} when the log ends, or without an end there: {unfinished:,}. "
            "They were taken as censored, and not as lost."
        )
    for key, count, what in (
        ("service", len(jobs.started), "services"),
        ("patience", int(visits.abandoned.sum()), "customers who give up"),
    ):
        if 0 < count < _FEW:
            doubt = f"Stage {stage} has too few {what} to tell one law from another: {count}."
            draft.doubts.append((f"stage{stage}.{key}", doubt))
