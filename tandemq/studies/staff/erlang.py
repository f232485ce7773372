"""The textbook's plan: each interval by itself, as an M/M/c queue in its steady state."""

import math
from collections.abc import Sequence

from tandemq.problem.goals import Constraint
from tandemq.problem.staffing import Staffing, StaffingProblem
from tandemq_core.scenario.measures import split_class
from tandemq_core.scenario.percentiles import percentile_named
from tandemq_core.support import limits


def erlang_plan(
    problem: StaffingProblem, constraints: Sequence[Constraint], group_size: int
) -> Staffing:
    """The fewest servers that keep up, and meet those constraints that Erlang C can judge.

    At stage 2, a group of `group_size` counts as one customer.
    """
    job = problem.job_time(group_size)
    plan = []
    for rate in problem.demand / group_size:
        plan.append(_fewest(problem, constraints, rate, job) if rate else 0)
    return tuple(plan)


def is_judged(problem: StaffingProblem, constraint: Constraint) -> bool:
    """Whether an M/M/c queue has this measure, and more servers would meet the bound."""
    return bool(_holds(problem, constraint, p_wait=0.0, rate=1.0, drain=1.0, job=0.0))


def _fewest(
    problem: StaffingProblem, constraints: Sequence[Constraint], rate: float, job: float
) -> int:
    load = rate * job
    if not load:
        return 1
    # What not even an empty queue would meet is left out.
    judged = [
        constraint for constraint in constraints if _holds(problem, constraint, 0.0, rate, 1.0, job)
    ]
    blocking = 1.0
    for servers in range(1, limits.SERVERS):
        blocking = load * blocking / (servers + load * blocking)  # Erlang B
        if servers > load:
            p_wait = blocking / (1 - load / servers * (1 - blocking))
            drain = (servers - load) / job
            if all(_holds(problem, target, p_wait, rate, drain, job, servers) for target in judged):
                return servers
    return limits.SERVERS


def _holds(
    problem: StaffingProblem,
    constraint: Constraint,
    p_wait: float,
    rate: float,
    drain: float,
    job: float,
    servers: float = math.inf,
) -> bool | None:
    """None if the measure is unknown here. The wait W has P(W > t) = p_wait · exp(-drain · t)."""
    stage, levels = problem.stage, problem.scenario.service_levels
    wait = p_wait / drain
    values = {f"stage{stage}_wait": wait, f"stage{stage}_waiting": rate * wait}
    values[f"stage{stage}_utilisation"] = rate * job / servers
    if stage == 1:
        values |= {"p_wait": p_wait, "p_start_at_once": 1 - p_wait}
    if (limit := getattr(levels, f"stage{stage}_wait", None)) is not None:
        name = "served_1_within" if stage == 1 else "picked_within"
        values[f"p_{name}"] = values[f"p_all_{name}"] = 1 - p_wait * math.exp(-drain * limit)
    values |= dict.fromkeys(("time_in_system", "time_to_done"), wait + job)
    if levels and levels.time_in_system is not None:
        values["p_done_within"] = 1 - _stays_beyond(levels.time_in_system, p_wait, drain, job)
    name = split_class(constraint.measure).whole
    if percentile := percentile_named(name):
        if constraint.sign > 0 or percentile.time not in values:
            return None
        lasts = 0.0 if percentile.time.endswith("wait") else job
        beyond = _stays_beyond(max(constraint.bound, 0), p_wait, drain, lasts)
        return beyond <= 1 - percentile.percent / 100
    return constraint.slack(values[name]) >= 0 if name in values else None


def _stays_beyond(time: float, p_wait: float, drain: float, job: float) -> float:
    """P(W + S > time), for an exponential service S of mean `job`."""
    waiting = math.exp(-drain * time)
    if not job:
        return p_wait * waiting
    serving = math.exp(-time / job)
    if math.isclose(drain * job, 1):
        return serving * (1 + p_wait * time / job)
    return serving + p_wait * (serving - waiting) / (drain * job - 1)
