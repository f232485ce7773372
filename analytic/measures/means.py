"""The measures that are means and rates under π. docs/measures.md defines each."""

from typing import NamedTuple, Self

import numpy as np

from analytic.model.stage1 import Stage1Chain
from analytic.model.stage2 import Stage2Chain
from analytic.model.steady_state import SteadyState
from analytic.model.tandem import Model
from tandemq_core.scenario.model import Profit
from tandemq_core.support.arrays import Floats

Values = dict[str, float]  # nan where a ratio has no denominator


class Marginals(NamedTuple):
    """The sums of π that the measures need."""

    by_level: Floats
    buffer_full: Floats  # by level, with buffer 2 full
    waiting1: float  # the mean length of queue 1
    p_start_at_once: float
    p_wait: float
    admitted: float  # the rate of arrivals at stage 1 who find room,
    refused: float  # and of those who do not
    stage2: Floats  # by its state
    offered: Floats  # the rate of attempts to enter stage 2 from either source, by its state

    @classmethod
    def of(cls, steady: SteadyState, weights: Floats | None = None) -> Self:
        """With `weights`, those of the distribution that weighs each level so."""
        pi, first, second = steady.pi, steady.stage1, steady.stage2
        weights = np.ones(pi.shape[2]) if weights is None else weights
        weights = weights / (steady.by_level @ weights).sum()
        stage1 = steady.by_level * weights
        by_level = stage1.sum(axis=0)
        arrivals = first.arrival_rates @ stage1
        idle = first.levels < first.servers
        no_room = first.levels == first.max_level
        in_tail = steady.tail.excess if steady.tail else 0.0
        lines = pi.reshape(-1, pi.shape[2])
        mass = (lines @ weights).reshape(pi.shape[:2])
        from_stage1 = (lines @ (weights * first.offered_rate)).reshape(pi.shape[:2])
        return cls(
            by_level=by_level,
            buffer_full=pi[np.argmax(second.full) :].sum(axis=(0, 1)) * weights,
            waiting1=by_level @ (first.levels - first.busy) + in_tail,
            p_start_at_once=arrivals[idle].sum() / arrivals.sum(),
            p_wait=arrivals[~idle & ~no_room].sum() / arrivals.sum(),
            admitted=arrivals[~no_room].sum(),
            refused=arrivals[no_room].sum(),
            stage2=mass.sum(axis=1),
            offered=(from_stage1 + second.cross_rate * mass).sum(axis=1),
        )

    def with_stage2(self, stage2: Stage2Chain, added: Floats) -> Self:
        """With this much more probability in each state of stage 2."""
        return self._replace(
            buffer_full=self.buffer_full + added[stage2.full].sum() * self.by_level,
            stage2=self.stage2 + added,
            offered=self.offered + added * self.offered.sum(),
        )

    def with_busy_servers(self, stage1: Stage1Chain, probability: float) -> Self:
        """With this much more chance that an arrival at an underloaded stage 1 finds all busy."""
        rate = probability * self.admitted
        more = self
        if stage1.max_level != stage1.servers:
            spare_capacity = stage1.servers * stage1.service_rate - self.admitted
            waiting = rate / (spare_capacity + stage1.patience_rate)
            more = more._replace(p_wait=self.p_wait + probability, waiting1=self.waiting1 + waiting)
        if stage1.max_level is not None:
            more = more._replace(refused=self.refused + rate)
        return more


