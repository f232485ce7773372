"""The states of the system while the tagged customer is in one place, less what cannot matter.

States are lumped only where the rest of the customer's way is the same from each of them, so
nothing is approximated.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analytic.linalg.kronecker import BACK, FRONT, Columns, Side
from analytic.linalg.room import require_side
from analytic.linalg.transitions import runs
from analytic.model.lines import Line
from analytic.model.mixes import Mix
from analytic.model.tagged import ELSEWHERE, IN_SERVICE, PLACE, WHERE, WHO, code
from analytic.model.tandem import Tandem
from analytic.network.assembly import Listing
from analytic.network.moves import Moves
from analytic.network.states import Directory, Window, Windows, rows
from tandemq_core.support.arrays import Indices

IN_A_GROUP = "in a group"  # a place; and the time from a pickup to the end
WAITS = {"stage1_wait": FRONT, "stage2_wait": BACK}


@dataclass(frozen=True)
class Leg:
    """A part of the tagged customer's way: one line, or its service."""

    side: int
    line: Line | None
    behind: float = math.inf  # how many after it can matter; with 0, nobody who is served later
    alone: bool = False  # whether the other side matters only through the context
    member: Mix | None = None  # in a group, what is known of its class

    @property
    def where(self) -> str:
        return self.line.name if self.line else IN_SERVICE

    @property
    def name(self) -> str:
        return group_leg_name(code(self.member)) if self.member else self.where


def group_leg_name(who: int) -> str:
    return f"{IN_A_GROUP}, as {who}"


def legs_of(tandem: Tandem, time: str) -> list[Leg]:
    """Those that a time runs through, in the order of the way."""
    stage2 = tandem.scenario.stage(2)
    if tandem.scenario.modes or tandem.scenario.fleet or stage2.group_by:
        return _whole_legs(tandem, time)
    first, second = tandem.stations
    in_buffer = list(_buffer_legs(tandem, to_the_end=time not in WAITS))
    if time == "stage2_wait":
        return in_buffer
    # Those behind can keep out a newcomer who would have overtaken.
    deters = first.places < math.inf or bool(tandem.deterrents)
    behind = [math.inf if rank and deters else 0 for rank in range(len(first.lines))]
    if time == "stage1_wait":
        return [
            Leg(FRONT, line, behind[rank], not (first.keeps or (rank and tandem.returns)))
            for rank, line in enumerate(first.lines)
        ]
    goes_on = any(tandem.onward.values()) and not tandem.alone
    indifferent = all(leg.alone for leg in in_buffer)  # to whoever enters buffer 2 later
    in_turn = tandem.scenario.most_servers(1) == 1 and not tandem.returns
    later = math.inf if goes_on and not (in_turn and indifferent) else 0
    others = tandem.other_lines.items()
    return [
        *(Leg(FRONT, line, math.inf, not goes_on) for line, side in others if side == FRONT),
        *(
            Leg(FRONT, line, max(later, behind[k]), not goes_on)
            for k, line in enumerate(first.lines)
        ),
        *([Leg(FRONT, None, later, not goes_on)] if first.lines else []),
        *(Leg(BACK, line, math.inf, indifferent) for line, side in others if side == BACK),
        *(in_buffer if second.lines else []),
    ]


def _whole_legs(tandem: Tandem, time: str) -> list[Leg]:
    """Where anybody may matter: by bringing on a switch, or by changing the choice of a server."""
    first, second = tandem.first, tandem.second
    in_buffer = [Leg(BACK, line) for line in second.lines]
    if time in WAITS:
        queued = [Leg(FRONT, line, alone=not tandem.feeds_back) for line in first.lines]
        return in_buffer if WAITS[time] == BACK else queued
    in_group = [Leg(BACK, None, member=mix) for mix in second.entrances if second.is_paced_by_modes]
    if time == IN_A_GROUP:
        return in_group
    others = [Leg(side, line) for line, side in tandem.other_lines.items()]
    return [
        *(leg for leg in others if leg.side == FRONT),
        *(Leg(FRONT, line) for line in first.lines),
        *([Leg(FRONT, None)] if first.lines else []),
        *(leg for leg in others if leg.side == BACK),
        *in_buffer,
        *in_group,
    ]


def _buffer_legs(tandem: Tandem, to_the_end: bool) -> Iterator[Leg]:
    """Later ones complete its group, may lengthen the group's time, and may overtake it."""
    second = tandem.second
    by_size = to_the_end and len(second.work.beta) > 1
    needed = (second.discipline.sizes[-1] if by_size else second.discipline.most_needed) - 1
    for rank, line in enumerate(second.lines):
        may_go = needed and any(line.rates.values())
        deters = rank and second.places < math.inf
        behind = math.inf if may_go or deters or tandem.first.keeps else needed
        yield Leg(BACK, line, behind, not (rank or needed))


