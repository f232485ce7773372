"""The measures, from a stationary distribution."""

from typing import NamedTuple

import numpy as np

from analytic.model import Model
from analytic.moves import Floats
from analytic.steady import Steady
from tandemq_core.scenario.model import Profit
from tandemq_core.support import limits
from tandemq_core.support.errors import TooLargeError

Values = dict[str, float]  # nan where a ratio has no denominator


class Margins(NamedTuple):
    """The sums of x that the measures need."""

    stage1: Floats  # by arrival phase and level
    full: Floats  # by level, with buffer 2 full
    stage2: Floats
    offered: Floats  # attempts to enter stage 2 from either source, by its state
    excess: float  # the tail's

    @classmethod
    def of(cls, steady: Steady, weights: Floats | None = None) -> "Margins":
        """With `weights`, those of the distribution that weighs each level so."""
        x, first, second = steady.x, steady.stage1, steady.stage2
        weights = np.ones(x.shape[2]) if weights is None else weights
        weights = weights / (steady.by_level @ weights).sum()
        lines = x.reshape(-1, x.shape[2])
        mass, fed = ((lines @ w).reshape(x.shape[:2]) for w in (weights, weights * first.feeding))
        return cls(
            stage1=steady.by_level * weights,
            full=x[np.argmax(second.full) :].sum(axis=(0, 1)) * weights,
            stage2=mass.sum(axis=1),
            offered=(fed + second.cross_rate * mass).sum(axis=1),
            excess=steady.tail.excess if steady.tail else 0.0,
        )

    def fuller(self, share: float) -> "Margins":
        """With this much more probability in the last state of stage 2, which is full."""
        last = share * (np.arange(len(self.stage2)) == len(self.stage2) - 1)
        return self._replace(
            full=self.full + share * self.stage1.sum(axis=0),
            stage2=self.stage2 + last,
            offered=self.offered + last * self.offered.sum(),
        )


def measure(model: Model, steady: Steady, margins: Margins | None = None) -> Values:
    """Every measure but the service levels."""
    first, second, margins = steady.stage1, steady.stage2, margins or Margins.of(steady)
    outside = model.arrival_rate + second.cross_rate
    levels, seen = margins.stage1.sum(axis=0), first.arrival_rates @ margins.stage1
    refusing, idle = first.levels == first.room, first.levels < first.servers
    waiting1, busy1 = levels @ (first.levels - first.busy) + margins.excess, levels @ first.busy
    waiting2, busy2 = margins.stage2 @ second.waiting, margins.stage2 @ second.busy
    turned_away = margins.full @ first.feeding
    returned = (1 - first.loss) * turned_away
    accepted, groups = margins.offered[~second.full].sum(), group_rates(steady, margins)
    sizes = np.arange(second.min_group, second.max_group + 1)
    customers2 = waiting2 + groups @ (sizes * second.group_times)
    lost_full1, abandoned1 = seen[refusing].sum(), first.patience * waiting1
    lost_full2 = first.loss * turned_away + second.cross_rate * margins.full.sum()
    abandoned2 = second.patience * waiting2
    values = {
        "arrival_rate": outside,
        "stage1_waiting": waiting1,
        "stage1_busy": busy1,
        "stage1_customers": waiting1 + busy1,
        "stage2_waiting": waiting2,
        "stage2_busy": busy2,
        "stage2_waiting_plus_busy": waiting2 + busy2,
        "stage1_throughput": first.service * busy1,
        "group_rate": margins.stage2 @ second.completing,
        "stage2_offered_rate": margins.offered.sum(),
        "stage2_accepted_rate": accepted,
        "pickup_rate": groups @ sizes,
        "group_size": _ratio(groups @ sizes, groups.sum()),
        "p_start_at_once": seen[idle].sum() / seen.sum(),
        "p_wait": seen[~idle & ~refusing].sum() / seen.sum(),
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
        "stage1_wait": _ratio(waiting1, seen[~refusing].sum() + returned),
        "stage2_wait": _ratio(waiting2, accepted),
        "stage2_customers": customers2,
        "time_in_system": (waiting1 + busy1 + customers2) / outside,
    }
    values["profit"] = sum(profit_terms(model, values))
    return {name: float(value) for name, value in values.items()}


def profit_terms(model: Model, values: Values) -> list[float]:
    scenario, prices = model.scenario, model.scenario.profit or Profit()
    return [
        prices.stage1_revenue * model.stage1.leave * values["stage1_throughput"],
        prices.stage2_revenue * values["pickup_rate"],
        -prices.stage1_loss_cost * values["arrival_rate"] * values["p_loss_1"],
        -prices.stage2_loss_cost * values["arrival_rate"] * values["p_loss_2"],
        -prices.place_cost * scenario.stage2.max_group,
        -prices.server1_cost * scenario.stage1.mean_servers,
        -prices.server2_cost * scenario.stage2.mean_servers,
    ]


def loss_gap(model: Model, values: Values) -> float:
    """The paper's check: how far the losses are from all that is not served."""
    served = values["pickup_rate"] + model.stage1.leave * values["stage1_throughput"]
    return abs(values["p_loss"] - (1 - served / values["arrival_rate"]))


def group_rates(steady: Steady, margins: Margins) -> Floats:
    """The rate at which groups start, for each size from min_group to max_group."""
    stage = steady.stage2
    queued = stage.waiting >= stage.min_group
    extra = stage.waiting[queued].clip(max=stage.max_group) - stage.min_group
    freed = (margins.stage2 * stage.completing)[queued]
    rates = np.bincount(extra, freed, stage.max_group - stage.min_group + 1).astype(float)
    rates[0] += margins.offered[stage.starts_group].sum()
    return rates


def distributions_of(model: Model, steady: Steady) -> dict[str, Floats]:
    """Each is indexed by its value. No group size exists if no group ever starts."""
    first, second, margins = steady.stage1, steady.stage2, Margins.of(steady)
    if (longest := first.top + (steady.tail.reach if steady.tail else 0)) > limits.STATES:
        raise TooLargeError(
            f"Queue 1 reaches {longest:,}, and a distribution may have {limits.STATES:,} values."
            " Ask without distributions."
        )
    mass = steady.weighted(np.ones(1), longest)
    levels = first.low + np.arange(len(mass))
    groups = np.append(np.zeros(second.min_group), group_rates(steady, margins))
    stage2 = model.scenario.stage2
    tallies = {
        "stage1_waiting": np.bincount((levels - first.servers).clip(min=0), mass),
        "stage1_busy": np.bincount(levels.clip(max=first.servers), mass, first.servers + 1),
        "stage2_waiting": np.bincount(second.waiting, margins.stage2, stage2.buffer + 1),
        "stage2_busy": np.bincount(second.busy, margins.stage2, int(stage2.mean_servers) + 1),
        "group_size": groups if groups.any() else groups[:0],
    }
    return {name: tally / (tally.sum() or 1.0) for name, tally in tallies.items()}


def _ratio(numerator: Floats, denominator: Floats) -> float:
    return float(numerator / denominator) if denominator else np.nan
