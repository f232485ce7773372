"""The system and a tagged customer's journey in one layout, so that one can feed the other."""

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
from analytic.model.journey import Journey, Link
from analytic.model.legs import IN_A_GROUP
from analytic.model.mixes import Mix
from analytic.model.tagged import DELIVERED, IN_SERVICE, WHERE, code
from analytic.transient.propagation import (
    CONSTANT,
    FIRST_SHIFT,
    Propagator,
    RankOne,
    RateTable,
    factor_count,
)
from analytic.transient.sparse_products import KroneckerTerm, Layout
from analytic.transient.system import BYTES_PER_STATE, System, factor_of, kronecker_terms
from tandemq_core.support.arrays import Floats, Indices

UNTAGGED = "untagged"
AGE = "age"  # the label of the time from arrival to leaving satisfied, or to being picked up
DONE = "left", DELIVERED
TERMS_PER_TILE = 8  # about so many terms lead into each


class Place(NamedTuple):
    """Where the tagged customer is. `label` is that under which the system counts those there."""

    label: str
    first: tuple[int, int]  # its first lane, and its first row
    sizes: tuple[int, int]


class Flow(NamedTuple):
    """A term that moves mass from one place to another, or within one."""

    source: Place
    target: Place
    product: KroneckerTerm  # in the numbers of the layout