class Half:
    """The states of one side in a leg. In this plain case they are those of the system."""

    def __init__(self, tandem: Tandem, side: int, windows: Windows, states: Side) -> None:
        self.tandem = tandem
        self.side = side
        self.windows = windows
        self.context = states.context
        self.columns = states.columns | {PLACE: np.zeros(states.size, np.int64)}
        self.where = ELSEWHERE
        self.who = np.zeros(states.size, np.int64)

    def moves(self, where: str | None = None) -> Moves:
        """A start for any rule, with the tag where it is or at `where`."""
        codes = np.full(len(self.context), code(where or self.where))
        return Moves.at(self.columns | {WHERE: codes, WHO: self.who})

    def find(self, moves: Moves) -> Indices:
        """The state in which each move ends, or -1 if it is beyond the windows."""
        if not len(self.context):
            return np.full(len(moves), -1)
        moves = self.tandem.network.sides[self.side].truncate(moves, self.windows)
        return self._directory.find(moves.state)

    @cached_property
    def _directory(self) -> Directory:
        return Directory(self.columns)


class IdleHalf(Half):
    """A side that cannot matter. One state stands for all of its context."""

    def __init__(self, tandem: Tandem, side: int, windows: Windows, states: Side) -> None:
        super().__init__(tandem, side, windows, states)
        self.context, first = np.unique(self.context, return_index=True)
        self.columns = rows(self.columns, first)
        self.who = self.who[first]

    def find(self, moves: Moves) -> Indices:
        context = self.tandem.network.context(self.side, moves)
        at = np.minimum(np.searchsorted(self.context, context), len(self.context) - 1)
        return np.where(self.context[at] == context, at, -1)


class TaggedHalf(Half):
    """Each state of the side, with each place that the tagged customer can have in it."""

    def __init__(self, tandem: Tandem, leg: Leg, windows: Windows, states: Side) -> None:
        self.leg = leg
        self.forgotten = _forgotten(tandem, leg)
        if leg.behind < math.inf:
            windows = {**windows, **{line.name: Window(0, 0) for line in self.forgotten}}
            if leg.line:
                windows = {**windows, leg.name: Window(0, windows[leg.name].top)}
            states = Listing(tandem.network, leg.side, windows).side
        super().__init__(tandem, leg.side, windows, states)
        state, place = self._in_line(leg.line) if leg.line else self._in_service()
        self.context = self.context[state]
        self.columns = rows(self.columns, state) | {PLACE: place}
        self.where = leg.where
        self.who = self._who(self.columns)

    def find(self, moves: Moves) -> Indices:
        for later in self.forgotten:
            moves = later.cut(moves, np.zeros(len(moves), np.int64))
        if (line := self.leg.line) and self.leg.behind < math.inf:
            longest = moves[PLACE] + int(self.leg.behind)
            moves = line.cut(moves, np.minimum(line.length(moves), longest))
        return super().find(moves)

    def _in_line(self, line: Line) -> tuple[Indices, Indices]:
        length = self.columns[line.name]
        last = length if line.first_come else np.minimum(length, 1)
        places = np.minimum(last, self.leg.behind + 1).astype(np.int64)
        require_side(int(places.sum()))
        state, behind = runs(places)
        return state, last[state] - behind

    def _in_service(self) -> tuple[Indices, Indices]:
        station = self.tandem.stations[self.side]
        pool, servers = station.pool, station.servers
        occupancy, sort = pool.sorts_at_work()
        has_members = station.work.labels[sort % len(station.work.labels)] >= 0
        occupancy, sort = occupancy[has_members], sort[has_members]
        order = np.argsort(occupancy, kind="stable")
        sorts = np.bincount(occupancy, minlength=len(pool.held))
        require_side(int(sorts[self.columns[servers]].sum()))
        state, within = runs(sorts[self.columns[servers]])
        return state, sort[order[(np.cumsum(sorts) - sorts)[self.columns[servers][state]] + within]]

    def _who(self, columns: Columns) -> Indices:
        place, who = columns[PLACE], np.zeros(len(columns[PLACE]), np.int64)
        if line := self.leg.line:
            ahead = line.members(Moves.at(columns), place - 1)
            for mix, count in line.members(Moves.at(columns), place).items():
                who[count > ahead[mix]] = code(mix)
        elif self.leg.member:
            who[:] = code(self.leg.member)
        else:
            for mix, phases in self.tandem.first.served.items():
                who[phases[place % len(phases)]] = code(mix)
        return who


def halves_of(
    tandem: Tandem, sides: Sequence[Side], windows: Windows, leg: Leg
) -> tuple[Half, Half]:
    own = TaggedHalf(tandem, leg, windows, sides[leg.side])
    kind = IdleHalf if leg.alone else Half
    other = kind(tandem, 1 - leg.side, windows, sides[1 - leg.side])
    return (own, other) if leg.side == FRONT else (other, own)


def _forgotten(tandem: Tandem, leg: Leg) -> list[Line]:
    """The lines whose customers are all served after the tagged one, if those cannot matter."""
    if leg.behind:
        return []
    lines = tandem.lines(leg.side)
    return lines[lines.index(leg.line) + 1 :] if leg.line else lines
