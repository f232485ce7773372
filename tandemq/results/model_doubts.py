"""Doubts about the model, as opposed to the run: doubted fits, and times that hide a loss."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from tandemq.display.numbers import percent
from tandemq.studies.points import Point
from tandemq_core.scenario.fits import PICKUP_RULE, WHOLE_SCENARIO
from tandemq_core.scenario.measures import declaration
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.spelling import option

NOTABLE_LOSS = 0.01  # of the arrivals
AS_FITTED = "The answer holds only for the model as fitted."

_AT_STAGE_1 = ("p_abandon_1", "p_loss_full_1", "p_balk")
_AT_STAGE_2 = ("p_abandon_2", "p_loss_full")
_LOSSES = (*_AT_STAGE_1, *_AT_STAGE_2)
# The losses that are held down by pushing a measure down (-1) or up (1).
_HELD_DOWN: dict[tuple[str, int], tuple[str, ...]] = {
    **{(loss, -1): (loss,) for loss in _LOSSES},
    ("p_loss", -1): _LOSSES,
    ("p_loss_1", -1): _AT_STAGE_1,
    ("p_loss_2", -1): _AT_STAGE_2,
    ("p_abandon_2_accepted", -1): ("p_abandon_2",),
    ("p_reach_stage2", 1): (*_AT_STAGE_1, "p_loss_full"),
    ("p_done_within", 1): _LOSSES,
    ("p_served_1_within", 1): ("p_abandon_1",),
    ("p_picked_within", 1): ("p_abandon_2",),
}
# A service level on a wait counts those who give up in that queue, but not those who never join it.
_SERVICE_LEVELS = {"p_served_1_within": _AT_STAGE_1, "p_picked_within": _LOSSES}


def fit_doubts(scenarios: Iterable[Scenario], has_rule: bool = False) -> tuple[str, ...]:
    """The doubts that the scenarios' fits stored, a line each."""
    lines = []
    for fit in (fit for scenario in scenarios for fit in scenario.doubted_fits()):
        if fit.key == PICKUP_RULE:
            lines += () if has_rule else fit.doubts
        else:
            subject = "the scenario" if fit.key == WHOLE_SCENARIO else fit.key
            lines += [f"From the fit of {subject}: {doubt}" for doubt in fit.doubts]
    return tuple(dict.fromkeys(lines))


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
    found: dict[str, HiddenLoss] = {}
    for aim in aims:
        name, suffix = _parts(aim.measure)
        if _unbounded(_flattering(name, aim.sign), suffix, aims, point, scenario) > NOTABLE_LOSS:
            loss = f"p_loss{suffix}"
            found.setdefault(loss, HiddenLoss(aim.measure, loss, point.value(loss)))
    return list(found.values())


def with_losses(sentence: str, losses: Sequence[HiddenLoss], up_to: bool = False) -> str:
    """An answer's sentence, which goes on to give the losses."""
    shares = [
        f"{'up to ' if up_to else ''}{percent(one.share, 3)} of the customers"
        f" {one.loss.removeprefix('p_loss')}".rstrip()
        for one in losses
    ]
    return (
        f"{sentence.removesuffix('.')}, but {' and '.join(shares)} are lost."
        if shares
        else sentence
    )


def _parts(measure: str) -> tuple[str, str]:
    name, bracket, rest = measure.partition("[")
    return name, bracket + rest


def _flattering(name: str, sign: int) -> tuple[str, ...]:
    """The losses that make a measure look better."""
    if sign > 0:
        return _SERVICE_LEVELS.get(name, ())
    measure = declaration(name)
    return _LOSSES if measure and measure.unit == "time" else ()


def _unbounded(
    losses: Sequence[str], suffix: str, aims: Sequence[Aim], point: Point, scenario: Scenario
) -> float:
    """The share of the arrivals, of one class or of all, lost in ways that no aim holds down."""
    losses = [loss for loss in losses if loss not in _held_down(suffix, aims, point, scenario)]
    if suffix or not scenario.classes:
        return sum(_value(point, loss + suffix) for loss in losses)
    rates = {
        f"[{one.name}]": _value(point, f"arrival_rate[{one.name}]") for one in scenario.classes
    }
    lost = sum(rate * _unbounded(losses, own, aims, point, scenario) for own, rate in rates.items())
    whole = sum(_value(point, loss) for loss in losses)
    return min(lost / sum(rates.values()), whole) if any(rates.values()) else whole


def _held_down(suffix: str, aims: Iterable[Aim], point: Point, scenario: Scenario) -> set[str]:
    held: set[str] = set()
    for aim in aims:
        name, own = _parts(aim.measure)
        if (name, aim.sign) == ("profit", 1) and scenario.profit:
            held.update(_priced(dict(scenario.profit)))
        elif own == suffix or (not own and _class_meets(aim, suffix, point)):
            held.update(_HELD_DOWN.get((name, aim.sign), ()))
    return held


def _priced(profit: Mapping[str, float]) -> list[str]:
    """The losses that have a cost."""
    stages = {"stage1_loss_cost": _AT_STAGE_1, "stage2_loss_cost": _AT_STAGE_2}
    return [loss for key, losses in stages.items() if profit[key] > 0 for loss in losses]


def _class_meets(aim: Aim, suffix: str, point: Point) -> bool:
    """A bound on all customers may be met while a small class is lost whole."""
    bound = point.value(aim.measure) if aim.bound is None else aim.bound
    return aim.sign * (point.value(aim.measure + suffix) - bound) >= 0


def _value(point: Point, name: str) -> float:
    value = point.value(name)
    return 0.0 if math.isnan(value) else value
