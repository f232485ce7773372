"""Doubts about the model, and not the run: doubted fits, overloads, and times that hide a loss."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from tandemq.evaluate.points import Point
from tandemq.text.numbers import percent
from tandemq_core.scenario.arrivals import Trace
from tandemq_core.scenario.fits import PICKUP_RULE, WHOLE_SCENARIO, DoubtRecord
from tandemq_core.scenario.measures import AT_STAGE_1, AT_STAGE_2, declared, split_class
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.spelling import option

if TYPE_CHECKING:
    from sim import Plan

NOTABLE_LOSS = 0.01  # of the arrivals


def fit_doubts(scenarios: Mapping[str, Scenario], has_rule: bool = False) -> tuple[str, ...]:
    """The doubts that the labelled scenarios' fits stored, a line each.

    One that the first scenario lacks is given its own scenario's label.
    """
    lines: dict[str, str] = {}
    for number, (label, scenario) in enumerate(scenarios.items()):
        fits = [fit for fit in scenario.doubted_fits() if not (has_rule and fit.key == PICKUP_RULE)]
        for line in (line for fit in fits for line in doubts_of(fit)):
            lines.setdefault(line, f"{label}: {line}" if number else line)
    return tuple(lines.values())


def doubts_of(fit: DoubtRecord) -> list[str]:
    """One record's doubts, each saying what it is about."""
    if fit.key == PICKUP_RULE:
        return list(fit.doubts)
    subject = "the scenario" if fit.key == WHOLE_SCENARIO else fit.key
    return [f"From the fit of {subject}: {doubt}" for doubt in fit.doubts]


def effective_notes(scenarios: Mapping[str, Scenario]) -> list[str]:
    """A line for each count of servers that a fit took from their effect."""
    keys = dict.fromkeys(key for own in scenarios.values() for key in own.effective_counts())
    return [
        f"{key} is an effective count, fitted to how the log's queue behaved. It leaves out breaks"
        " and other work, so a roster needs more."
        for key in keys
    ]


def overload_doubts(plan: "Plan") -> list[str]:
    """A replay is never refused, so its latencies under continuous batching need this warning."""
    load = plan.workload.loads[-1]
    is_replay = any(isinstance(source, Trace) for source in plan.scenario.sources.values())
    if not (is_replay and plan.scenario.stage(2).is_continuous and load.overloaded):
        return []
    return [
        f"Stage 2 is overloaded: the log brings {load.ratio:.3g} times what it can clear. So the"
        " latencies hold for this log alone, and a longer one would have longer ones."
    ]


class Aim(NamedTuple):
    """A measure that a goal or a constraint pushes up (`sign` 1) or down (-1), to any `bound`."""

    measure: str
    sign: int
    bound: float | None = None


class HiddenLoss(NamedTuple):
    """The `share` of arrivals lost, by the measure `loss`, while `time` was made to look good."""

    time: str
    loss: str
    share: float

    @property
    def doubt(self) -> str:
        bound = option("subject_to", f"{self.loss}<={NOTABLE_LOSS:.0%}")
        return (
            f"{self.time} may look good because customers are lost: {self.loss} is"
            f" {percent(self.share, 3)}, and nothing that was asked for bounds it. Add a bound such"
            f" as {bound}."
        )


def hidden_losses(aims: Sequence[Aim], point: Point, scenario: Scenario) -> list[HiddenLoss]:
    """The notable losses at a point that flatter a wait or a stay, and that no aim holds down."""
    by_loss: dict[str, HiddenLoss] = {}
    for aim in aims:
        measure, suffix = declared(aim.measure), split_class(aim.measure).suffix
        flattering = measure.flattered_by if aim.sign == measure.sign else ()
        if _unbounded(flattering, suffix, aims, point, scenario) > NOTABLE_LOSS:
            loss = f"p_loss{suffix}"
            by_loss.setdefault(loss, HiddenLoss(aim.measure, loss, point.value(loss)))
    return list(by_loss.values())


def _unbounded(
    losses: Sequence[str], suffix: str, aims: Sequence[Aim], point: Point, scenario: Scenario
) -> float:
    """The share of the arrivals, of one class or of all, lost in ways that no aim holds down."""
    losses = [loss for loss in losses if loss not in _held_down(suffix, aims, point, scenario)]
    if suffix or not scenario.classes:
        return sum(_value(point, loss + suffix) for loss in losses)
    rates = {kind: _value(point, f"arrival_rate{kind}") for kind in scenario.class_suffixes}
    lost = sum(rates[kind] * _unbounded(losses, kind, aims, point, scenario) for kind in rates)
    whole = sum(_value(point, loss) for loss in losses)
    return min(lost / sum(rates.values()), whole) if any(rates.values()) else whole


def _held_down(suffix: str, aims: Iterable[Aim], point: Point, scenario: Scenario) -> set[str]:
    held: set[str] = set()
    for aim in aims:
        measure, aimed_at = declared(aim.measure), split_class(aim.measure).suffix
        if aim.sign != measure.sign:
            continue
        if measure.name == "profit" and scenario.profit:
            held.update(_priced(dict(scenario.profit)))
        elif aimed_at == suffix or (not aimed_at and _class_meets(aim, suffix, point)):
            held.update(measure.counts)
    if not scenario.stage1 and held.issuperset(AT_STAGE_2):
        held.add("p_turned_away")  # which is then a loss at stage 2
    return held


def _priced(profit: Mapping[str, float]) -> list[str]:
    """The losses that have a cost."""
    stages = {"stage1_loss_cost": AT_STAGE_1, "stage2_loss_cost": AT_STAGE_2}
    return [loss for key, losses in stages.items() if profit[key] > 0 for loss in losses]


def _class_meets(aim: Aim, suffix: str, point: Point) -> bool:
    """A bound on all customers may be met while a small class is lost whole."""
    bound = point.value(aim.measure) if aim.bound is None else aim.bound
    return aim.sign * (point.value(aim.measure + suffix) - bound) >= 0


def _value(point: Point, name: str) -> float:
    value = point.value(name)
    return 0.0 if math.isnan(value) else value
