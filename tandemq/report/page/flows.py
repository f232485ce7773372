"""A scenario as a diagram: its stages, queues and exits, with a result's flows and loads."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from tandemq.report.page.diagram import BOX_LETTERS, Box, Branch, Diagram, Link, Shape, Stage, gauge
from tandemq.report.words.amounts import amount
from tandemq.report.words.headlines import Estimates, human
from tandemq.report.words.labels import clipped, wrapped
from tandemq.report.words.modes import mode_lines
from tandemq.report.words.wording import Wording, capitalised
from tandemq.text.numbers import UNDEFINED, count, number, percent
from tandemq_core.scenario.capacity import state_shares
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.workload import Workload
from tandemq_core.support.estimate import Estimate
from tandemq_core.support.limits import UNLIMITED
from tandemq_core.support.units import days_of

MOST_ENTRIES = 4  # of a fleet, or lines of departures, in a box
_MEASURED = "Flows, queues and waits are means. Losses are shares of all the customers who arrive."
_DESCRIBED = (
    "A load is the work offered over the most that a stage can clear, before any customers give up."
)
_ROUTINGS = {
    "random": "chosen at random",
    "round_robin": "chosen in turn",
    "least": "the least full chosen",
}
_SWITCHES = "An arrow in a mode is a switch, and below it stand its condition and its clock."


def diagram(scenario: Scenario, say: Wording, estimates: Estimates | None = None) -> Diagram:
    """The diagram of a system. Without `estimates`, it shows what the settings alone tell."""
    flows = _Flows(scenario, say, estimates)
    shape = Shape(flows.inflow(), tuple(map(flows.stage, scenario.stages)), flows.modes())
    caption = say(_DESCRIBED if estimates is None else _MEASURED)
    return Diagram(shape, flows.values, f"{caption} {_SWITCHES}" if scenario.modes else caption)


@dataclass
class _Flows:
    """Each method makes a part of the shape, and fills its slots."""

    scenario: Scenario
    say: Wording
    estimates: Estimates | None
    values: dict[str, str] = field(default_factory=dict)

    def inflow(self) -> Link:
        label = self.say("customers arrive")
        if self.estimates is None or self.scenario.stage(2).arrivals:
            return self._link("inflow", self._set_rate(1), label)
        return self._link("inflow", self._estimate("arrival_rate"), label)

    def stage(self, stage: int) -> Stage:
        name = capitalised(self.say(f"stage {stage}"))
        return Stage(name, self._queue(stage), self._servers(stage), self._onward(stage))

    def _onward(self, stage: int) -> Link:
        if stage == 2:
            return self._link("outflow", self._estimate("pickup_rate"), "served")
        if not self.scenario.stage2:
            return self._link("outflow", self._estimate("stage1_throughput"), "served")
        if self.estimates is None and not (self.scenario.stage2.arrivals or self.scenario.classes):
            demand = Estimate(Workload.of(self.scenario).loads[-1].demand, error=0)
            rate = amount(demand, "rate", self.scenario.time_unit).value
            return self._link("onward", rate, "go on, if none are lost")
        if self.estimates is not None and self.scenario.stage2.arrivals:
            return self._link("onward", self._estimate("stage1_throughput"), "finish")
        return self._link("onward", self._estimate("stage2_offered_rate"), "go on")

    def _queue(self, stage: int) -> Box:
        places = self.scenario.stage(1).buffer if stage == 1 else self.scenario.stage(2).buffer
        title = "Queue, no limit" if places is None else f"Queue, {count(places, 'place')}"
        slots = [self._slot(f"queue{stage}", title)]
        if stage == 2 and (rule := _ROUTINGS.get(self.scenario.stage(2).routing)):
            slots += [
                self._slot("routed", self.say("one for each server", 2)),
                self._slot("routing", rule),
            ]
        slots += self._line(f"stage{stage}_waiting", "{} waiting")
        slots += self._line(f"stage{stage}_wait", "wait {}")
        return Box(tuple(slots), tuple(self._exits_1() if stage == 1 else self._exits_2()))

    def _exits_1(self) -> Iterator[Branch]:
        stage = self.scenario.stage(1)
        yield from self._turned_away()
        if stage.retrial:
            yield Branch(self._measure("orbit_customers"), "wait to retry", "orbit")
        if stage.buffer is not None and not (stage.retrial and stage.retrial.persistence == 1):
            yield Branch(self._measure("p_loss_full_1"), "lost: no room", "lost")
        if stage.balking:
            yield Branch(self._measure("p_balk"), "leave at the sight of it", "lost")
        if any(kind.patience1 for kind in self.scenario.kinds):
            yield Branch(self._measure("p_abandon_1"), "give up", "lost")

    def _turned_away(self) -> Iterator[Branch]:
        if any(mode.admit < 1 for mode in self.scenario.modes):
            yield Branch(self._measure("p_turned_away"), "turned away", "lost")

    def modes(self) -> tuple[Box, ...]:
        """A box for each: its name, its share of the time, what it sets, and its switches."""
        boxes = []
        for index, mode in enumerate(self.scenario.modes):
            slot = f"mode{index}"
            slots = [
                self._slot(slot, mode.name),
                *self._line(f"p_mode[{mode.name}]", "{} of the time"),
            ]
            for place, line in enumerate(mode_lines(mode, self.scenario, self.say)):
                slots.append(self._slot(f"{slot}_{place}", line))
            boxes.append(Box(tuple(slots), ()))
        return tuple(boxes)

    def _exits_2(self) -> Iterator[Branch]:
        scenario, stage = self.scenario, self.scenario.stage(2)
        if not scenario.stage1:
            yield from self._turned_away()
        if stage.arrivals:
            yield Branch(self._slot("cross", self._set_rate(2)), "come directly", "in")
        losing = [scenario.loss_probability(state) for state in scenario.all_states]
        refuses = stage.buffer and stage.when_full == "refuse"
        if stage.buffer and (stage.arrivals or (refuses and max(losing) > 0)):
            yield Branch(self._measure("p_loss_full"), "lost: no room", "lost")
        if refuses and scenario.stage1 and min(losing) < 1:
            yield Branch(self._measure("return_rate"), "sent back when it is full", "back")
        if any(kind.patience2 for kind in scenario.kinds):
            yield Branch(self._measure("p_abandon_2"), "give up", "lost")

    def _servers(self, stage: int) -> Box:
        scenario = self.scenario
        fewest, most = scenario.fewest_servers(stage), scenario.most_servers(stage)
        crew = count(most, "server") if fewest == most else f"{fewest:,} to {most:,} servers"
        slots = [self._slot(f"servers{stage}", self.say(crew, stage)), self._load(stage)]
        slots += self._fleet(stage)
        if stage == 2:
            slots += self._groups()
        elif scenario.stage(2).when_full == "block":
            slots += self._line("stage1_blocked", "{} blocked", "blocked if no room")
        if scenario.stage(stage).failures:
            slots += self._line(f"stage{stage}_down", "{} in repair", "may break down")
        return Box(tuple(slots), tuple(self._leavers() if stage == 1 else ()), f"gauge{stage}")

    def _fleet(self, stage: int) -> Iterator[str]:
        fleet = self.scenario.stage(stage).fleet
        for place, pool in enumerate(fleet[:MOST_ENTRIES]):
            servers = " to ".join(dict.fromkeys(f"{end:,}" for end in (pool.fewest, pool.most)))
            yield self._slot(f"pool{stage}_{place}", f"{servers} × {pool.name}")
            yield from self._line(f"fleet_busy[{pool.name}]", "{} of them busy")
        if others := len(fleet[MOST_ENTRIES:]):
            yield self._slot(f"pools{stage}", f"and {count(others, 'other kind')}")

    def _departures(self) -> list[str]:
        departures = self.scenario.stage(2).departures or ()
        if isinstance(departures, tuple):
            lines = wrapped(f"leaves {', '.join(departures)}", BOX_LETTERS) if departures else []
            if len(lines) > MOST_ENTRIES:
                lines = [count(len(departures), "departure")]
        else:
            gap = amount(Estimate(departures.every, error=0), "time", self.scenario.time_unit)
            lines = [f"leaves every {gap.value}"]
            if window := departures.window:
                lines.append(f"{window[0]} to {days_of(window[1] or '24:00')[1]}")
        return [self._slot(f"departures{place}", line) for place, line in enumerate(lines)]

    def _load(self, stage: int) -> str:
        slot, name = f"load{stage}", f"stage{stage}_busy"
        if self.estimates is None:
            (load,) = (load for load in Workload.of(self.scenario).loads if load.stage == stage)
            share, words = Estimate(load.ratio, error=0), "load {}"
        else:
            on_shift = self.scenario.most_servers(stage)
            if name not in self.estimates or self.scenario.fewest_servers(stage) != on_shift:
                return self._slot(slot, self._estimate(name) and f"{self._estimate(name)} busy")
            share, words = _divided(self.estimates[name], on_shift), "{} busy"
        if share.value is not None and math.isfinite(share.value):
            self.values[f"gauge{stage}"] = gauge(share.value)
        return self._slot(slot, words.format(amount(share, "probability", None).value))

    def _steps(self) -> list[str]:
        stage = self.scenario.stage(2)
        limits = {
            "max_group": "{} seats",
            "max_size": "{} tokens a step",
            "memory": "holds {} tokens",
        }
        slots = [self._slot("sizes", "continuous batching")]
        for key, words in limits.items():
            if limit := getattr(stage, key):
                slots.append(self._slot(key, words.format(f"{limit:,.0f}")))
        return slots

    def _groups(self) -> list[str]:
        stage = self.scenario.stage(2)
        if stage.is_continuous:
            return self._steps()
        possible, needed = self.scenario.group_sizes, self.scenario.min_groups
        least, most = possible[0], possible[-1] if possible[-1] < UNLIMITED else None
        may_leave_short = stage.leaves_short
        if may_leave_short:
            sizes = f"up to {most}" if most else "any number"
        else:
            sizes = (
                f"{least} or more" if not most else f"{least} to {most}".removeprefix(f"{most} to ")
            )
        slots = [self._slot("sizes", self.say(f"{sizes} per group"))]
        slots += self._line("group_size", "{} on average")
        if stage.group_by:
            slots.append(self._slot("group_by", self.say("one class per group")))
        slots += self._departures()
        if stage.max_size:
            slots.append(self._slot("max_size", f"total size ≤ {number(stage.max_size)}"))
        if may_leave_short and max(needed) > 1:
            ends = dict.fromkeys(map(str, (min(needed), max(needed))))
            slots.append(self._slot("min_group", f"waits for {' to '.join(ends)}"))
        if stage.max_wait is not None:
            wait = amount(Estimate(stage.max_wait, error=0), "time", self.scenario.time_unit)
            slots.append(self._slot("max_wait", f"timer {wait.value}"))
        return slots

    def _leavers(self) -> Iterator[Branch]:
        scenario = self.scenario
        chances = {
            scenario.leave_probability(kind, state)
            for kind in scenario.kinds
            for state in scenario.all_states
        }
        if scenario.stage2 and max(chances):
            ends = dict.fromkeys(percent(end(chances), 3) for end in (min, max))
            yield Branch(
                self._slot("leavers", " to ".join(ends)), "of them leave here, served", "served"
            )

    def _set_rate(self, stage: int) -> str:
        scenario = self.scenario
        factor = np.dot(state_shares(scenario), [state.arrival_factor for state in scenario.states])
        rate = Estimate(float(factor * scenario.sources[stage].mean_rate), error=0)
        return amount(rate, "rate", scenario.time_unit).value

    def _estimate(self, name: str) -> str:
        if self.estimates is None or name not in self.estimates:
            return ""
        return human(name, self.estimates[name], self.scenario).value

    def _slot(self, slot: str, text: str) -> str:
        self.values[slot] = clipped(text, BOX_LETTERS)
        return slot

    def _measure(self, name: str) -> str:
        return self._slot(name, self._estimate(name))

    def _line(self, name: str, words: str, otherwise: str = "") -> list[str]:
        if estimate := self._estimate(name):
            return [self._slot(name, "" if estimate == UNDEFINED else words.format(estimate))]
        return [self._slot(name, otherwise)] if otherwise else []

    def _link(self, slot: str, rate: str, label: str) -> Link:
        value, _, unit = rate.partition(" per ")
        self.values |= {slot: value, f"{slot}_unit": unit and f"per {unit}"}
        return Link(slot, label)


def _divided(estimate: Estimate, by: float) -> Estimate:
    parts = (estimate.value, estimate.low, estimate.high, estimate.error)
    value, low, high, error = (None if part is None else part / by for part in parts)
    return Estimate(value, low, high, error=error)
