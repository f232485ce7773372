"""The measures that are means and rates under π. docs/measures.md defines each.

Each is a ratio of totals, and a total is π times the tallies with one label. Times follow from
Little's law.
"""

from collections.abc import Hashable, Mapping
from functools import cached_property

import numpy as np

from analytic.linalg.kronecker import SIDES, KroneckerChain
from analytic.measures.profit import loss_costs, mode_costs, revenues, running_cost
from analytic.model.mixes import Mix
from analytic.model.tandem import Tandem
from analytic.network.rules import TIME
from tandemq_core.scenario.capacity import staffing, state_shares
from tandemq_core.scenario.measures import measures_of, split_class
from tandemq_core.scenario.model import Profit
from tandemq_core.support.arrays import Floats

ARRIVED = "arrived 1", "arrived 2"
LOST_1 = "gave up 1", "lost 1"
LOST_2 = "gave up 2", "lost 2"
AT_STAGE_1 = "waiting 1", "in service"
AT_STAGE_2 = "waiting 2", "in a group"
NUMERATORS: dict[str, tuple[str, ...]] = {
    "arrival_rate": ARRIVED,
    "stage1_waiting": ("waiting 1",),
    "stage1_busy": ("in service",),
    "stage1_customers": AT_STAGE_1,
    "stage2_waiting": ("waiting 2",),
    "stage2_busy": ("stage2_busy",),
    "stage2_waiting_plus_busy": ("waiting 2", "stage2_busy"),
    "stage1_throughput": ("left", "went on"),
    "group_rate": ("group ended",),
    "stage2_offered_rate": ("went on", "arrived 2"),
    "stage2_accepted_rate": ("entered 2",),
    "pickup_rate": ("picked up",),
    "group_size": ("picked up",),
    "p_start_at_once": ("started at once",),
    "p_wait": ("queued",),
    "p_reach_stage2": ("entered 2",),
    "p_loss_full": ("lost 2",),
    "p_loss_full_1": ("lost 1",),
    "p_abandon_1": ("gave up 1",),
    "p_abandon_2": ("gave up 2",),
    "p_abandon_2_accepted": ("gave up 2",),
    "p_loss_1": LOST_1,
    "p_loss_2": LOST_2,
    "p_loss": LOST_1 + LOST_2,
    "return_rate": ("returned",),
    "stage1_wait": ("waiting 1",),
    "stage2_wait": ("waiting 2",),
    "stage2_customers": AT_STAGE_2,
    "time_in_system": AT_STAGE_1 + AT_STAGE_2,
    "stage1_utilisation": ("in service",),
    "stage2_utilisation": ("stage2_busy",),
    # An extension counts in these. Where its key changes nothing, they are 0.
    "stage1_blocked": (),
    "orbit_customers": (),
    "p_turned_away": (),
}
# Any other probability or time is per arrival, and the rest are per unit of time.
DENOMINATORS: dict[str, tuple[str, ...]] = {
    "group_size": ("groups",),
    "p_start_at_once": ("arrived 1",),
    "p_wait": ("arrived 1",),
    "p_abandon_2_accepted": ("entered 2",),
    "stage1_wait": ("entered 1",),
    "stage2_wait": ("entered 2",),
}

# The service levels that count the lost too: that of the entries alone, and its stage.
OF_ALL = {
    "p_all_served_1_within": ("p_served_1_within", 1),
    "p_all_picked_within": ("p_picked_within", 2),
}


def reads_buffer_2(name: str) -> bool:
    """Whether this mean counts customers after they have joined buffer 2."""
    labels = {"waiting 2", "gave up 2", "picked up", "in a group"}
    return not labels.isdisjoint(NUMERATORS.get(name, ()))


def lost_before(labels: Mapping[str, tuple[str, ...]], stage: int) -> tuple[str, ...]:
    """The labels of those who are lost, and never enter this stage's queue."""
    losses = labels["p_loss_1" if stage == 1 else "p_loss"]
    return tuple(label for label in losses if label != f"gave up {stage}")


