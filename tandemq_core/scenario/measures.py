"""Every measure, declared once. Each engine computes them in its own way."""

import math
import re
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Literal, NamedTuple

from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.percentiles import TIMES, percentile_named, percentiles_among
from tandemq_core.scenario.tables import shown, suggestion
from tandemq_core.support.checks import nearest
from tandemq_core.support.errors import InputError

Unit = Literal["rate", "customers", "servers", "probability", "time", "money", "tokens"]


class Requirement(NamedTuple):
    """What a scenario must have for a measure to exist, and the sentence that says how."""

    is_met: Callable[[Scenario], object]
    remedy: str


_NOTHING = Requirement(lambda scenario: True, "")


class Measure(NamedTuple):
    """What a measure is. It exists only in the scenarios that have what it `requires`.

    Attributes:
        name: As users type it.
        symbol: The paper's, or empty.
        unit: The kind of quantity.
        meaning: For the table of all measures.
        label: What a sentence calls it.
        requires: What a scenario must have.
        by_class: Whether each class has it too.
        sign: 1 if more of it is better, and -1 if less is.
        stage: The stage whose queue it feels, if only one.
        flow: The rate of what it is a mean over.
        limit: For a service level, its key in [service_levels].
        counts: The ways of being lost that it counts against it.
        flattered_by: The ways of being lost that make it look better.
        tagged: Whether the solver follows a tagged customer for it.
        per_server: Whether it is a share of the servers' time on shift. Overtime can pass 1.
        rescales: Another measure, from which it differs only in its denominator.
        each: Lists the names, such as the modes', of which each has one: as in p_mode[off].
    """

    name: str
    symbol: str
    unit: Unit
    meaning: str
    label: str
    requires: Requirement = _NOTHING
    by_class: bool = True
    sign: int = -1
    stage: int | None = None
    flow: str = "arrival_rate"
    limit: str | None = None
    counts: tuple[str, ...] = ()
    flattered_by: tuple[str, ...] = ()
    tagged: bool = False
    each: Callable[[Scenario], Iterable[str]] | None = None
    per_server: bool = False
    rescales: str | None = None

    def of(self, entry: str) -> "Measure":
        """That of one of the names which `each` lists."""
        return self._replace(name=f"{self.name}[{entry}]", label=f"{self.label} [{entry}]")

    @property
    def is_loss(self) -> bool:
        """Whether it is a share of customers who are lost."""
        return bool(self.counts) and self.sign < 0

    @property
    def range(self) -> tuple[float, float]:
        """The least and the most that a value of its unit can be."""
        if self.unit == "money":
            return -math.inf, math.inf
        return 0.0, 1.0 if self.unit == "probability" and not self.per_server else math.inf

    def unit_label(self, time_unit: str | None) -> str:
        """The unit in words, for an axis."""
        time = time_unit or "unit of time"
        return {"rate": f"per {time}", "money": f"per {time}", "time": time}.get(
            self.unit, self.unit
        )


def _has(*stages: int) -> Requirement:
    tables = " and ".join(f"[stage{stage}]" for stage in stages)
    return Requirement(lambda scenario: set(stages) <= set(scenario.stages), f"Add {tables}.")


def _using(*keys: str) -> Requirement:
    return Requirement(
        lambda scenario: any(key in scenario.extensions() for key in keys),
        f"Set {' or '.join(keys)}.",
    )


def _mode_names(scenario: Scenario) -> list[str]:
    return [mode.name for mode in scenario.modes]


def _level(key: str) -> Requirement:
    return Requirement(
        lambda scenario: getattr(scenario.service_levels, key, None) is not None,
        f"Set its time limit, service_levels.{key}.",
    )


def may_be_lost_before(scenario: Scenario, stage: int) -> bool:
    """Whether some may be lost on their way to the stage's queue, whose own wait omits them."""
    first = scenario.stage(1)
    if first.buffer is not None or first.balking or any(mode.admit < 1 for mode in scenario.modes):
        return True
    gives_up = any(kind.patience1 for kind in scenario.kinds)
    return stage == 2 and (gives_up or scenario.stage(2).buffer is not None)


