"""Adds to the tally what continuous batching reports: requests' latencies, outputs and memory."""

import math
from typing import Any

from sim import events
from sim.events import Records
from sim.recording.tally import Tally, edge, row_at, row_of, slot_at
from tandemq_core.scenario.model import Scenario, ServiceLevels
from tandemq_core.support.jit import inlined, kernel


class Tokens:
    def __init__(self, scenario: Scenario, tally: Tally) -> None:
        levels = scenario.service_levels or ServiceLevels()
        self._limits = [math.inf if x is None else float(x) for x in (levels.ttft, levels.tpot)]
        self._sheets = tally.sheets

    def count(self, block: Records) -> None:
        _count(self._sheets.books, self._sheets.cells, block, *self._limits)


@kernel
def _count(books: Records, cells: Records, block: Records, ttft: float, tpot: float) -> None:
    for index in range(len(block)):
        event = block[index]
        if event.what == events.STEPS:
            _count_steps(books[0], cells, event)
        elif event.what == events.LAST_OUTPUT:
            _count_request(cells[row_at(books[0], event.arrived), event.kind], event, ttft, tpot)


@inlined
def _count_request(cell: Any, event: Any, ttft_limit: float, tpot_limit: float) -> None:
    ttft = event.since - event.arrived
    tpot = (event.time - event.since) / max(event.number - 1, 1)
    rounding = 1e-14 * event.time
    cell.ttft += ttft
    cell.tpot += tpot
    cell.with_tpot += event.number > 1
    cell.evicted += event.group > 0
    cell.good += ttft <= ttft_limit + rounding and tpot <= tpot_limit + rounding


@inlined
def _count_steps(books: Any, cells: Records, event: Any) -> None:
    """Steps that straddle the edge of a slot are shared out as if they were all alike."""
    if event.time < books.start or event.since >= books.end:
        return
    for slot in range(slot_at(books, max(event.since, books.start)), books.slots):
        opens, closes = edge(books, slot), min(edge(books, slot + 1), books.end)
        cell = cells[row_of(books, slot), event.kind]
        cell.held += event.arrived * (min(closes, event.time) - max(opens, event.since))
        cell.outputs += event.group * (_ended_before(event, closes) - _ended_before(event, opens))
        if closes > event.time or closes == books.end:
            return


@inlined
def _ended_before(event: Any, time: float) -> int:
    if time > event.time:
        return int(event.number)
    if time <= event.since:
        return 0
    return int(math.ceil(event.number * ((time - event.since) / (event.time - event.since))) - 1)
