"""Modes: the changes of regime, and the arrivals that a mode turns away.

A switch with no `after` is an immediate transition, and so are the start and the drop of a clock.
A clock's progress is an event. The k-th changes of all the regimes share one of either.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from analytic.linalg.kronecker import BACK, FRONT, SIDES
from analytic.model import tagged
from analytic.model.extensions.environment import switch
from analytic.model.keys import Claims, anything, phase_type
from analytic.model.regimes import ENVIRONMENT, STOPPED, Regime, Regimes
from analytic.model.stations import Station
from analytic.model.tandem import Tandem
from analytic.network.moves import Moves, Rule
from analytic.network.rules import LOOK, Event, Guard, Immediate
from tandemq_core.scenario.conditions import Condition
from tandemq_core.scenario.duration import Duration
from tandemq_core.scenario.modes import Mode, Switches
from tandemq_core.support import limits
from tandemq_core.support.arrays import Flags, Floats, Indices

CLAIMS: Claims = {
    **anything("modes thresholds modes.next.to modes.next.when"),
    **anything(" ".join(Mode.model_fields), "modes."),
    "modes.next.after": lambda after: isinstance(after, Duration) and phase_type(after),
}
CIRCLE = "circle"  # the label of switches that go round with no time passing, by LEFT
# Two columns for the length of an instant: a bit for each mode that has been left since the
# station's counts last changed, and what they then were.
LEFT, COUNTS_THEN = "modes left", "counts then"


class Change(NamedTuple):
    """A way out of one regime, if the part of the condition on each side is as `holds` says."""

    condition: Condition
    targets: list[tuple[Regime, float]]  # each with its chance, or its rate
    enters: bool = False  # a mode, even if it is the same one again
    holds: tuple[bool | None, bool | None] = True, True  # None for either


def extend(tandem: Tandem) -> None:
    scenario, regimes, network = tandem.scenario, tandem.regimes, tandem.network
    if not scenario.modes:
        return
    switches = scenario.switches
    immediate = [list(_immediate(regimes, switches, regime)) for regime in regimes.listed]
    timed = [list(_timed(regimes, switches, regime)) for regime in regimes.listed]
    for changes in zip_longest(*immediate):
        network.immediate.append(Immediate(_guards(tandem, changes), _outcomes(tandem, changes)))
    if network.immediate:
        network.immediate.insert(0, _circle(tandem))
        network.events.append(Event(LOOK, (None, None)))
    for changes in zip_longest(*timed):
        guards, (rules,) = _guards(tandem, changes), _outcomes(tandem, changes, timed=True)
        front, back = (partial(_guarded, guards[side], rules[side]) for side in SIDES)
        network.events.append(Event("clock", (front, back)))
    for clock in filter(None, (clock for own in regimes.clocks for clock in own)):
        tandem.paces += [*(clock.S.sum(axis=1) + clock.exits), *(1 / clock.means)]
    _watch_counts(tandem, switches)
    _add_admission(tandem)
    _add_measures(tandem)


def _immediate(regimes: Regimes, switches: Switches, regime: Regime) -> Iterator[Change]:
    """In order of priority."""
    own = list(zip(switches[regime.mode], regimes.clocks[regime.mode], strict=True))
    for (to, condition, _), clock in own:
        if not clock:
            yield Change(condition, [(regimes.entry_to(to), 1.0)], enters=True)
    for place, ((_, condition, _), clock) in enumerate(own):
        if regime.phases[place] != STOPPED:
            dropped = [(regime.with_phase(place, STOPPED), 1.0)]
            for stage in sorted({comparison.stage for comparison in condition}):
                yield Change(
                    condition, dropped, holds=(False, None) if stage == 1 else (None, False)
                )
        elif clock and len(clock.exits) > 1:
            phases = np.flatnonzero(clock.beta[0]).tolist()
            yield Change(
                condition, [(regime.with_phase(place, k), clock.beta[0, k]) for k in phases]
            )


def _timed(regimes: Regimes, switches: Switches, regime: Regime) -> Iterator[Change]:
    for place, clock in enumerate(regimes.clocks[regime.mode]):
        to, condition, _ = switches[regime.mode][place]
        if not clock or (regime.phases[place] == STOPPED and len(clock.exits) > 1):
            continue
        phase = max(regime.phases[place], 0)
        if clock.exits[phase]:
            yield Change(condition, [(regimes.entry_to(to), clock.exits[phase])], enters=True)
        for new in np.flatnonzero(clock.S[phase]).tolist():
            yield Change(condition, [(regime.with_phase(place, new), clock.S[phase, new])])


def _guards(tandem: Tandem, changes: Sequence[Change | None]) -> tuple[Guard, Guard]:
    """Those of one change, or none, for each regime."""

    def guard_of(side: int) -> Guard:
        tests: dict[tuple[Condition, bool], Flags] = {}
        for number, change in enumerate(changes):
            if change:
                own = tuple(part for part in change.condition if part.stage == side + 1)
                test = ((), True) if change.holds[side] is None else (own, bool(change.holds[side]))
                tests.setdefault(test, np.zeros(len(changes), bool))[number] = True
        return partial(_passes, tandem, side, tests)

    return guard_of(FRONT), guard_of(BACK)


def _passes(
    tandem: Tandem, side: int, tests: dict[tuple[Condition, bool], Flags], moves: Moves
) -> Flags:
    """`tests` has the regimes in which each condition must hold, or must not."""
    regime = tandem.regimes.number(moves)
    passes = np.zeros(len(moves), bool)
    for (condition, wanted), applies in tests.items():
        holds = np.ones(len(moves), bool)
        for comparison in condition:
            holds &= comparison.holds(_count(tandem.stations[side], comparison.counted, moves))
        passes |= applies[regime] & (holds == wanted)
    return passes


def _count(station: Station, name: str, moves: Moves) -> Indices:
    if name.endswith("customers"):
        return station.waiting(moves) + station.held(moves)
    counts = {"waiting": station.waiting, "busy": station.at_work, "free": station.openings}
    return counts[name.partition("_")[2]](moves)


def _guarded(guard: Guard, rule: Rule, moves: Moves) -> Moves:
    return rule(moves.where(guard(moves)))


def _outcomes(
    tandem: Tandem, changes: Sequence[Change | None], timed: bool = False
) -> list[tuple[Rule, Rule]]:
    """The rules that lead to the first target of each regime's change, to the second, and so on."""
    regimes, count = tandem.regimes, tandem.regimes.environment_states
    number = {regime: index for index, regime in enumerate(regimes.listed)}
    enters = np.repeat([bool(change and change.enters) for change in changes], count)
    outcomes: list[tuple[Rule, Rule]] = []
    for own in zip_longest(*(change.targets if change else () for change in changes)):
        first = np.array([number[target[0]] if target else 0 for target in own]) * count
        targets = (first[:, None] + np.arange(count)).ravel()
        rates = np.repeat([target[1] if target else 0.0 for target in own], count)
        change = partial(_change, tandem, targets, enters, timed)
        outcomes.append((partial(change, FRONT, np.sign(rates)), partial(change, BACK, rates)))
    return outcomes


