"""A scenario's chain, ready to be moved through time, with all that it counts on the way."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from analytic.control.counting import count_states, require_listable
from analytic.linalg.kronecker import BACK, FRONT, Columns, KroneckerChain
from analytic.linalg.lanes import LANES
from analytic.linalg.room import require_fit
from analytic.linalg.transitions import Transitions
from analytic.model.extensions.clock import SHIFT, Staffings
from analytic.model.extensions.failures import FailingPool
from analytic.model.journey import IN_A_GROUP
from analytic.model.pool import Work
from analytic.model.stations import ENVIRONMENT, Station
from analytic.model.tandem import Tandem
from analytic.network.assembly import TIME
from analytic.network.states import Windows
from analytic.transient.aboard import Aboard
from analytic.transient.clock import SOURCES, Clock, Piece
from analytic.transient.motion import (
    FIRST_SHIFT,
    PLAIN,
    Budget,
    Form,
    Forms,
    Motion,
    outflow_of,
)
from analytic.transient.tiles import Grid, Product
from tandemq_core.markov import PhaseType, stationary
from tandemq_core.scenario.arrivals import Renewal
from tandemq_core.support.arrays import Floats, Indices

BEYOND = "beyond "  # and the name of a count: the label of a move that its truncation prevents
BYTES_PER_STATE = 100


class Stretch(NamedTuple):
    """A piece, and what happened in it. A change of shift belongs to the piece that it begins."""

    piece: Piece
    before: int  # the staffing
    found: Floats  # the distribution before any change of shift
    end: Floats
    integral: Floats
    totals: Floats  # by key
    error: float  # the probability that was misplaced within it


class System:
    """Keys are a label with whose it is, as in the chain's tallies."""

    def __init__(
        self, clock: Clock, tandem: Tandem, windows: Windows, budget: Budget, aboard: bool
    ) -> None:
        """`aboard`: also follow the members of groups, whom the chain does not count."""
        self.clock = clock
        self.tandem = tandem
        self.windows = windows
        self.own = len(clock.scenario.states)
        require_listable(tandem, windows, count_states(tandem, windows) // len(clock.staffings))
        riders = Aboard(tandem, clock) if aboard and tandem.second.lines else None
        self.chain = chain = tandem.chain(windows)
        require_fit(chain.size // len(clock.staffings), BYTES_PER_STATE)
        front, back = chain.sides
        self.blocks = int(max(front.context.max(), back.context.max())) + 1
        extra = riders.staffing if riders else np.zeros(0, np.int64)
        self.grid = grid = Grid(
            np.append(front.context, np.full(LANES, self.blocks)),
            np.append(self.rank(front.columns), np.arange(LANES)),
            np.append(back.context, np.full(len(extra), self.blocks)),
            np.append(self.staffing(back.columns), extra),
        )
        # Under each staffing, the chain's own states lie before this place in a vector.
        counts = np.bincount(self.staffing(back.columns), minlength=len(grid.offsets))
        self.ends = [int(offsets[n]) for offsets, n in zip(grid.offsets, counts, strict=True)]
        self.products = added_up(
            back.size,
            (
                (pace_of(label), *(None if one.identity else one.moves for one in factors))
                for label, factors in chain.terms
                if label != TIME
            ),
        )
        products = list(self.products)
        outflows = [outflow_of(one, front.size) for one in products]
        forms = list(self._forms())
        if riders:
            products += riders.products(grid, forms)
            outflows.append(riders.outflow(grid))
            forms = riders.counted(grid, forms)
        self.motion = Motion(clock, grid, products, outflows, budget)
        self.counts = Forms(grid, forms)
        self.keys: list[tuple[str, Hashable]] = self.counts.keys
        self.overflows = [k for k, (label, _) in enumerate(self.keys) if label.startswith(BEYOND)]

    def staffing(self, columns: Columns) -> Indices:
        return columns[ENVIRONMENT] // self.own

    def rank(self, front: Columns) -> Indices:
        """States with servers who work past their shift come last, since their mass soon goes."""
        first = self.tandem.first
        held = first.pool.held[front[first.servers]]
        overtime = np.maximum(held - first.pool.on_shift[front[ENVIRONMENT]], 0)
        return np.asarray(overtime * len(held) + np.arange(len(held)))

    def empty(self, staffing: int) -> Floats:
        """Nobody is there, the servers are new, and each phase starts as in the simulator."""
        staffings = self.tandem.scenario.environment
        assert isinstance(staffings, Staffings)
        chances = [side.initial.astype(float) for side in self.chain.sides]
        chances[FRONT] *= staffings.shares[self.chain.sides[FRONT].columns[ENVIRONMENT]]
        for side, station, own in zip(self.chain.sides, self.tandem.stations, chances, strict=True):
            own *= _new_servers(station)[side.columns[station.servers]]
            for key, source in self.tandem.sources.items():
                if source.name in side.columns:
                    own *= self._first_phase(key)[side.columns[source.name]]
        return self.product(staffing, chances)

    def _first_phase(self, key: str) -> Floats:
        """A renewal process begins a whole gap, as after an arrival. Any other is stationary."""
        source = self.tandem.sources[key]
        if isinstance(self.clock.sources[SOURCES.index(key)], Renewal):
            return np.asarray(source.D1.sum(axis=0) / source.D1.sum())
        return stationary(source.D0 + source.D1)

    def product(self, staffing: int, by_side: Sequence[Floats]) -> Floats:
        form = Form(by_side[FRONT], by_side[BACK], PLAIN)
        return Forms(self.grid, [form]).vector(staffing, np.ones(1))

    def mass(self, x: Floats, staffing: int) -> float:
        """The probability in a vector, without the members of groups."""
        return float(x[: self.ends[staffing]].sum())

    def follow(self, x: Floats, before: int, piece: Piece, tolerance: float) -> Stretch:
        motion = self.motion
        passage = motion.through(motion.shifted(x, before, piece.staffing), piece, tolerance)
        totals = self.counts.totals(piece.staffing, passage.integral, motion.paces(piece.rates))
        if before != piece.staffing:
            totals += self.counts.totals(before, x, motion.shift_paces(before, piece.staffing))
        error = passage.error + float(totals[self.overflows].sum())
        return Stretch(piece, before, x, passage.end, passage.integral, totals, error)

    def largest(self, stretch: Stretch) -> Floats:
        """No path through the states that are held counts more in this stretch."""
        piece, motion = stretch.piece, self.motion
        most = self.counts.largest(piece.staffing, motion.paces(piece.rates)) * piece.length
        if stretch.before != piece.staffing:
            paces = motion.shift_paces(stretch.before, piece.staffing)
            most += self.counts.largest(stretch.before, paces)
        return most

    def _forms(self) -> Iterator[Form]:
        front, back = (np.ones(side.size) for side in self.chain.sides)
        yield Form(front, back, PLAIN, (TIME, None))
        for label, side, key, own, partner in _counted(self.chain, self.tandem):
            if key[0] != IN_A_GROUP and own.any():
                front, back = (own, partner) if side == FRONT else (partner, own)
                yield Form(front, back, pace_of(label), key)


def added_up(lines: int, terms: Iterable[tuple[Any, ...]]) -> list[Product]:
    """From a pace and the moves of each side, or None. Those of one side alone are added up."""
    products = []
    local: dict[tuple[int, int], list[Transitions]] = {}
    for pace, front, back in terms:
        if front is None or back is None:
            side, moves = (BACK, back) if front is None else (FRONT, front)
            local.setdefault((pace, side), []).append(moves)
        else:
            products.append(Product(front, back, pace))
    for (pace, side), parts in local.items():
        moves = Transitions.sum(parts[0].size, parts).without_loops()
        if side == FRONT:
            products.append(Product(moves, Transitions.diagonal(lines), pace))
        else:
            products.append(Product(None, moves, pace))
    return products


def pace_of(label: str) -> int:
    """That of an event."""
    if (source := label.removesuffix(" change phase")) in SOURCES:
        return 1 + SOURCES.index(source)
    return FIRST_SHIFT + int(label.split()[1]) if label.startswith(f"{SHIFT} ") else PLAIN


def _counted(
    chain: KroneckerChain, tandem: Tandem
) -> Iterator[tuple[str, int, tuple[str, Hashable], Floats, Floats]]:
    """An event's label, a side, a key, its rate on that side, and the event's on the other."""
    for label, factors in chain.terms:
        for side, factor in enumerate(factors):
            size, partner = chain.sides[side].size, factors[1 - side].rate
            sums: dict[tuple[str, Hashable], Floats] = {}
            for tally in factor.tallies:
                key = tally.label, tally.whose
                sums[key] = sums.get(key, 0) + tally.by_state(size)
            if label != TIME and not factor.identity:
                # What leads out of the chain would make more servers busy than are held.
                leak = factor.rate - factor.moves.outflow()
                key = BEYOND + tandem.stations[side].servers, label.startswith(f"{SHIFT} ")
                sums[key] = np.where(leak > 1e-12 * factor.rate, leak, 0)
            for key, own in sums.items():
                yield label, side, key, own, partner


def _new_servers(station: Station) -> Floats:
    """By state of the pool: its chance, if all stand in order and each begins an uptime."""
    pool, failures = station.pool, station.scenario.stage(station.number).failures
    if not (isinstance(pool, FailingPool) and failures and (law := failures.uptime.phase_type())):
        return np.ones(len(pool.held))
    first = np.zeros(len(pool.clock.rates))
    first[: pool.clock.intact] = Work.of(PhaseType(law.beta[None], law.S)).beta[0]
    chances = np.zeros(len(pool.held))
    for number, state in enumerate(pool.tables.states):
        tiers = [server.tier for server in state.intact]
        if tiers == sorted(tiers):
            chances[number] = np.prod([first[server.condition] for *_, server in state.each()])
    return chances
