"""The batches of a replication, from which the coefficients of control variates are learnt."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sim.plan import Plan, Slots, pieces
from tandemq_core.support.arrays import Floats, Indices

# A batch lasts this many autocorrelation times, if that takes no more than so many to a segment.
USUAL_LENGTH, SHORTEST_LENGTH, MOST_IN_A_SEGMENT = 6, 2, 8
FEWEST_CUSTOMERS, MOST_BATCHES, MOST_ROWS = 100, 128, 4096


class Batching(NamedTuple):
    """The tally is kept in `slots`, `split` times as fine as the plan's, and summed both ways."""

    slots: Slots
    split: int
    first_rows: Indices  # of each batch
    starts: Floats  # their times

    @staticmethod
    def of(plan: Plan) -> "Batching":
        least = FEWEST_CUSTOMERS / plan.workload.arrival_rate
        split = _split(plan, max(USUAL_LENGTH * plan.autocorrelation_time, least))
        slots = plan.slots
        if slots.segments == 1:  # the bins follow one another, and do not fold
            rows, times = np.arange(slots.bins), np.arange(slots.bins) * slots.width
            if plan.period:
                rows, times = rows[:1], times[:1]
        else:
            if plan.binned:
                slots = replace(slots, segments=slots.segments * split)
            elif split > 1:
                width = slots.width / split
                slots = Slots(width, segments=pieces(plan.horizon, width))
            cycles = pieces(pieces(plan.horizon, slots.width), slots.bins)
            segments = np.arange(slots.segments)
            rows = segments * slots.bins
            times = -(-segments * cycles // slots.segments) * slots.bins * slots.width
        shortest = max(SHORTEST_LENGTH * plan.autocorrelation_time, least)
        count = int(np.clip(plan.horizon / shortest, 1, min(len(rows), MOST_BATCHES)))
        firsts = np.arange(count) * len(rows) // count
        return Batching(slots, split, rows[firsts], plan.warmup + times[firsts])

    def coarse(self, cells: Floats, slots: Slots) -> Floats:
        """The tally's rows as the plan's `slots` would have them."""
        if self.split == 1:
            return cells
        by_segment = cells.reshape(-1, slots.bins, *cells.shape[1:])
        merged = np.add.reduceat(by_segment, np.arange(slots.segments) * self.split)
        return merged.reshape(-1, *cells.shape[1:])


def _split(plan: Plan, length: float) -> int:
    """Into how many parts of about `length` a segment is cut. With a period, into whole ones."""
    slots, period = plan.slots, plan.period
    if slots.segments == 1:
        return 1
    rows = slots.segments * slots.bins * len(plan.scenario.kinds)
    span = plan.horizon / slots.segments
    most = max(1, int(min(span / max(length, period or 0), MOST_IN_A_SEGMENT, MOST_ROWS / rows)))
    if period and not plan.binned:
        return max(n for n in range(1, most + 1) if not round(slots.width / period) % n)
    return most
