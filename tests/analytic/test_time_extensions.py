"""Shifts and profiles beside each extension. Over a period, cohorts must add up to the flows."""

import pytest

from analytic.transient.solution import solve_in_time
from tandemq_core.scenario.model import Scenario
from tests.systems import at_rate

SMALL = Scenario(
    arrivals={"kind": "profile", "period": 4, "steps": [[0, 1.5], [2.5, 0.3]]},
    stage1={
        "servers": {"period": 4, "steps": [[0, 2], [1.5, 1]]},
        "buffer": 1,
        "service": at_rate(1.5),
        "patience": at_rate(0.7),
        "leave_probability": 0.2,
    },
    stage2={
        "servers": {"period": 2, "steps": [[0, 1], [1.5, 0]]},
        "buffer": 2,
        "min_group": 2,
        "service": at_rate(1.2),
        "patience": at_rate(0.6),
    },
    service_levels={"stage1_wait": 0.4, "stage2_wait": 0.6},
)
ERLANG = {"kind": "erlang", "phases": 2, "mean": 3}
FAILURES = {"uptime": ERLANG, "repair": at_rate(1), "speed": 0.5}
WEATHER = [{}, {"arrival_factor": 2, "stage1_servers": 1, "stage2_speed": 0.5}]
GOLD = {"name": "gold", "share": 0.3, "stage1": {"priority": -1, "service": at_rate(3)}}
EXTENSIONS = {
    "blocking": {"stage2.when_full": "block"},
    "retrials": {"stage1.retrial": {"delay": at_rate(2), "persistence": 0.4}},
    "failures": {"stage2.failures": FAILURES, "stage2.turnaround": at_rate(4)},
    "classes": {
        "classes": [GOLD, {"name": "rest", "share": 0.7}],
        "stage2.loss_probability": 0.5,
        "stage1.servers": {"period": 4, "steps": [[0, 1], [3, 0]]},
    },
    "environment": {
        "environment": {"generator": [[-0.3, 0.3], [0.5, -0.5]], "states": WEATHER},
        "stage2.arrivals": {"kind": "profile", "period": 2, "steps": [[0, 0], [1, 0.5]]},
        "arrivals.batch": [0.6, 0.4],
    },
}


@pytest.mark.parametrize("name", EXTENSIONS)
def test_the_customers_of_all_bins_meet_what_happens_in_a_period(name):
    """Without bins, the times come from Little's law and no cohort is followed."""
    scenario = SMALL.replace(EXTENSIONS[name])
    names = ["p_loss", "p_reach_stage2", "stage1_wait", "stage2_wait", "time_in_system"]
    names += [f"{one}[gold]" for one in names if scenario.classes]
    names += ["p_picked_within"] if name == "blocking" else []
    flows = solve_in_time(scenario, None, None, names, only=True)
    cohorts = solve_in_time(scenario, None, 2, names, only=True)
    assert cohorts.measures == pytest.approx(flows.measures, abs=1e-7)