def _level_of_all(stage: int) -> Requirement:
    level = _level(f"stage{stage}_wait")
    return Requirement(
        lambda scenario: level.is_met(scenario) and may_be_lost_before(scenario, stage),
        f"{level.remedy} It exists only where some can be lost before that queue.",
    )


_PROFIT = Requirement(lambda scenario: scenario.prices, "Add a [profit] table.")
_MODES = Requirement(lambda scenario: scenario.modes, "Add [[modes]].")
_GROUPS = Requirement(
    lambda scenario: scenario.stage2 and not scenario.stage2.is_continuous,
    "Add [stage2], with a service that is not continuous.",
)
_CONTINUOUS = Requirement(
    lambda scenario: scenario.stage(2).is_continuous, 'Give stage2.service the kind "continuous".'
)
_TARGETS = Requirement(
    lambda scenario: _level("ttft").is_met(scenario) or _level("tpot").is_met(scenario),
    "Set a time limit: service_levels.ttft or service_levels.tpot.",
)
_LEAVES_SHORT = _using("stage2.max_wait", "stage2.max_size")._replace(
    is_met=lambda scenario: _GROUPS.is_met(scenario) and scenario.stage(2).leaves_short
)
_BLOCKING = _using("stage2.when_full")._replace(remedy='Set stage2.when_full = "block".')
P: Unit = "probability"
# The ways of being lost.
AT_STAGE_1 = ("p_abandon_1", "p_loss_full_1", "p_balk", "p_turned_away")
AT_STAGE_2 = ("p_abandon_2", "p_loss_full")
LOSSES = (*AT_STAGE_1, *AT_STAGE_2)

