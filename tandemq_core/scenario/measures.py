"""Every measure, declared once. Each engine computes them in its own way."""

import re
from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.percentiles import TIMES, percentile_named, percentiles_among
from tandemq_core.scenario.tables import shown, suggestion
from tandemq_core.support.checks import nearest
from tandemq_core.support.errors import InputError

Unit = Literal["rate", "customers", "servers", "probability", "time", "money"]


class Requirement(NamedTuple):
    """What a scenario must have for a measure to exist, and the sentence that says how."""

    is_met: Callable[[Scenario], object]
    remedy: str


_HIGHER_IS_BETTER = (
    "profit", "p_start_at_once", "p_reach_stage2", "p_served_1_within", "p_picked_within",
    "p_done_within", "arrival_rate", "stage1_throughput", "stage2_accepted_rate", "pickup_rate",
    "group_size",
)  # fmt: skip
_NOTHING = Requirement(lambda scenario: True, "")


class Measure(NamedTuple):
    """A measure exists only in the scenarios that have what it `requires`.

    `symbol` is the paper's, or empty. With `by_class`, each class has it too.
    """

    name: str
    symbol: str
    unit: Unit
    meaning: str
    by_class: bool = True
    requires: Requirement = _NOTHING

    @property
    def sign(self) -> int:
        """1 if more of it is better, and -1 if less is."""
        return 1 if self.name.partition("[")[0] in _HIGHER_IS_BETTER else -1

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


def _level(key: str) -> Requirement:
    return Requirement(
        lambda scenario: getattr(scenario.service_levels, key, None) is not None,
        f"Set its time limit, service_levels.{key}.",
    )


_PROFIT = Requirement(lambda scenario: scenario.profit, "Add a [profit] table.")
_BLOCKING = _using("stage2.when_full")._replace(remedy='Set stage2.when_full = "block".')
P: Unit = "probability"

