"""What faulty solvers would report for two systems, and faulty draws. Validation catches each."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np

import analytic
from sim import events
from sim.engines.simpy.disciplines.batches import Batches
from sim.statistics import formulas
from sim.streams.draws import Seed
from tandemq_core.scenario.laws import Lognormal
from tandemq_core.scenario.model import Scenario
from tests.systems import exponential, parcels

PER_ARRIVAL = "start_at_once wait reach_stage2 loss_full abandon_1 abandon_2 loss_1 loss_2 loss"


def solved(changes=None):
    return dict(analytic.solve(parcels(changes)).measures)


def return_counted_as_arrival():
    values = solved()
    more = 1 + values["return_rate"] / values["arrival_rate"]
    values["arrival_rate"] *= more
    return values | {f"p_{name}": values[f"p_{name}"] / more for name in PER_ARRIVAL.split()}


def abandonment_during_service():
    """Service then ends at the rate μ + α, and the share α / (μ + α) of those ends is a loss."""
    mu, alpha, q = 0.2, 0.02, 0.1
    values = solved(
        {
            "stage1.service.rate": mu + alpha,
            "stage1.leave_probability": (alpha + q * mu) / (mu + alpha),
        }
    )
    lost = alpha * values["stage1_busy"] / values["arrival_rate"]
    values["stage1_throughput"] *= mu / (mu + alpha)
    del values["profit"]
    return values | {name: values[name] + lost for name in ("p_abandon_1", "p_loss_1", "p_loss")}


def beta_of_the_wrong_size():
    slow = np.arange(1, 19) / 29  # the row of size r + 1
    law = {"S": -np.diag([1 / 25, 1 / 199]), "beta_by_size": np.column_stack([1 - slow, slow])}
    return solved({"stage2.service": law | {"kind": "phase_type"}})


def misprinted_busy_servers():
    """The paper's sum for N_serv(1) stops at N1, and so misses the states with a queue."""
    solution = analytic.solve(parcels(), distributions=True, extras=False)
    missed = 10 * (1 - solution.distributions["stage1_waiting"][0])
    return solution.measures | {"stage1_busy": solution.measures["stage1_busy"] - missed}


FAULTS = {
    "μ 0.5% high": lambda: solved({"stage1.service.rate": 0.2 * 1.005}),
    "μ 0.5% low": lambda: solved({"stage1.service.rate": 0.2 * 0.995}),
    "γ 2% high": lambda: solved({"stage2.patience.rate": 0.03 * 1.02}),
    "γ 2% low": lambda: solved({"stage2.patience.rate": 0.03 * 0.98}),
    "α 5% high": lambda: solved({"stage1.patience.rate": 0.02 * 1.05}),
    "α 5% low": lambda: solved({"stage1.patience.rate": 0.02 * 0.95}),
    "a return counted as an arrival": return_counted_as_arrival,
    "min_group one too high": lambda: solved({"stage2.min_group": 5}),
    "min_group one too low": lambda: solved({"stage2.min_group": 3}),
    "max_group one too low": lambda: solved({"stage2.max_group": 17}),
    "abandonment during service": abandonment_during_service,
    "β of the wrong size": beta_of_the_wrong_size,
    "the misprinted N_serv(1)": misprinted_busy_servers,
}

# One system with many extensions, and what a solver with one of their rules wrong would report.
FAILURES = {"uptime": exponential(30), "repair": exponential(4)}
STORM = {"arrival_factor": 1.5, "stage2_speed": 0.5, "stage1_servers": 2}
EXTENDED = Scenario(
    arrivals={"kind": "poisson", "rate": 0.7, "batch": [0.7, 0.3]},
    stage1={
        "servers": 3,
        "service": {"kind": "erlang", "phases": 2, "mean": 2},
        "buffer": 2,
        "balking": [0.1, 0.3],
        "retrial": {"delay": exponential(2), "persistence": 0.5},
    },
    stage2={
        "servers": 2,
        "buffer": 3,
        "min_group": [2, 1],
        "service": exponential(3),
        "turnaround": exponential(1),
        "when_full": "block",
        "failures": FAILURES,
    },
    environment={"generator": [[-0.05, 0.05], [0.2, -0.2]], "states": [{}, STORM]},
)
_WRONG_RULES = {
    "a blocked customer returns": {"stage2.when_full": "refuse", "stage2.loss_probability": 0},
    "balking read one place late": {"stage1.balking": [0, 0.1, 0.3]},
    "retries 10% slow": {"stage1.retrial.delay": exponential(2.2)},
    "a server works on under repair": {"stage2.failures.speed": 0.2},
    "the table of min_group reversed": {"stage2.min_group": [1, 2]},
    "the environment keeps every server": {"environment.states[2].stage1_servers": None},
    "batches come one by one": {"arrivals": {"kind": "poisson", "rate": 0.91}},
    "Erlang service taken as exponential": {"stage1.service": exponential(2)},
    "turnaround 10% short": {"stage2.turnaround": exponential(0.9)},
}
EXTENDED_FAULTS = {
    name: lambda changes=changes: dict(analytic.solve(EXTENDED.replace(changes)).measures)
    for name, changes in _WRONG_RULES.items()
}

