"""What the graph of the modes tells before any run: circles, dead ends, and the modes of a backlog.

A count is known here only as a range. So a switch is taken to be possible unless the ranges rule it
out, and whatever is reported is sure.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from tandemq_core.scenario.conditions import COUNTS, Ranges
from tandemq_core.scenario.environment import State
from tandemq_core.scenario.modes import Mode, ResolvedSwitch, Switches
from tandemq_core.support.limits import UNLIMITED

_ANY = dict.fromkeys(COUNTS, (0, UNLIMITED))
_OF_SERVERS = ("busy", "free")


def circle_error(names: Sequence[str]) -> str:
    """The sentences on switches that go round these modes with no time passing."""
    subject = f"The modes {listed(names)} switch in a circle"
    if len(names) == 1:
        subject = f"The mode {listed(names)} switches to itself"
    return (
        f"{subject}, with no time passing. Give one of the switches an `after`, or conditions that"
        " cannot hold together."
    )


def stranding_error(names: Sequence[str], stage: int) -> str:
    """The sentences on modes in which the customers at a stage would wait for ever."""
    subject = f"modes {listed(names)} strand" if len(names) > 1 else f"mode {listed(names)} strands"
    return (
        f"The {subject} customers at stage {stage} for ever: no server takes them, and no switch"
        " that can then happen leads to a mode in which one does. Add such a switch, or change its"
        " condition."
    )


def in_modes(names: Sequence[str]) -> str:
    """The words that say in which modes a capacity holds; none if there are no names."""
    if not names:
        return ""
    return (
        f" in the mode{'s' if len(names) > 1 else ''} {listed(names)}, where a long queue ends up"
    )


def listed(names: Iterable[str]) -> str:
    """The names in quotes, as a sentence lists them."""
    *first, last = map(repr, names)
    return f"{', '.join(first)} and {last}" if first else last


def reached_from(
    switches: Switches,
    starts: Iterable[int],
    is_possible: Callable[[int, ResolvedSwitch], bool] = lambda mode, switch: True,
) -> list[int]:
    """These modes, and all to which possible switches lead from them."""
    modes = list(dict.fromkeys(starts))
    for mode in modes:  # it grows on the way
        targets = dict.fromkeys(switch.to for switch in switches[mode] if is_possible(mode, switch))
        modes += [target for target in targets if target not in modes]
    return modes


def sure_circle(switches: Switches) -> list[int]:
    """Modes that follow each other at once whatever the counts are; empty if there are none."""
    for mode in reached_from(switches, [0]):
        path: list[int] = []
        while mode not in path and (switch := _first_at_once(switches[mode])):
            path.append(mode)
            mode = switch.to
        if mode in path:
            return path[path.index(mode) :]
    return []


def _first_at_once(switches: list[ResolvedSwitch]) -> ResolvedSwitch | None:
    """The switch that surely follows an entry to their mode, in the same instant."""
    immediate = [switch for switch in switches if not switch.delay]
    instant = [switch for switch in switches if switch.delay and not switch.delay.expectation]
    first = next(iter(immediate + instant), None)
    return first if first and _must_hold(first, _ANY) else None


def lasting_modes(switches: Switches) -> list[int]:
    """The modes in which the system may spend any time."""
    return [
        mode
        for mode in reached_from(switches, [0])
        if not any(not switch.delay and _must_hold(switch, _ANY) for switch in switches[mode])
    ]


@dataclass(frozen=True)
class StageModes:
    """The modes as one stage meets them.

    Attributes:
        number: The stage's.
        places: In its queue.
        servers: All that it has.
        gives_up: Whether some who wait have a patience.
        may_idle: Whether shifts, failures, the environment or blocking can leave none busy.
        has_divisions: Whether a server may stand free beside a long queue, or take few from it.
        fewest: By mode, how many must wait for a server to start.
        fed: By mode, whether customers keep coming to the stage.
    """

    modes: Sequence[Mode]
    switches: Switches
    number: int
    places: int
    servers: int
    gives_up: bool
    may_idle: bool
    has_divisions: bool
    fewest: Sequence[int]
    fed: Sequence[bool]

    def in_backlog(self) -> list[int]:
        """The modes in which the system may stay, or keep coming back to, while the queue is full.

        A queue with no bound counts as full when it is longer than any number in a condition.
        """

        def is_possible(mode: int, switch: ResolvedSwitch) -> bool:
            return _may_hold(switch, self._ranges(mode, self.places, self.places))

        def recurs(mode: int) -> bool:
            ranges = self._ranges(mode, self.places, self.places)
            if not any(_must_hold(switch, ranges) for switch in self.switches[mode]):
                return True
            following = [switch.to for switch in self.switches[mode] if is_possible(mode, switch)]
            return mode in reached_from(self.switches, following, is_possible)

        return [mode for mode in reached_from(self.switches, [0]) if recurs(mode)]

    def dead_ends(self) -> Iterator[str]:
        """The error of each mode that lets customers come, and that no queue would get out of."""
        for mode in reached_from(self.switches, [0]):
            if self.fed[mode] and self.places and (error := self._no_way_out(mode, 0)):
                yield error

    def stranded(self, mode: int, waiting: int, busy: int, more_inside: bool) -> str | None:
        """The error, if customers who are at the stage in this state can never leave it.

        `more_inside`: some who are elsewhere in the system may yet join them.
        """
        is_paused = not self._speed(mode)
        if (busy and not is_paused) or not (waiting or busy):
            return None
        return self._no_way_out(mode, waiting, more_inside, paused=busy > 0)

    def _no_way_out(
        self, mode: int, waiting: int, more_inside: bool = False, paused: bool = False
    ) -> str | None:
        """The error, if no work can ever be done again from this mode, with so many waiting."""
        if self.gives_up and not paused:
            return None
        shortest = 0 if self.gives_up else waiting
        modes = self._followers(mode, shortest, waiting)
        longest = waiting
        if more_inside or any(self.fed[other] for other in modes):
            longest = max(waiting, self.places)
            modes = self._followers(mode, shortest, longest)
        is_enough = [self.has_divisions or longest >= fewest for fewest in self.fewest]
        if any(self._works(other) and is_enough[other] for other in modes):
            return None
        if paused and any(self._speed(other) for other in modes):
            return None
        return stranding_error([self.modes[other].name for other in modes], self.number)

    def _followers(self, mode: int, shortest: int, longest: int) -> list[int]:
        def is_possible(source: int, switch: ResolvedSwitch) -> bool:
            ranges = self._ranges(source, shortest, longest)
            if self._works(source):  # beside too few for a group
                idle = {f"stage{self.number}_{count}": (0, self.servers) for count in _OF_SERVERS}
                return _may_hold(switch, {**ranges, **idle})
            return _may_hold(switch, ranges)

        return reached_from(self.switches, [mode], is_possible)

    def _works(self, mode: int) -> bool:
        return self._settings[mode].servers(self.number) != 0 and self._speed(mode) > 0

    def _speed(self, mode: int) -> float:
        return self._settings[mode].speed(self.number)

    @cached_property
    def _settings(self) -> list[State]:
        return [mode.applied_to(State()) for mode in self.modes]

    def _ranges(self, mode: int, shortest: int, longest: int) -> Ranges:
        """The counts in this mode, once every server who can start has."""
        may_pause = not all(map(self._speed, range(len(self.modes))))
        least_busy = int(self._works(mode) and not (self.may_idle or self.has_divisions))
        most_busy = self.servers if self._works(mode) or may_pause else 0
        most_held = self.servers if self.may_idle else most_busy
        stage = f"stage{self.number}"
        return _ANY | {
            f"{stage}_waiting": (shortest, longest),
            f"{stage}_busy": (least_busy, most_busy),
            f"{stage}_free": (0, self.servers if self.has_divisions and self._works(mode) else 0),
            f"{stage}_customers": (shortest, min(longest + most_held, UNLIMITED)),
        }


def _may_hold(switch: ResolvedSwitch, ranges: Ranges) -> bool:
    return all(comparison.may_hold(ranges) for comparison in switch.condition)


def _must_hold(switch: ResolvedSwitch, ranges: Ranges) -> bool:
    return all(comparison.must_hold(ranges) for comparison in switch.condition)