# fmt: off
MEASURES = (
    Measure("arrival_rate", "λ", "rate", "outside arrivals", "rate of arrivals", sign=1),
    Measure("stage1_waiting", "L_buf(1)", "customers", "mean number in queue 1",
            "number in queue 1", _has(1), stage=1),
    Measure("stage1_busy", "N_serv(1)", "servers", "mean busy servers at stage 1",
            "number of busy servers at stage 1", _has(1), stage=1),
    Measure("stage1_customers", "L(1)", "customers", "mean number at stage 1",
            "number at stage 1", _has(1), stage=1),
    Measure("stage2_waiting", "L_buf(2)", "customers", "mean number in buffer 2",
            "number in buffer 2", _has(2), stage=2),
    Measure("stage2_busy", "N_serv(2)", "servers", "mean busy servers at stage 2",
            "number of busy servers at stage 2", _has(2), by_class=False, stage=2),
    Measure("stage2_waiting_plus_busy", "L(2)", "customers", "waiting, plus groups in service",
            "number waiting, plus groups out", _GROUPS, by_class=False, stage=2),
    Measure("stage1_throughput", "μ_out(1)", "rate", "stage 1 completions, repeats too",
            "throughput of stage 1", _has(1), sign=1, stage=1),
    Measure("group_rate", "μ_out(2)", "rate", "groups completed",
            "rate of groups", _GROUPS, by_class=False, stage=2),
    Measure("stage2_offered_rate", "λ_in(2)", "rate", "attempts to enter stage 2",
            "flow offered to stage 2", _has(2), stage=2),
    Measure("stage2_accepted_rate", "λ_accepted(2)", "rate", "attempts that found a place",
            "flow accepted at stage 2", _has(2), sign=1, stage=2),
    Measure("pickup_rate", "μ_to-serv", "rate", "customers taken into groups",
            "flow into groups", _has(2), sign=1),
    Measure("group_size", "S_group", "customers", "mean size of a group",
            "mean group size", _GROUPS, by_class=False, sign=1, stage=2, flow="group_rate"),
    Measure("p_start_at_once", "P_to-serv(1)", P, "an arrival is served at once",
            "share starting at once", _has(1), sign=1),
    Measure("p_wait", "P_to-buf(1)", P, "an arrival joins queue 1",
            "share waiting for stage 1", _has(1)),
    Measure("p_reach_stage2", "P_to-second-stage", P, "accepted at stage 2",
            "share accepted at stage 2", _has(2), sign=1, counts=(*AT_STAGE_1, "p_loss_full")),
    Measure("p_loss_full", "P_loss-full-buffer", P, "lost at the full buffer 2",
            "share lost at the full buffer 2", _has(2), counts=("p_loss_full",)),
    Measure("p_abandon_1", "P_imp-loss(1)", P, "gave up in queue 1",
            "share giving up in queue 1", _has(1), counts=("p_abandon_1",)),
    Measure("p_abandon_2", "P_imp-loss(2)", P, "gave up in buffer 2",
            "share giving up in buffer 2", _has(2), counts=("p_abandon_2",)),
    Measure("p_abandon_2_accepted", "P_imp-loss-accepted(2)", P, "gave up, of those in buffer 2",
            "share of buffer 2 giving up", _has(2), counts=("p_abandon_2",)),
    Measure("p_loss_1", "P_loss(1)", P, "lost at stage 1",
            "share lost at stage 1", _has(1), counts=AT_STAGE_1),
    Measure("p_loss_2", "P_loss(2)", P, "lost at stage 2",
            "share lost at stage 2", _has(2), counts=AT_STAGE_2),
    Measure("p_loss", "P_loss", P, "lost anywhere", "share of customers lost", counts=LOSSES),
    Measure("profit", "E", "money", "revenue less costs",
            "profit", _PROFIT, by_class=False, sign=1),
    Measure("return_rate", "", "rate", "returns to stage 1", "flow back to stage 1", _has(1, 2)),
    Measure("stage1_wait", "", "time", "mean time in queue 1, per entry",
            "mean wait for stage 1", _has(1), stage=1, flattered_by=LOSSES),
    Measure("stage2_wait", "", "time", "mean time in buffer 2", "mean wait for stage 2",
            _has(2), stage=2, flow="stage2_accepted_rate", flattered_by=LOSSES),
    Measure("stage2_customers", "", "customers", "mean number at stage 2, groups too",
            "number at stage 2", _has(2), stage=2),
    Measure("time_in_system", "", "time", "mean time from arrival to any exit",
            "mean stay", flattered_by=LOSSES),
    Measure("time_to_done", "", "time", "mean time to a satisfied exit",
            "mean time until served", flattered_by=LOSSES, tagged=True),
    Measure("p_served_1_within", "", P, "entries served within the limit",
            "share starting stage 1", _level("stage1_wait"), sign=1, limit="stage1_wait",
            counts=("p_abandon_1",), flattered_by=AT_STAGE_1),
    Measure("p_picked_within", "", P, "picked up within the limit",
            "share picked up", _level("stage2_wait"), sign=1, limit="stage2_wait",
            counts=("p_abandon_2",), flattered_by=LOSSES),
    Measure("p_done_within", "", P, "left satisfied within the limit",
            "share served", _level("time_in_system"), sign=1, limit="time_in_system",
            counts=LOSSES, tagged=True),
    Measure("p_short_group", "", P, "a group is below min_group", "share of groups below min_group",
            _LEAVES_SHORT, by_class=False),
    Measure("stage1_blocked", "", "customers", "mean number blocked at stage 1",
            "mean number blocked at stage 1", _BLOCKING, stage=1),
    Measure("p_loss_full_1", "", P, "lost at the full queue 1",
            "share lost at the full queue 1", _using("stage1.buffer"), counts=("p_loss_full_1",)),
    Measure("p_balk", "", P, "left at the sight of queue 1",
            "share leaving at the sight of queue 1", _using("stage1.balking"), counts=("p_balk",)),
    Measure("orbit_customers", "", "customers", "mean number waiting to retry",
            "mean number waiting to retry", _using("stage1.retrial")),
    Measure("stage1_down", "", "servers", "mean servers of stage 1 in repair",
            "mean servers of stage 1 in repair", _using("stage1.failures"),
            by_class=False, stage=1),
    Measure("stage2_down", "", "servers", "mean servers of stage 2 in repair",
            "mean servers of stage 2 in repair", _using("stage2.failures"),
            by_class=False, stage=2),
    Measure("p_turned_away", "", P, "turned away by a mode", "share turned away", _MODES,
            counts=("p_turned_away",)),
    Measure("p_mode", "", P, "share of the time in a mode", "share of the time in the mode",
            _MODES, by_class=False, each=_mode_names),
    Measure("mode_rate", "", "rate", "entries to a mode", "rate of entries to the mode",
            _MODES, by_class=False, each=_mode_names),
    Measure("fleet_busy", "", "servers", "mean busy servers of a fleet's entry",
            "number of busy servers in the fleet", _using("stage1.fleet", "stage2.fleet"),
            by_class=False, each=lambda scenario: [pool.name for pool in scenario.fleet]),
    Measure("ttft", "", "time", "mean time from arrival to the first output",
            "mean time to first token", _CONTINUOUS, flow="pickup_rate", flattered_by=LOSSES),
    Measure("tpot", "", "time", "mean of a request's time between its outputs",
            "mean time per output token", _CONTINUOUS, stage=2, flow="pickup_rate",
            flattered_by=LOSSES),
    Measure("output_rate", "", "rate", "outputs made",
            "rate of output tokens", _CONTINUOUS, sign=1, stage=2),
    Measure("p_evicted", "", P, "evicted at least once", "share evicted", _CONTINUOUS, stage=2),
    Measure("memory_used", "", "tokens", "mean tokens held, for each server on shift",
            "memory used on a server", _CONTINUOUS, stage=2),
    Measure("p_good", "", P, "met the limits on ttft and tpot",
            "share meeting the latency targets", _TARGETS, sign=1, counts=LOSSES),
    Measure("goodput", "", "rate", "arrivals that met those limits", "goodput", _TARGETS, sign=1),
    Measure("stage1_utilisation", "", P, "busy servers of stage 1, over those on shift",
            "utilisation at stage 1", _has(1), by_class=False, stage=1, per_server=True,
            rescales="stage1_busy"),
    Measure("stage2_utilisation", "", P, "busy servers of stage 2, over those on shift",
            "utilisation at stage 2", _has(2), by_class=False, stage=2, per_server=True,
            rescales="stage2_busy"),
    Measure("p_all_served_1_within", "", P, "served within the limit, of the lost too",
            "share of all starting stage 1", _level_of_all(1), sign=1, limit="stage1_wait",
            counts=AT_STAGE_1, rescales="p_served_1_within"),
    Measure("p_all_picked_within", "", P, "picked up within the limit, of the lost too",
            "share of all picked up", _level_of_all(2), sign=1, limit="stage2_wait", counts=LOSSES,
            rescales="p_picked_within"),
)
# fmt: on
_BY_NAME = {measure.name: measure for measure in MEASURES}
DISTRIBUTIONS = {
    "stage1_waiting": "customers in queue 1",
    "stage2_waiting": "customers in buffer 2",
    "stage1_busy": "busy servers at stage 1",
    "stage2_busy": "busy servers at stage 2",
    "group_size": "customers in a group",
}


