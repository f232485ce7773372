"""From a log of customers to every value of a scenario, before any backtest."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tandemq.fitting.request import (
    require_scale,
)
from tandemq.fitting.scenario import arrivals, groups, laws, routing, servers
from tandemq.fitting.scenario.entry import Entry, stated
from tandemq.fitting.scenario.visits import Visits, goes_straight_to_stage_2
from tandemq_core.logs import JourneyLog
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import InputError
from tandemq_core.support.progress import report
from tandemq_core.support.units import about

# What a user knows better than a log can show.
KEPT = (
    "stage1.servers",
    "stage1.buffer",
    "stage2.servers",
    "stage2.buffer",
    "stage2.min_group",
    "stage2.max_group",
    "stage2.max_wait",
    "stage2.delivery",
    "stage2.loss_probability",
)
_FEW = 30


@dataclass
class Draft:
    """A scenario in the making.

    `entries` hold the log's own value of each key, even where the user's file has the say.
    """

    log: JourneyLog
    tables: Mapping[str, Any]  # of the user's file
    seed: int
    entries: dict[str, Entry] = field(default_factory=dict)
    queued: dict[int, Visits] = field(default_factory=dict)
    turned_away: dict[int, Floats] = field(default_factory=dict)  # by stage, for each row
    staffing: dict[int, servers.Staffing] = field(default_factory=dict)
    pickups: groups.Groups | None = None
    period: float | None = None  # of the arrivals
    arrivals_misfit: bool = False
    notes: list[str] = field(default_factory=list)
    doubts: list[tuple[str, str]] = field(default_factory=list)  # each with its key

    def add(self, *entries: Entry) -> None:
        self.entries |= {entry.key: entry for entry in entries}

    def is_kept(self, key: str) -> bool:
        return key in KEPT and stated(self.tables, key) is not None

    def whole(self, key: str) -> int | None:
        """A count that the user's file states."""
        value = stated(self.tables, key)
        return value if isinstance(value, int) else None

    @property
    def changes(self) -> list[Entry]:
        """What goes into the scenario."""
        return [
            entry
            for key, entry in self.entries.items()
            if not self.is_kept(key) and (entry.value, stated(self.tables, key)) != (None, None)
        ]


def drafted(
    log: JourneyLog, tables: Mapping[str, Any], period: float | None, steady: bool, seed: int
) -> Draft:
    """Fit each part of a scenario to the log.

    `period` is that of arrivals and shifts. Without it the log tells, unless all is `steady`.
    """
    draft = Draft(log, tables, seed)
    _arrivals(draft, period, steady)
    for stage in log.stages:
        report("Fitting the stages", stage - 1, 2)
        visits = _routing(draft, stage)
        jobs = _single_service(draft, visits) if stage == 1 else _group_service(draft, visits)
        draft.add(laws.patience(f"stage{stage}.patience", visits, seed))
        shift_period = None if steady else period or jobs.period(draft.period, log.unit)
        _servers(draft, stage, jobs, shift_period)
        _remark(draft, stage, visits, jobs)
    return draft


def _arrivals(draft: Draft, period: float | None, steady: bool) -> None:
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
    return turned_away.queued


def _single_service(draft: Draft, visits: Visits) -> servers.Jobs:
    served = visits.only(visits.served)
    require_scale(draft.log.place, np.nan_to_num(served.ended - served.started))
    draft.add(
        laws.service("stage1.service", served.started, served.ended, visits.log_end, draft.seed)
    )
    return servers.Jobs.of(
        served.joined,
        served.started,
        served.ended,
        served.servers,
        visits.gave_up[visits.abandoned & (visits.waits > 0)],
        visits.tick,
    )


def _group_service(draft: Draft, visits: Visits) -> servers.Jobs:
    pickups = draft.pickups = groups.Groups.of(visits, draft.log.groups)
    if np.count_nonzero(pickups.done > pickups.picked) < 2:
        raise InputError(f"{draft.log.place}: a fit needs at least two groups that are done.")
    rule = groups.pickup_rule(pickups)
    draft.add(*groups.limits(pickups, rule))
    _within_stated_limits(draft)
    largest = draft.whole("stage2.max_group") or int(pickups.sizes.max())
    draft.add(laws.group_time(pickups, visits.log_end, largest, draft.log.reading, draft.seed))
    return servers.Jobs.of(
        pickups.ready(rule), pickups.picked, pickups.done, pickups.servers, np.empty(0), visits.tick
    )


def _within_stated_limits(draft: Draft) -> None:
    """min_group ≤ max_group ≤ buffer must hold between the user's values and the log's."""
    keys = ["stage2.min_group", "stage2.max_group", "stage2.buffer"]
    if keys[2] in draft.entries:  # a group that leaves as it fills was never seen to wait whole
        places = max(draft.entries[key].value for key in keys[1:])
        draft.add(draft.entries[keys[2]]._replace(value=places))
    bounds = [stated(draft.tables, key) for key in keys]
    bounds = [max(bound, default=None) if isinstance(bound, list) else bound for bound in bounds]
    for at, key in enumerate(keys):
        if key in draft.entries and not draft.is_kept(key):
            entry = draft.entries[key]
            value = max([entry.value, *(bound for bound in bounds[:at] if isinstance(bound, int))])
            value = min([value, *(bound for bound in bounds[at + 1 :] if isinstance(bound, int))])
            if value != entry.value:
                draft.add(Entry(key, value, f"{entry.value}, held to the limits that you state"))


def _servers(draft: Draft, stage: int, jobs: servers.Jobs, period: float | None) -> None:
    plan = servers.staffing(jobs, period, draft.log.unit, draft.entries["arrivals"].value)
    draft.staffing[stage] = plan
    if not plan.delays:
        origin = "the most in service at once; nobody waited for one, so there may be more"
    elif plan.orderly:
        origin = f"the number in service at {plan.delays:,} starts that had to wait"
        origin += "; where none had to, a lower bound" if isinstance(plan.table(), dict) else ""
    else:
        origin = f"the mean number available, from {plan.delays:,} starts that had to wait"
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