class TaggedChain:
    """The system's states, followed by those of a tagged customer in each place.

    With `through_groups`, a customer is followed through its group. Otherwise its mean time there
    is counted at the pickup. With an `ageing` rate, each row has a copy that holds its mass times
    the mean age, in units of 1 / ageing. For x' = x·T, that is y' = y·T + ageing·x.
    """

    def __init__(
        self, system: System, journey: Journey, through_groups: bool, ageing: float = 0
    ) -> None:
        self.system = system
        self.journey = journey
        self.ageing = ageing
        self.members = list(system.tandem.second.entrances)
        require_fit(journey.size // len(system.ends), BYTES_PER_STATE)
        self.layout = self._lay_out(through_groups)
        self.untagged = self._places[None]
        self.flows = [Flow(self.untagged, self.untagged, product) for product in system.products]
        self.outflows: list[tuple[Place, RankOne]] = [
            (self.untagged, self._form(self.untagged, *product)) for product in system.products
        ]
        self.tallies: list[tuple[Place, RankOne]] = [*self._stays(), *self._returns()]
        for link in journey.first_links:
            self._add_link(
                self.untagged, link, factor_of(link.label) + factor_count(system.schedule)
            )
        for pairs, place in self._places.items():
            leaving = [link for link in journey.links if link.source is pairs]
            self._add_links(place, leaving)

    def propagator(
        self,
        flows: Callable[[Place, Place], bool],
        moving: Callable[[Place], bool],
        fates: bool = False,
    ) -> tuple[Propagator, RateTable]:
        """A Propagator of the chosen `flows`, and the rates to count in the `moving` places.

        With `fates`, only the ways of leaving are counted.
        """
        chosen = [flow for flow in self.flows if flows(flow.source, flow.target)]
        products = [flow.product for flow in chosen]
        outflows = [form for place, form in self.outflows if moving(place)]
        tallies = [form for place, form in self.tallies if moving(place)]
        if fates:
            tallies = [form for form in tallies if form.key in self.journey.fates]
        if self.ageing:
            products += self._age_terms(chosen)
            outflows += [self._age_copy(form) for form in outflows if form.first[BACK]]
            done = [form for form in tallies if form.key[0] in DONE and form.first[BACK]]
            tallies += [
                self._age_copy(form)._replace(
                    lanes=form.lanes / self.ageing, key=(AGE, form.key[1])
                )
                for form in done
            ]
        budget = self.system.propagator.budget
        propagator = Propagator(self.system.schedule, self.layout, products, outflows, budget)
        return propagator, RateTable(self.layout, tallies)

    def present(self, chosen: Callable[[Place], bool]) -> RateTable:
        """The mass in these places, by mix."""
        forms = [form._replace(key=form.key[1]) for place, form in self._stays() if chosen(place)]
        return RateTable(self.layout, forms)

    def embedded(self, x: Floats, staffing: int) -> Floats:
        """A vector of the system, with nobody tagged."""
        vector, end = self.layout.zeros(staffing), self.system.ends[staffing]
        vector[:end] = x[:end]
        return vector

    def _lay_out(self, through_groups: bool) -> Layout:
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
        for name, (pairs, (first_half, other)) in journey.legs.items():
            ordered = system.rank(first_half.columns), system.staffing(other.columns)
            places.append((pairs, labels[name], (*pairs.contexts, *ordered)))
        groups = [
            link.source for link in journey.links if link.target == (DELIVERED, *self.members[:1])
        ]
        if through_groups and groups:
            jobs = np.arange(len(groups[0].offset))
            staffing = jobs * len(system.ends) * len(self.members) // len(jobs) % len(system.ends)
            lanes = np.arange(LANES)
            places.append((groups[0], IN_A_GROUP, (0 * lanes, 0 * jobs, lanes, staffing)))
        self._places: dict[Pairs | None, Place] = {}
        columns: list[list[Indices]] = [[], [], [], []]
        lane = row = 0
        for index, (pairs_of, label, (lanes, rows, rank, staffing)) in enumerate(places):
            self._places[pairs_of] = Place(label, (lane, row), (len(lanes), len(rows)))
            parts = lanes + index * system.blocks, rank, rows + index * system.blocks, staffing
            for column, part in zip(columns, parts, strict=True):
                column.append(part)
            lane += len(lanes)
            row += len(rows)
        self._tagged_rows = np.arange(back.size, row)
        if self.ageing:
            columns[2] += columns[2][1:]
            columns[3] += columns[3][1:]
        return Layout(*map(np.concatenate, columns))

    def _add_links(self, place: Place, links: list[Link]) -> None:
        inner = [link for link in links if link.target is link.source]
        terms = ((factor_of(link.label), *link.factors) for link in inner)
        products = kronecker_terms(place.sizes[BACK], terms)
        if place.label == IN_A_GROUP:
            products += self._shifts_in_a_group(place)
        for product in products:
            self.flows.append(self._flow(place, place, product))
            self.outflows.append((place, self._form(place, *product)))
        for link in links:
            if link.target is not link.source:
                self._add_link(place, link, factor_of(link.label))

    def _add_link(self, source: Place, link: Link, factor: int) -> None:
        front, back = link.factors
        assert back is not None and front is not None
        form = self._form(source, None if source.label == IN_A_GROUP else front, back, factor)
        if source is not self.untagged:
            self.outflows.append((source, form))
        if not isinstance(link.target, Pairs):
            self.tallies.append((source, form._replace(key=link.target)))
        elif target := self._places.get(link.target):
            if target.label == IN_A_GROUP:  # where only the sum over the lanes matters
                lanes = self.layout.place[source.first[FRONT] + front.source] % LANES
                front = Transitions(front.size, front.source, lanes, front.rate)
            self.flows.append(self._flow(source, target, KroneckerTerm(front, back, factor)))
        else:
            self.tallies += [(source, pickup) for pickup in self._pickups(form, back)]

    def _pickups(self, form: RankOne, back: Transitions) -> Iterator[RankOne]:
        rates, exits, with_members = self.system.tandem.second.job_chain()
        stays = sojourn_times(rates, exits) @ with_members
        member, job = np.divmod(back.target, len(exits))
        for index, mix in enumerate(self.members):
            taken = back.rate * (member == index)
            for label, amounts in (DELIVERED, taken), (IN_A_GROUP, taken * stays[job]):
                yield form._replace(rows=back.with_rates(amounts).outflow(), key=(label, mix))

    def _shifts_in_a_group(self, place: Place) -> Iterator[KroneckerTerm]:
        """A change of shift leaves a group's job as it is."""
        successors, size = self.system.schedule.successors, place.sizes[BACK]
        staffing = self.layout.staffing[place.first[BACK] :][:size]
        each = size // len(self.members) // len(successors)
        for choice in range(max(map(len, successors))):
            after = following(successors, choice)[staffing]
            targets = np.arange(size) + (after - staffing) * each
            moves = Transitions.of(size, np.arange(size), targets, after >= 0)
            yield KroneckerTerm(None, moves, FIRST_SHIFT + choice)

    def _stays(self) -> Iterator[tuple[Place, RankOne]]:
        for pairs, halves in self.journey.legs.values():
            place = self._places[pairs]
            for number, mix in _mixes(self.system).items():
                front, back = (half.who == number for half in halves)
                if front.any() or back.any():
                    lanes, rows = (chosen if chosen.any() else ~chosen for chosen in (front, back))
                    yield (
                        place,
                        RankOne(1.0 * lanes, 1.0 * rows, CONSTANT, (place.label, mix), place.first),
                    )
        for place in self._places.values():
            for mix, chosen in zip(self.members, np.eye(len(self.members)), strict=True):
                if place.label == IN_A_GROUP:
                    rows = chosen.repeat(place.sizes[BACK] // len(chosen))
                    yield (
                        place,
                        RankOne(np.ones(LANES), rows, CONSTANT, (IN_A_GROUP, mix), place.first),
                    )

    def _returns(self) -> Iterator[tuple[Place, RankOne]]:
        """The rate at which the tagged customer returns to stage 1."""
        if not (leg := self.journey.legs.get(code(IN_SERVICE))):
            return
        place, (front, back) = self._places[leg.pairs], leg.halves
        for label, (of_front, of_back) in self.system.tandem.network.events:
            if label == "return" and of_front and of_back:
                full = of_back(back.moves())
                rows = np.bincount(full.source, full.rate, place.sizes[BACK]).astype(float)
                tallies = [
                    entry for entry in of_front(front.moves()).ledger if entry.label == "returned"
                ]
                (mix,) = (tally.whose for tally in tallies if tally.whose != WHERE)
                (returning,) = (
                    tally.by_state(place.sizes[FRONT]) for tally in tallies if tally.whose == WHERE
                )
                yield place, RankOne(returning, rows, CONSTANT, ("returned", mix), place.first)

    def _flow(self, source: Place, target: Place, product: KroneckerTerm) -> Flow:
        def moved(moves: Transitions, side: int) -> Transitions:
            ends = moves.source + source.first[side], moves.target + target.first[side]
            return Transitions(moves.size, *ends, moves.rate)

        lanes = None if product.lanes is None else moved(product.lanes, FRONT)
        return Flow(source, target, KroneckerTerm(lanes, moved(product.rows, BACK), product.factor))

    def _form(
        self, place: Place, lanes: Transitions | None, rows: Transitions, factor: int
    ) -> RankOne:
        by_lane = np.ones(place.sizes[FRONT]) if lanes is None else lanes.outflow()
        return RankOne(by_lane, rows.outflow(), factor, None, place.first)

    def _age_terms(self, flows: list[Flow]) -> Iterator[KroneckerTerm]:
        rows, apart = self._tagged_rows, len(self._tagged_rows)
        yield KroneckerTerm(None, Transitions.of(apart, rows, rows + apart, self.ageing), CONSTANT)
        for source, _, product in flows:
            if source is not self.untagged:
                original = product.rows
                copies = Transitions(
                    original.size, original.source + apart, original.target + apart, original.rate
                )
                yield product._replace(rows=copies)

    def _age_copy(self, form: RankOne) -> RankOne:
        return form._replace(first=(form.first[FRONT], form.first[BACK] + len(self._tagged_rows)))


def tiles_of(system: System, journey: Journey) -> float:
    """About the work of one step, if no state is skipped. It needs none of the journey's moves."""
    widths = [-(-leg.pairs.widths // LANES) for leg in journey.legs.values()]
    return TERMS_PER_TILE * sum(float(width.sum()) for width in widths) / len(system.ends)


def _labels(system: System) -> dict[str, str]:
    """The label under which the system counts those in each leg of a journey."""
    tandem = system.tandem
    labels = {
        line.name: f"waiting {station.number}"
        for station in tandem.stations
        for line in station.lines
    }
    for line, side in tandem.other_lines.items():
        labels[line.name] = "in orbit" if side == FRONT else "blocked"
    return labels | {IN_SERVICE: "in service"}


def _mixes(system: System) -> dict[int, Mix]:
    return {code(whose): whose for _, whose in system.keys if isinstance(whose, Mix)}