# Faults in the drawing, which control variates would make up for: the system, the stream that is
# skewed, and the input that must be named.
EVERY_INPUT = EXTENDED.replace(
    {
        "arrivals": {
            "kind": "mmpp",
            "rates": [0.4, 1],
            "generator": [[-0.1, 0.1], [0.1, -0.1]],
            "batch": [0.7, 0.3],
            "size": exponential(1),
        },
        "stage1.per_size": 0.2,
        "stage1.patience": {"kind": "erlang", "phases": 2, "mean": 3},
        "stage1.leave_probability": 0.3,
        "stage2.patience": exponential(5),
        "classes": [{"name": "gold", "share": 0.4}, {"name": "plain", "share": 0.6}],
    }
)
SWINGING = EXTENDED.replace(
    {"arrivals": {"kind": "profile", "period": 10, "steps": [[0, 0.5]], "swing": {"cv": 0.3}}}
)
DRAWING_FAULTS = {
    "Poisson gaps": (EXTENDED, "arrivals", "arrivals"),
    "a MAP's moves": (EVERY_INPUT, "arrivals", "arrivals (its phases)"),
    "batches": (EVERY_INPUT, "batch", "arrivals.batch"),
    "swings": (SWINGING, "swing", "arrivals.swing"),
    "sizes": (EVERY_INPUT, "size", "size"),
    "classes": (EVERY_INPUT, "class", "the share of gold"),
    "service": (EVERY_INPUT, "service", "stage1.service"),
    "Erlang patience": (EVERY_INPUT, "patience1", "stage1.patience"),
    "exponential patience": (EVERY_INPUT, "patience2", "stage2.patience"),
    "routes": (EVERY_INPUT, "route", "stage1.leave_probability"),
    "balking": (EVERY_INPUT, "balking", "stage1.balking"),
    "group times": (EVERY_INPUT, "group", "stage2.service"),
    "turnarounds": (EXTENDED, "turnaround", "stage2.service"),
    "uptimes": (EVERY_INPUT, "uptime", "stage2.failures.uptime"),
    "repairs": (EVERY_INPUT, "repair", "stage2.failures.repair"),
    "the environment": (EVERY_INPUT, "environment", "environment.states[1]"),
}


class Skewed:
    """A generator whose times are too long by a factor, and whose uniform draws lean to 0."""

    def __init__(self, rng, factor):
        self.rng, self.factor = rng, factor

    def random(self, size):
        return self.rng.random(size) ** self.factor

    def __getattr__(self, name):
        return lambda *given: getattr(self.rng, name)(*given) * self.factor


def skewing(stream, factor):
    """A context in which one stream of every replication in this process is drawn wrongly."""
    real = Seed.rng

    def rng(seed, *source):
        return Skewed(real(seed, *source), factor) if source[0] == stream else real(seed, *source)

    return patch.object(Seed, "rng", rng)


# Faults that leave every mean, or every value of the whole period, as it should be.
DESK = {"servers": 2, "service": exponential(1), "patience": exponential(3)}
VANS = {"servers": 1, "buffer": 4, "min_group": 2, "max_group": 3, "service": exponential(1)}
STEADY = Scenario(arrivals={"kind": "poisson", "rate": 1.5}, stage1=DESK, stage2=VANS)
DAY = Scenario(
    arrivals={"kind": "profile", "period": 12, "steps": [[0, 0], [3, 4], [9, 2]]},
    stage1=DESK | {"servers": {"period": 12, "steps": [[0, 1], [6, 4], [9, 2]]}},
)


def answering(fault):
    """While it lasts, the solver answers with `fault(solution, solve)`. `solve` takes changes."""
    real = analytic.solve

    def answer(scenario, method, *, horizon, **asked):
        def solve(changes=None, horizon=horizon):
            changed = scenario.replace(changes or {})
            return real(changed, method, horizon=horizon, **asked)

        return fault(solve(), solve)

    return patch.object(analytic, "solve", answer)


def lost_customers_count_as_done(solution, _):
    wrong = {"time_to_done_p50": solution.estimates["time_in_system_p50"]}
    return replace(solution, estimates=solution.estimates | wrong)