class ClassSplit(NamedTuple):
    """The parts of a name such as stage1_wait[gold]. Both of the last are empty without a class."""

    whole: str
    suffix: str  # "[gold]"
    class_name: str


def split_class(name: str) -> ClassSplit:
    """A measure's name, taken apart into that of the whole system's measure and the class."""
    whole, bracket, rest = name.partition("[")
    if whole in _BY_NAME and _BY_NAME[whole].each:
        return ClassSplit(name, "", "")
    return ClassSplit(whole, bracket + rest, rest[:-1])


def declaration(name: str) -> Measure | None:
    """The measure of the whole system that a name stands for, with or without a class."""
    if not (percentile := percentile_named(name)):
        whole, _, rest = name.partition("[")
        measure = _BY_NAME.get(whole)
        return measure.of(rest[:-1]) if measure and measure.each and rest else measure
    time = TIMES[percentile.time]
    return _BY_NAME[percentile.time]._replace(
        name=percentile.name,
        meaning=f"percentile {percentile.percent:.14g} of {time.meaning}",
        label=f"{_ordinal(percentile.percent)} percentile of the {time.label}",
        tagged=True,
    )


@lru_cache(maxsize=1024)
def declared(name: str) -> Measure:
    """The measure of this very name. Any other, such as P(group_size=4), is a probability."""
    known = declaration(name) or Measure(name, "", "probability", "", name)
    return known if known.name == name else known._replace(name=name, symbol="")