# fmt: off
MEASURES = (
    Measure("arrival_rate", "λ", "rate", "outside arrivals"),
    Measure("stage1_waiting", "L_buf(1)", "customers", "mean number in queue 1", True, _has(1)),
    Measure("stage1_busy", "N_serv(1)", "servers", "mean busy servers at stage 1", True, _has(1)),
    Measure("stage1_customers", "L(1)", "customers", "mean number at stage 1", True, _has(1)),
    Measure("stage2_waiting", "L_buf(2)", "customers", "mean number in buffer 2", True, _has(2)),
    Measure("stage2_busy", "N_serv(2)", "servers", "mean busy servers at stage 2", False, _has(2)),
    Measure("stage2_waiting_plus_busy", "L(2)", "customers", "waiting, plus groups in service",
            False, _has(2)),
    Measure("stage1_throughput", "μ_out(1)", "rate", "stage 1 completions, repeats too",
            True, _has(1)),
    Measure("group_rate", "μ_out(2)", "rate", "groups completed", False, _has(2)),
    Measure("stage2_offered_rate", "λ_in(2)", "rate", "attempts to enter stage 2", True, _has(2)),
    Measure("stage2_accepted_rate", "λ_accepted(2)", "rate", "attempts that found a place",
            True, _has(2)),
    Measure("pickup_rate", "μ_to-serv", "rate", "customers taken into groups", True, _has(2)),
    Measure("group_size", "S_group", "customers", "mean size of a group", False, _has(2)),
    Measure("p_start_at_once", "P_to-serv(1)", P, "an arrival is served at once", True, _has(1)),
    Measure("p_wait", "P_to-buf(1)", P, "an arrival joins queue 1", True, _has(1)),
    Measure("p_reach_stage2", "P_to-second-stage", P, "accepted at stage 2", True, _has(2)),
    Measure("p_loss_full", "P_loss-full-buffer", P, "lost at the full buffer 2", True, _has(2)),
    Measure("p_abandon_1", "P_imp-loss(1)", P, "gave up in queue 1", True, _has(1)),
    Measure("p_abandon_2", "P_imp-loss(2)", P, "gave up in buffer 2", True, _has(2)),
    Measure("p_abandon_2_accepted", "P_imp-loss-accepted(2)", P, "gave up, of those in buffer 2",
            True, _has(2)),
    Measure("p_loss_1", "P_loss(1)", P, "lost at stage 1", True, _has(1)),
    Measure("p_loss_2", "P_loss(2)", P, "lost at stage 2", True, _has(2)),
    Measure("p_loss", "P_loss", P, "lost anywhere"),
    Measure("profit", "E", "money", "revenue less costs", False, _PROFIT),
    Measure("return_rate", "", "rate", "returns to stage 1", True, _has(1, 2)),
    Measure("stage1_wait", "", "time", "mean time in queue 1, per entry", True, _has(1)),
    Measure("stage2_wait", "", "time", "mean time in buffer 2", True, _has(2)),
    Measure("stage2_customers", "", "customers", "mean number at stage 2, groups too",
            True, _has(2)),
    Measure("time_in_system", "", "time", "mean time from arrival to any exit"),
    Measure("time_to_done", "", "time", "mean time to a satisfied exit"),
    Measure("p_served_1_within", "", P, "entries served within the limit", True,
            _level("stage1_wait")),
    Measure("p_picked_within", "", P, "picked up within the limit", True, _level("stage2_wait")),
    Measure("p_done_within", "", P, "left satisfied within the limit", True,
            _level("time_in_system")),
    Measure("p_short_group", "", P, "a group is below min_group", False,
            _using("stage2.max_wait", "stage2.max_size")),
    Measure("stage1_blocked", "", "customers", "mean number blocked at stage 1", True,
            _BLOCKING),
    Measure("p_loss_full_1", "", P, "lost at the full queue 1", True, _using("stage1.buffer")),
    Measure("p_balk", "", P, "left at the sight of queue 1", True, _using("stage1.balking")),
    Measure("orbit_customers", "", "customers", "mean number waiting to retry", True,
            _using("stage1.retrial")),
    Measure("stage1_down", "", "servers", "mean servers of stage 1 in repair", False,
            _using("stage1.failures")),
    Measure("stage2_down", "", "servers", "mean servers of stage 2 in repair", False,
            _using("stage2.failures")),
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


def declaration(name: str) -> Measure | None:
    """The measure of the whole system that a name stands for, with or without a class."""
    if percentile := percentile_named(name):
        meaning = f"percentile {percentile.percent:.14g} of {TIMES[percentile.time]}"
        return _BY_NAME[percentile.time]._replace(name=percentile.name, meaning=meaning)
    return _BY_NAME.get(name.partition("[")[0])


def needs_tagging(name: str) -> bool:
    """Whether the solver follows a tagged customer for it, and so may give it only by name."""
    whole = str(name).partition("[")[0]
    return whole in ("time_to_done", "p_done_within") or bool(percentile_named(name))


def measures_of(scenario: Scenario, asked: Iterable[str] = ()) -> tuple[Measure, ...]:
    """The scenario's measures: those of the whole system, then each class's, as `name[class]`.

    A percentile is one of them only if it is among the names `asked` for.
    """
    percentiles = filter(None, (declaration(one.name) for one in percentiles_among(asked)))
    whole = [one for one in (*MEASURES, *percentiles) if one.requires.is_met(scenario)]
    by_class = [
        measure._replace(name=f"{measure.name}[{one.name}]", symbol="")
        for one in scenario.classes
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
    whole, of_class, _ = name.partition("[")
    if not (measure := declaration(whole)):
        return None
    known = list(known)
    percentile = percentile_named(whole)
    if (percentile.time if percentile else whole) not in known:
        return measure.requires.remedy or None
    if not of_class:
        return None
    if not measure.by_class:
        return f"Only the whole system has {whole}, and no class does."
    if not any("[" in other for other in known):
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
