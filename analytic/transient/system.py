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
from analytic.model.legs import IN_A_GROUP
from analytic.model.listed_pool import ListedPool
from analytic.model.pool import Work
from analytic.model.regimes import ENVIRONMENT
from analytic.model.stations import Station
from analytic.model.tandem import Tandem
from analytic.network.rules import TIME
from analytic.network.states import Windows
from analytic.transient.group_members import GroupMembers
from analytic.transient.propagation import (
    CONSTANT,
    FIRST_SHIFT,
    Propagator,
    RankOne,
    RateTable,
    WorkBudget,
    outflow_of,
)
from analytic.transient.schedule import SOURCES, Piece, Schedule
from analytic.transient.sparse_products import KroneckerTerm, Layout
from tandemq_core.markov import PhaseType, stationary
from tandemq_core.scenario.arrivals import Renewal
from tandemq_core.support.arrays import Floats, Indices

BEYOND = "beyond "  # and the name of a count: the label of a move that its truncation prevents
BYTES_PER_STATE = 100


class SolvedPiece(NamedTuple):
    """A piece, and what happened in it. A change of shift belongs to the piece that it begins."""

    piece: Piece
    previous_staffing: int
    initial: Floats  # the distribution before any change of shift
    end: Floats
    integral: Floats
    totals: Floats  # by key
    error: float  # a bound on the probability that truncation dropped within it