class Totals:
    """The tallies of a chain as linear functions of π. The first total is the sum of π itself."""

    def __init__(self, chain: KroneckerChain) -> None:
        self.chain = chain
        self.keys: dict[tuple[str, Hashable], int] = {(TIME, None): 0}
        self.flows = {0: False}
        # By side and by rate on the other side, the weights of each total on this side.
        self.parts: list[dict[bytes, tuple[Floats, dict[int, Floats]]]] = [{}, {}]
        front, back = (np.ones(side.size) for side in chain.sides)
        self.parts[0][back.tobytes()] = back, {0: front}
        for term, side, tally, partner in chain.tallies():
            index = self.keys.setdefault((tally.label, tally.whose), len(self.keys))
            self.flows[index] = term.label != TIME and tally.label not in AT_STAGE_2
            _, weights = self.parts[side].setdefault(partner.tobytes(), (partner, {}))
            own = tally.by_state(chain.sides[side].size)
            weights[index] = weights.get(index, 0) + own

    @cached_property
    def _stacked(self) -> list[tuple[Floats, list[tuple[list[int], Floats]]]]:
        return [
            (
                np.array([partner for partner, _ in parts.values()]),
                [(list(own), np.array([*own.values()], float)) for _, own in parts.values()],
            )
            for parts in self.parts
        ]

    def under(self, pi: Floats) -> Floats:
        totals = np.zeros(len(self.keys))
        for side, (partners, parts) in zip(SIDES, self._stacked, strict=True):
            sums = self.chain.marginal(pi, side, partners)
            for masses, (indices, weights) in zip(sums, parts, strict=True):
                totals[indices] += weights @ masses
        return totals

    @cached_property
    def largest(self) -> Floats:
        """No state adds more to each total."""
        largest = np.zeros(len(self.keys))
        for partners, parts in self._stacked:
            for partner, (indices, weights) in zip(partners, parts, strict=True):
                largest[indices] += weights.max(axis=1) * partner.max()
        return largest

    def selecting(self, labels: tuple[str, ...], kind: int | None = None) -> Floats:
        """The weights that add up these labels, for all customers or for one class."""
        weights = np.zeros(len(self.keys))
        for (label, whose), index in self.keys.items():
            if label in labels:
                by_class = kind is not None and isinstance(whose, Mix)
                weights[index] = whose.chances[kind] if by_class else 1.0  # type: ignore[attr-defined]
        return weights


class Means:
    """The scenario's measures as arrays in the order of `names`. An undefined ratio is nan."""

    def __init__(self, tandem: Tandem, chain: KroneckerChain) -> None:
        self.totals = totals = Totals(chain)
        self.labels = dict(NUMERATORS)
        for label, names in tandem.counts_in.items():
            for name in names:
                self.labels[name] = (*self.labels.get(name, ()), label)
        classes = {kind.name: index for index, kind in enumerate(tandem.scenario.classes)}
        self.names, units, top, bottom = [], [], [], []
        for measure in measures_of(tandem.scenario):
            name, _, of_class = split_class(measure.name)
            kind = classes.get(of_class)
            if name == "profit":
                top.append(self._profit(tandem))
            elif name in self.labels and not (of_class and tandem.forgets and reads_buffer_2(name)):
                top.append(totals.selecting(self.labels[name], kind))
            else:
                continue
            is_per_arrival = measure.unit in ("probability", "time") and not measure.each
            usual = ARRIVED if is_per_arrival else (TIME,)
            if measure.per_server and measure.stage:
                bottom.append(self._on_shift(tandem, measure.stage))
            else:
                bottom.append(totals.selecting(DENOMINATORS.get(name, usual), kind))
            units.append(measure.unit)
            self.names.append(measure.name)
        self.units = np.array(units)
        self.top = np.array(top)
        self.bottom = np.array(bottom)

    def values(self, totals: Floats) -> Floats:
        bottom = self.bottom @ totals
        return np.where(bottom > 0, self.top @ totals / bottom, np.nan)

    def errors(self, totals: Floats, errors: Floats) -> Floats:
        """How far the values may move if each total is off by so much."""
        moved = np.abs(self.top) @ errors + np.abs(self.values(totals)) * (self.bottom @ errors)
        return np.nan_to_num(moved / (self.bottom @ totals), posinf=np.inf)

    def loss_gap(self, totals: Floats) -> float:
        """The paper's check: how far the losses are from all that is not served."""
        exits = self.totals.selecting((*self.labels["p_loss"], "left", "picked up"))
        return float(abs(1 - exits @ totals / (self.totals.selecting(ARRIVED) @ totals)))

    def entering_share(self, totals: Floats, stage: int, kind: int | None) -> float:
        """The entries to a stage, over those and the customers who were lost before it."""
        entries = self.totals.selecting((f"entered {stage}",), kind) @ totals
        lost = self.totals.selecting(lost_before(self.labels, stage), kind) @ totals
        return float(entries / (entries + lost))

    def _on_shift(self, tandem: Tandem, stage: int) -> Floats:
        scenario = tandem.scenario
        if scenario.modes:
            return self.totals.selecting((f"on shift {stage}",))
        mean = np.dot(staffing(scenario, stage), state_shares(scenario))
        return np.asarray(mean * self.totals.selecting((TIME,)))

    def _profit(self, tandem: Tandem) -> Floats:
        scenario, selecting = tandem.scenario, self.totals.selecting
        prices = scenario.profit or Profit()
        on_shift = [np.dot(staffing(scenario, n), state_shares(scenario)) for n in (1, 2)]
        priced = [*revenues(prices), *loss_costs(prices, self.labels)]
        if scenario.modes:  # the servers on shift are then counted
            priced += mode_costs(scenario, prices)
            on_shift = [0, 0]
        earned = sum(price * selecting(labels) for price, labels in priced)
        return np.asarray(earned - running_cost(scenario, on_shift) * selecting((TIME,)))
