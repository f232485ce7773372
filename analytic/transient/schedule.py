"""The arrival rates and the staffing, as step functions of time."""

import math
from collections.abc import Sequence
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from analytic.model.extensions.clock import Staffings
from analytic.model.keys import obstacles
from analytic.model.phases import in_phases
from tandemq_core.scenario.arrivals import AnyArrivals, Poisson, Profile
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.timetable import Shifts, Timetable, common_period
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import TooLargeError
from tandemq_core.support.units import with_unit

SOURCES = "arrivals", "stage2.arrivals"
SAME_INSTANT = 1e-13  # of a time
MOST_PIECES = 200_000
MOST_STAFFINGS = 1_000  # times the states of the environment

Staffing = tuple[int, ...]  # the number on shift at each stage


class Piece(NamedTuple):
    """A stretch of time with one generator. `rates` multiply those of the two SOURCES."""

    start: float
    end: float
    staffing: int
    rates: tuple[float, ...]

    @property
    def length(self) -> float:
        return self.end - self.start


class Schedule:
    """Cuts time into pieces at every step of a scenario's profiles and shifts.

    `staffings` are the pairs of numbers on shift that occur, and `successors` says which of them
    can follow each.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario = in_phases(scenario)
        self.sources = scenario.arrivals, scenario.stage(2).arrivals
        self.shifts = scenario.stage(1).shifts, scenario.stage(2).shifts
        self._steps = {
            id(timetable): (timetable.edges, timetable.levels) for timetable in scenario.timetables
        }
        changes = self._changes()
        self.staffings = sorted({staffing for change in changes for staffing in change})
        if (count := len(self.staffings) * len(scenario.states)) > MOST_STAFFINGS:
            raise TooLargeError(
                f"The shifts and the environment make {count:,} combinations, and the solver takes"
                f" {MOST_STAFFINGS:,}. Use `simulate` instead."
            )
        self._number = {staffing: index for index, staffing in enumerate(self.staffings)}
        self.successors: list[list[int]] = [[] for _ in self.staffings]
        for before, after in sorted(changes):
            if before != after:
                self.successors[self._number[before]].append(self._number[after])

    @property
    def period(self) -> float | None:
        """After how long everything repeats; None if nothing does, or not together."""
        return _period(self.scenario.timetables, 1e-9)

    def pieces(self, start: float, end: float, cuts: ArrayLike = ()) -> list[Piece]:
        """The pieces from `start` to `end`, cut wherever anything changes, and at `cuts`."""
        edges = self._edges(self.scenario.timetables, start, end, cuts)
        middles = (edges[1:] + edges[:-1]) / 2
        rates = zip(*(self._levels(source, middles) for source in self.sources), strict=True)
        parts = zip(pairwise(edges.tolist()), self._staffings(middles), rates, strict=True)
        return [Piece(*span, self._number[staffing], factors) for span, staffing, factors in parts]

    def on_shift(self, piece: Piece, stage: int) -> list[float]:
        """The servers of a stage, in each state of the environment."""
        usual = self.scenario.stage(stage).mean_servers
        usual = self.staffings[piece.staffing][stage - 1] if self.shifts[stage - 1] else usual
        counts = [state.servers(stage) for state in self.scenario.states]
        return [usual if count is None else count for count in counts]

    def frozen(self, most_held: Sequence[Sequence[int]]) -> Scenario:
        """The scenario without a clock: profiles at a rate of 1, staffings in the environment."""
        scenario = self.scenario
        keys = [f"stage{n}_servers" for n, shifts in enumerate(self.shifts, 1) if shifts]
        states = []
        for staffing, state in product(self.staffings, scenario.states):
            on_shift = {f"stage{n}_servers": count for n, count in enumerate(staffing, 1)}
            unset = {key: on_shift[key] for key in keys if getattr(state, key) is None}
            states.append(state.model_copy(update=unset))
        switches = scenario.environment.generator if scenario.environment else [[0.0]]
        environment = Staffings.model_construct(
            generator=tuple(map(tuple, np.kron(np.eye(len(self.staffings)), switches).tolist())),
            states=tuple(states),
            successors=tuple(map(tuple, self.successors)),
            most_held=tuple(map(tuple, most_held)),
        )
        return _without_timetables(scenario).model_copy(update={"environment": environment})

    def _edges(
        self, tables: Sequence[Timetable], start: float, end: float, cuts: ArrayLike = ()
    ) -> Floats:
        if (count := _count(tables, end - start)) > MOST_PIECES:
            raise TooLargeError(
                f"The profiles and shifts change {count:.3g} times in"
                f" {with_unit(end - start, self.scenario.time_unit)}, and the"
                f" solver follows {MOST_PIECES:,} changes at most. Use `simulate` instead."
            )
        times = [np.asarray(cuts, float)]
        for table in tables:
            if len(table.steps) > 1:
                periods = np.arange(start // table.period, end // table.period + 1)
                times.append(
                    (periods[:, None] * table.period + self._steps[id(table)][0][:-1]).ravel()
                )
        inner = np.sort(np.concatenate(times))
        inner = inner[(inner > start) & (inner < end * (1 - SAME_INSTANT))]
        apart = np.diff(inner, prepend=start) > SAME_INSTANT * inner
        return np.concatenate([[start], inner[apart], [end]])

    def _levels(self, table: object, times: Floats) -> list[float]:
        if not isinstance(table, Timetable):
            return [1.0] * len(times)
        edges, levels = self._steps[id(table)]
        return list(levels[edges[:-1].searchsorted(times % table.period, "right") - 1].tolist())

    def _staffings(self, times: Floats) -> list[Staffing]:
        counts = (map(int, self._levels(shifts, times)) for shifts in self.shifts)
        return list(zip(*counts, strict=True))

    def _changes(self) -> set[tuple[Staffing, Staffing]]:
        """Each staffing with each that can come next."""
        tables = [shifts for shifts in self.shifts if shifts]
        period = _period(tables, SAME_INSTANT / 10) if tables else 1.0
        if period and _count(tables, period) < MOST_PIECES:
            edges = self._edges(tables, 0, period)
            staffings = self._staffings((edges[1:] + edges[:-1]) / 2)
            return set(pairwise([*staffings, staffings[0]]))
        # The two stages drift against each other, so any change may meet any other.
        both = product(*(_own_changes(shifts) for shifts in tables))
        return {((first[0], second[0]), (first[1], second[1])) for first, second in both}


def obstacles_in_time(scenario: Scenario) -> list[str]:
    """The keys that keep the solver from this scenario, once it follows the clock."""
    sources = zip(SOURCES, (scenario.arrivals, scenario.stage(2).arrivals), strict=True)
    swings = [
        f"{key}.swing"
        for key, source in sources
        if isinstance(source, Profile) and source.swing_length
    ]
    keys = swings + obstacles(_without_timetables(scenario))
    return list(dict.fromkeys(steady_only(scenario) + keys))


def steady_only(scenario: Scenario) -> list[str]:
    """The keys that the solver takes only in a steady state that does not follow the clock."""
    keys = "modes", "stage1.fleet", "stage2.fleet", "stage2.group_by"
    return [key for key in scenario.extensions() if key in keys]


def _without_timetables(scenario: Scenario) -> Scenario:
    changes: dict[str, Any] = {"arrivals": _at_unit_rate(scenario.arrivals), "profit": None}
    for number in scenario.stages:
        stage = scenario.stage(number)
        constant: dict[str, Any] = (
            {"servers": int(stage.shifts.levels.max())} if stage.shifts else {}
        )
        if number == 2 and (cross := scenario.stage(2).arrivals):
            constant["arrivals"] = _at_unit_rate(cross)
        changes[f"stage{number}"] = stage.model_copy(update=constant)
    return scenario.model_copy(update=changes)


def _at_unit_rate(source: AnyArrivals) -> AnyArrivals:
    if not isinstance(source, Profile):
        return source
    shape = source.bursts or Poisson(rate=1.0)
    return shape.model_copy(update={"rate": 1.0, "batch": source.batch, "size": source.size})


def _own_changes(shifts: Shifts) -> set[tuple[int, int]]:
    counts = shifts.levels.astype(int).tolist()
    return {*pairwise([*counts, counts[0]]), *zip(counts, counts, strict=True)}


def _period(tables: Sequence[Timetable], tolerance: float) -> float | None:
    period = common_period(tables)
    repeats = [period / table.period for table in tables if period]
    whole = all(math.isclose(count, round(count), rel_tol=tolerance) for count in repeats)
    return period if whole else None


def _count(tables: Sequence[Timetable], length: float) -> float:
    return sum(
        len(table.steps) * (length / table.period + 1) for table in tables if len(table.steps) > 1
    )
