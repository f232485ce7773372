"""The keys of stage 2: when groups leave, who shares one, its time, and the way back."""

from dataclasses import replace

import numpy as np

from tandemq.fitting.scenario import classes, departures, groups, laws, servers, turnaround
from tandemq.fitting.scenario.departures import Timetable
from tandemq.fitting.scenario.draft import Draft
from tandemq.fitting.scenario.entry import Entry, stated
from tandemq.fitting.scenario.groups import Groups, PickupRule
from tandemq.fitting.scenario.visits import Visits
from tandemq_core.scenario.fits import WHOLE_SCENARIO
from tandemq_core.support.arrays import Flags, Floats, Indices
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option

_FEWEST = 30  # groups of a class, for limits of its own


def group_service(draft: Draft, visits: Visits) -> servers.Jobs:
    """Add the keys of stage 2 to the draft, and give the groups as their servers' jobs."""
    log = draft.log
    pickups = draft.pickups = Groups.of(visits, log.groups)
    if np.count_nonzero(pickups.done > pickups.picked) < 2:
        raise InputError(f"{log.place}: a fit needs at least two groups that are done.")
    kinds = _who_shares(draft, pickups)
    table = departures.timetable(pickups, log.unit)
    on_time = replace(pickups, picked=table.on_time(pickups.picked)) if table else pickups
    ready = _when_ready(draft, on_time, table, kinds)
    _times(draft, pickups, kinds, visits.log_end)
    if kinds is not None:
        waiting = on_time.joined[on_time.firsts], ready, on_time.picked
        draft.own += classes.priorities("stage2.priority", kinds, *waiting)
    elif (of_members := draft.kinds_of(pickups.rows)) is not None:
        waiting = on_time.joined, on_time.joined, np.repeat(on_time.picked, on_time.sizes)
        draft.own += classes.priorities("stage2.priority", of_members, *waiting)
    if table:
        draft.add(table.entry)
        if not pickups.servers.any():
            draft.doubts.append((WHOLE_SCENARIO, _unnamed()))
        ready = np.minimum(table.following(ready + table.slack), on_time.picked)
    way_back = turnaround.turnaround(on_time, ready, table, log.unit)
    draft.add(*filter(None, [way_back.entry]))
    if way_back.entry or not stated(draft.tables, turnaround.KEY):
        draft.doubts += [(turnaround.KEY, doubt) for doubt in way_back.doubts]
    jobs = servers.Jobs.of(
        ready, on_time.picked, way_back.free, pickups.servers, np.empty(0), visits.tick
    )
    return jobs.at_departures(ready, table.instants) if table else jobs


def _unnamed() -> str:
    return (
        "Groups leave by a timetable, and the log names no servers. So it hardly shows how many"
        " leave together, or how soon they are back. Name their column with"
        f" {option('server')}, or check stage2.max_group and set stage2.turnaround."
    )


def _who_shares(draft: Draft, pickups: Groups) -> Indices | None:
    """Each group's class, if groups do not mix them."""
    log = draft.log
    if not log.classes:
        doubts = classes.unused_column(pickups, log.unused)
        draft.doubts += [(WHOLE_SCENARIO, doubt) for doubt in doubts]
        return None
    kinds = classes.of_groups(pickups, log.classes.numbers)
    if kinds is None:
        draft.add(Entry("stage2.group_by", None, "groups mix the classes"))
    else:
        draft.add(Entry("stage2.group_by", "class", "no group mixes the classes"))
    return kinds


def _when_ready(
    draft: Draft, pickups: Groups, table: Timetable | None, kinds: Indices | None
) -> Floats:
    """Add the limits of a group, and give the time at which each was ready by them."""
    lines = np.zeros(len(pickups.sizes), np.int64) if kinds is None else kinds
    rule = departures.pickup_rule(pickups, table, lines) if table else groups.pickup_rule(pickups)
    draft.add(*groups.limits(pickups, rule))
    _within_stated_limits(draft)
    ready = pickups.ready(rule)
    if kinds is None:
        return ready
    for kind in np.flatnonzero(np.bincount(kinds) >= _FEWEST).tolist():
        own = pickups.only(kinds == kind)
        least = rule.min_group if table else groups.least_size(own, rule)
        if least != rule.min_group:
            draft.own.append((kind, Entry("stage2.min_group", least, "its own groups' size")))
            ready[kinds == kind] = own.ready(PickupRule(least, rule.max_wait))
        if own.shows_limit and least < own.sizes.max() < pickups.sizes.max():
            most = int(own.sizes.max())
            draft.own.append((kind, Entry("stage2.max_group", most, "its own largest group")))
    return ready


def _times(draft: Draft, pickups: Groups, kinds: Indices | None, log_end: float) -> None:
    largest = draft.whole("stage2.max_group") or int(pickups.sizes.max())

    def fit(rows: Flags) -> Entry:
        return laws.group_time(pickups.only(rows), log_end, largest, draft.log.reading, draft.seed)

    draft.add(common := fit(np.ones(len(pickups.sizes), bool)))
    if kinds is not None:
        times, known = pickups.done - pickups.picked, np.isfinite(pickups.done)
        totals, counts = (
            np.bincount(pickups.sizes[known], x, largest + 1) for x in (times[known], None)
        )
        means = (totals / np.maximum(counts, 1)).take(pickups.sizes, mode="clip")
        draft.own += classes.own_laws(
            common, kinds, times / np.where(means > 0, means, np.nan), fit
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
