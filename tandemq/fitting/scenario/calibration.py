"""One factor for a stage whose servers the log does not show exactly.

Servers who are present do other work too, and no log of customers records it. So the first
estimate gives the plan's shape, and the stage's own losses and waits give its height.
"""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tandemq.fitting.scenario import backtest, laws
from tandemq.fitting.scenario.backtest import Sample
from tandemq.fitting.scenario.draft import Draft
from tandemq.fitting.scenario.entry import Entry
from tandemq.results.scenario_fit import Calibration
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.progress import report

_CUSTOMERS = 300_000  # in each trial
_TRIALS = 8
_CLOSE, _CLOSE_ENOUGH = 0.02, 0.05  # misses at which a search stops, and at which none starts
_LEVEL_WEIGHT = 4
_FURTHEST = math.log(3)

Model = Callable[[list[Entry]], Scenario]


class _Trial(NamedTuple):
    capacity: float  # the logarithm of the factor on it
    miss: float  # the mean logarithm of the model's values over the log's
    worst: float  # the largest of those logarithms, without its sign
    values: dict[str, Any]
    entry: Entry


def calibrate(
    draft: Draft, stage: int, samples: Mapping[str, Sample], model: Model
) -> Calibration | None:
    """Change the draft, unless its servers are known or its backtest is close already."""
    level = "p_served_1_within" if stage == 1 else "p_picked_within"
    wanted = f"p_abandon_{stage}", f"stage{stage}_wait", level
    names = [name for name in wanted if name in samples and _tells(samples[name])]
    plan = draft.staffing[stage]
    if plan.orderly or draft.is_kept(f"stage{stage}.servers") or not names:
        return None
    # One whole number of servers is too coarse, so there the factor goes on their time.
    key = f"stage{stage}.service"
    on_servers = isinstance(plan.table(), dict) or any(own.key == key for _, own in draft.own)
    first = draft.entries[f"stage{stage}.servers" if on_servers else key]
    span = float(np.ptp(draft.log.times["arrived"]))

    def trial(capacity: float, always_open: bool = False) -> _Trial:
        report("Calibrating")
        factor = _factor(capacity, on_servers)
        value = (
            plan.table(factor, always_open) if on_servers else laws.stretched(first.value, factor)
        )
        origin = f"{first.origin}; times {factor:g}{' and at least 1' * always_open}"
        entry = Entry(first.key, value, f"{origin}, to match the backtest", first.error)
        run = backtest.simulated(
            model([*draft.changes, entry]), names, span, draft.seed, _CUSTOMERS
        )
        values = {name: run.point[name].value or 0.0 for name in names}
        misses = np.log([_ratio(name, values[name], samples[name].value) for name in names])
        # A service level is what the user will ask about, and it moves less than the others.
        miss = np.average(misses, weights=[_LEVEL_WEIGHT if name == level else 1 for name in names])
        return _Trial(capacity, float(miss), float(np.abs(misses).max()), values, entry)

    before = trial(0.0)
    if before.worst < _CLOSE_ENOUGH:
        return None
    best = _search(trial, before)
    if best.worst > _CLOSE_ENOUGH and on_servers and not plan.levels.all():
        # Whoever finds the site closed gives up soon, and the model's patient ones wait all night.
        other = _search(partial(trial, always_open=True), trial(best.capacity, always_open=True))
        best = other if other.worst < best.worst - _CLOSE else best
    if best is before:
        return None
    draft.add(best.entry)
    return Calibration(first.key, _factor(best.capacity, on_servers), before.values)


def _ratio(name: str, model: float, log: float) -> float:
    """Above 1 where the model does worse. A service level counts by those who miss it."""
    if name.endswith("within"):
        model, log = 1 - model, max(1 - log, 1e-3)
    return max(model / log, 1e-3)


def _tells(sample: Sample) -> bool:
    return bool(np.count_nonzero(sample.values) >= 10)


def _factor(capacity: float, on_servers: bool) -> float:
    return round(math.exp(capacity if on_servers else -capacity), 3)


def _search(trial: Callable[[float], _Trial], first: _Trial) -> _Trial:
    """The miss falls as capacity grows: step out until it changes sign, then by false position."""
    trials = [first]
    while len(trials) < _TRIALS and abs(trials[-1].miss) > _CLOSE:
        in_order = sorted(trials, key=lambda attempt: attempt.capacity)
        short = next((attempt for attempt in reversed(in_order) if attempt.miss > 0), None)
        ample = next((attempt for attempt in in_order if attempt.miss < 0), None)
        if short and ample:
            share = np.clip(short.miss / (short.miss - ample.miss), 0.2, 0.8)
            capacity = short.capacity + share * (ample.capacity - short.capacity)
        else:
            last = trials[-1]
            step = np.clip(abs(last.miss) / 3, 0.03 * len(trials), 0.3)
            capacity = last.capacity + math.copysign(step, last.miss)
        trials.append(trial(float(np.clip(capacity, -_FURTHEST, _FURTHEST))))
    return min(trials, key=lambda attempt: abs(attempt.miss))
