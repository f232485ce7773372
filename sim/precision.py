"""Running until the chosen measures are known to a relative half-width."""

import math

from sim.options import RunOptions
from sim.statistics.intervals import Estimate
from tandemq_core.scenario.measures import require_measure

USUAL = ("p_loss", "time_in_system", "profit")
TIME_LIMIT = 120.0  # seconds, unless the user gives one
FIRST_ROUND = 0.2  # of a usual run


def chosen(options: RunOptions, names: list[str]) -> list[str]:
    for name in options.measures:
        require_measure(name, names)
    return list(options.measures) or [name for name in USUAL if name in names]


def shortfall(estimate: Estimate, precision: float) -> float:
    """The half-width over the wanted one. A rare measure never counts as converged."""
    if estimate.basis == "constant":
        return 0.0
    if estimate.basis != "often" or not estimate.value:
        return math.inf
    return estimate.half_width / abs(estimate.value) / precision


def next_count(count: int, worst: float, first_round: bool) -> int:
    """How many replications to have after the next round; `count` means stop.

    Looking often, and stopping at the first lucky look, favours intervals that are too narrow.
    So the first round only sizes the run, and each round aims a little past the target.
    """
    if first_round:
        return math.ceil(count * min(max(1.25 * worst**2, 2), 8))
    return math.ceil(count * min(1.25 * worst**2, 8)) if worst > 1 else count


def missed(estimates: dict[str, Estimate], names: list[str], precision: float) -> str | None:
    """A sentence that names the measures which did not reach the precision."""
    parts = []
    for name in names:
        if (ratio := shortfall(estimates[name], precision)) > 1:
            reached = f"±{100 * ratio * precision:.2g}%" if ratio < math.inf else "seen too rarely"
            parts.append(f"{name} ({reached})")
    if not parts:
        return None
    return f"A precision of {100 * precision:g}% was not reached for {', '.join(parts)}."
