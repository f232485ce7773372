"""The two stations of a scenario: what each must know of a class, and the phases of its jobs."""

import math
from collections.abc import Hashable, Sequence

import numpy as np

from analytic.model.disciplines import Batches
from analytic.model.keys import group_sizes, rate_of
from analytic.model.mixes import Mix
from analytic.model.pool import NO_WORK, Work
from analytic.model.regimes import Regimes
from analytic.model.stations import GroupStation, SingleStation
from tandemq_core.markov import PhaseType, direct_sum
from tandemq_core.scenario.model import Scenario
from tandemq_core.support import limits
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import TooLargeError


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


def second_station(scenario: Scenario, regimes: Regimes, coming: Sequence[Mix]) -> GroupStation:
    stage = scenario.stage(2)
    traits = [(kind.rank2, rate_of(kind.patience2), None) for kind in scenario.kinds]
    places = stage.buffer or math.inf
    station = GroupStation(scenario, regimes, coming, traits, places, places)
    by_mode = [mode.min_groups(stage) for mode in scenario.operating_modes]
    station.discipline = Batches([by_mode[mode] for mode in regimes.mode], scenario.group_sizes)
    station.work = Work.of(_group_law(scenario)) if coming else NO_WORK
    return station


def _group_law(scenario: Scenario) -> PhaseType:
    law, sizes = scenario.stage(2).group_law, group_sizes(scenario)
    assert sizes
    _require_phases(law.phase_count(sizes) or 0, len(sizes), "stage2.service")
    phases = law.phases(sizes)
    assert phases
    return phases


def _require_phases(phases: int, sizes: int, key: str) -> None:
    if phases > limits.SOLVER_PHASES or phases * sizes > limits.STATES:
        advice = "Lower stage2.max_group, use a law with one S for all sizes,"
        raise TooLargeError(
            f"{key} needs {phases:,} phases in all, and the solver takes {limits.SOLVER_PHASES:,}"
            f" at most, fewer with many group sizes. {advice if sizes > 1 else 'Use fewer,'}"
            " or simulate."
        )
