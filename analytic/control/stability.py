"""Whether every line that nothing bounds is cleared faster than it fills.

The test is that of the drift. A line is made endless, the rest of the system is solved, and the
customers who then join the line are set against those who leave it. Neuts (1981); Baccelli and
Foss (1995). It needs a line of one mix: the order of several has no finite limit.
"""

import math
from collections.abc import Callable, Collection, Hashable, Iterator
from contextlib import closing, nullcontext, suppress
from functools import partial
from typing import NamedTuple

from analytic.control.counting import count_states
from analytic.control.modes import require_sound_modes
from analytic.control.strategy import Strategy
from analytic.control.truncation import first_windows
from analytic.linalg.kronecker import BACK, FRONT
from analytic.linalg.room import NoRoom
from analytic.methods.direct import ManySteadyStates
from analytic.model.lines import Line
from analytic.model.regimes import ENVIRONMENT
from analytic.model.tandem import Tandem
from analytic.network.states import Window
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.queue_limits import never_fills
from tandemq_core.scenario.switching import in_modes
from tandemq_core.scenario.workload import Workload
from tandemq_core.support import limits
from tandemq_core.support.errors import UnstableError

ROUNDING = 1e-13  # a load this close to 1 cannot be told from it
WHOLE_CHAIN = 20  # the states of a test, as a multiple of those that it allows stage 2
RECURS = 1e-14  # a state with less probability may be transient
ENDLESS = 10**12  # a length that no instant can exhaust, and past any table


class Stability(NamedTuple):
    """The customers who reach a stage's line in a unit of time, and the most that it can clear."""

    arrival_rate: float
    capacity: float
    stage: int = 1
    modes: tuple[str, ...] = ()  # those in which it then spends its time

    @property
    def in_modes(self) -> str:
        """The words that name those modes, if there are any."""
        return in_modes(self.modes)

    @property
    def load(self) -> float:
        return self.arrival_rate / self.capacity if self.capacity > 0 else math.inf

    @property
    def stable(self) -> bool:
        return self.load < 1 - ROUNDING


class CannotTell(Exception):
    """No test of the drift applies."""


def unbounded(tandem: Tandem) -> Iterator[tuple[int, Line]]:
    """The lines that can grow for ever, each before those that it can starve or feed."""
    for side, station in enumerate(tandem.stations):
        for line in tandem.lines(side):
            is_patient = line in station.lines and not all(line.rates.values())
            takes_all = side == BACK and _groups_take_all(tandem.scenario)
            all_balk = side == FRONT and never_fills(tandem.scenario)
            is_endless = line.most == math.inf and not (takes_all or all_balk)
            if line in tandem.backlogs or (is_patient and is_endless):
                yield side, line


def _groups_take_all(scenario: Scenario) -> bool:
    """Whether every class has some server who takes all of it."""
    pools = [pool for pool in scenario.stage(2).pools if pool.most]
    kinds = scenario.grouped_kinds
    return all(any(not scenario.groups_of(k, pool).max_group for pool in pools) for k in kinds)


def drifts(tandem: Tandem, most_states: float = limits.STATES) -> Iterator[Stability]:
    """One for each unbounded line, up to the first that is unstable."""
    lines = list(unbounded(tandem))
    regimes = require_sound_modes(tandem) if tandem.scenario.modes else {}
    if tandem.modes_watch_stage2 and len({side for side, _ in lines}) > 1:
        raise CannotTell  # each queue may starve the other in turn, which no one drift shows
    for side, line in lines:
        if len(line.rates) > 1:
            raise CannotTell
        alone = side == FRONT and not tandem.feeds_back
        if not alone and (states := _back_states(tandem)) > most_states:
            raise NoRoom(states, f"the test of stability takes {most_states:,} of stage 2 at most")
        test = partial(_drift, tandem.scenario, side, line.name, alone, WHOLE_CHAIN * most_states)
        drifts = _from_each(test, regimes.get(line.name, [0]))
        if not (drift := max(drifts, key=lambda drift: drift.load, default=None)):
            continue  # the modes keep it short
        yield drift
        if not drift.stable:
            return


def require_stable(tandem: Tandem, most_states: float = limits.STATES) -> bool:
    """Refuse a system that is shown to be unstable. False means that no test could tell."""
    scenario, lines = tandem.scenario, list(unbounded(tandem))
    if not (lines or scenario.modes):
        return True
    by_loads = Workload.of(scenario).stability
    found: list[Stability] = []
    only_returns = tandem.feeds_back and not (tandem.first.keeps or scenario.modes)
    if only_returns and lines == [(FRONT, *tandem.first.lines)]:
        # Returns only take capacity away, and no more than if buffer 2 were always full.
        found = list(drifts(Tandem(scenario, alone=True))) if len(lines[0][1].rates) == 1 else []
        returning = tandem.most_returning
        if found and found[0]._replace(capacity=found[0].capacity * (1 - returning)).stable:
            return True
    returns_matter = bool(found and found[0].stable)
    try:
        if all(one.stable for one in found):
            found = list(drifts(tandem, most_states))
    except CannotTell:
        if by_loads.stable is False:
            raise UnstableError(by_loads.reason) from None
        return bool(by_loads.stable) or _work_is_cleared(tandem)
    if all(one.stable for one in found):
        return True
    worst = found[-1]
    cause = ", with the returns from a full buffer 2" if returns_matter else ""
    raise UnstableError(
        f"Stage {worst.stage} is unstable: {worst.arrival_rate:.6g} customers arrive per"
        f" {scenario.time_unit or 'unit of time'}, and it can clear"
        f" {worst.capacity:.6g}{worst.in_modes} (a load of {worst.load:.6g}{cause}). Add servers or"
        " a patience."
    )


