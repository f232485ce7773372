"""What faulty solvers would report for two systems. Validation must catch each."""

import numpy as np

import analytic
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
