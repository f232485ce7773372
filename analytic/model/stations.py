"""A stage: lines in order of priority before a pool of servers, and who starts when."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, partial
from math import prod

import numpy as np

from analytic.linalg.inverse import sojourn_times
from analytic.linalg.kronecker import Columns
from analytic.linalg.room import require_side
from analytic.linalg.transitions import runs
from analytic.model import tagged
from analytic.model.disciplines import Batches, waiting_in
from analytic.model.lines import Line
from analytic.model.mixes import Mix
from analytic.model.pool import FREE, Entry, Pool, Work
from analytic.model.regimes import ENVIRONMENT, Regimes
from analytic.network.moves import Moves, Rule
from analytic.network.states import Windows, combinations, rows
from tandemq_core.markov import off_diagonal
from tandemq_core.scenario.model import Scenario
from tandemq_core.support import limits
from tandemq_core.support.arrays import Flags, Floats, Indices

Trait = tuple[int, float, Hashable]  # a class's rank, its rate of giving up, and whatever else


class Station(ABC):
    """A component: the states of its lines and pool in which nothing is about to start."""

    number: int

    def __init__(
        self,
        scenario: Scenario,
        regimes: Regimes,
        coming: Sequence[Mix],
        traits: Sequence[Trait],
        places: float,
        most: float,
        forgets: bool = False,
    ) -> None:
        """`traits` are what is drawn of a class as it joins. `most` can wait, whatever `places`.

        If it `forgets`, one mix stands for all that have the same traits.
        """
        self.scenario = scenario
        self.traits = traits
        self.places = places
        self.most = most
        self.servers = f"servers {self.number}"
        self.regimes = regimes
        self.speed = np.array([state.speed(self.number) for state in regimes.states])
        self.discipline = Batches([(1,)] * len(self.speed))
        self.watched_up_to = 0  # the length from which no condition of a mode tells any apart
        self.make_pool: Callable[..., Pool] = Pool
        self.has_fleet = bool(scenario.stage(self.number).fleet)
        self.keeps = False
        self.refills: list[Rule] = []  # what comes in as soon as there is room
        self.work: Work

        ranks: dict[int, dict[Mix, float]] = {}
        parts = [part for whole in coming for _, part in whole.split(traits)]
        alike = {traits[mix.example]: mix for mix in parts}
        self.can_forget = len(alike) < len(set(parts))
        self.known_as = {mix: alike[traits[mix.example]] for mix in parts if forgets}
        for mix in alike.values() if forgets else parts:
            rank, patience_rate, _ = traits[mix.example]
            ranks.setdefault(rank, {})[mix] = patience_rate
        title = "queue 1" if self.number == 1 else "buffer 2"
        names = [f"{title} at priority {k + 1}" for k in range(len(ranks))]
        self.lines = [
            Line.of(title if len(ranks) == 1 else name, ranks[rank], most)
            for name, rank in zip(names, sorted(ranks), strict=True)
        ]
        self.entrances: dict[Mix, Rule] = {
            mix: partial(line.join, mix=mix) for line in self.lines for mix in line.rates
        }

    @cached_property
    def on_shift(self) -> Indices:
        """By state of the environment."""
        usual = self.scenario.stage(self.number).constant_servers
        counts = [state.servers(self.number) for state in self.regimes.states]
        return np.array([usual if count is None else count for count in counts])

    @cached_property
    def pool(self) -> Pool:
        working = np.where(self.speed > 0, self.on_shift, 0)
        return self.make_pool(
            self.work, working, self.scenario.most_servers(self.number), self.keeps
        )

    @property
    def least_top(self) -> int:
        """No truncation of a line may be shorter, or it would hide a rule."""
        return self.discipline.most_needed + self.watched_up_to

    def size(self, windows: Windows) -> int:
        every, none_free = self.pool.sizes()
        queues = prod(line.size(windows) for line in self.lines)
        shortest = sum(windows[line.name].low for line in self.lines)
        unready = min(queues, max(0, self.discipline.fewest - shortest))
        return len(self.speed) * (unready * (every - none_free) + queues * none_free)

    def states(self, windows: Windows) -> Columns:
        environment, servers = self.pool.states()
        if window := windows.get(self.servers):
            held = self.pool.held[servers]
            inside = (window.low <= held) & (held <= window.top)
            environment, servers = environment[inside], servers[inside]
        if not self.lines:
            return {self.servers: servers, ENVIRONMENT: environment}
        queues = combinations(self.lines, windows)
        waiting = self.waiting(Moves.at(queues))
        order = np.argsort(waiting, kind="stable")
        openings = self.pool.openings(environment, servers)
        unready = self.discipline.most_unready(environment, openings)
        longest = np.where(openings > 0, unready, self.most)
        lengths = np.searchsorted(waiting[order], longest, side="right")
        require_side(int(lengths.sum()))
        pair, place = runs(lengths)
        return rows(queues, order[place]) | {
            self.servers: servers[pair],
            ENVIRONMENT: environment[pair],
        }

    def waiting(self, moves: Moves) -> Indices:
        return waiting_in(self.lines, moves)

    def openings(self, moves: Moves) -> Indices:
        return self.pool.openings(moves[ENVIRONMENT], moves[self.servers])

    def held(self, moves: Moves) -> Indices:
        return self.pool.held[moves[self.servers]]

    def at_work(self, moves: Moves) -> Indices:
        return self.held(moves) - self.pool.kept[moves[self.servers]]

    @abstractmethod
    def has_room(self, moves: Moves) -> Flags: ...

    def join(self, moves: Moves, whole: Mix) -> Moves:
        parts = []
        for chance, mix in whole.split(self.traits):
            joining = tagged.offer(moves.times(chance), tagged.entry(self.number), mix)
            joining.count(f"entered {self.number}", mix)
            parts.append(self.entrances[self.known_as.get(mix, mix)](joining))
        return moves.gather(parts)

    def give_up(self, moves: Moves) -> Moves:
        parts = []
        for mix, left in (leaver for line in self.lines for leaver in line.leavers(moves)):
            left.count(f"gave up {self.number}", mix)
            parts.append(tagged.leave(left, f"gave up {self.number}"))
        return moves.gather(parts)

    def progress(self, moves: Moves) -> Moves:
        """A job changes its phase."""
        old, new = np.nonzero(self.work.S)
        return self._turn(moves, old, new, self.work.S[old, new])

    def finish(self, moves: Moves, phases: Flags | None = None, then: int = FREE) -> Moves:
        """A job in one of these phases ends."""
        old = np.flatnonzero(self.work.exits if phases is None else self.work.exits * phases)
        return self._turn(moves, old, np.full(len(old), then), self.work.exits[old])

    def _turn(self, moves: Moves, old: Indices, new: Indices, rates: Floats) -> Moves:
        if tagged.is_at(moves, tagged.IN_SERVICE).any():
            changes = self.pool.turns_by_sort(old, new, rates)
            turned = tagged.follow(moves, self.servers, len(self.pool.held), changes)
        else:
            turned = moves.follow(self.servers, self.pool.turns(old, new, rates))
        return turned.times(self.speed[turned[ENVIRONMENT]])

    def settle(self, moves: Moves, only_if_full: bool = False) -> Moves:
        """Start jobs, one after another, for as long as any can start."""
        settled = []
        while len(moves):
            for refill in self.refills:
                moves = refill(moves)
            ready = self.discipline.is_ready(self.lines, moves, self.openings(moves))
            if only_if_full:
                ready &= ~self.has_room(moves)
            moves, resting = moves.split(ready)
            settled.append(resting)
            if len(moves):
                moves = self._start(moves.merged() if len(settled) > 1 else moves)
        return moves.gather(settled)

    def observe(self, moves: Moves) -> None:
        for line in self.lines:
            for mix, count in line.members(moves).items():
                moves.count(f"waiting {self.number}", mix, count)
        moves.count(f"stage{self.number}_waiting", None, self.waiting(moves))
        moves.count(f"stage{self.number}_busy", None, self.at_work(moves))

    @abstractmethod
    def _start(self, moves: Moves) -> Moves: ...

    def _begin_job(self, moves: Moves, sort: Indices, entry: Entry | None = None) -> Moves:
        """At a server of this entry of the fleet; or else at the first who is offered work."""
        moves, phase = moves.draw(self.work.beta, sort)
        state = moves[self.servers]
        if entry is None:
            entry = self.pool.offers(state).argmin(axis=0) if self.has_fleet else 0
        if tagged.is_at(moves, tagged.TAKEN).any():
            moves = tagged.begin(moves, self.pool.next_sort(state, phase, entry))
        return moves.set(self.servers, self.pool.started(state, phase, entry))


class SingleStation(Station):
    """One customer at a time. A job's sort is the mix that is left once its law is drawn."""

    number = 1
    laws: Sequence[Hashable]  # of each class's service
    served: dict[Mix, Flags]  # the phases of each sort of job

    def has_room(self, moves: Moves) -> Flags:
        return self.waiting(moves) - self.openings(moves) < self.places

    def observe(self, moves: Moves) -> None:
        super().observe(moves)
        for mix, phases in self.served.items():
            moves.count(
                "in service", mix, self.pool.holding(phases.astype(float))[moves[self.servers]]
            )

    def before_arrivals(self, moves: Moves) -> Moves:
        """Note who is already waiting, so that what the newcomers meet can be counted."""
        for line in self.lines:
            moves = moves.set(_earlier(line), line.length(moves))
        return moves

    def count_queued(self, moves: Moves) -> None:
        """The newcomers who still wait at the end of their instant."""
        for line in self.lines:
            if _earlier(line) in moves.state:
                earlier = line.members(moves, moves[_earlier(line)])
                for mix, count in line.members(moves).items():
                    moves.count("queued", mix, count - earlier[mix])

    def _count_start(self, moves: Moves, line: Line, mix: Mix) -> Moves:
        if _earlier(line) not in moves.state:
            moves.count("started", mix)
            return moves
        earlier = moves[_earlier(line)]
        moves.where(earlier > 0).count("started", mix)
        moves.where(earlier == 0).count("started at once", mix)
        return moves.set(_earlier(line), np.maximum(earlier - 1, 0))

    def _start(self, moves: Moves) -> Moves:
        parts = []
        for line in self.lines:
            first, moves = moves.split(line.length(moves) > 0)
            for whole, head in line.heads(first):
                taken = self._count_start(head, line, whole)
                for chance, mix in whole.split(self.laws):
                    starting = tagged.learn(taken.times(chance), tagged.TAKEN, mix)
                    sort = np.full(len(starting), list(self.served).index(mix))
                    parts.append(self._begin_job(starting, sort))
        return moves.gather(parts)


