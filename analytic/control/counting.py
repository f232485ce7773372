"""How many states a chain would have, counted before any is listed."""

import math

from analytic.linalg.kronecker import BACK, FRONT, SIDES
from analytic.linalg.room import QUICK_SIDE, require_fit, stop_if_only_counting
from analytic.methods.iterative import BYTES_PER_STATE
from analytic.model.pool import Pool
from analytic.model.stations import Station
from analytic.model.tandem import Tandem
from analytic.network.states import Window, Windows

MANY_SERVERS = 32
BAND = 4  # standard deviations of the number of busy servers, which any truncation keeps


def is_quick_to_list(tandem: Tandem, side: int, windows: Windows) -> bool:
    return tandem.network.sides[side].size(windows) <= QUICK_SIDE


def require_listable(tandem: Tandem, windows: Windows, states: int | None = None) -> None:
    """Before a long listing in these windows, see that the chain would fit.

    `states` are those of the chain, if it is not to have the same windows.
    """
    if not all(is_quick_to_list(tandem, side, windows) for side in SIDES):
        states = states or count_states(tandem, windows)
        require_fit(states, BYTES_PER_STATE)
        stop_if_only_counting(states)


def count_states(tandem: Tandem, windows: Windows) -> int:
    """Roughly, and rather too few: the pairs of a state of each side that share their context."""
    front, back = (tandem.network.sides[side].size(windows) for side in (FRONT, BACK))
    first = tandem.first
    if busy := windows.get(first.servers) or _likely_busy(tandem):
        front = front * _states_with_busy(first, busy, windows) // first.size(windows)
    contexts = math.prod(shared.values for shared in tandem.network.shared)
    if first.keeps:  # nobody is blocked beside a buffer that has room
        contexts *= first.pool.servers + 1
    return max(front * back // contexts, 1)


def has_many_servers(tandem: Tandem) -> bool:
    """Whether the number of busy servers at stage 1 is truncated, as a line is."""
    first = tandem.first
    is_steady = len(first.speed) == 1 and not tandem.scenario.modes
    is_simple = type(first.pool) is Pool and is_steady and not first.keeps
    many = first.pool.servers > MANY_SERVERS
    return bool(first.lines) and is_simple and many and tandem.step == 1


def _likely_busy(tandem: Tandem) -> Window | None:
    """The numbers of busy servers around the offered load, if the others will be left out."""
    if not has_many_servers(tandem):
        return None
    first = tandem.first
    offered = tandem.scenario.arrivals.mean_rate * float(first.work.means.min())
    middle = min(offered, first.pool.servers)
    spread = BAND * math.sqrt(middle)
    return Window(max(int(middle - spread), 0), int(middle + spread))


def _states_with_busy(station: Station, busy: Window, windows: Windows) -> int:
    """C(n + M, M) occupancies of M phases have at most n servers busy."""
    phases = len(station.work.exits)
    below = math.comb(busy.low - 1 + phases, phases)
    if busy.top < station.pool.servers:
        return math.comb(busy.top + phases, phases) - below
    return station.size(windows) - below
