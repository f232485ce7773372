"""The system and a tagged customer's journey in one grid, so that the first can feed the second."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from analytic.linalg.blocks import Pairs
from analytic.linalg.inverse import sojourn_times
from analytic.linalg.kronecker import BACK, FRONT
from analytic.linalg.lanes import LANES
from analytic.linalg.room import require_fit
from analytic.linalg.transitions import Transitions
from analytic.model.extensions.clock import following
from analytic.model.journey import DELIVERED, IN_A_GROUP, Journey, Link
from analytic.model.mixes import Mix
from analytic.model.tagged import IN_SERVICE, WHERE, code
from analytic.transient.motion import FIRST_SHIFT, PLAIN, Form, Forms, Motion, pace_count
from analytic.transient.system import BYTES_PER_STATE, System, added_up, pace_of
from analytic.transient.tiles import Grid, Product
from tandemq_core.support.arrays import Floats, Indices

UNTAGGED = "untagged"
AGE = "age"  # the label of the time from arrival to leaving satisfied, or to being picked up
DONE = "left", DELIVERED
TILES_PER_LINE_TILE = 8  # about so many terms lead into each


class Place(NamedTuple):
    """Where the tagged customer is. `label` is that under which the system counts those there."""

    label: str
    first: tuple[int, int]  # its first lane, and its first line
    sizes: tuple[int, int]


class Flow(NamedTuple):
    source: Place
    target: Place
    product: Product  # in the numbers of the grid


class Ways:
    """With `riding`, a customer is followed through its group. Otherwise its mean time is counted.

    With an `ageing` rate, each line has a twin that holds its mass times the mean age, in units of
    1 / ageing. For x' = x·T, that is y' = y·T + ageing·x.
    """

    def __init__(self, system: System, journey: Journey, riding: bool, ageing: float = 0) -> None:
        self.system = system
        self.journey = journey
        self.ageing = ageing
        self.riders = list(system.tandem.second.entrances)
        require_fit(journey.size // len(system.ends), BYTES_PER_STATE)
        self.grid = self._lay_out(riding)
        self.untagged = self._places[None]
        self.flows = [Flow(self.untagged, self.untagged, one) for one in system.products]
        self.outflows: list[tuple[Place, Form]] = [
            (self.untagged, self._form(self.untagged, *one)) for one in system.products
        ]
        self.tallies: list[tuple[Place, Form]] = [*self._stays(), *self._returns()]
        for link in journey.first_links:
            self._add_link(self.untagged, link, pace_of(link.label) + pace_count(system.clock))
        for pairs, place in self._places.items():
            own = [link for link in journey.links if link.source is pairs]
            self._add_links(place, own)

    def motion(
        self,
        flows: Callable[[Place, Place], bool],
        moving: Callable[[Place], bool],
        fates: bool = False,
    ) -> tuple[Motion, Forms]:
        """With the flows chosen by their source and target, and what happens where it is moving.

        With `fates`, nothing else is counted.
        """
        chosen = [flow for flow in self.flows if flows(flow.source, flow.target)]
        products = [flow.product for flow in chosen]
        outflows = [form for place, form in self.outflows if moving(place)]
        tallies = [form for place, form in self.tallies if moving(place)]
        if fates:
            tallies = [form for form in tallies if form.key in self.journey.fates]
        if self.ageing:
            products += self._twin_products(chosen)
            outflows += [self._twin(form) for form in outflows if form.first[BACK]]
            done = [form for form in tallies if form.key[0] in DONE and form.first[BACK]]
            tallies += [
                self._twin(form)._replace(lanes=form.lanes / self.ageing, key=(AGE, form.key[1]))
                for form in done
            ]
        budget = self.system.motion.budget
        motion = Motion(self.system.clock, self.grid, products, outflows, budget)
        return motion, Forms(self.grid, tallies)

    def present(self, chosen: Callable[[Place], bool]) -> Forms:
        """The mass in these places, by mix."""
        forms = [form._replace(key=form.key[1]) for place, form in self._stays() if chosen(place)]
        return Forms(self.grid, forms)

    def embedded(self, x: Floats, staffing: int) -> Floats:
        """A vector of the system, with nobody tagged."""
        vector, end = self.grid.zeros(staffing), self.system.ends[staffing]
        vector[:end] = x[:end]
        return vector

    def _lay_out(self, riding: bool) -> Grid:
        system, journey = self.system, self.journey
        front, back = system.chain.sides
        labels = {code(name): label for name, label in _labels(system).items()}
        places: list[tuple[Pairs | None, str, tuple[Indices, ...]]] = [
            (
                None,
                UNTAGGED,
                (
                    front.context,
                    back.context,
                    system.rank(front.columns),
                    system.staffing(back.columns),
                ),
            )
        ]
        for name, (pairs, (own, other)) in journey.legs.items():
            ordered = system.rank(own.columns), system.staffing(other.columns)
            places.append((pairs, labels[name], (*pairs.contexts, *ordered)))
        groups = [
            link.source for link in journey.links if link.target == (DELIVERED, *self.riders[:1])
        ]
        if riding and groups:
            jobs = np.arange(len(groups[0].offset))
            staffing = jobs * len(system.ends) * len(self.riders) // len(jobs) % len(system.ends)
            lanes = np.arange(LANES)
            places.append((groups[0], IN_A_GROUP, (0 * lanes, 0 * jobs, lanes, staffing)))
        self._places: dict[Pairs | None, Place] = {}
        columns: list[list[Indices]] = [[], [], [], []]
        lane = line = 0
        for index, (pairs_of, label, (lanes, lines, rank, staffing)) in enumerate(places):
            self._places[pairs_of] = Place(label, (lane, line), (len(lanes), len(lines)))
            parts = lanes + index * system.blocks, rank, lines + index * system.blocks, staffing
            for column, part in zip(columns, parts, strict=True):
                column.append(part)
            lane += len(lanes)
            line += len(lines)
        self._tagged_lines = np.arange(back.size, line)
        if self.ageing:
            columns[2] += columns[2][1:]
            columns[3] += columns[3][1:]
        return Grid(*map(np.concatenate, columns))

    def _add_links(self, place: Place, links: list[Link]) -> None:
        inner = [link for link in links if link.target is link.source]
        terms = ((pace_of(link.label), *link.factors) for link in inner)
        products = added_up(place.sizes[BACK], terms)
        if place.label == IN_A_GROUP:
            products += self._shifts_in_a_group(place)
        for product in products:
            self.flows.append(self._flow(place, place, product))
            self.outflows.append((place, self._form(place, *product)))
        for link in links:
            if link.target is not link.source:
                self._add_link(place, link, pace_of(link.label))

    def _add_link(self, source: Place, link: Link, pace: int) -> None:
        front, back = link.factors
        assert back is not None and front is not None
        form = self._form(source, None if source.label == IN_A_GROUP else front, back, pace)
        if source is not self.untagged:
            self.outflows.append((source, form))
        if not isinstance(link.target, Pairs):
            self.tallies.append((source, form._replace(key=link.target)))
        elif target := self._places.get(link.target):
            if target.label == IN_A_GROUP:  # where only the sum over the lanes matters
                lanes = self.grid.place[source.first[FRONT] + front.source] % LANES
                front = Transitions(front.size, front.source, lanes, front.rate)
            self.flows.append(self._flow(source, target, Product(front, back, pace)))
        else:
            self.tallies += [(source, one) for one in self._pickups(form, back)]

    def _pickups(self, form: Form, back: Transitions) -> Iterator[Form]:
        rates, exits, aboard = self.system.tandem.second.job_chain()
        stays = sojourn_times(rates, exits) @ aboard
        rider, job = np.divmod(back.target, len(exits))
        for index, mix in enumerate(self.riders):
            own = back.rate * (rider == index)
            for label, amounts in (DELIVERED, own), (IN_A_GROUP, own * stays[job]):
                yield form._replace(lines=back.with_rates(amounts).outflow(), key=(label, mix))

    def _shifts_in_a_group(self, place: Place) -> Iterator[Product]:
        """A change of shift leaves a group's job as it is."""
        successors, size = self.system.clock.successors, place.sizes[BACK]
        staffing = self.grid.staffing[place.first[BACK] :][:size]
        each = size // len(self.riders) // len(successors)
        for choice in range(max(map(len, successors))):
            after = following(successors, choice)[staffing]
            targets = np.arange(size) + (after - staffing) * each
            moves = Transitions.of(size, np.arange(size), targets, after >= 0)
            yield Product(None, moves, FIRST_SHIFT + choice)

    def _stays(self) -> Iterator[tuple[Place, Form]]:
        for pairs, halves in self.journey.legs.values():
            place = self._places[pairs]
            for number, mix in _mixes(self.system).items():
                front, back = (half.who == number for half in halves)
                if front.any() or back.any():
                    lanes, lines = (own if own.any() else ~own for own in (front, back))
                    yield (
                        place,
                        Form(1.0 * lanes, 1.0 * lines, PLAIN, (place.label, mix), place.first),
                    )
        for place in self._places.values():
            for mix, own in zip(self.riders, np.eye(len(self.riders)), strict=True):
                if place.label == IN_A_GROUP:
                    lines = own.repeat(place.sizes[BACK] // len(own))
                    yield place, Form(np.ones(LANES), lines, PLAIN, (IN_A_GROUP, mix), place.first)

    def _returns(self) -> Iterator[tuple[Place, Form]]:
        """The tagged customer's own."""
        if not (leg := self.journey.legs.get(code(IN_SERVICE))):
            return
        place, (front, back) = self._places[leg.pairs], leg.halves
        for label, (of_front, of_back) in self.system.tandem.network.events:
            if label == "return" and of_front and of_back:
                full = of_back(back.moves())
                lines = np.bincount(full.source, full.rate, place.sizes[BACK]).astype(float)
                tallies = [one for one in of_front(front.moves()).ledger if one.label == "returned"]
                (mix,) = (one.whose for one in tallies if one.whose != WHERE)
                (own,) = (one.by_state(place.sizes[FRONT]) for one in tallies if one.whose == WHERE)
                yield place, Form(own, lines, PLAIN, ("returned", mix), place.first)

    def _flow(self, source: Place, target: Place, product: Product) -> Flow:
        def moved(moves: Transitions, side: int) -> Transitions:
            ends = moves.source + source.first[side], moves.target + target.first[side]
            return Transitions(moves.size, *ends, moves.rate)

        lanes = None if product.lanes is None else moved(product.lanes, FRONT)
        return Flow(source, target, Product(lanes, moved(product.lines, BACK), product.pace))

    def _form(self, place: Place, lanes: Transitions | None, lines: Transitions, pace: int) -> Form:
        own = np.ones(place.sizes[FRONT]) if lanes is None else lanes.outflow()
        return Form(own, lines.outflow(), pace, None, place.first)

    def _twin_products(self, flows: list[Flow]) -> Iterator[Product]:
        lines, apart = self._tagged_lines, len(self._tagged_lines)
        yield Product(None, Transitions.of(apart, lines, lines + apart, self.ageing), PLAIN)
        for source, _, product in flows:
            if source is not self.untagged:
                own = product.lines
                twins = Transitions(own.size, own.source + apart, own.target + apart, own.rate)
                yield product._replace(lines=twins)

    def _twin(self, form: Form) -> Form:
        return form._replace(first=(form.first[FRONT], form.first[BACK] + len(self._tagged_lines)))


def tiles_of(system: System, journey: Journey) -> float:
    """About the work of one step, if no state is skipped. It needs none of the journey's moves."""
    widths = [-(-leg.pairs.widths // LANES) for leg in journey.legs.values()]
    return TILES_PER_LINE_TILE * sum(float(one.sum()) for one in widths) / len(system.ends)


def _labels(system: System) -> dict[str, str]:
    """By the name of a leg."""
    tandem = system.tandem
    labels = {line.name: f"waiting {one.number}" for one in tandem.stations for line in one.lines}
    for line, side in tandem.other_lines.items():
        labels[line.name] = "in orbit" if side == FRONT else "blocked"
    return labels | {IN_SERVICE: "in service"}


def _mixes(system: System) -> dict[int, Mix]:
    return {code(whose): whose for _, whose in system.keys if isinstance(whose, Mix)}
