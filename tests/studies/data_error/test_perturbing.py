"""Whatever a fit can write, at whichever key, can be resampled."""

import numpy as np
import pytest

import tandemq as tq
from tandemq.studies.data_error.inputs import Inputs
from tandemq_core.scenario.edits import value_at
from tandemq_core.scenario.fits import record_of
from tandemq_core.scenario.workload import Workload

pytestmark = pytest.mark.filterwarnings("ignore::tandemq.DoubtWarning")

ERROR = {"observations": 400, "blocks": 400, "error": 0.05, "cv_error": 0.05}
LAWS = [
    {"kind": "exponential", "mean": 1},
    {"kind": "erlang", "phases": 2, "mean": 1},
    {"kind": "hyperexponential", "probabilities": [0.5, 0.5], "means": [0.5, 1.5]},
    {"kind": "phase_type", "beta": [1, 0], "S": [[-2, 1], [0, -1]]},
    {"kind": "deterministic", "value": 1},
    {"kind": "uniform", "low": 0.5, "high": 1.5},
    {"kind": "triangular", "low": 0.5, "mode": 1, "high": 1.5},
    {"kind": "gamma", "mean": 1, "cv": 0.6},
    {"kind": "lognormal", "mean": 1, "cv": 0.6},
    {"kind": "weibull", "mean": 1, "cv": 0.6},
    {"kind": "pareto", "mean": 1, "shape": 4},
    {"kind": "empirical", "values": [0.5, 1, 1.5]},
]
UNIT = LAWS[0]


def with_fits(tables, laws):
    """The scenario with these laws by key, each known to 5%."""
    records = [record_of(key, law, ERROR) for key, law in laws.items()]
    return tq.Scenario(**tables).replace({**laws, "fits": records})


def trips(law):
    """Each customer has a server at once, so the mean stay is the law's mean."""
    stage = {"servers": 30, "max_group": 1, "service": UNIT}
    tables = {"arrivals": {"kind": "poisson", "rate": 0.5}, "stage2": stage}
    return with_fits(tables, {"stage2.service": law})


def test_a_plain_law_at_stage_2_passes_its_error_to_the_stay():
    stay = tq.simulate(trips(LAWS[7]), data_error=True, horizon=1000)["time_in_system"]
    assert stay.half_width == pytest.approx(1.96 * 0.05, rel=0.15)


def test_a_plain_law_at_stage_2_is_resampled_for_the_solver():
    base = trips(UNIT).replace({"stage2.servers": 2, "stage2.buffer": 2})
    found = tq.compare(base, variant="stage2.servers=3", by="exact", data_error=True)
    assert found.data_error.inputs == ("stage2.service",)
    assert found.data_error.unstable == 0


@pytest.mark.parametrize("law", LAWS, ids=lambda law: law["kind"])
def test_every_law_is_resampled_at_every_key(law):
    failures = {"uptime": UNIT, "repair": UNIT, "speed": 0.5}
    tables = {
        "arrivals": {"kind": "renewal", "gaps": UNIT},
        "stage1": {"servers": 4, "service": UNIT, "buffer": 5, "retrial": {"delay": UNIT}},
        "stage2": {"servers": 4, "service": UNIT, "max_group": 3, "failures": failures},
        "classes": [{"name": "gold", "share": 0.5}, {"name": "plain", "share": 0.5}],
    }
    keys = [
        "arrivals.gaps",
        "arrivals.size",
        "stage1.service",
        "stage1.patience",
        "stage1.retrial.delay",
        "stage2.service",
        "stage2.patience",
        "stage2.turnaround",
        "stage2.failures.uptime",
        "stage2.failures.repair",
        "classes.gold.size",
        "classes.gold.stage1.service",
        "classes.2.stage2.patience",
    ]
    scenario = with_fits(tables, dict.fromkeys(keys, law))
    variants = Inputs({"": scenario}, 1).resampled("")
    for key in keys:
        means = [value_at(one, key).expectation for one in variants]
        assert np.log(means).std() == pytest.approx(0.05, rel=0.05), key
    assert Workload.of(variants[0]).loads
