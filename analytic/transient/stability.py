"""Whether a system that follows the clock has a periodic steady state.

The test is that of the drift, as for a steady state: a line is made endless, and the customers who
join it in one period are set against those who leave it. That counts the work which servers finish
after their shift, so it is sharper than a mean load.
"""

from functools import partial

import numpy as np

from analytic.control.stability import ENDLESS, Stability, unbounded
from analytic.linalg.kronecker import BACK, FRONT
from analytic.model.tandem import Tandem
from analytic.network.states import Window
from analytic.transient.clock import Clock
from analytic.transient.motion import Budget
from analytic.transient.paths import Truncation
from tandemq_core.scenario.workload import Workload
from tandemq_core.support.errors import UnstableError

MARGIN = 1e-9  # a load this close to 1 cannot be told from it


def require_stable(clock: Clock, period: float, budget: Budget) -> bool:
    """Refuse a system that is shown to be unstable. False means that no test could tell."""
    scenario = clock.scenario
    held = [[scenario.most_servers(stage)] * len(clock.staffings) for stage in (1, 2)]
    tandem = Tandem(clock.stopped(held))
    by_loads = Workload.of(scenario).stability
    for side, line in unbounded(tandem):
        if by_loads.stable:
            break
        if len(line.rates) > 1:
            if by_loads.stable is False:
                raise UnstableError(by_loads.reason)
            return False
        alone = side == FRONT and not tandem.feeds_back
        drift = _drift(
            Truncation(clock, budget, False, alone, partial(_pin, side, line.name)),
            period,
            side,
            line.name,
        )
        if drift.load > 1 - MARGIN:
            raise UnstableError(
                f"Stage {drift.stage} is unstable: over a period, {drift.arrival_rate:.6g}"
                f" customers arrive per {scenario.time_unit or 'unit of time'}, and it can clear"
                f" {drift.capacity:.6g} (a load of {drift.load:.6g}). Add servers or a patience."
            )
    return True


def _pin(side: int, name: str, tandem: Tandem) -> dict[str, Window]:
    station = tandem.stations[side]
    (line,) = (line for line in tandem.lines(side) if line.name == name)
    line.step = 1
    pinned = {name: Window(ENDLESS, ENDLESS)}
    if line in tandem.backlogs:
        tandem.backlogs[line]()
        return pinned | {one.name: Window(0, int(one.most)) for one in station.lines}
    behind = station.lines[station.lines.index(line) + 1 :]  # who are never served
    return pinned | {one.name: Window(0, 0) for one in behind}


def _drift(truncation: Truncation, period: float, side: int, name: str) -> Stability:
    truncation.busiest[side] = float("inf")
    path = truncation.path(truncation.clock.pieces(0, period), periodic=True)
    tandem = path.system.tandem
    (line,) = (line for line in tandem.lines(side) if line.name == name)
    is_outside = line in tandem.backlogs
    own = tandem.stations[side].entrances if is_outside else line.rates
    rates = np.sum([stretch.totals for stretch in path.stretches], axis=0) / period

    def total(*labels: str) -> float:
        keys = enumerate(path.system.keys)
        return float(sum(rates[k] for k, (label, mix) in keys if label in labels and mix in own))

    if side == BACK:
        return Stability(total("entered 2"), total("picked up"), 2)
    returned = total("returned")
    if is_outside:
        arrivals = Workload.of(truncation.clock.scenario).rates[1]
        return Stability(arrivals, total("entered 1") - returned)
    return Stability(total("entered 1") - returned, total("started", "started at once") - returned)
