"""The rules of the tandem queue, written once. docs/scenarios.md says the same in words.

The front is stage 1 with its arrivals, and the back is stage 2 with any of its own. Each module
of extensions/ adds components and events, or takes the place of one of the rules here.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from analytic.linalg.kronecker import BACK, FRONT, SIDES, KroneckerChain
from analytic.model import tagged
from analytic.model.jobs import first_station, second_station
from analytic.model.keys import modules, obstacles
from analytic.model.lines import Line
from analytic.model.mixes import Mix
from analytic.model.phases import in_phases
from analytic.model.pool import FREE
from analytic.model.regimes import ENVIRONMENT, Regimes
from analytic.model.sources import Source, mixing_rate
from analytic.model.stations import Station
from analytic.network.assembly import Listing, assemble
from analytic.network.moves import Moves, Rule
from analytic.network.rules import Event, Network, Shared
from analytic.network.states import Phases, Windows
from tandemq_core.scenario.arrivals import AnyArrivals
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.arrays import Floats, Indices
from tandemq_core.support.errors import UnsupportedError

Finish = Callable[..., Moves]  # a service ends and its customer goes on; `then` is for its server
Admission = Callable[[Moves, int], tuple[Moves, Moves]]  # at a stage: who is let in, and who is not


class Tandem:
    """With `alone`, customers who go on from stage 1 vanish, and the back stands still.

    With `forgets`, stage 2 holds no more of a customer's class than its own rules read.
    """

    def __init__(self, scenario: Scenario, alone: bool = False, forgets: bool = False) -> None:
        if keys := obstacles(scenario):
            raise UnsupportedError(
                f"The exact solver cannot handle {', '.join(keys)}. It needs a finite Markov chain:"
                " Markovian arrivals, phase-type times of service and of modes, exponential"
                " patience and delays, and no timer, clock or sizes. Use `simulate` instead."
            )
        self.scenario = scenario = in_phases(scenario)
        self.alone, self.forgets = alone, forgets
        self.network = Network()
        self.shares = Mix.of([kind.share for kind in scenario.kinds])
        self.regimes = regimes = Regimes(scenario)
        states, kinds = regimes.states, scenario.kinds
        self.leave = np.array([[scenario.leave_probability(k, s) for k in kinds] for s in states])
        self.loss = np.array([scenario.loss_probability(state) for state in states])
        self.sources: dict[str, Source] = {}  # by key
        self.other_lines: dict[Line, int] = {}  # outside the stations, with their sides
        self.whole: set[Line] = set()  # never truncated
        self._listings: dict[int, Listing] = {}

        # What an extension may add to, or replace.
        self.admit: Admission | None = None
        self.deterrents: list[Callable[[Moves], tuple[Moves, Moves]]] = []  # who stays, who goes
        self.refuse: Rule = self.lose_at_stage1
        self.at_full_buffer: Callable[[Finish, Mix], Iterator[Event]] = self.lose_or_return
        self.backlogs: dict[Line, Callable[[], None]] = {}  # lines that may grow, and their floods
        self.counts_in: dict[str, tuple[str, ...]] = {}  # the measures that count each new label
        self.paces: list[float] = []  # rates at which something mixes, which show a stiff chain
        self.varies_up_to = 0  # the length of queue 1 past which the rules are all alike

        second = scenario.stage(2)
        refuses = scenario.stage1 and second.buffer and second.when_full == "refuse"
        self.returns = bool(refuses and (1 - self.leave).any() and (1 - self.loss).any())
        self.first = first_station(scenario, regimes, self.shares, self.leave, self.returns)
        self.onward = {mix: mix.given(1 - self.leave) for mix in self.first.served}
        coming = [mix for outcomes in self.onward.values() for mix in outcomes]
        if second.arrivals or not scenario.stage1:
            coming.append(self.shares)
        self.second = second_station(scenario, regimes, [] if alone else coming, forgets)
        self.stations: tuple[Station, Station] = self.first, self.second
        self.add_source("arrivals", scenario.arrivals, FRONT if scenario.stage1 else BACK)
        for module in modules():
            module.extend(self)
        self._add_stations()
        self._add_completions()
        # Where groups can stay in step with the arrivals, a truncation must not break the step.
        period = math.gcd(*(source.period() for source in self.sources.values()))
        sizes = np.unique(self.second.discipline.thresholds).tolist() if self.second.lines else []
        self.step = math.lcm(*(math.gcd(period, size) for size in sizes))
        for line in self.lines(FRONT) + self.lines(BACK):
            line.step = self.step

    def chain(self, windows: Windows) -> KroneckerChain:
        """With each line, and perhaps the busy servers, truncated to its window."""
        for side in SIDES:
            names = [self.stations[side].servers, *(line.name for line in self.lines(side))]
            own = {name: windows[name] for name in names if name in windows}
            if side not in self._listings or self._listings[side].windows != own:
                self._listings[side] = Listing(self.network, side, own)
        return assemble(self.network, self._listings[FRONT], self._listings[BACK])

    def close(self) -> None:
        """Free its arrays now. Its rules refer back to it, so they would wait for the collector."""
        for part in (*self.stations, self):
            vars(part).clear()

    @property
    def feeds_back(self) -> bool:
        """Whether stage 2 affects stage 1."""
        return (self.returns or self.first.keeps or self.modes_watch_stage2) and not self.alone

    @property
    def modes_watch_stage2(self) -> bool:
        """Whether a condition counts anything there. Stage 1 then cannot be solved `alone`."""
        conditions = (switch.condition for own in self.scenario.switches for switch in own)
        return any(comparison.stage == 2 for condition in conditions for comparison in condition)

    @property
    def most_returning(self) -> float:
        """The chance that a served customer comes back if buffer 2 is full, at most."""
        return float(((1 - self.leave) * (1 - self.loss)[:, None]).max())

    def add_line(self, line: Line, side: int, whole: bool = False) -> None:
        self.other_lines[line] = side
        self.network.sides[side].components.append(line)
        self.network.sides[side].empty.append(line.length)
        if whole:
            self.whole.add(line)

    def add_source(self, key: str, arrivals: AnyArrivals, side: int) -> None:
        matrices = arrivals.matrices()
        assert matrices
        pace = np.array([state.arrival_factor for state in self.regimes.states])
        source = self.sources[key] = Source(f"phase of {key}", *matrices, pace)
        rates = [
            arrivals.batch_rate,
            source.D1.sum(axis=1).max(),
            mixing_rate(source.D0 + source.D1),
        ]
        self.paces += np.outer(pace, rates).ravel().tolist()
        if side == BACK and self.alone:
            return
        self.network.sides[side].components.append(Phases(source.name, len(source.D1)))
        self.network.on(side, f"{key} change phase", source.without_arrival)
        if side == FRONT:
            self.network.on(side, key, partial(self._arrivals_at_stage1, source))
        else:
            self.network.on(side, key, partial(source.arrival, arrive=self._cross))

    def _add_stations(self) -> None:
        for side in SIDES:
            station, rules = self.stations[side], self.network.sides[side]
            rules.components.insert(0, station)
            rules.settle = station.settle
            rules.truncate = partial(self._truncate, side)
            rules.empty[:0] = [self.regimes.distance_from_first, station.waiting, station.held]
            self.network.observe(side, station.observe)
            if any(rate for line in station.lines for rate in line.rates.values()):
                self.network.on(side, f"abandonment {station.number}", station.give_up)
            if station.work.S.any():
                self.network.on(side, f"progress {station.number}", station.progress)
        first = self.first
        self.network.sides[FRONT].conclude = first.count_queued
        self.network.sides[FRONT].levels["stage 1"] = lambda m: first.waiting(m) + first.at_work(m)
        self.network.sides[BACK].levels["stage 2"] = self.second.waiting
        self.network.shared.insert(0, Shared(len(self.loss), (_environment, _environment)))

    def _truncate(self, side: int, moves: Moves, windows: Windows) -> Moves:
        for line in self.lines(side):
            moves = line.truncate(moves, windows)
        return moves

    def lines(self, side: int) -> list[Line]:
        others = [line for line, where in self.other_lines.items() if where == side]
        return [*self.stations[side].lines, *others]

    # Arrivals

    def _arrivals_at_stage1(self, source: Source, moves: Moves) -> Moves:
        """All who come together join before any starts, so that priority holds among them."""
        return source.arrival(self.first.before_arrivals(moves), self._arrive)

    def _arrive(self, moves: Moves) -> Moves:
        moves.count("arrived 1", self.shares)
        moves = tagged.offer(moves, tagged.ARRIVAL, self.shares)
        moves, turned_away = self._let_in(moves, 1)
        admitted, refused = moves.split(self.first.has_room(moves))
        parts = [turned_away]
        for deterrent in self.deterrents:
            admitted, gone = deterrent(admitted)
            parts.append(tagged.leave(gone, "balked"))
        parts.append(self.first.join(admitted, self.shares))
        if self.first.places < math.inf:
            parts.append(self.refuse(refused))
        return moves.gather(parts)

    def _let_in(self, moves: Moves, stage: int) -> tuple[Moves, Moves]:
        return self.admit(moves, stage) if self.admit else (moves, moves.none())

    def lose_at_stage1(self, moves: Moves) -> Moves:
        moves.count("lost 1", self.shares)
        return tagged.leave(moves, "lost 1")

    def _cross(self, moves: Moves) -> Moves:
        """A customer comes straight to stage 2. One who fills the buffer sets off a pickup."""
        moves.count("arrived 2", self.shares)
        moves = tagged.offer(moves, tagged.ARRIVAL, self.shares)
        moves, turned_away = self._let_in(moves, 2)
        accepted, lost = moves.split(self.second.has_room(moves))
        if self.second.places < math.inf:
            lost.count("lost 2", self.shares)
        lost = tagged.leave(lost, "lost 2")
        joined = self.second.settle(self.second.join(accepted, self.shares), only_if_full=True)
        return moves.gather([turned_away, lost, joined])

    # The end of a service

    def _add_completions(self) -> None:
        for served, outcomes in self.onward.items():
            for mix, chances in served.given(self.leave).items():
                self.network.on(FRONT, "leave", partial(self._finish, served, mix, chances, "left"))
            for mix, chances in outcomes.items():
                finish = partial(self._finish, served, mix, chances, "went on")
                if self.alone:
                    self.network.on(FRONT, "entry", finish)
                    continue
                self.network.events.append(Event("entry", (finish, partial(self._enter, mix))))
                if self.second.places < math.inf:
                    self.network.events += self.at_full_buffer(finish, mix)
        if self.second.lines:
            self.network.on(BACK, "group ends", self._end_group)

    def _finish(
        self, served: Mix, mix: Mix, chances: Floats, label: str, moves: Moves, then: int = FREE
    ) -> Moves:
        moves = moves.times(chances[moves[ENVIRONMENT]])
        moves = self.first.finish(moves, self.first.served[served], then)
        moves.count(label, mix)
        moves = tagged.learn(moves, tagged.MOVING, mix)
        return tagged.leave(moves, label) if label == "left" else moves

    def _enter(self, mix: Mix, moves: Moves) -> Moves:
        return self.second.join(moves.where(self.second.has_room(moves)), mix)

    def full(self, moves: Moves) -> Moves:
        return moves.where(~self.second.has_room(moves))

    def lose_or_return(self, finish: Finish, mix: Mix) -> Iterator[Event]:
        def lose(moves: Moves) -> Moves:
            moves = finish(moves.times(self.loss[moves[ENVIRONMENT]]))
            moves.count("lost 2", mix)
            return tagged.leave(moves, "lost 2")

        def come_back(moves: Moves) -> Moves:
            moves = finish(moves.times(1 - self.loss[moves[ENVIRONMENT]]))
            moves.count("returned", mix)
            tagged.count(moves, "returned")
            return self.first.join(self.first.settle(moves), mix)  # its server does not wait for it

        if self.loss.any():
            yield Event("loss", (lose, self.full))
        if self.returns:
            yield Event("return", (come_back, self.full))

    def _end_group(self, moves: Moves) -> Moves:
        moves = self.second.finish(moves)
        moves.count("group ended")
        return moves


def _environment(moves: Moves) -> Indices:
    return moves[ENVIRONMENT]
