"""The same rules, with one waiting customer tagged.

Its line becomes three, served in turn: those ahead, the customer itself, and those behind. Any
entry of its mix may be the tagged one, so the chain also holds the states with nobody tagged.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from analytic.linalg.kronecker import BACK
from analytic.model.lines import Line
from analytic.model.mixes import Mix
from analytic.model.pool import Pool
from analytic.model.tandem import Tandem
from analytic.network.moves import Moves
from analytic.network.states import Window, Windows
from tandemq_core.support.arrays import Floats, Indices

TAGGED = "tagged"  # 1 from the customer's entry on. With its line empty, that is no state.
IN_TIME = "in time"  # the label of its start


class OwnPlace(Line):
    def take(self, moves: Moves, first: Indices) -> Moves:
        moves.count(IN_TIME, None, first)
        return super().take(moves, first)


def tag(tandem: Tandem, side: int, mix: Mix, windows: Windows) -> tuple[dict[str, Window], bool]:
    """Add the tagged customer. Gives the new windows, and whether later arrivals can matter."""
    station, rules = tandem.stations[side], tandem.network.sides[side]
    index, ahead = next((k, line) for k, line in enumerate(station.lines) if mix in line.rates)
    own = OwnPlace("its place", {mix: ahead.rates[mix]}, 1)
    behind = replace(ahead, name="those behind", most=math.inf, step=1)
    flag = Line(TAGGED, {}, 1)
    lower = station.lines[index + 1 :]
    station.lines[index + 1 : index + 1] = [own, behind]

    def enter(who: Mix, moves: Moves) -> Moves:
        after, before = moves.split(moves[TAGGED] > 0)
        parts = [behind.join(after, who), ahead.join(before, who)]
        if who == mix:
            parts.append(flag.join(own.join(before, who), who))
        return moves.gather(parts)

    for who in ahead.rates:
        station.entrances[who] = lambda moves, who=who: enter(who, moves)  # type: ignore[misc]
    tandem.add_line(flag, side, whole=True)
    rules.allowed.append(
        lambda m: (own.length(m) == m[TAGGED]) & (behind.length(m) <= m[TAGGED] * top)
    )

    # Those who come later may overtake it, complete its group, or hold up the servers of stage 1.
    needed = int(station.thresholds.max()) - 1
    matters = bool(index or needed or (side != BACK and station.keeps))
    top = windows[ahead.name].top
    if not (index or station.keeps or (needed and any(ahead.rates.values()))):
        top = min(top, needed)
    wider = {name: window for name, window in windows.items() if name != station.servers}
    wider |= {one.name: Window(0, windows[one.name].top) for one in [ahead, *lower]}
    return wider | {
        own.name: Window(0, 1),
        TAGGED: Window(0, 1),
        behind.name: Window(0, top),
    }, matters


def has_closed_form(tandem: Tandem) -> bool:
    """Whether queue 1 is one line before a fixed number of exponential servers."""
    first = tandem.first
    steady_servers = type(first.pool) is Pool and len(first.speed) == 1 and not first.keeps
    return steady_servers and len(first.entrances) == len(first.work.exits) == 1


def count_on_entry(tandem: Tandem, chance: Callable[[Indices], Floats]) -> None:
    """Count each entry to stage 1 by `chance` of its place, where 1 is the first who waits."""
    first = tandem.first
    ((mix, join),) = first.entrances.items()

    def enter(moves: Moves) -> Moves:
        place = first.waiting(moves) - first.openings(moves) + 1
        moves.count(IN_TIME, None, np.where(place > 0, chance(place.clip(min=1)), 1.0))
        return join(moves)

    first.entrances[mix] = enter
