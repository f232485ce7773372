"""Checks of one replication that need no exact value, and so can raise no false alarm."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, zip_longest
from typing import Any

import numpy as np

from sim import events
from sim.engines import start_engine
from sim.events import EVENT, MOVING, NOBODY, OUTSIDE, PLACE_AFTER, TYPES, Records
from sim.plan import Plan, Slots
from sim.recording.tally import Tally
from sim.running.watchdog import Watchdog
from sim.statistics.formulas import formulas
from tandemq_core.support.units import with_unit

ROUNDING = 1e-9


def engine_difference(plan: Plan, until: float) -> tuple[int, str | None]:
    """How many events both engines give alike before `until`, and the first that differs."""
    runs = (
        chain.from_iterable(block.tolist() for block in _blocks(replace(plan, engine=name), until))
        for name in ("simpy", "compiled")
    )
    alike = 0
    for simpy, compiled in zip_longest(*runs):
        if simpy != compiled:
            unit = plan.scenario.time_unit
            return alike, f"SimPy has {_said(simpy, unit)}, and its twin {_said(compiled, unit)}."
        alike += 1
    return alike, None


def _said(row: tuple[Any, ...] | None, unit: str | None) -> str:
    if row is None:
        return "no more events"
    event = np.array(row, EVENT)
    kind = TYPES[int(event["what"])]
    whose = f" of customer {int(event['customer']) + 1}" if event["customer"] != NOBODY else ""
    when = with_unit(float(event["time"]), unit, ".12g")
    return f"{kind.name or 'a change'}{whose} at stage {kind.stage}, at {when}"


def _blocks(plan: Plan, until: float, tally: Tally | None = None) -> Iterator[Records]:
    tally = tally or _tally(plan, until)
    watchdog = Watchdog(tally, plan.scenario)
    for block in start_engine(plan, 0).run(until):
        tally.count(block)
        watchdog.check(block)
        yield block


def _tally(plan: Plan, until: float) -> Tally:
    return Tally(replace(plan, warmup=0.0, horizon=until), until, Slots(until))


def imbalances(plan: Plan, until: float) -> tuple[int, list[str]]:
    """The customers of one path, and the laws of conservation that its measures break.

    On a path, Little's law says that the area under a number is the sum of its customers' times.
    Those who are still inside at the end have their time so far added, from their last events.
    """
    tally = _tally(plan, until)
    inside = np.empty(0, EVENT)
    for block in _blocks(plan, until, tally):
        inside = still_inside(np.concatenate([inside, block]))
    tally.count(inside[:0], until)
    table = formulas(plan.scenario, bool(plan.pickup_rule))
    tops, bottoms = (
        dict(zip(table.names, sums.sum(axis=0), strict=True)) for sums in table.apply(tally.cells)
    )
    broken = ["a customer is in no place"] if (PLACE_AFTER[inside["what"]] == MOVING).any() else []
    suffixes = ["", *plan.scenario.class_suffixes]
    for kind, suffix in enumerate(suffixes, -1):
        own = inside[inside["kind"] == kind] if suffix else inside
        cells = tally.sheets.cells[:, kind] if suffix else tally.sheets.cells
        for law, one, other in _balances(tops, bottoms, suffix, own, until, cells):
            if not math.isclose(one, other, rel_tol=ROUNDING, abs_tol=ROUNDING * until):
                broken.append(f"{law}{suffix}, with {one:.10g} against {other:.10g}")
    return tally.observed_arrivals, broken


def _balances(
    tops: dict[str, float],
    bottoms: dict[str, float],
    suffix: str,
    inside: Records,
    end: float,
    cells: Records,
) -> Iterator[tuple[str, float, float]]:
    """Each law with its two sides, from the numerators and denominators of the measures.

    No measure tells the waits of those who were evicted, so the tally's `cells` do.
    """

    def total(*names: str) -> float:
        return sum(tops.get(name + suffix, 0.0) for name in names)

    for stage, place in (1, events.QUEUE_1), (2, events.BUFFER_2):
        waiting = inside[PLACE_AFTER[inside["what"]] == place]
        waits = total(f"stage{stage}_wait") + float((end - waiting["time"]).sum())
        waits += float(cells["waited"][..., events.RESUME].sum()) if stage == 2 else 0
        yield f"Little's law for stage{stage}_wait", total(f"stage{stage}_waiting"), waits
    in_buffer = np.count_nonzero(inside["what"] == events.JOIN_2)
    leaving = total("pickup_rate", "p_abandon_2") + in_buffer
    yield "the flows through buffer 2", total("stage2_accepted_rate"), leaving
    stays = total("time_in_system") + float((end - inside["arrived"]).sum())
    present = total("stage1_customers", "stage2_customers", "orbit_customers")
    yield "Little's law for time_in_system", present, stays
    fates = total("p_loss") + bottoms[f"time_to_done{suffix}"] + len(inside)
    yield "the flows through the system", total("arrival_rate"), fates
    yield "the sum of the losses", total("p_loss"), total("p_loss_1", "p_loss_2")


def still_inside(block: Records) -> Records:
    """Each customer's last event, unless that was its exit."""
    latest = block[block["customer"] != NOBODY][::-1]
    last = latest[np.unique(latest["customer"], return_index=True)[1]]
    return np.asarray(last[PLACE_AFTER[last["what"]] != OUTSIDE])
