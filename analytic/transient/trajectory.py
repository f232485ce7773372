"""The distribution through time, with truncations that are widened until they hold it."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from threading import Lock

import numpy as np

from analytic.control.truncation import first_windows
from analytic.linalg.kronecker import SIDES
from analytic.linalg.room import require_fit
from analytic.model.lines import OrderedLine
from analytic.model.sources import mixing_rate
from analytic.model.tandem import Tandem
from analytic.network.states import Window
from analytic.transient.propagation import MOST_STEPS, TooMuchWork, WorkBudget
from analytic.transient.schedule import Piece, Schedule
from analytic.transient.system import BEYOND, SolvedPiece, System
from tandemq_core.scenario.arrivals import Profile
from tandemq_core.scenario.capacity import mean_service
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import NoAnswerError
from tandemq_core.support.progress import report

DROPPED = 1e-13  # of the probability, in one piece
OVERFLOW = 1e-11  # the same, at the end of a count
OVERFLOW_IN_ORDER = 1e-9  # each place of an ordered line multiplies the states
OVERFLOW_LATER = 1e-9  # of a cohort, past the horizon
CONVERGED = 1e-11  # how far a periodic distribution may move in one period
FIRST_TOP = 24  # of a line, besides what its servers add
FEW_SERVERS = 24  # this many may always be busy
KRYLOV = 150  # periods, between restarts
RESTARTS = 20
SWEEPS = 3  # that a periodic state takes at the least


class Trajectory:
    """The solved pieces of a horizon or a period, with the error by the end of each."""

    def __init__(
        self, system: System, stretches: list[SolvedPiece], errors: Floats, periodic: bool
    ) -> None:
        self.system = system
        self.stretches = stretches
        self.errors = errors
        self.periodic = periodic
        self._ends = [stretch.piece.end for stretch in stretches]
        self._errors = errors.tolist()
        self._furthest = stretches[-1]
        self._overflow = np.zeros(len(system.overflows))  # past the horizon
        self._lock = Lock()

    def error_until(self, time: float, share: float = 1.0, tolerance: float = 0.0) -> float:
        """The error up to a time, for this share of a cohort.

        A cohort may stay on past the horizon. The truncation must hold there too, but only as far
        as that share needs.
        """
        if self.periodic:
            return share * float(self.errors[-1])
        with self._lock:
            system = self.system
            if time > self._ends[-1]:
                pieces = system.schedule.pieces(self._ends[-1], time)
                require_work(system, pieces, 1)
                for piece in pieces:
                    last = self._furthest
                    self._furthest = system.follow(last.end, last.piece.staffing, piece, DROPPED)
                    self._ends.append(piece.end)
                    self._errors.append(self._errors[-1] + self._furthest.error)
                    self._overflow += self._furthest.totals[system.overflows]
            error = float(self._errors[bisect_left(self._ends, time)])
            later = share * (error - self.errors[-1])
            if later > max(tolerance, OVERFLOW_LATER) and self._overflow.sum() > error / 2:
                raise TruncationTooNarrow([system.keys[system.overflows[self._overflow.argmax()]]])
        return share * error


class TruncationTooNarrow(Exception):
    """Too much probability tried to leave the truncation, by the moves of these keys."""

    def __init__(self, keys: Sequence[tuple[str, object]]) -> None:
        self.keys = keys


class Truncation:
    """How far each line is held, and how many servers may be busy under each staffing."""

    def __init__(
        self,
        schedule: Schedule,
        budget: WorkBudget,
        with_members: bool = False,
        alone: bool = False,
        pin: Callable[[Tandem], dict[str, Window]] = lambda tandem: {},
    ) -> None:
        """`pin` may change a model, and gives windows that are never widened."""
        self.schedule = schedule
        self.budget = budget
        self.with_members = with_members
        self.alone = alone
        self.pin = pin
        self.pinned: dict[str, Window] = {}
        self.tops: dict[str, int] = {}
        self.memory = [1, 1]  # by side: the changes of shift that a busy server may outlast
        self.busiest = [self._busiest(), math.inf]

    def system(self) -> System:
        """The chain within the present truncation."""
        tandem = Tandem(self.schedule.frozen([self._most_held(side) for side in SIDES]), self.alone)
        self.pinned = self.pin(tandem)
        windows = first_windows(tandem)
        for side, station in enumerate(tandem.stations):
            for line in tandem.lines(side):
                top = windows[line.name].top
                if not (line in tandem.whole or isinstance(line, OrderedLine)):
                    top = (
                        FIRST_TOP // len(station.lines or [0]) ** 2 + station.discipline.most_needed
                    )
                    top += 8 * math.isqrt(station.pool.servers)
                top = self.tops.setdefault(line.name, top)
                windows[line.name] = Window(0, int(min(top, line.most)))
        system = System(
            self.schedule, tandem, windows | self.pinned, self.budget, self.with_members
        )
        system.overflows = [
            k for k in system.overflows if system.keys[k][0].removeprefix(BEYOND) not in self.pinned
        ]
        return system

    def trajectory(self, pieces: Sequence[Piece], periodic: bool) -> Trajectory:
        """Solve the pieces, widening the truncation until it holds the probability."""
        while True:
            system = self.system()
            require_work(system, pieces, SWEEPS if periodic else 1)
            try:
                return _periodic(system, pieces) if periodic else self._transient(system, pieces)
            except TruncationTooNarrow as failure:
                self.widen(system, failure)

    def widen(self, system: System, failure: TruncationTooNarrow) -> None:
        """Make room where the failure shows that probability was lost."""
        servers = [station.servers for station in system.tandem.stations]
        for label, at_a_shift in failure.keys:
            name = label.removeprefix(BEYOND)
            if name not in servers:
                self.tops[name] += 2 if name in _ordered(system) else 8 + self.tops[name] // 2
                continue
            side = servers.index(name)
            before = self._most_held(side)
            self.memory[side] *= 2 if at_a_shift else 1
            self.busiest[side] *= 1 if at_a_shift else 2
            if before == self._most_held(side):
                if min(before) >= self.schedule.scenario.most_servers(side + 1):
                    raise NoAnswerError("The solution failed its checks. Use `simulate` instead.")
                self.memory[side] = len(self.schedule.staffings)
                self.busiest[side] = math.inf

    def _transient(self, system: System, pieces: Sequence[Piece]) -> Trajectory:
        first = pieces[0].staffing
        stretches = sweep(system, system.empty(first), first, pieces)
        return Trajectory(
            system, stretches, np.cumsum([stretch.error for stretch in stretches]), False
        )

    def _busiest(self) -> float:
        """Well above the busy servers of stage 1, if it had no end of them."""
        scenario = self.schedule.scenario
        if not scenario.stage1:
            return math.inf
        source = scenario.arrivals
        peak = source.levels.max() / source.average if isinstance(source, Profile) else 1.0
        peak *= max(state.arrival_factor for state in scenario.states)
        load = (
            peak * source.mean_rate * max(mean_service(scenario, kind) for kind in scenario.kinds)
        )
        return float(load + 8 * math.sqrt(load) + FEW_SERVERS)

    def _most_held(self, side: int) -> list[int]:
        scenario, schedule = self.schedule.scenario, self.schedule
        servers = scenario.most_servers(side + 1)
        most = np.full(len(schedule.staffings), servers)
        if schedule.shifts[side]:
            ordered = [state.servers(side + 1) or 0 for state in scenario.states]
            most = np.array(
                [max(staffing[side], *ordered, FEW_SERVERS) for staffing in schedule.staffings]
            )
            for _ in range(min(self.memory[side], len(most))):
                for count, successors in zip(most.tolist(), schedule.successors, strict=True):
                    most[successors] = np.maximum(most[successors], count)

        return [int(min(count, servers, self.busiest[side])) for count in most]


def require_work(system: System, pieces: Sequence[Piece], sweeps: float) -> None:
    """Refuse so many sweeps through the pieces if they are past the limits."""
    propagator = system.propagator
    tiles, steps = propagator.work(pieces)
    if steps > MOST_STEPS:
        raise TooMuchWork(propagator.states, steps)
    propagator.budget.require(sweeps * tiles, propagator.states, steps)
    require_fit(propagator.states, 16 * len(pieces))


def sweep(
    system: System,
    x: Floats,
    before: int,
    pieces: Sequence[Piece],
    known: Sequence[SolvedPiece] = (),
) -> list[SolvedPiece]:
    """Propagate x through the pieces.

    Stop once the distribution is within CONVERGED of the `known` sweep, and reuse the rest of that.
    """
    stretches: list[SolvedPiece] = []
    ordered = _ordered(system)
    for index, piece in enumerate(pieces):
        report("Following the clock", index, len(pieces))
        if known and index and (gap := np.abs(x - known[index].initial).sum()) < CONVERGED:
            joined = known[index]._replace(error=known[index].error + gap)
            return [*stretches, joined, *known[index + 1 :]]
        stretch = system.follow(x, before, piece, DROPPED)
        narrow = []
        for k in system.overflows:
            in_order = system.keys[k][0].removeprefix(BEYOND) in ordered
            if stretch.totals[k] > (OVERFLOW_IN_ORDER if in_order else OVERFLOW):
                narrow.append(system.keys[k])
        if narrow:
            raise TruncationTooNarrow(narrow)
        stretches.append(stretch)
        x, before = stretch.end, piece.staffing
    return stretches


def _ordered(system: System) -> list[str]:
    lines = (line for side in SIDES for line in system.tandem.lines(side))
    return [line.name for line in lines if isinstance(line, OrderedLine)]


def _periodic(system: System, pieces: Sequence[Piece]) -> Trajectory:
    """The distribution x that one period M leaves as it is.

    Most systems forget their start within a period, and two sweeps then find it. Otherwise GMRES
    solves d·(I - M) = x·M - x for the correction d. Saad and Schultz (1986).
    """
    last = pieces[-1].staffing
    x = system.empty(last)
    if not x.any():  # a line is pinned, so that no state is empty
        x = system.product(last, [np.ones(side.size) for side in system.chain.sides])
    stretches = sweep(system, x / system.mass(x, last), last, pieces)
    x = stretches[-1].end
    known, mixing_periods = stretches, _mixing_periods(system, pieces[-1].end)
    for _ in range(RESTARTS):
        x = x / system.mass(x, last)
        stretches = sweep(system, x, last, pieces, known)
        known = []
        residual = stretches[-1].end / system.mass(stretches[-1].end, last) - x
        moved = float(np.abs(residual).sum())
        misplaced = sum(stretch.error for stretch in stretches)
        if moved <= max(CONVERGED / mixing_periods, 2 * misplaced, 10 * DROPPED):
            error = (moved + misplaced) * (1 + mixing_periods)
            return Trajectory(system, stretches, np.full(len(pieces), error), True)
        correction, amplification = _correction(system, pieces, x, residual)
        mixing_periods = max(mixing_periods, amplification)
        x = np.maximum(x + correction, 0)
    raise NoAnswerError(
        "The periodic steady state was not reached: the system forgets its start too slowly."
        " Use `simulate` instead."
    )


def _mixing_periods(system: System, period: float) -> float:
    """The periods that the slowest of the phases takes to mix."""
    environment = system.schedule.scenario.environment
    factors = [mixing_rate(np.array(environment.generator))] if environment else []
    factors += system.tandem.paces
    return max([1.0, *(1 / (factor * period) for factor in factors if factor > 0)])


def _correction(
    system: System, pieces: Sequence[Piece], x: Floats, residual: Floats
) -> tuple[Floats, float]:
    """Solve for the correction by GMRES, and estimate how much I - M can magnify an error.

    That estimate is the Hessenberg matrix's least singular value, which SciPy's GMRES keeps to
    itself.
    """
    propagator, last = system.propagator, pieces[-1].staffing
    most = min(KRYLOV, len(x))
    require_fit(len(x), 8 * most)
    norm = float(np.linalg.norm(residual))
    basis = np.zeros((most + 1, len(x)))
    basis[0] = residual / norm
    hessenberg = np.zeros((most + 1, most))
    for count in range(1, most + 1):
        report("Finding the periodic state", count)
        moved, before = basis[count - 1], last
        for piece in pieces:
            moved = propagator.propagate(
                propagator.shifted(moved, before, piece.staffing), piece, DROPPED
            ).end
            before = piece.staffing
        # Adding x times the mass moves the eigenvalue 0 of I - M to 1, and keeps the solution.
        new = basis[count - 1] - moved + system.mass(moved, last) * x
        for _ in range(2):
            parts = basis[:count] @ new
            new -= parts @ basis[:count]
            hessenberg[:count, count - 1] += parts
        hessenberg[count, count - 1] = length = np.linalg.norm(new)
        basis[count] = new / (length or 1.0)
        matrix, wanted = hessenberg[: count + 1, :count], norm * np.eye(1, count + 1)[0]
        weights, *_, singular = np.linalg.lstsq(matrix, wanted, rcond=None)
        left = np.abs((wanted - matrix @ weights) @ basis[: count + 1]).sum()
        if left < max(CONVERGED * singular[-1], DROPPED) / 4:
            break
    return weights @ basis[:count], float(1 / singular[-1])
