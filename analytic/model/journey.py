"""The absorbing chain of a tagged customer, from the same events as the system's own.

A state is a leg of the customer's way, with a state of each side in that leg. An event is applied
to both sides, and wherever it leaves the tag gives a Kronecker product from one leg to another.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from analytic.linalg.blocks import Blocks, Pairs, Product
from analytic.linalg.kronecker import BACK, FRONT, SIDES, KroneckerChain
from analytic.linalg.room import require_fit
from analytic.linalg.transitions import Transitions
from analytic.model import tagged
from analytic.model.legs import IN_A_GROUP, WAITS, Half, group_leg_name, halves_of, legs_of
from analytic.model.mixes import Mix
from analytic.model.regimes import ENVIRONMENT
from analytic.model.tagged import DELIVERED, IN_SERVICE, MOVING, PLACE, WHERE, WHO, code
from analytic.model.tandem import Tandem
from analytic.network.instants import Instants, Outcome
from analytic.network.moves import Moves, Rule
from analytic.network.rules import LOOK, SIGNALS, TIME, Event
from analytic.network.states import Windows
from tandemq_core.support.arrays import Floats, Indices

STARTED = "started"  # the fate besides tagged.EXITS
BYTES_PER_STATE = 56
Weight = Callable[[str], float]  # of an event, by its label


class Place(NamedTuple):
    pairs: Pairs
    halves: tuple[Half, Half]


class Link(NamedTuple):
    """What an event does from one place to another. A side that it leaves alone has None."""

    label: str
    source: Pairs
    target: Pairs | tuple[str, Mix]  # or a fate
    factors: tuple[Transitions | None, Transitions | None]


class Journey:
    """A wait runs from an entry to a stage, IN_A_GROUP from a pickup, and a stay from an arrival.

    A vector has an entry for each of `size` states, by `places`, and then one for each of `fates`.
    It starts from any state in `windows`, and may then be held to `shorter` ones.
    """

    def __init__(
        self,
        tandem: Tandem,
        chain: KroneckerChain,
        windows: Windows,
        time: str,
        shorter: Windows | None = None,
    ) -> None:
        self.tandem = tandem
        self.is_wait = time in WAITS
        self._occasion = tagged.PICKUP if time == IN_A_GROUP else tagged.ARRIVAL
        if self.is_wait:
            self._occasion = tagged.entry(WAITS[time] + 1)
        front, back = (Half(tandem, side, windows, chain.sides[side]) for side in SIDES)
        self._system = Place(Pairs(0, (front.context, back.context)), (front, back))
        self.legs: dict[int, Place] = {}
        self.places: dict[str, slice] = {}
        self.size = 0
        sides = [*chain.sides]
        for side in SIDES:
            for name, window in (shorter or {}).items():
                if name in sides[side].columns:
                    sides[side] = sides[side].only(sides[side].columns[name] <= window.top)
        for leg in legs_of(tandem, time):
            front, back = halves = halves_of(tandem, sides, {**windows, **(shorter or {})}, leg)
            pairs = self._add_place(leg.name, front.context, back.context)
            self.legs[code(leg.name)] = Place(pairs, halves)
        # Unless it has legs there, a member of a group needs only the chain of its job.
        has_job = not (self.is_wait or tandem.second.is_paced_by_modes)
        self._riders = list(tandem.second.entrances) if has_job else []
        jobs = len(tandem.second.job_chain()[1]) if self._riders else 0
        self._group = self._add_place(IN_A_GROUP, *_one_column(jobs * len(self._riders)))

    @cached_property
    def fates(self) -> list[tuple[str, Mix]]:
        """How it can end, and what is then known of the customer's class."""
        targets = (link.target for link in self.first_links + self.links)
        return list(dict.fromkeys(target for target in targets if not isinstance(target, Pairs)))

    def starts(self, weight: Weight = lambda label: 1.0) -> Blocks:
        """The rate at which a time begins in each state of the system, by its own first state."""
        shape = self._system.pairs.end, self.size + len(self.fates)
        return Blocks(shape, self.products(self.first_links, weight, loops=True))

    def rates(self, weight: Weight = lambda label: 1.0, loops: bool = False) -> Blocks:
        """The generator, off its diagonal."""
        size = self.size + len(self.fates)
        return Blocks((size, size), self.products(self.links, weight, loops))

    @property
    def barriers(self) -> list[int]:
        """The ends of the places that no later one leads back to."""
        inner = [link for link in self.links if isinstance(link.target, Pairs)]
        spans = [(link.target.first, link.source.first) for link in inner]  # type: ignore[union-attr]
        ends = [place.stop for place in self.places.values()]
        return [end for end in ends if not any(new < end <= old for new, old in spans)]

    def bounds(self) -> tuple[float, float]:
        """About the largest outflow and the multiplications of a product, without any vector."""
        outflows: dict[Pairs, float] = {}
        multiplications = float(self.size)
        for source, _, front, back in self.products(self.links):
            fastest = 1.0 if front is None else front.outflow().max(initial=0)
            outflows[source] = outflows.get(source, 0) + fastest * back.outflow().max(initial=0)
            each = 1 / 3 if front is None else len(front) / front.size
            multiplications += each * source.widths[back.source].sum()
        return max(outflows.values(), default=0.0), multiplications

    def chances(self, kind: int) -> Floats:
        """That the customer is of this class, in each state and each fate."""
        parts = []
        for pairs, halves in self.legs.values():
            chances = [np.ones(len(half.who)) for half in halves]
            for number, mix in self._mixes.items():
                for half, own in zip(halves, chances, strict=True):
                    own[half.who == number] = mix.chances[kind]
            parts.append(pairs.product(*chances))
        jobs = len(self._group.offset) // max(1, len(self._riders))
        parts.append(np.repeat([mix.chances[kind] for mix in self._riders], jobs))
        return np.concatenate([*parts, [mix.chances[kind] for _, mix in self.fates]])

    def returning(self, weight: Weight = lambda label: 1.0) -> Floats:
        """The rate at which the customer itself returns to stage 1, in each state."""
        rates = np.zeros(self.size)
        pairs, (front, back) = self.legs.get(code(IN_SERVICE), self._system)
        for label, (of_front, of_back) in self.tandem.network.events:
            if label == "return" and of_front and of_back and not self.is_wait:
                full = of_back(back.moves())
                own = [one for one in of_front(front.moves()).ledger if one.whose == WHERE]
                rates[pairs.first : pairs.end] += weight(label) * pairs.product(
                    own[0].by_state(len(front.context)),
                    np.bincount(full.source, full.rate, len(back.context)).astype(float),
                )
        return rates

    def _add_place(self, name: str, front: Indices, back: Indices) -> Pairs:
        pairs = Pairs(self.size, (front, back))
        self.places[name] = slice(self.size, pairs.end)
        self.size = pairs.end
        require_fit(self.size, BYTES_PER_STATE)
        return pairs

    # From events to links

    @cached_property
    def first_links(self) -> list[Link]:
        return list(self._links_from(self._system, self._occasion))

    @cached_property
    def links(self) -> list[Link]:
        filled = [place for place in self.legs.values() if place.pairs.end > place.pairs.first]
        return [*(link for place in filled for link in self._links_from(place)), *self._in_group()]

    def _links_from(self, place: Place, occasion: str | None = None) -> Iterator[Link]:
        absent = {code(tagged.ELSEWHERE), code(self._occasion)}
        network, (first, second) = self.tandem.network, place.halves
        instants = None
        if network.immediate:
            sources = first.moves(occasion), second.moves(occasion)
            instants = Instants(network, sources, (first.context, second.context))
        for event in network.events:
            if event.label == TIME:
                continue
            for moves, untouched in self._outcomes(place, event, occasion, instants):
                handed = event.rules[BACK] is not None and moves[FRONT][WHERE][0] == code(MOVING)
                side = BACK if handed or moves[FRONT][WHERE][0] in absent else FRONT
                if moves[side][WHERE][0] not in absent:
                    yield from self._linked(event.label, place, moves, side, untouched)

    def _outcomes(
        self, place: Place, event: Event, occasion: str | None, instants: Instants | None
    ) -> Iterator[Outcome]:
        """To the end of the instant, with the tag of each side in one place."""
        label, rules = event
        for front, back in self._settled(place, rules, occasion):
            untouched = not (rules[FRONT] or back[SIGNALS][0]), not rules[BACK]
            if not instants:
                yield Outcome((front, back), untouched)
                continue
            outcomes = instants.after((front, back), untouched)
            if label == LOOK:
                outcomes = map(Outcome, instants.ended((front, back), only_changed=True))
            for (first, second), untouched in outcomes:
                for pair in product(first.divided(WHERE), second.divided(WHERE)):
                    parts = [pair] if any(untouched) else instants.one_to_one(pair)
                    yield from (Outcome(part, untouched) for part in parts)
            instants.counted.clear()

    def _settled(
        self, place: Place, rules: tuple[Rule | None, Rule | None], occasion: str | None
    ) -> Iterator[tuple[Moves, Moves]]:
        """The moves of the two sides that go together, each with its tag in one place."""
        fronts: dict[int, list[Moves]] = {}
        can_hand_over = all(rules) and place.halves[FRONT].where == IN_SERVICE
        for handed in [False, True] if can_hand_over else [False]:
            for back in self._applied(place, BACK, rules[BACK], MOVING if handed else occasion):
                if (signals := int(back[SIGNALS][0])) not in fronts:
                    fronts[signals] = self._applied(place, FRONT, rules[FRONT], occasion, signals)
                for front in fronts[signals]:
                    if handed == (can_hand_over and front[WHERE][0] == code(MOVING)):
                        yield front, back

    def _applied(
        self, place: Place, side: int, rule: Rule | None, where: str | None, signals: int = 0
    ) -> list[Moves]:
        """With all that follows in the same instant, divided by signals and by where the tag is."""
        network = self.tandem.network
        moves = place.halves[side].moves(where)
        moves = moves.set(SIGNALS, np.zeros(len(moves), np.int64))
        if not (rule or signals):
            return [moves]
        moves = rule(moves) if rule else moves
        for _ in range(signals):
            moves = network.on_signal(moves)
        moves = network.sides[side].settle(moves)
        moves.ledger.clear()
        return [part for placed in moves.divided(WHERE) for part in placed.divided(SIGNALS)]

    def _linked(
        self,
        label: str,
        source: Place,
        moves: tuple[Moves, Moves],
        side: int,
        untouched: tuple[bool, bool],
    ) -> Iterator[Link]:
        """`side` has the tag."""
        where = int(moves[side][WHERE][0])
        sizes = [len(half.context) for half in source.halves]
        is_in_group = side == BACK and where == code(IN_SERVICE) and not self.is_wait
        if (target := self.legs.get(where)) and not is_in_group:
            yield _link(label, source, target, moves, untouched)
        elif is_in_group and not self._riders:
            for own in moves[BACK].divided(WHO):
                target = self.legs[code(group_leg_name(own[WHO][0]))]
                yield _link(label, source, target, (moves[FRONT], own), untouched)
        elif is_in_group:
            front = _merged(sizes[FRONT], moves[FRONT], 0)
            back = _merged(sizes[BACK], moves[BACK], self._job_of(moves[BACK]))
            yield Link(label, source.pairs, self._group, (front, back))
        else:
            names = {code(name): name for name in (*tagged.EXITS, MOVING)}
            fate = STARTED if where == code(IN_SERVICE) else names[where]
            for own in moves[side].divided(WHO):
                front, back = (
                    _merged(sizes[one], own if one == side else moves[one], 0) for one in SIDES
                )
                yield Link(label, source.pairs, (fate, self._mixes[own[WHO][0]]), (front, back))

    @cached_property
    def _mixes(self) -> dict[int, Mix]:
        tandem = self.tandem
        mixes = [tandem.shares, *tandem.first.entrances, *tandem.second.entrances]
        for served, onward in tandem.onward.items():
            mixes += [served, *onward, *served.given(tandem.leave)]
        return {code(mix): mix for mix in mixes}

    def _job_of(self, moves: Moves) -> Indices:
        """In a group, a state is a mix and a state of `job_chain`."""
        second = self.tandem.second
        sorts = len(second.pool.conditions[1]) * len(second.work.exits)
        rider = sum(k * (moves[WHO] == code(mix)) for k, mix in enumerate(self._riders))
        states = self.tandem.regimes.environment_states
        environment = rider * states + moves[ENVIRONMENT] % states
        return np.asarray(environment * sorts + moves[PLACE] % sorts)

    def _in_group(self) -> Iterator[Link]:
        if not self._riders:
            return
        rates, exits, has_members = self.tandem.second.job_chain()
        size, jobs = len(self._group.offset), np.arange(len(exits))
        inner = Transitions.from_matrix(rates * np.outer(has_members, has_members))
        ends = (exits + rates @ ~has_members) * has_members
        for index, mix in enumerate(self._riders):
            first = index * len(jobs)
            onward = Transitions(size, first + inner.source, first + inner.target, inner.rate)
            yield Link("group ends", self._group, self._group, (None, onward))
            out = Transitions.diagonal(1), Transitions.of(size, first + jobs, 0, ends)
            yield Link("group ends", self._group, (DELIVERED, mix), out)

    # From links to a matrix

    def products(
        self, links: list[Link], weight: Weight = lambda label: 1.0, loops: bool = False
    ) -> list[Product]:
        ends = {fate: Pairs(self.size + k, _one_column(1)) for k, fate in enumerate(self.fates)}
        products = []
        for label, source, target, (front, back) in links:
            pairs = target if isinstance(target, Pairs) else ends[target]
            back = Transitions.diagonal(len(source.offset)) if back is None else back
            if not (factor := weight(label)):
                continue
            back = back.with_rates(factor * back.rate)
            if loops or source is not target:
                products.append(Product(source, pairs, front, back))
            elif front is None:
                products.append(Product(source, pairs, None, back.without_loops()))
            else:
                stays = front[front.source == front.target]
                products.append(Product(source, pairs, front.without_loops(), back))
                products.append(Product(source, pairs, stays, back.without_loops()))
        return products


def _one_column(size: int) -> tuple[Indices, Indices]:
    """The contexts of states that need no front."""
    return np.zeros(1, np.int64), np.zeros(size, np.int64)


def _link(
    label: str,
    source: Place,
    target: Place,
    moves: tuple[Moves, Moves],
    untouched: tuple[bool, bool],
) -> Link:
    front, back = (
        None
        if target is source and untouched[side]
        else _merged(len(half.context), moves[side], target.halves[side].find(moves[side]))
        for side, half in enumerate(source.halves)
    )
    return Link(label, source.pairs, target.pairs, (front, back))


def _merged(size: int, moves: Moves, target: Indices | int) -> Transitions:
    """Those that stay within the windows, with equal ones added up."""
    targets = np.broadcast_to(target, len(moves))
    found, width = targets >= 0, int(targets.max()) + 2
    keys, which = np.unique((moves.source * width + targets)[found], return_inverse=True)
    rate = np.bincount(which, moves.rate[found]).astype(float)
    return Transitions(size, keys // width, keys % width, rate)
