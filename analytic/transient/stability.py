"""Whether a system that follows the clock has a periodic steady state.

The test is that of the drift, as for a steady state: a line is made endless, and the customers who
join it in one period are set against those who leave it. That counts the work which servers finish
after their shift, so it is sharper than a mean load.
"""

from functools import partial

import numpy as np

from analytic.control.stability import Stability, drift_of, make_endless, unbounded
from analytic.linalg.kronecker import FRONT
from analytic.model.tandem import Tandem
from analytic.transient.propagation import WorkBudget
from analytic.transient.schedule import Schedule
from analytic.transient.trajectory import Truncation
from tandemq_core.scenario.workload import Workload
from tandemq_core.support.errors import UnstableError

MARGIN = 1e-9  # a load this close to 1 cannot be told from it


def require_stable(schedule: Schedule, period: float, budget: WorkBudget) -> bool:
    """Refuse a system that is shown to be unstable. False means that no test could tell."""
    scenario = schedule.scenario
    held = [[scenario.most_servers(stage)] * len(schedule.staffings) for stage in (1, 2)]
    tandem = Tandem(schedule.frozen(held))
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
            Truncation(schedule, budget, False, alone, partial(make_endless, side, line.name)),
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


def _drift(truncation: Truncation, period: float, side: int, name: str) -> Stability:
    truncation.busiest[side] = float("inf")
    trajectory = truncation.trajectory(truncation.schedule.pieces(0, period), periodic=True)
    rates = np.sum([stretch.totals for stretch in trajectory.stretches], axis=0) / period
    flows = list(zip(trajectory.system.keys, rates, strict=True))
    return drift_of(truncation.schedule.scenario, trajectory.system.tandem, side, name, flows)
