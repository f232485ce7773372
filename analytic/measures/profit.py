"""The terms of the profit: what each flow earns or costs, and what is paid all the time."""

from collections.abc import Mapping, Sequence

from tandemq_core.scenario.model import Profit, Scenario

Labels = tuple[str, ...]


def revenues(prices: Profit) -> list[tuple[float, Labels]]:
    """Each revenue with the labels of the flow that earns it, and the cost of a group likewise."""
    earned = [(prices.stage1_revenue, ("left",)), (prices.stage2_revenue, ("picked up",))]
    return [*earned, (-prices.group_cost, ("groups",))] if prices.group_cost else [*earned]


def loss_costs(prices: Profit, labels: Mapping[str, Labels]) -> list[tuple[float, Labels]]:
    """The same for each loss that has a cost, as a negative price. `labels` are by measure."""
    costs = {"p_loss_1": prices.stage1_loss_cost, "p_loss_2": prices.stage2_loss_cost}
    return [(-cost, labels[name]) for name, cost in costs.items() if cost]


def mode_costs(scenario: Scenario, prices: Profit) -> list[tuple[float, Labels]]:
    """The same for the modes, and for the servers that they have on."""
    costs = {"on shift 1": prices.server1_cost, "on shift 2": prices.server2_cost}
    for number, mode in enumerate(scenario.modes):
        costs |= {f"in mode {number}": mode.cost, f"entered mode {number}": mode.entry_cost}
    return [(-cost, (label,)) for label, cost in costs.items()]


def running_cost(scenario: Scenario, on_shift: Sequence[float]) -> float:
    """The cost per unit of time of the places in a group, and of each stage's servers on shift."""
    prices = scenario.profit or Profit()
    fixed = prices.place_cost * (scenario.stage(2).max_group or 0)
    for stage, usual in (1, prices.server1_cost), (2, prices.server2_cost):
        fleet = scenario.stage(stage).fleet
        fixed += sum((pool.cost - usual) * pool.most for pool in fleet if pool.cost is not None)
    return fixed + prices.server1_cost * on_shift[0] + prices.server2_cost * on_shift[1]
