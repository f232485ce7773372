"""One replication's event log, streamed in pieces."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from sim.engines import start_engine
from sim.events import Records
from sim.plan import Plan
from sim.recording.log import columns
from sim.recording.tally import Tally
from sim.running.audit import still_inside
from sim.running.replication import NO_EVENTS, observed_until, stops
from sim.running.watchdog import Watchdog
from tandemq_core.support.progress import report


def event_frames(plan: Plan, replication: int = 0) -> Iterator[pd.DataFrame]:
    """Every event from time 0 to the end of the horizon; then a row for each customer inside.

    After a replay's last arrival, the log goes on until its customers have left.
    """
    end = observed_until(plan, replication)
    engine = start_engine(plan, replication)
    tally = Tally(plan, end)
    watchdog = Watchdog(tally, plan.scenario)
    inside = NO_EVENTS
    for stop in stops(plan, engine, tally, plan.log_until):
        for block in engine.run(stop):
            tally.count(block)
            watchdog.check(block)
            inside = still_inside(np.concatenate([inside, block]))
            if len(frame := _frame(plan, block)):
                report("Writing events", min(block[-1]["time"], end), end)
                yield frame
    last = stop if math.isinf(plan.log_until) else plan.log_until
    yield _frame(plan, inside).assign(time=last, event="inside").astype({"event": "string"})


def _frame(plan: Plan, block: Records) -> pd.DataFrame:
    table = columns(plan, block)
    for name in ("customer", "group", "server"):
        table[name] = pd.arrays.IntegerArray(table[name].astype(np.int64), table[name] == 0)
    texts = [name for name in ("event", "class", "mode") if name in table]
    return pd.DataFrame(table).astype(dict.fromkeys(texts, "string"))