def _change(
    tandem: Tandem,
    targets: Indices,
    enters: Flags,
    timed: bool,
    side: int,
    rates: Floats,
    moves: Moves,
) -> Moves:
    station, modes = tandem.stations[side], tandem.regimes.mode
    moves = moves.where(rates[moves[ENVIRONMENT]] > 0)
    is_entry = enters[moves[ENVIRONMENT]]
    if not timed:
        leaving = is_entry.astype(np.int64) << modes[moves[ENVIRONMENT]]
        moves = moves.set(LEFT, _modes_left(station, moves) | leaving)
        moves = moves.set(COUNTS_THEN, _counts_now(station, moves))
    moves = switch(station, targets, rates, moves)
    if side == BACK:
        entered = moves.where(is_entry)
        for mode in np.unique(modes[entered[ENVIRONMENT]]).tolist():
            entered.where(modes[entered[ENVIRONMENT]] == mode).count(f"entered mode {mode}")
    return moves


def _circle(tandem: Tandem) -> Immediate:
    """Back in a mode with the same counts at both stages, the switches would go on for ever."""

    def is_back(station: Station, moves: Moves) -> Flags:
        bit = 1 << tandem.regimes.mode[moves[ENVIRONMENT]]
        return np.asarray(_modes_left(station, moves) & bit != 0)

    def count(moves: Moves) -> Moves:
        for part in moves.divided(LEFT):
            part.count(CIRCLE, int(part[LEFT][0]))
        return moves

    guards = partial(is_back, tandem.first), partial(is_back, tandem.second)
    return Immediate(guards, [(lambda moves: moves, count)], is_last=True)


def _modes_left(station: Station, moves: Moves) -> Indices:
    if LEFT not in moves.state:
        return np.zeros(len(moves), np.int64)
    return np.where(moves[COUNTS_THEN] == _counts_now(station, moves), moves[LEFT], 0)


def _counts_now(station: Station, moves: Moves) -> Indices:
    """Within an instant, these never come back to an earlier value."""
    return station.waiting(moves) * (limits.SERVERS + 1) + station.held(moves)


def _watch_counts(tandem: Tandem, switches: Switches) -> None:
    for comparison in (part for own in switches for one in own for part in one.condition):
        station = tandem.stations[comparison.stage - 1]
        if comparison.counted.endswith(("waiting", "customers")):
            station.watched_up_to = max(station.watched_up_to, comparison.largest + 1)


def _add_admission(tandem: Tandem) -> None:
    chances = np.array([mode.admit for mode in tandem.scenario.modes])[tandem.regimes.mode]

    def admit(moves: Moves, stage: int) -> tuple[Moves, Moves]:
        chance = chances[moves[ENVIRONMENT]]
        gone = moves.times(1 - chance)
        gone.count(f"turned away {stage}", tandem.shares)
        return moves.times(chance), tagged.leave(gone, f"turned away {stage}")

    if chances.min() < 1:
        tandem.admit = admit
        for stage in 1, 2:
            tandem.counts_in[f"turned away {stage}"] = "p_turned_away", f"p_loss_{stage}", "p_loss"


def _add_measures(tandem: Tandem) -> None:
    scenario, regimes = tandem.scenario, tandem.regimes

    def observe(moves: Moves) -> None:
        for mode in range(len(scenario.modes)):
            moves.where(regimes.mode[moves[ENVIRONMENT]] == mode).count(f"in mode {mode}")
        for station in tandem.stations:
            moves.count(f"on shift {station.number}", None, station.on_shift[moves[ENVIRONMENT]])

    tandem.network.observe(BACK, observe)
    for number, mode in enumerate(scenario.modes):
        tandem.counts_in[f"in mode {number}"] = (f"p_mode[{mode.name}]",)
        tandem.counts_in[f"entered mode {number}"] = (f"mode_rate[{mode.name}]",)
