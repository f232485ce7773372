"""Each random input less its known mean: what the control variates are made of.

A *centred draw* is dated no later than the first moment at which it can affect the run. So its
mean is zero given all earlier events, and stays zero when weighted by any function of them.
"""

import math
from collections import deque
from collections.abc import Iterable

import numpy as np

from tandemq_core.markov import stationary
from tandemq_core.scenario.arrivals import AnyArrivals, Map, Mmpp, Poisson, Profile, Renewal
from tandemq_core.scenario.duration import Duration
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.arrays import Floats

MOST_KINDS = 4  # classes, or states of the environment, that get a control each
TRIPS = "stage2.service"
DISCOUNTS = (0.6, 2.5)  # in usual trips: the scales s of further controls, on exp(-time / s)
DISCOUNTED_TRIPS = ("stage2.service (its short draws)", "stage2.service (its middling draws)")
# Not centred draws, but the steps of what the controls are weighted by and no event tells.
LEVELS = ("phase", "weather", "long repairs", "near failures")
PHASE, WEATHER, LONG_REPAIRS, NEAR_FAILURES = LEVELS


class CentredDraws:
    """The centred draws that have been made and not yet counted, as (times, values), by input."""

    def __init__(self, names: Iterable[str]) -> None:
        self.entries = {name: deque[tuple[Floats, Floats]]() for name in names}

    def __contains__(self, name: str) -> bool:
        return name in self.entries

    def add(self, name: str, times: Floats, values: Floats) -> None:
        """`times` must ascend."""
        if name in self.entries and len(times):
            self.entries[name].append((times, values))


NOT_KEPT = CentredDraws(())


def is_controllable(law: Duration | None) -> bool:
    """Whether it varies, about a mean that is known exactly, with a finite variance."""
    return law is not None and law.has_known_mean and 0 < law.scv < math.inf


def hazard(patience: Duration | None) -> float:
    """The constant rate of giving up; 0 if the law has none."""
    return (patience and patience.exponential_rate()) or 0.0


def source_name(scenario: Scenario, stage: int) -> str:
    return "arrivals" if stage == min(scenario.sources) else "stage2.arrivals"


def inputs_of(scenario: Scenario) -> dict[str, bool]:
    """The inputs that give controls, and whether each moves by jumps that a run may never see."""
    kinds = scenario.kinds
    found: dict[str, bool] = {}

    def add(name: str, applies: object, jumps: bool = False) -> None:
        if applies:
            found[name] = jumps

    def light(laws: Iterable[Duration | None]) -> bool:
        """For the laws whose tails cast no doubt on a run, but would on their control's test."""
        varying = [law for law in laws if law and is_controllable(law)]
        return bool(varying) and all(law.tail_share(2, 1e-4) < 0.1 for law in varying)

    for stage, source in scenario.sources.items():
        name = source_name(scenario, stage)
        renews = isinstance(source, Renewal) and is_controllable(source.gaps)
        add(name, renews or isinstance(source, Poisson | Profile | Map | Mmpp))
        add(f"{name} (its phases)", has_phases(source), jumps=True)
        add(f"{name}.batch", np.count_nonzero(source.batch or ()) > 1, jumps=True)
        add(f"{name}.swing", isinstance(source, Profile) and source.swing_length)
    sizes = [one.size for one in (*scenario.sources.values(), *kinds)]
    add("size", light(sizes))
    add("output", light(one.output for one in (*scenario.sources.values(), *kinds)))
    are_drawn = not all(source.logged_classes for source in scenario.sources.values())
    for kind in kinds[:-1][:MOST_KINDS] if are_drawn else ():
        add(f"the share of {kind.name}", kind.share, _is_rare(kind.share))
    if scenario.stage1:
        add("stage1.service", any(is_controllable(kind.service) for kind in kinds))
        leaves, balks = leave_chances(scenario), balk_chance(scenario)
        add("stage1.leave_probability", (leaves % 1).any(), any(map(_is_rare, leaves)))
        add("stage1.balking", balks, _is_rare(balks))
    for number in scenario.stages:
        patience = [kind.patience1 if number == 1 else kind.patience2 for kind in kinds]
        add(f"stage{number}.patience", light(patience), any(map(hazard, patience)))
        if failures := scenario.stage(number).failures:
            add(f"stage{number}.failures.uptime", is_controllable(failures.uptime), jumps=True)
            add(f"stage{number}.failures.repair", is_controllable(failures.repair))
    for state in range(min(len(scenario.states), MOST_KINDS)):
        add(f"environment.states[{state + 1}]", len(scenario.states) > 1, jumps=True)
    return found


def _is_rare(chance: float) -> bool:
    return not 0.05 <= chance <= 0.95


def has_phases(source: AnyArrivals) -> bool:
    process = source.bursts if isinstance(source, Profile) else source
    return isinstance(process, Map | Mmpp) and len(process.matrices()[0]) > 1


def leave_chances(scenario: Scenario) -> Floats:
    """By class, in the environment's first state."""
    first = scenario.states[0]
    return np.array([scenario.leave_probability(kind, first) for kind in scenario.kinds], float)


def balk_chance(scenario: Scenario) -> float:
    """One that is typical of those strictly between 0 and 1; 0 if there is none."""
    return float(np.mean([x for x in scenario.stage(1).balking or () if 0 < x < 1] or 0))


def next_arrival(D0: Floats, D1: Floats) -> tuple[Floats, Floats, Floats]:
    """By a MAP's phase: the mean time m to the next arrival, a score v, and the next mean score.

    With P = (-D0)⁻¹·D1, the score solves (I - P)·v = m̄ - m, scaled to [0, 1]: how much sooner
    than usual the later arrivals come. Any v would do, since v(next phase) - P·v has mean zero.
    """
    moves = np.linalg.solve(-D0, D1)
    gaps = np.linalg.solve(-D0, np.ones(len(D0)))
    flows = stationary(D0 + D1) @ D1
    shares = flows / flows.sum()
    score = np.linalg.solve(np.eye(len(D0)) - moves + shares, shares @ gaps - gaps)
    spread = np.ptp(score)
    score = (score - score.min()) / spread if spread > 1e-9 * gaps.max() else 0 * score
    return np.asarray(gaps, float), score, moves @ score