class System:
    """A truncated chain with its Propagator, and the RateTable of all that measures count.

    A key is a label and a mix, as in the chain's tallies.
    """

    def __init__(
        self,
        schedule: Schedule,
        tandem: Tandem,
        windows: Windows,
        budget: WorkBudget,
        with_members: bool,
    ) -> None:
        """`with_members`: also follow the members of groups, whom the chain does not count."""
        self.schedule = schedule
        self.tandem = tandem
        self.windows = windows
        self.environment_states = len(schedule.scenario.states)
        require_listable(tandem, windows, count_states(tandem, windows) // len(schedule.staffings))
        members = GroupMembers(tandem, schedule) if with_members and tandem.second.lines else None
        self.chain = chain = tandem.chain(windows)
        require_fit(chain.size // len(schedule.staffings), BYTES_PER_STATE)
        front, back = chain.sides
        self.blocks = int(max(front.context.max(), back.context.max())) + 1
        extra = members.staffing if members else np.zeros(0, np.int64)
        self.layout = layout = Layout(
            np.append(front.context, np.full(LANES, self.blocks)),
            np.append(self.rank(front.columns), np.arange(LANES)),
            np.append(back.context, np.full(len(extra), self.blocks)),
            np.append(self.staffing(back.columns), extra),
        )
        # Under each staffing, the chain's own states lie before this place in a vector.
        counts = np.bincount(self.staffing(back.columns), minlength=len(layout.offsets))
        self.ends = [int(offsets[n]) for offsets, n in zip(layout.offsets, counts, strict=True)]
        self.products = kronecker_terms(
            back.size,
            (
                (
                    factor_of(label),
                    *(None if factor.identity else factor.moves for factor in factors),
                )
                for label, factors in chain.terms
                if label != TIME
            ),
        )
        products = list(self.products)
        outflows = [outflow_of(product, front.size) for product in products]
        forms = list(self._forms())
        if members:
            products += members.products(layout, forms)
            outflows.append(members.outflow(layout))
            forms = members.counted(layout, forms)
        self.propagator = Propagator(schedule, layout, products, outflows, budget)
        self.counts = RateTable(layout, forms)
        self.keys: list[tuple[str, Hashable]] = self.counts.keys
        self.overflows = [k for k, (label, _) in enumerate(self.keys) if label.startswith(BEYOND)]

    def staffing(self, columns: Columns) -> Indices:
        """The staffing of each of these states."""
        return columns[ENVIRONMENT] // self.environment_states

    def rank(self, front: Columns) -> Indices:
        """The order of the lanes: states with servers in overtime come last, as their mass soon
        goes.
        """
        first = self.tandem.first
        held = first.pool.held[front[first.servers]]
        overtime = np.maximum(held - first.pool.on_shift[front[ENVIRONMENT]], 0)
        return np.asarray(overtime * len(held) + np.arange(len(held)))

    def empty(self, staffing: int) -> Floats:
        """The initial distribution: nobody is there, and each phase starts as in the simulator."""
        staffings = self.tandem.scenario.environment
        assert isinstance(staffings, Staffings)
        chances = [side.initial.astype(float) for side in self.chain.sides]
        chances[FRONT] *= staffings.shares[self.chain.sides[FRONT].columns[ENVIRONMENT]]
        for side, station, weights in zip(
            self.chain.sides, self.tandem.stations, chances, strict=True
        ):
            weights *= _new_servers(station)[side.columns[station.servers]]
            for key, source in self.tandem.sources.items():
                if source.name in side.columns:
                    weights *= self._first_phase(key)[side.columns[source.name]]
        return self.product(staffing, chances)

    def _first_phase(self, key: str) -> Floats:
        """A renewal process begins a whole gap, as after an arrival. Any other is stationary."""
        source = self.tandem.sources[key]
        if isinstance(self.schedule.sources[SOURCES.index(key)], Renewal):
            return np.asarray(source.D1.sum(axis=0) / source.D1.sum())
        return stationary(source.D0 + source.D1)

    def product(self, staffing: int, by_side: Sequence[Floats]) -> Floats:
        """The vector that is the outer product of a weight for each state of each side."""
        form = RankOne(by_side[FRONT], by_side[BACK], CONSTANT)
        return RateTable(self.layout, [form]).vector(staffing, np.ones(1))

    def mass(self, x: Floats, staffing: int) -> float:
        """The probability in a vector, without the members of groups."""
        return float(x[: self.ends[staffing]].sum())

    def follow(self, x: Floats, before: int, piece: Piece, tolerance: float) -> SolvedPiece:
        """Propagate x through a piece, after any change of shift, and count what happens in it."""
        propagator = self.propagator
        propagated = propagator.propagate(
            propagator.shifted(x, before, piece.staffing), piece, tolerance
        )
        totals = self.counts.totals(
            piece.staffing, propagated.integral, propagator.factors(piece.rates)
        )
        if before != piece.staffing:
            totals += self.counts.totals(
                before, x, propagator.shift_factors(before, piece.staffing)
            )
        error = propagated.error + float(totals[self.overflows].sum())
        return SolvedPiece(piece, before, x, propagated.end, propagated.integral, totals, error)

    def largest(self, stretch: SolvedPiece) -> Floats:
        """An upper bound on what any sample path can count in this stretch, by key."""
        piece, propagator = stretch.piece, self.propagator
        most = self.counts.largest(piece.staffing, propagator.factors(piece.rates)) * piece.length
        if stretch.previous_staffing != piece.staffing:
            factors = propagator.shift_factors(stretch.previous_staffing, piece.staffing)
            most += self.counts.largest(stretch.previous_staffing, factors)
        return most

    def _forms(self) -> Iterator[RankOne]:
        front, back = (np.ones(side.size) for side in self.chain.sides)
        yield RankOne(front, back, CONSTANT, (TIME, None))
        for label, side, key, rates, partner in _counted(self.chain, self.tandem):
            if key[0] != IN_A_GROUP and rates.any():
                front, back = (rates, partner) if side == FRONT else (partner, rates)
                yield RankOne(front, back, factor_of(label), key)


def kronecker_terms(rows: int, terms: Iterable[tuple[Any, ...]]) -> list[KroneckerTerm]:
    """Make terms from a factor and each side's moves. Those that move one side alone are summed."""
    products = []
    local: dict[tuple[int, int], list[Transitions]] = {}
    for factor, front, back in terms:
        if front is None or back is None:
            side, moves = (BACK, back) if front is None else (FRONT, front)
            local.setdefault((factor, side), []).append(moves)
        else:
            products.append(KroneckerTerm(front, back, factor))
    for (factor, side), parts in local.items():
        moves = Transitions.sum(parts[0].size, parts).without_loops()
        if side == FRONT:
            products.append(KroneckerTerm(moves, Transitions.diagonal(rows), factor))
        else:
            products.append(KroneckerTerm(None, moves, factor))
    return products


def factor_of(label: str) -> int:
    """The factor of the event with this label."""
    if (source := label.removesuffix(" change phase")) in SOURCES:
        return 1 + SOURCES.index(source)
    return FIRST_SHIFT + int(label.split()[1]) if label.startswith(f"{SHIFT} ") else CONSTANT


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
            for key, rates in sums.items():
                yield label, side, key, rates, partner


def _new_servers(station: Station) -> Floats:
    """By state of the pool: its chance, if all stand in order and each begins an uptime."""
    pool, failures = station.pool, station.scenario.stage(station.number).failures
    if not (isinstance(pool, ListedPool) and failures and (law := failures.uptime.phase_type())):
        return np.ones(len(pool.held))
    first = np.zeros(len(pool.rates))
    first[: pool.clock.cycle.intact] = Work.of(PhaseType(law.beta[None], law.S)).beta[0]
    chances = np.zeros(len(pool.held))
    for number, state in enumerate(pool.tables.states):
        tiers = [server.tier for server in state.intact]
        if tiers == sorted(tiers):
            chances[number] = np.prod([first[server.condition] for *_, server in state.each()])
    return chances
