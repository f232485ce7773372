"""Runs that are refused before they start."""

from sim.plan import Plan
from sim.planning.timescales import hidden_steps
from sim.statistics.estimates import estimates
from sim.statistics.sums import Replication
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.workload import Load, Workload, in_backlog_modes
from tandemq_core.support import limits
from tandemq_core.support.errors import InputError, TooLargeError, UnstableError

SURE = 0.9999  # the confidence with which a pilot must show an overload
_INSTEAD = "For a run from an empty start, set the warm-up to 0."


def require_affordable(scenario: Scenario, workload: Workload) -> None:
    for key, steps in hidden_steps(scenario, workload).items():
        if steps > limits.EVENTS_PER_CUSTOMER:
            raise TooLargeError(
                f"{key} changes state {steps:,.0f} times for each arrival, above the limit of"
                f" {limits.EVENTS_PER_CUSTOMER:,}. Switching that fast averages out: slow it down,"
                " or use its mean."
            )
    for key in workload.without_mean:
        if "failures" in key:
            raise InputError(f"{key} has no mean. Choose a law with a lighter tail.")


def require_steady_state(scenario: Scenario, workload: Workload) -> None:
    """Refuse what cannot have a steady state. What only might not is left to the run."""
    if workload.without_mean:
        raise InputError(f"{workload.stability.reason} {_INSTEAD}")
    for load in workload.loads:
        _require_clearing(scenario, load)
    if workload.stability.stable is False:
        raise UnstableError(f"{workload.stability.reason} Add servers. {_INSTEAD}")


def require_clearing_of_flow(plan: Plan, pilot: list[Replication]) -> None:
    """Where stage 1 loses customers, only a run can tell how many reach an unbounded buffer 2."""
    scenario = plan.scenario
    if scenario.stage(2).buffer is not None or scenario.modes:  # which may turn the flow off
        return
    found = estimates(plan, pilot, SURE)[0]
    names = [f"[{kind.name}]" if kind.name else "" for kind in scenario.kinds if not kind.patience2]
    flows = [found[f"stage2_accepted_rate{name}"] for name in names]
    demand = sum(flow.value or 0 for flow in flows)
    if demand:
        reaching = sum(flow.low or 0 for flow in flows) / demand, 1
        load = plan.workload.loads[-1]._replace(demand=demand, reaching=reaching)
        _require_clearing(scenario, load)


def _require_clearing(scenario: Scenario, load: Load) -> None:
    if not load.overloaded:
        return
    unit = scenario.time_unit or "unit of time"
    unbounded_2 = load.stage == 2 and scenario.stage(2).buffer is None
    remedy = "servers, a patience or stage2.buffer" if unbounded_2 else "servers or a patience"
    raise UnstableError(
        f"Stage {load.stage} is unstable: {load.admitted:.6g} customers who never give up"
        f" arrive per {unit}, and it can clear {load.capacity:.6g}"
        f"{in_backlog_modes(scenario, load.stage)}. Add {remedy}. {_INSTEAD}"
    )