def measure(model: Model, steady: SteadyState, marginals: Marginals | None = None) -> Values:
    """Every measure but the service levels. Times follow from Little's law."""
    first, second = steady.stage1, steady.stage2
    marginals = marginals or Marginals.of(steady)
    outside = model.arrival_rate + second.cross_rate

    lost_full1 = marginals.refused
    waiting1 = marginals.waiting1
    busy1 = marginals.by_level @ first.busy
    abandoned1 = first.patience_rate * waiting1

    turned_away = marginals.buffer_full @ first.offered_rate
    returned = (1 - first.loss_probability) * turned_away
    lost_full2 = (
        first.loss_probability * turned_away + second.cross_rate * marginals.buffer_full.sum()
    )
    accepted = marginals.offered[~second.full].sum()

    waiting2 = marginals.stage2 @ second.waiting
    busy2 = marginals.stage2 @ second.busy
    abandoned2 = second.patience_rate * waiting2
    groups = group_rates(steady, marginals)
    sizes = np.arange(second.min_group, second.max_group + 1)
    customers2 = waiting2 + groups @ (sizes * second.group_times)

    values = {
        "arrival_rate": outside,
        "stage1_waiting": waiting1,
        "stage1_busy": busy1,
        "stage1_customers": waiting1 + busy1,
        "stage2_waiting": waiting2,
        "stage2_busy": busy2,
        "stage2_waiting_plus_busy": waiting2 + busy2,
        "stage1_throughput": first.service_rate * busy1,
        "group_rate": marginals.stage2 @ second.completion_rate,
        "stage2_offered_rate": marginals.offered.sum(),
        "stage2_accepted_rate": accepted,
        "pickup_rate": groups @ sizes,
        "group_size": _ratio(groups @ sizes, groups.sum()),
        "p_start_at_once": marginals.p_start_at_once,
        "p_wait": marginals.p_wait,
        "p_reach_stage2": accepted / outside,
        "p_loss_full": lost_full2 / outside,
        "p_loss_full_1": lost_full1 / outside,
        "p_abandon_1": abandoned1 / outside,
        "p_abandon_2": abandoned2 / outside,
        "p_abandon_2_accepted": _ratio(abandoned2, accepted),
        "p_loss_1": (abandoned1 + lost_full1) / outside,
        "p_loss_2": (abandoned2 + lost_full2) / outside,
        "p_loss": (abandoned1 + lost_full1 + abandoned2 + lost_full2) / outside,
        "return_rate": returned,
        "stage1_wait": _ratio(waiting1, marginals.admitted + returned),
        "stage2_wait": _ratio(waiting2, accepted),
        "stage2_customers": customers2,
        "time_in_system": (waiting1 + busy1 + customers2) / outside,
    }
    values["profit"] = sum(profit_terms(model, values))
    return {name: float(value) for name, value in values.items()}


def profit_terms(model: Model, values: Values) -> list[float]:
    scenario = model.scenario
    prices = scenario.profit or Profit()
    return [
        prices.stage1_revenue * model.stage1.leave_probability * values["stage1_throughput"],
        prices.stage2_revenue * values["pickup_rate"],
        -prices.stage1_loss_cost * values["arrival_rate"] * values["p_loss_1"],
        -prices.stage2_loss_cost * values["arrival_rate"] * values["p_loss_2"],
        -prices.place_cost * scenario.stage(2).largest_group,
        -prices.server1_cost * scenario.stage(1).mean_servers,
        -prices.server2_cost * scenario.stage(2).mean_servers,
    ]


def loss_gap(model: Model, values: Values) -> float:
    """The paper's check: how far the losses are from all that is not served."""
    served = values["pickup_rate"] + model.stage1.leave_probability * values["stage1_throughput"]
    return abs(values["p_loss"] - (1 - served / values["arrival_rate"]))


def group_rates(steady: SteadyState, marginals: Marginals) -> Floats:
    """The rate at which groups start, for each size from min_group to max_group."""
    stage = steady.stage2
    queued = stage.waiting >= stage.min_group
    extra = stage.waiting[queued].clip(max=stage.max_group) - stage.min_group
    freed = (marginals.stage2 * stage.completion_rate)[queued]
    rates = np.bincount(extra, freed, stage.max_group - stage.min_group + 1).astype(float)
    rates[0] += marginals.offered[stage.starts_group].sum()
    return rates


def _ratio(numerator: Floats | float, denominator: Floats | float) -> float:
    return float(numerator / denominator) if denominator else np.nan
