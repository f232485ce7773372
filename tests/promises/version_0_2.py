"""What version 0.2.0, commit 573708d, was asked. Its answers are in fixtures/version_0_2.

The tests ask today's code the same, in a copy of that folder. Only public names are used here.
The answers are never written again: a change that fails on them breaks a promise to users.
"""

import tandemq as tq

SHORT = {"horizon": 400, "replications": 5}
LOG = {"unit": "min", "time_unit": "min"}
FITTED = ("fitted_parts.toml", "fitted_whole.toml", "fitted_whole.json")


def exponential(mean):
    return {"kind": "exponential", "mean": mean}


def desk(**changes):
    return tq.Scenario(
        time_unit="min",
        arrivals={"kind": "poisson", "rate": 1},
        stage1={"servers": 2, "service": exponential(1)},
        stage2={"servers": 1, "buffer": 4, "service": exponential(2)},
        profit={"stage2_revenue": 1, "stage2_loss_cost": 1},
    ).replace({key.replace("_", ".", 1): value for key, value in changes.items()})


def timed():
    """It has no finite chain."""
    return desk(stage2_max_wait=2, stage2_min_group=3)


def day(service):
    arrivals = {"kind": "profile", "period": 60, "steps": [[0, 1], [30, 3]]}
    return tq.Scenario(
        time_unit="min", arrivals=arrivals, stage1={"servers": 1, "service": service}
    )


def _asking(function, scenario, *arguments, **options):
    return lambda **more: function(scenario(), *arguments, **options, **more)


def _fitted():
    return tq.load("fitted_parts.toml")


_PROFIT = {"maximize": "profit", "subject_to": "p_loss<=0.9"}
_LOAD = {"maximize": "arrivals.rate", "subject_to": "p_loss<=0.2"}
_WAIT = {"every": 30, "subject_to": "p_wait<=0.3 +- 0.1"}
_TIMERS = {"stage2.max_wait": [1, 3, 9]}
_MANY = {"stage2.max_wait": "0.5:6:0.5", "stage2.min_group": [2, 3]}
_GAMMA = {"kind": "gamma", "mean": 1, "cv": 0.6}
STUDIES = {
    "sweep_exact": _asking(
        tq.sweep, desk, {"stage2.min_group": [1, 2, 4]}, measures=["stage2_wait_p90"]
    ),
    "sweep_simulated": _asking(tq.sweep, timed, _TIMERS, **SHORT),
    "best_exact": _asking(tq.optimize, desk, {"stage1.service.mean": "0.5..1.5"}, **_PROFIT),
    "best_simulated": _asking(tq.optimize, timed, _TIMERS, margin=0.02, **_PROFIT, **SHORT),
    "best_screened": _asking(tq.optimize, timed, _MANY, margin=0.1, horizon=300, **_PROFIT),
    "capacity_exact": _asking(tq.optimize, desk, {"arrivals.rate": "0.5..1.5"}, **_LOAD),
    "capacity_simulated": _asking(
        tq.optimize, timed, {"arrivals.rate": "0.6:1.4:0.2"}, **_LOAD, **SHORT
    ),
    "staff_exact": _asking(tq.staff, lambda: day(exponential(1)), **_WAIT),
    "staff_simulated": _asking(tq.staff, lambda: day(_GAMMA), horizon=240, replications=8, **_WAIT),
    "explain_exact": _asking(tq.explain, desk, "p_loss"),
    "explain_simulated": _asking(tq.explain, timed, **SHORT),
}
RESULTS = {
    "solve": _asking(tq.solve, desk, measures=["time_to_done_p99"], distributions=True),
    "solve_day": _asking(tq.solve, lambda: day(exponential(0.2)), bins=30),
    "simulate": _asking(tq.simulate, timed, measures=["time_to_done_p90"], horizon=2000),
    "data_error": _asking(tq.simulate, _fitted, data_error=True, **SHORT),
    "validate": _asking(tq.validate, desk, horizon=5000),
    "describe": _asking(tq.describe, _fitted),
    "compare": _asking(tq.compare, timed, variant="stage2.servers=2", **SHORT),
    "frontier": _asking(
        tq.optimize, desk, {"stage2.min_group": "1:3"}, maximize="group_size", minimize="p_loss"
    ),
    "fit_scenario": lambda: tq.fit_scenario("journeys.csv", **LOG),
    **STUDIES,
}