def _earlier(line: Line) -> str:
    """A column for the length of an instant: how many of the line were there before it."""
    return f"earlier in {line.name}"


class GroupStation(Station):
    """A free server takes a group, as its discipline says. A job's sort is its law and its size."""

    number = 2

    def has_room(self, moves: Moves) -> Flags:
        return np.less(self.waiting(moves), self.places)

    @property
    def is_paced_by_modes(self) -> bool:
        """Whether a group's time depends on the rest of the system, through the mode's speed."""
        by_regime = self.speed.reshape(-1, self.regimes.environment_states)
        return bool(self.lines and (by_regime != by_regime[0]).any())

    def _turn(self, moves: Moves, old: Indices, new: Indices, rates: Floats) -> Moves:
        return tagged.deliver(super()._turn(moves, old, new, rates), self.work.labels >= 0)

    def _start(self, moves: Moves) -> Moves:
        choices = self.discipline.choices(self.lines, moves, self.openings(moves))
        return moves.gather([self._take_group(*choice) for choice in choices])

    def _take_group(self, moves: Moves, rule: Batches, entry: int) -> Moves:
        moves = tagged.offer_members(moves, rule.members(self.lines, moves))
        size = rule.size(self.lines, moves)
        sort = rule.sort_of(size)
        condition = self.pool.next_condition(moves[self.servers], entry)
        stay = self.stays[moves[ENVIRONMENT] % len(self.stays), condition, sort]
        moves.count("groups")
        moves.count("group_size", None, size)
        for mix, count in rule.members(self.lines, moves):
            moves.count("picked up", mix, count)
            moves.count("in a group", mix, count * stay)  # by Little's law
        return self._begin_job(rule.take(self.lines, moves), sort, entry)

    @cached_property
    def stays(self) -> Floats:
        """A member's mean time in its group, by environment, condition of the server, and sort."""
        rates, exits, aboard = self.job_chain()
        times = sojourn_times(rates, exits) @ aboard
        by_phase = times.reshape(self.regimes.environment_states, -1, len(self.work.exits))
        return np.asarray(by_phase @ self.work.beta.T)

    def job_chain(self) -> tuple[Floats, Floats, Flags]:
        """The rates among a job's states, its rates of ending, and in which it has members.

        Environment, condition of the server and phase make a chain that nothing else affects.
        If it `is_paced_by_modes`, this is only that of the fastest, for others to correct.
        """
        work, environment = self.work, self.scenario.environment
        changes, speeds = self.pool.conditions
        switches = off_diagonal(np.array(environment.generator if environment else [[0.0]]))
        require_side(len(switches) * len(speeds) * len(work.exits), 2 * limits.SOLVER_PHASES)
        outer = np.kron(switches, np.eye(len(speeds))) + np.kron(np.eye(len(switches)), changes)
        fastest = self.speed.reshape(-1, len(switches)).max(axis=0)
        pace = np.kron(fastest, speeds)
        rates = np.kron(outer, np.eye(len(work.exits))) + np.kron(np.diag(pace), work.S)
        return rates, np.outer(pace, work.exits).ravel(), np.tile(work.labels >= 0, len(pace))
