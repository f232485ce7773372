"""Which events fall on the same instant, and the order in which they then happen."""

import numpy as np

from tandemq_core.support.arrays import Floats

# The turns within an instant. Within a turn, the lowest-numbered customer or group goes first.
(
    CONDITIONS_CHANGE,
    MODE_SWITCHES,
    REROUTING,  # once it is known who is on shift
    GROUPS_END,
    FULL_BUFFER_PICKUP,  # makes room for whoever comes next
    SERVICES_END,
    RETRIES,
    ARRIVALS,
    SERVICES_START,
    PICKUPS,
    NEXT_STEPS,  # of continuous batching, at the servers that nobody has joined
    PATIENCE_ENDS_2,  # first, since it can unblock a stage 1 server
    PATIENCE_ENDS_1,
    LAST_CALL_2,  # whoever found no room looks again, and only then is refused
    LAST_CALL_1,
) = range(2, 17)  # SimPy's own priorities are 0 and 1: a woken process runs before the next turn
# The conditions of a mode are looked at when no turn is left.
TURN_SHIFT = 48  # an event's order is (turn << TURN_SHIFT) + its customer or group

# 0.1 + 0.2 must tie with 0.3, and twenty seconds thrice with a minute. So a time that misses
# this grid by rounding alone is put on it. It holds five decimals, and milliseconds of a day.
TICKS = 86_400_000.0
GRID_ENDS = 1e7  # beyond it, floating point is coarser than the grid


def later(time: float, delay: float) -> float:
    """The instant `delay` after `time`."""
    then = time + delay
    if delay and then < GRID_ENDS:
        tick = round(then * TICKS) / TICKS
        if abs(tick - then) <= 1e-15 * then and tick >= time:
            return tick
    return then


def on_grid(times: Floats) -> Floats:
    """Long sums of fixed times, freed of their rounding."""
    ticks = np.rint(times * TICKS) / TICKS
    return np.where((np.abs(ticks - times) <= 1e-11 * times) & (times < GRID_ENDS), ticks, times)