def needs_tagging(name: str) -> bool:
    """Whether the solver follows a tagged customer for it, and so may give it only by name."""
    return declared(str(name)).tagged


def _ordinal(number: float) -> str:
    digits = f"{number:.14g}"
    is_teen = digits[-2:-1] == "1"
    return digits + ("th" if is_teen else {"1": "st", "2": "nd", "3": "rd"}.get(digits[-1], "th"))


def measures_of(scenario: Scenario, asked: Iterable[str] = ()) -> tuple[Measure, ...]:
    """The scenario's measures: those of the whole system, then each class's, as `name[class]`.

    A percentile is one of them only if it is among the names `asked` for.
    """
    percentiles = filter(
        None, (declaration(percentile.name) for percentile in percentiles_among(asked))
    )
    whole: list[Measure] = []
    for measure in (*MEASURES, *percentiles):
        if measure.requires.is_met(scenario):
            whole += map(measure.of, measure.each(scenario)) if measure.each else [measure]
    by_class = [
        measure._replace(name=f"{measure.name}[{kind.name}]", symbol="")
        for kind in scenario.classes
        for measure in whole
        if measure.by_class
    ]
    return (*whole, *by_class)


def distributions_of(scenario: Scenario) -> list[str]:
    """The names of the scenario's distributions. Each is that of the measure that is its mean."""
    measures = {measure.name for measure in measures_of(scenario)}
    return [name for name in DISTRIBUTIONS if name in measures]


def require_measure(name: str, known: Iterable[str]) -> None:
    if name not in (known := list(known)):
        raise InputError(f"{shown(name)} is not a measure of this scenario. {_hint(name, known)}")


def remedy_for(name: str, known: Iterable[str]) -> str | None:
    """What a scenario with the `known` measures lacks for this one. None if it is no measure."""
    whole, of_class, _ = split_class(name)
    if not (measure := declaration(whole)):
        return None
    known = list(known)
    if measure.each:
        own = [other for other in known if other.startswith(whole.partition("[")[0] + "[")]
        return f"Choose from {', '.join(own)}." if own else measure.requires.remedy
    percentile = percentile_named(whole)
    if (percentile.time if percentile else whole) not in known:
        return measure.requires.remedy or None
    if not of_class:
        return None
    if not measure.by_class:
        return f"Only the whole system has {whole}, and no class does."
    if not any(split_class(other).suffix for other in known):
        return "Add [[classes]], with a class of that name."
    return None


def _hint(name: str, known: list[str]) -> str:
    if remedy := remedy_for(name, known):
        return remedy
    times = [time for time in TIMES if time in known]
    if parts := re.fullmatch(r"(.+)_[pP]([0-9.,]+)%?", name):
        time = None if declaration(parts[1]) and parts[1] not in times else nearest(parts[1], times)
        if time and (meant := f"{time}_p{parts[2].replace(',', '.').strip('.')}") != name:
            return f"Did you mean {meant}?"
        return f"Percentiles, such as time_to_done_p99, are those of {', '.join(times)}."
    return suggestion(name, known)
