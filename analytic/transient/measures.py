"""The measures of each bin and of the whole, as `simulate` defines them.

Rates and time averages count what happens in a bin. Probabilities and times count the customers
who arrive in it. Over a whole period of a periodic state, the two come to the same.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, reduce
from operator import add
from typing import Any, TypeVar

import numpy as np

from analytic.linalg.room import NoRoom
from analytic.measures.means import ARRIVED, DENOMINATORS, NUMERATORS, OF_ALL, lost_before
from analytic.measures.profit import loss_costs, revenues, running_cost
from analytic.model.journey import Journey
from analytic.model.legs import IN_A_GROUP
from analytic.model.tagged import DELIVERED
from analytic.network.rules import TIME
from analytic.transient.cohorts import TIMES, Cohorts, Totals, arrivals_in
from analytic.transient.propagation import TooMuchWork
from analytic.transient.service_levels import DEGREE, STILL_THERE, WithinLimit, quantile
from analytic.transient.tagged_chain import AGE, DONE, UNTAGGED, TaggedChain, tiles_of
from analytic.transient.trajectory import Trajectory
from tandemq_core.scenario.capacity import state_shares
from tandemq_core.scenario.measures import Measure, split_class
from tandemq_core.scenario.percentiles import percentile_named
from tandemq_core.support.arrays import Floats
from tandemq_core.support.progress import report

T = TypeVar("T")
WAITS = "stage1_wait", "stage2_wait"
LEVELS = {
    "p_served_1_within": "stage1_wait",
    "p_picked_within": "stage2_wait",
    "p_done_within": "time_in_system",
}
IN_QUEUE_1 = {"waiting 1", "gave up 1"}
FINE, COARSE = 1e-12, 1e-7  # of a cohort may be dropped in each piece: of little work, and of much
LITTLE_WORK = 1e9  # tiles
LIFETIME = 12  # mean stays, for which a cohort is followed
NOT_SKIPPED = 0.1  # of a journey's states, as a rule
EVALUATIONS = 12  # of a distribution function, for one percentile


class BinMeasures:
    """Works out measures from a trajectory. Each is a [value, error] for every view."""

    def __init__(
        self,
        trajectory: Trajectory,
        bins: Sequence[range],
        names: Sequence[str],
        threads: int,
        needs_time_to_done: bool,
        beyond: Mapping[str, float],
    ) -> None:
        """`bins` are ranges of the trajectory's stretches. `names` are all that will be asked for.

        `time_to_done` doubles the work, so where that is much it takes `needs_time_to_done`.
        For a percentile in `beyond`, the share of customers beyond that time is given instead.
        """
        self.beyond = beyond
        self.needs_time_to_done = needs_time_to_done
        self.trajectory = trajectory
        self.system = system = trajectory.system
        self.scenario = system.schedule.scenario
        self.threads = threads
        self.views = [range(len(trajectory.stretches)), *bins]
        self.bins = list(bins) or self.views
        self.by_flows = trajectory.periodic and not bins
        self.labels = dict(NUMERATORS)
        for label, counted in system.tandem.counts_in.items():
            for name in counted:
                self.labels[name] = (*self.labels.get(name, ()), label)
        stretches = zip(trajectory.stretches, trajectory.errors, strict=True)
        each = [
            Totals(system.keys, stretch.totals, 2 * error * system.largest(stretch))
            for stretch, error in stretches
        ]
        self.flows = self._with_whole([reduce(add, each[b.start : b.stop]) for b in self.bins])
        self.wanted = {label for name in names for label in self._delayed_labels(name)}
        self._journeys: dict[str, Journey] = {}
        self._failures: dict[str, Exception] = {}
        self._limits: dict[str, WithinLimit] = {}
        self._within: dict[tuple[str, float], list[Totals]] = {}

    def of(self, measure: Measure) -> list[Floats]:
        """A measure in each view. What was too much work for one is not tried again for another."""
        name = split_class(measure.name).whole
        shares_means = self._delayed_labels(name) and (
            name != "time_to_done" or self.needs_time_to_done
        )
        needs = [name, *(["means"] if shares_means else [])]
        for failure in filter(None, map(self._failures.get, needs)):
            raise failure
        try:
            return self._of(measure)
        except (NoRoom, TooMuchWork) as failure:
            self._failures[name if "_means" in vars(self) else needs[-1]] = failure
            raise

    def _of(self, measure: Measure) -> list[Floats]:
        name, _, of_class = split_class(measure.name)
        classes = {kind.name: index for index, kind in enumerate(self.scenario.classes)}
        kind, views = classes.get(of_class), range(len(self.views))
        if percentile := percentile_named(name):
            if (limit := self.beyond.get(measure.name)) is not None:
                time = percentile.time
                ended = enumerate(self._ended(time, limit))
                return [_complement(self._share(time, sums, view, kind)) for view, sums in ended]
            return self._percentiles(percentile.time, percentile.percent / 100, kind)
        if name in LEVELS:
            return [self._service_level(LEVELS[name], view, kind) for view in views]
        if name in OF_ALL:
            return [self._level_of_all(*OF_ALL[name], view, kind) for view in views]
        if measure.per_server and measure.stage:
            return [
                _ratio(self.flows[view].of(self.labels[name]), self._on_shift(view, measure.stage))
                for view in views
            ]
        if name == "profit":
            return [self._profit(view) for view in views]
        if name == "time_to_done":
            if self._can_lose and not self._tracks_age:
                raise self._too_much_for_time_to_done()
            top: tuple[str, ...] = (
                (AGE, IN_A_GROUP) if self._can_lose else self.labels["time_in_system"]
            )
            return [
                _ratio(self._of_arrivals(top, view, kind), self._done(view, kind)) for view in views
            ]
        if measure.unit in ("probability", "time"):
            top, bottom = self.labels[name], DENOMINATORS.get(name, ARRIVED)
            return [
                _ratio(self._of_arrivals(top, view, kind), self._of_arrivals(bottom, view, kind))
                for view in views
            ]
        top, bottom = self.labels[name], DENOMINATORS.get(name, (TIME,))
        return [_ratio(flows.of(top, kind), flows.of(bottom, kind)) for flows in self.flows]

    # Means

    @cached_property
    def _can_lose(self) -> bool:
        return any(label in self.labels["p_loss"] for label, _ in self.system.keys)

    @cached_property
    def _delayed(self) -> set[str]:
        """The labels of what may befall a customer after the instant of its arrival."""
        scenario, present = self.scenario, {label for label, _ in self.system.keys}
        late = {*TIMES, "gave up 1", "gave up 2", "left", "picked up"}
        late |= {"lost 2", "entered 2"} if scenario.stage1 else set()
        late |= {"lost 1", "entered 1"} if "in orbit" in present else set()
        late |= {"entered 1"} if "returned" in present else set()
        late &= present | ({IN_A_GROUP} if "picked up" in present else set())
        return ({IN_A_GROUP} & late - present if self.by_flows else late) | {AGE}

    def _delayed_labels(self, name: str) -> set[str]:
        """The delayed labels that a measure needs."""
        if name in OF_ALL:
            of_entries, stage = OF_ALL[name]
            lost = self._delayed.intersection(lost_before(self.labels, stage))
            return self._delayed_labels(of_entries) | lost
        percentile = percentile_named(name)
        time = percentile.time if percentile else LEVELS.get(name)
        labels = {*self.labels.get(name, ()), *DENOMINATORS.get(time or name, ())}
        if name == "profit":
            prices = self.scenario.profit
            assert prices
            labels |= set(self.labels["p_loss_1"] if prices.stage1_loss_cost else ())
            labels |= set(self.labels["p_loss_2"] if prices.stage2_loss_cost else ())
        elif "time_to_done" in (name, time):
            labels = {"left", "picked up"} if self._can_lose else set()
            if not time:
                labels |= {AGE} if self._can_lose else set(self.labels["time_in_system"])
        elif not (name.startswith(("p_", "time_")) or name in WAITS or time):
            return set()
        return labels & self._delayed

    def _of_arrivals(self, labels: Sequence[str], view: int, kind: int | None) -> Floats:
        """The total of these labels among the customers who arrived in a view."""
        total = np.zeros(2)
        for label in labels:
            if label not in self._delayed:
                total += self.flows[view].of([label], kind)
            elif label == "entered 1":
                total += self._of_arrivals(["arrived 1"], view, kind) + self._means[view].of(
                    ["returned"], kind
                )
                total += self._of_arrivals(["balked", "lost 1"], view, kind) * [-1, 1]
            elif label == "entered 2":
                total += self._means[view].of([DELIVERED, "gave up 2"], kind)
            else:
                total += self._means[view].of([DELIVERED if label == "picked up" else label], kind)
        return total

    def _done(self, view: int, kind: int | None) -> Floats:
        return self._of_arrivals(("left", "picked up") if self._can_lose else ARRIVED, view, kind)

    @cached_property
    def _tracks_age(self) -> bool:
        if AGE not in self.wanted:
            return False
        return (
            self.needs_time_to_done
            or self._work("time_in_system", self._cohorts_at_once)[0] < LITTLE_WORK
        )

    def _too_much_for_time_to_done(self) -> TooMuchWork:
        _, states, steps = self._work("time_in_system", self._cohorts_at_once)
        return TooMuchWork(2 * states, steps)

    @property
    def _cohorts_at_once(self) -> float:
        """How many cohorts are on their way at one time."""
        return 1 + LIFETIME * self._stay * len(self.bins) / self.trajectory.stretches[-1].piece.end

    @cached_property
    def _means(self) -> list[Totals]:
        time = (
            "stage1_wait"
            if self.wanted <= IN_QUEUE_1 and self._is_direct("stage1_wait")
            else "time_in_system"
        )
        tolerance = self._require(time, (1 + self._tracks_age) * self._cohorts_at_once)
        ageing = self._tracks_age / (LIFETIME * self._stay)
        tagged = TaggedChain(self.system, self._journey(time), through_groups=False, ageing=ageing)
        cohorts = Cohorts(self.trajectory, tagged, tolerance, self._stay)
        return self._with_whole(self._each(cohorts.sums, self.bins, tolerance))

    def _profit(self, view: int) -> Floats:
        scenario, prices, flows = self.scenario, self.scenario.profit, self.flows[view]
        assert prices
        earned = [(price, flows.of(labels)) for price, labels in revenues(prices)]
        for price, labels in loss_costs(prices, self.labels):
            earned.append((price, self._of_arrivals(labels, view, None)))
        total = sum(
            (np.array([price, abs(price)]) * amount for price, amount in earned), np.zeros(2)
        )
        length = sum(self.trajectory.stretches[index].piece.length for index in self.views[view])
        on_shift = [self._on_shift(view, stage)[0] / length for stage in (1, 2)]
        total[0] -= running_cost(scenario, on_shift) * length
        return _ratio(total, flows.of([TIME]))

    def _on_shift(self, view: int, stage: int) -> Floats:
        """The servers' time on shift in a view, which has no error."""
        shares, schedule = state_shares(self.scenario), self.system.schedule
        pieces = (self.trajectory.stretches[index].piece for index in self.views[view])
        times = (np.dot(shares, schedule.on_shift(piece, stage)) * piece.length for piece in pieces)
        return np.array([sum(times), 0.0])

    # Times within a limit

    def _is_direct(self, time: str) -> bool:
        """Whether the time begins in the bin of the customer's arrival."""
        return time not in WAITS or f"entered {WAITS.index(time) + 1}" not in self._delayed

    def _within_limit(self, time: str, limit: float, times: float) -> WithinLimit:
        """The counter of this time's ends. It is to be asked so many `times`, near this limit."""
        time = time if time in WAITS else "time_in_system"
        whole = time if self._is_direct(time) else "time_in_system"
        pieces = [stretch.piece for stretch in self.trajectory.stretches]
        changes = len(self.system.schedule.pieces(0, pieces[-1].end)) - 1 + self.trajectory.periodic
        sweeps = 1 + (len(pieces) + 2 * DEGREE * changes) * limit / pieces[-1].end
        if whole != time:
            sweeps *= self._cohorts_at_once
        tolerance = self._require(whole, times * sweeps)
        if time not in self._limits:
            tagged = TaggedChain(
                self.system, self._journey(whole), through_groups=time not in WAITS
            )
            cohorts = (
                Cohorts(self.trajectory, tagged, tolerance, self._stay) if whole != time else None
            )
            label = f"waiting {WAITS.index(time) + 1}" if time in WAITS else None
            self._limits[time] = WithinLimit(
                self.trajectory,
                tagged,
                lambda place: place.label == label if label else place.label != UNTAGGED,
                cohorts,
                tolerance,
            )
        return self._limits[time]

    def _ended(self, time: str, limit: float) -> list[Totals]:
        """By view, the fates that are met within the limit."""
        if (time, limit) not in self._within:
            counter = self._within_limit(time, limit, 1)

            def within(stretches: range) -> Totals:
                arrivals = arrivals_in(self.trajectory, stretches)
                return counter.within(counter.cohort_pieces(stretches, arrivals), arrivals, limit)

            each = self._each(within, self.bins, counter.tolerance)
            self._within[time, limit] = self._with_whole(each)
        return self._within[time, limit]

    def _share(self, time: str, sums: Totals, view: int, kind: int | None) -> Floats:
        """The distribution function of a time, at the limit that gave these sums."""
        entries = self._entries(time, view, kind)
        if time == "time_to_done":
            return _ratio(sums.of(DONE, kind), entries)
        return _complement(_ratio(sums.of([STILL_THERE], kind), entries))

    def _service_level(self, time: str, view: int, kind: int | None) -> Floats:
        entries = self._entries(time, view, kind)
        sums = self._ended(time, getattr(self.scenario.service_levels, time))[view]
        if time not in WAITS:
            return _ratio(sums.of(DONE, kind), entries)
        late = sums.of([STILL_THERE, f"gave up {WAITS.index(time) + 1}"], kind)
        return _complement(_ratio(late, entries))

    def _level_of_all(self, of_entries: str, stage: int, view: int, kind: int | None) -> Floats:
        entries = self._entries(LEVELS[of_entries], view, kind)
        share, error = np.nan_to_num(self._service_level(LEVELS[of_entries], view, kind))
        timely = share * entries + [0, error * entries[0]]
        lost = self._of_arrivals(lost_before(self.labels, stage), view, kind)
        return _ratio(timely, entries + lost)

    def _entries(self, time: str, view: int, kind: int | None) -> Floats:
        if time == "time_to_done":
            return self._done(view, kind)
        return self._of_arrivals(DENOMINATORS.get(time, ARRIVED), view, kind)

    def _percentiles(self, time: str, wanted: float, kind: int | None) -> list[Floats]:
        guess = self._stay * (0.25 if time in WAITS else 2)
        entries = [self._entries(time, view, kind) for view in range(len(self.views))]

        counter = self._within_limit(time, guess, EVALUATIONS * min(2, len(self.views)))

        def percentile(view: int) -> Floats:
            if not entries[view][0] > 0:
                return np.array([math.nan, 0])
            arrivals = arrivals_in(self.trajectory, self.views[view])
            cohort_pieces = counter.cohort_pieces(self.views[view], arrivals)

            def share(limit: float) -> Floats:
                return self._share(time, counter.within(cohort_pieces, arrivals, limit), view, kind)

            return quantile(share, wanted, guess)

        return self._each(percentile, range(len(self.views)), counter.tolerance)

    # What they share

    @cached_property
    def _stay(self) -> float:
        """About the mean time of a customer until it leaves or is picked up."""
        flows, work = self.flows[0], self.system.tandem.first.work
        arrivals = flows.of(ARRIVED)[0]
        inside = flows.of([label for label in TIMES if label != IN_A_GROUP])[0]
        least = max(work.means, default=0.0) or min(self.system.tandem.second.work.means) / 10
        return float(max(inside / arrivals if arrivals else 0.0, least))

    def _journey(self, time: str) -> Journey:
        if time not in self._journeys:
            system = self.system
            self._journeys[time] = Journey(system.tandem, system.chain, system.windows, time)
        return self._journeys[time]

    def _work(self, time: str, sweeps: float) -> tuple[float, int, float]:
        """The tiles, states and steps of so many sweeps of a journey."""
        journey, pieces = (
            self._journey(time),
            (stretch.piece for stretch in self.trajectory.stretches),
        )
        steps = sweeps * self.system.propagator.work(pieces)[1]
        tiles = NOT_SKIPPED * tiles_of(self.system, journey) * steps
        return tiles, journey.size // len(self.system.ends), steps

    def _require(self, time: str, sweeps: float) -> float:
        """Refuse so many sweeps of a journey if they are too much work. Gives their tolerance."""
        tiles, states, steps = self._work(time, sweeps)
        self.system.propagator.budget.require(tiles, states, steps)
        return FINE if tiles < LITTLE_WORK else COARSE

    def _with_whole(self, bins: list[Totals]) -> list[Totals]:
        return [reduce(add, bins), *bins][: len(self.views)]

    def _each(self, work: Callable[[T], Any], items: Sequence[T], tolerance: float) -> list[Any]:
        """Map the work over the items, last first, which may find the truncation too narrow."""
        budget, done = self.system.propagator.budget, []
        threads = self.threads if tolerance == COARSE else 1
        with ThreadPoolExecutor(threads) as pool:
            try:
                for result in (pool.map if threads > 1 else map)(work, reversed(items)):
                    done.append(result)
                    report("Following each bin's customers", len(done), len(items))
            finally:
                budget.stop = len(done) < len(items)
                pool.shutdown(cancel_futures=True)
                budget.stop = False
        return done[::-1]


def _ratio(top: Floats, bottom: Floats) -> Floats:
    """The ratio of two values with their errors. It is nan if the denominator is 0."""
    if not bottom[0] > 0:
        return np.array([math.nan, 0.0])
    value = top[0] / bottom[0]
    return np.array([value, (top[1] + abs(value) * bottom[1]) / bottom[0]])


def _complement(share: Floats) -> Floats:
    return np.array([1 - share[0], share[1] + 1e-15])