def _work_is_cleared(tandem: Tandem) -> bool:
    """Whether servers that never idle beside a queue can do all work, with the most returns."""
    scenario, first = tandem.scenario, tandem.first
    all_stay = not any(rate for line in first.lines for rate in line.rates.values())
    same_staff = all(state.servers(1) is None for state in scenario.states)
    only_queue1 = all(line in first.lines for _, line in unbounded(tandem))
    if first.keeps or scenario.modes or not (all_stay and same_staff and only_queue1):
        return False
    returning = tandem.most_returning if tandem.returns else 0.0
    return Workload.of(scenario).loads[0].ratio < 1 - returning - ROUNDING


def _back_states(tandem: Tandem) -> int:
    lines = tandem.lines(BACK)
    windows = {
        line.name: Window(0, int(line.most) if line.most < math.inf else 0) for line in lines
    }
    return tandem.network.sides[BACK].size(windows)


def _from_each(
    test: Callable[[int], tuple[Stability, set[int]]], regimes: list[int]
) -> Iterator[Stability]:
    """A backlog may settle in other modes by the regime in which it began, so each is tried."""
    seen: set[int] = set()
    for regime in regimes:
        if regime not in seen:
            # Where it could settle in several ways, each of them has regimes of its own here.
            with suppress(ManySteadyStates) if len(regimes) > 1 else nullcontext():
                drift, recurring = test(regime)
                seen |= recurring
                yield drift
    if regimes and not seen:
        raise CannotTell


def _drift(
    scenario: Scenario, side: int, name: str, alone: bool, most_states: float, regime: int
) -> tuple[Stability, set[int]]:
    """The drift from a start in this regime, and the regimes that then recur."""
    tandem = Tandem(scenario, alone, forgets=side == FRONT)
    tandem.regimes.first = regime
    pinned = make_endless(side, name, tandem)
    if (states := count_states(tandem, first_windows(tandem, 0) | pinned)) > most_states:
        raise NoRoom(states, f"the test of stability takes {most_states:,} at most")
    with closing(tandem):
        answer = Strategy(tandem, "auto", 1, pinned, prefers_direct=True).solve()
        flows = {key: answer.totals[k] for key, k in answer.means.totals.keys.items()}
        drift = drift_of(scenario, tandem, side, name, flows.items())
        environment = answer.steady.chain.sides[BACK].columns[ENVIRONMENT]
        recurring = environment[answer.steady.marginal(BACK) > RECURS]
        modes = tandem.regimes.mode[recurring]
        names = tuple(mode.name for number, mode in enumerate(scenario.modes) if number in modes)
        return drift._replace(modes=names), {*(recurring // len(scenario.states)).tolist()}


def make_endless(side: int, name: str, tandem: Tandem) -> dict[str, Window]:
    """Change the model so that this line never empties. Gives the windows that hold it so."""
    station = tandem.stations[side]
    (line,) = (line for line in tandem.lines(side) if line.name == name)
    line.step = 1
    pinned = {name: Window(ENDLESS, ENDLESS)}
    if line in tandem.backlogs:
        tandem.backlogs[line]()
        return pinned | {line.name: Window(0, int(line.most)) for line in station.lines}
    behind = station.lines[station.lines.index(line) + 1 :]  # who are never served
    return pinned | {one.name: Window(0, 0) for one in behind}


def drift_of(
    scenario: Scenario,
    tandem: Tandem,
    side: int,
    name: str,
    flows: Collection[tuple[tuple[str, Hashable], float]],
) -> Stability:
    """From the mean flows, by label and by whose they are, while that line is endless."""
    (line,) = (line for line in tandem.lines(side) if line.name == name)
    is_outside = line in tandem.backlogs
    own = tandem.stations[side].entrances if is_outside else line.rates

    def total(*labels: str) -> float:
        return float(sum(rate for (label, mix), rate in flows if label in labels and mix in own))

    if side == BACK:
        return Stability(total("entered 2"), total("picked up"), 2)
    returned = total("returned")
    if is_outside:
        turned_away = sum(rate for (label, _), rate in flows if label == "turned away 1")
        return Stability(
            Workload.of(scenario).rates[1] - turned_away, total("entered 1") - returned
        )
    return Stability(total("entered 1") - returned, total("started", "started at once") - returned)
