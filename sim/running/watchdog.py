"""Stops a replication that is abandoned, out of time, eating memory, or getting nowhere."""

import math
import time

import numpy as np

from sim import events
from sim.events import Records
from sim.recording.tally import Tally
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.switching import circle_error
from tandemq_core.support import limits
from tandemq_core.support.errors import InputError, TooLargeError
from tandemq_core.support.units import with_unit
from tandemq_core.support.workers import stop_if_abandoned

CIRCLING = 8_000  # events in one instant, of no customer, that only a circle of switches makes


class OutOfTime(Exception):
    """The time limit passed in the middle of a replication."""


class Watchdog:
    """It is to `check` each block once the tally has counted it."""

    def __init__(self, tally: Tally, scenario: Scenario, deadline: float = math.inf) -> None:
        self.tally = tally
        self.scenario = scenario
        self.unit = scenario.time_unit
        self.deadline = deadline
        self.at_once = 0

    def check(self, block: Records) -> None:
        stop_if_abandoned()
        if time.time() > self.deadline:
            raise OutOfTime
        if not len(block):
            return
        if self.scenario.modes:
            self._require_no_circle(block[-CIRCLING:])
        books = self.tally.books
        now = block[-1]["time"]
        if books["inside"] > limits.CUSTOMERS_INSIDE:
            raise TooLargeError(
                f"At time {with_unit(now, self.unit)}, more than the limit of"
                f" {limits.CUSTOMERS_INSIDE:,} customers are"
                " inside: a queue keeps growing. Give its stage more servers, a patience or a"
                " buffer, or shorten the horizon."
            )
        self.at_once = self.at_once + len(block) if block[0]["time"] == now else 0
        allowed = limits.EVENTS_AT_ONCE + limits.EVENTS_PER_CUSTOMER * books["arrivals"]
        if self.tally.events > allowed + limits.STEPS_PER_CUSTOMER * books["arrivals"]:
            raise TooLargeError(
                f"The run makes no headway: its customers take over {limits.STEPS_PER_CUSTOMER:,}"
                " steps each. Look at their size and output, and at stage2.max_size."
            )
        is_repeating = self.tally.events > allowed and self.tally.moves > allowed
        if is_repeating or self.at_once > limits.EVENTS_AT_ONCE + 8 * books["inside"]:
            raise TooLargeError(
                f"The run makes no headway: by time {with_unit(now, self.unit)} it has had"
                f" {self.tally.events:,} events"
                f" for {books['arrivals']:,} customers. Something repeats in almost no time. Look"
                " at stage1.service with a low stage2.loss_probability, at stage1.retrial.delay,"
                " and at failures, shifts and the clocks of modes."
            )

    def _require_no_circle(self, last: Records) -> None:
        if len(last) < CIRCLING or last[0]["time"] < last[-1]["time"]:
            return
        entered = last["group"][last["what"] == events.ENTER_MODE]
        if 4 * len(entered) >= CIRCLING and (last["customer"] == events.NOBODY).all():
            circle = np.unique(entered[len(entered) // 2 :])
            raise InputError(circle_error([self.scenario.modes[mode].name for mode in circle]))

    def require_nobody_stranded(self) -> None:
        """Refuse a run that has ended where the modes would keep some customers for ever."""
        scenario, inside = self.scenario, self.tally.inside
        if not scenario.modes:
            return
        mode = int(self.tally.sheets.gauge_levels[: len(scenario.modes)].argmax())
        first = (events.ORBIT, events.QUEUE_1, events.SERVICE_1, events.BLOCKED)
        places = {
            1: (events.QUEUE_1, events.SERVICE_1, first[:1]),
            2: (events.BUFFER_2, events.BUSY_2, first),
        }
        for stage in scenario.stages:
            queue, service, before = places[stage]
            modes = scenario.modes_at(stage)
            if error := modes.stranded(mode, inside(queue), inside(service), inside(*before) > 0):
                raise InputError(error)