def percentiles_too_high(solution, _):
    scaled = {
        time: {at: one._replace(value=1.03 * one.value) for at, one in own.items()}
        for time, own in solution.percentiles.items()
    }
    return replace(solution, percentiles=scaled)


def shift_starts_late(solution, solve):
    return replace(solution, bins=solve({"stage1.servers.steps": [[0, 1], [6.25, 4], [9, 2]]}).bins)


def no_queue_carries_over(solution, solve):
    return replace(solution, bins=solve(horizon=12).bins)


# By name: the scenario, the keywords of `validate`, and the fault.
MEDIANS = {"measures": ["time_to_done_p50", "time_in_system_p50"], "horizon": 4000}
PERCENTILE_FAULTS = {
    "`time_to_done_p50` counts the lost too": (STEADY, MEDIANS, lost_customers_count_as_done),
    "the usual percentiles are 3% high": (
        STEADY,
        {"distributions": True, "horizon": 4000},
        percentiles_too_high,
    ),
}
BIN_FAULTS = {
    "in the bins, a shift starts a twelfth of a bin late": (
        DAY,
        {"bins": 3, "horizon": 12, "replications": 500},
        shift_starts_late,
    ),
    "in the bins, no queue carries over from the day before": (
        DAY,
        {"bins": 3, "horizon": 600, "warmup": 24},
        no_queue_carries_over,
    ),
}


# A system with modes, and what a solver with one of their rules wrong would report.
SLOW_START = {"kind": "erlang", "phases": 2, "mean": 3}
SWITCHING = Scenario(
    arrivals={"kind": "poisson", "rate": 1},
    stage1={"servers": 1, "service": exponential(1.2), "patience": exponential(10)},
    stage2={"servers": 1, "buffer": 6, "min_group": 3, "service": exponential(2)},
    modes=[
        {
            "name": "usual",
            "next": [
                {
                    "to": "rush",
                    "when": "stage1_waiting >= 3 and stage2_busy == 0",
                    "after": SLOW_START,
                },
                {"to": "shut", "when": "stage1_customers >= 7"},
            ],
        },
        {"name": "rush", "stage1_servers": 3, "stage2_speed": 1.5, "min_group": 1, "entry_cost": 2}
        | {"next": [{"to": "usual", "when": "stage1_waiting == 0"}]},
        {"name": "shut", "admit": 0.3, "next": [{"to": "usual", "when": "stage1_customers <= 4"}]},
    ],
    profit={"stage2_revenue": 2, "stage1_loss_cost": 1, "server1_cost": 0.2},
)
_WRONG_MODES = {
    "a threshold one too high": {"modes.usual.next.2.when": "stage1_customers > 7"},
    "half a condition ignored": {"modes.usual.next.1.when": "stage1_waiting >= 3"},
    "an Erlang clock taken as exponential": {"modes.usual.next.1.after": exponential(3)},
    "a mode's speed ignored": {"modes.rush.stage2_speed": 1},
    "a mode's min_group ignored": {"modes.rush.min_group": None},
    "admit 10% high": {"modes.shut.admit": 0.33},
    "no entry cost paid": {"modes.rush.entry_cost": 0},
}
MODE_FAULTS = {
    name: lambda changes=changes: dict(analytic.solve(SWITCHING.replace(changes)).measures)
    for name, changes in _WRONG_MODES.items()
}

# A system with no finite chain, and for each of its four checks a fault that it must catch.
NO_CHAIN = Scenario(
    arrivals={"kind": "poisson", "rate": 1},
    stage1={"servers": 2, "service": {"kind": "lognormal", "mean": 1.5, "cv": 0.8}, "buffer": 4},
    stage2={"servers": 1, "buffer": 6, "min_group": 3, "max_wait": 2, "service": exponential(2)},
)


def _wrong_solver():
    solve = analytic.solve
    faster = {"stage2.service.mean": 1.9}
    return patch(
        "analytic.solve", lambda one, *how, **more: solve(one.replace(faster), *how, **more)
    )


def _wrong_spread():
    sample = Lognormal.sample
    return patch.object(
        Lognormal, "sample", lambda law, *how: sample(law.model_copy(update={"cv": 0.82}), *how)
    )


def _late_timer():
    ends = Batches.timer_ends
    return patch.object(Batches, "timer_ends", lambda *how: ends(*how) + 0.01)


def _waits_of_the_last_stage_only():
    wrong = formulas.FORMULAS["time_in_system"]._replace(top=formulas.waited[events.DONE])
    return patch.dict(formulas.FORMULAS, {"time_in_system": wrong})


CHECK_FAULTS = {
    "nearest_markov": _wrong_solver,
    "draws": _wrong_spread,
    "engines": _late_timer,
    "conservation": _waits_of_the_last_stage_only,
}
