"""The two stations of a scenario: what each must know of a class, and the phases of its jobs."""

import math
from collections.abc import Hashable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from analytic.model.disciplines import Batches
from analytic.model.keys import group_laws, rate_of
from analytic.model.mixes import Mix
from analytic.model.pool import NO_WORK, Work
from analytic.model.regimes import Regimes
from analytic.model.stations import GroupStation, SingleStation
from tandemq_core.markov import PhaseType, direct_sum
from tandemq_core.scenario.model import Scenario
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import TooLargeError


class BatchRule(NamedTuple):
    """The arguments of `Batches`, for one entry of the fleet and one sort of group."""

    entry: int
    kind: int
    thresholds: list[tuple[int, ...]]
    sizes: range
    sorts: range


def first_station(
    scenario: Scenario, regimes: Regimes, shares: Mix, leave: Floats, returns: bool
) -> SingleStation:
    """A law of service is drawn as the service starts, unless customers can come back.

    One who comes back has shown its law and has not left, so it differs from a new one.
    """
    laws = [kind.service.phase_type() for kind in scenario.kinds]
    named: list[Hashable] = [law and (law.beta.tobytes(), law.S.tobytes()) for law in laws]
    traits = [
        (kind.rank1, rate_of(kind.patience1), (law, chances.tobytes()) if returns else None)
        for kind, law, chances in zip(scenario.kinds, named, leave.T, strict=True)
    ]
    buffer = scenario.stage(1).buffer
    places = math.inf if buffer is None else buffer
    # One who comes back always fits, even if its server has gone off shift.
    shifts = any(state.servers(1) is not None for state in regimes.states)
    most = places + (scenario.most_servers(1) if returns and shifts else 0)
    station = SingleStation(
        scenario, regimes, [shares] if scenario.stage1 else [], traits, places, most
    )
    station.laws = named
    waiting = [mix for line in station.lines for mix in line.rates]
    served = [part for mix in waiting for _, part in mix.split(named)]
    own = [law for mix in served if (law := laws[mix.example])]
    _require_phases(sum(len(law.S) for law in own), 1, "stage1.service")
    station.work = Work.of(direct_sum(own)) if own else NO_WORK
    sort = np.repeat(np.arange(len(own)), [len(law.S) for law in own])[station.work.labels]
    station.served = {mix: sort == index for index, mix in enumerate(served)}
    return station


def second_station(
    scenario: Scenario, regimes: Regimes, coming: Sequence[Mix], forgets: bool
) -> GroupStation:
    stage = scenario.stage(2)
    traits = [
        (kind.rank2, rate_of(kind.patience2), number if stage.group_by else None)
        for number, kind in enumerate(scenario.kinds)
    ]
    places = stage.buffer or math.inf
    station = GroupStation(scenario, regimes, coming, traits, places, places, forgets)
    station.discipline = Batches(*next(batch_rules(scenario, regimes))[2:])
    station.work = Work.of(_group_laws(scenario)) if coming else NO_WORK
    return station


def batch_rules(scenario: Scenario, regimes: Regimes) -> Iterator[BatchRule]:
    """One for each entry of the fleet and each sort of group."""
    kinds, first_sort = scenario.grouped_kinds, 0
    for _, numbers, rows in group_laws(scenario):
        sorts = range(first_sort, first_sort + len(rows or ()))
        first_sort = sorts.stop
        smallest = scenario.sizes_of([kinds[number] for number in numbers])[0]
        for number, (entry, pool) in product(numbers, enumerate(scenario.stage(2).pools)):
            stage = scenario.groups_of(kinds[number], pool)
            by_mode = [mode.min_groups(stage) for mode in scenario.operating_modes]
            thresholds = [by_mode[mode] for mode in regimes.mode]
            yield BatchRule(
                entry, number, thresholds, range(smallest, stage.largest_group + 1), sorts
            )


def _group_laws(scenario: Scenario) -> PhaseType:
    """All of them in one, with the rows of β of each in turn."""
    parts = []
    for key, (number, *_), rows in group_laws(scenario):
        law = scenario.groups_of(scenario.kinds[number]).group_law
        assert rows
        _require_phases(law.phase_count(rows) or 0, len(rows), key)
        parts.append(law.phases(rows))
    laws = [law for law in parts if law]
    if len(laws) == 1:
        return laws[0]
    from scipy.linalg import block_diag

    _require_phases(sum(len(law.S) for law in laws), 1, "classes.stage2.service")
    return PhaseType(*(block_diag(*matrices) for matrices in zip(*laws, strict=True)))


def _require_phases(phases: int, sizes: int, key: str) -> None:
    if phases > limits.SOLVER_PHASES or phases * sizes > limits.STATES:
        advice = "Lower stage2.max_group, use a law with one S for all sizes,"
        raise TooLargeError(
            f"{key} needs {phases:,} phases in all, and the solver takes {limits.SOLVER_PHASES:,}"
            f" at most, fewer with many group sizes. {advice if sizes > 1 else 'Use fewer,'}"
            " or simulate."
        )
