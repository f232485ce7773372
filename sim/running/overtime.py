"""How much of a stage's work is overtime: a server that goes off shift first finishes its job."""

import numpy as np

from sim import events
from sim.engines import start_engine
from sim.events import PLACE_AFTER
from sim.plan import Plan
from sim.running.replication import observed_until
from tandemq_core.support.arrays import Floats
from tandemq_core.support.workers import stop_if_abandoned

_BUSY = {1: events.SERVICE_1, 2: events.BUSY_2}
_STAFF = {1: events.STAFF_1, 2: events.STAFF_2}


def server_times(plan: Plan, replication: int, stage: int) -> Floats:
    """The server time that is on shift, that is busy on shift, and that is overtime.

    At any instant, those in overtime are the busy servers beyond the number on shift.
    """
    until = observed_until(plan, replication)
    own = plan.scenario.stage(stage)
    time, busy, on_shift = 0.0, 0, own.constant_servers
    totals = np.zeros(3)
    for block in start_engine(plan, replication).run(until):
        stop_if_abandoned()
        starts = PLACE_AFTER[block["what"]] == _BUSY[stage]
        ends = PLACE_AFTER[block["before"]] == _BUSY[stage]
        restaffs = block["what"] == _STAFF[stage]
        # Each of these has the value before the block, and then that after each event.
        times = np.append(time, block["time"])
        working = np.append(busy, starts.astype(int) - ends).cumsum()
        staff = np.append(on_shift, block["number"][restaffs])[np.append(0, restaffs.cumsum())]
        totals += _counts(working, staff)[:, :-1] @ np.diff(times.clip(plan.warmup, until))
        time, busy, on_shift = times[-1], working[-1], staff[-1]
    return np.asarray(totals + _counts(busy, on_shift) * max(until - max(time, plan.warmup), 0))


def _counts(busy: Floats | float, on_shift: Floats | float) -> Floats:
    return np.array([on_shift, np.minimum(busy, on_shift), np.maximum(busy - on_shift, 0)], float)
