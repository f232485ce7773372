"""A law that is phase-type under another name is solved as such."""

import math

import pytest
from scipy import stats

import analytic
from analytic.transient.solution import solve_in_time
from tests.systems import exponential, stage1_alone, stage2_alone


def gamma(cv, mean=1):
    return {"kind": "gamma", "mean": mean, "cv": cv}


WEIBULL = {"kind": "weibull", "mean": 1, "cv": 1}
EXPONENTIALS = [
    gamma(1),
    WEIBULL,
    stats.expon(),
    stats.weibull_min(1),
    {"kind": "hyperexponential", "probabilities": [0.3, 0.7], "means": [1, 1]},
    {"kind": "phase_type", "beta": [1, 0], "S": [[-3, 2], [0, -1]]},
]


@pytest.mark.parametrize(
    ("law", "scv"),
    [
        (gamma(0.5), 0.25),
        (gamma(math.sqrt(0.5)), 0.5),
        (WEIBULL, 1),
        (stats.gamma(3, scale=1 / 3), 1 / 3),
    ],
)
def test_the_wait_is_that_of_pollaczek_and_khinchine(law, scv):
    wait = analytic.solve(stage1_alone(0.5, service=law)).measures["stage1_wait"]
    assert wait == pytest.approx((1 + scv) / 2, rel=1e-8)


@pytest.mark.parametrize("law", EXPONENTIALS)
def test_a_patience_as_long_as_the_service_makes_infinitely_many_servers(law):
    exact = analytic.solve(stage1_alone(3, patience=law)).measures
    assert exact["stage1_customers"] == pytest.approx(3, rel=1e-8)


def everywhere(one_phase, more_phases):
    failures = {"uptime": one_phase, "repair": one_phase, "speed": 0.5}
    own = {"stage1": {"service": more_phases}, "stage2": {"patience": one_phase}}
    arrivals = {"kind": "renewal", "gaps": more_phases, "rate": 0.3}
    return stage1_alone(
        arrivals,
        {"classes": [{"name": "all", "share": 1, **own}]},
        buffer=0,
        retrial={"delay": one_phase, "persistence": 0.1},
        leave_probability=0,
    ).replace(
        {
            "stage2.service": {"kind": "slowest", "each": one_phase},
            "stage2.turnaround": one_phase,
            "stage2.failures": failures,
        }
    )


def test_it_holds_for_every_key_and_through_time():
    plain = everywhere(exponential(1), {"kind": "erlang", "phases": 2, "mean": 1})
    disguised = everywhere(WEIBULL, gamma(math.sqrt(0.5)))
    assert analytic.solve(disguised).measures == pytest.approx(analytic.solve(plain).measures)
    early = (solve_in_time(one, 2, None, ["p_loss"], only=True) for one in (plain, disguised))
    assert next(early).measures == pytest.approx(next(early).measures)


def test_a_linear_time_with_an_exponential_shape_is_solved():
    law = {"kind": "linear", "base": 0.25, "per_member": 0.75, "shape": WEIBULL}
    scenario = stage2_alone(0.5, service=law, max_group=1, buffer=None).replace({"stage1": None})
    assert analytic.solve(scenario).measures["stage2_wait"] == pytest.approx(1, rel=1e-8)


@pytest.mark.parametrize(
    ("key", "law"),
    [
        ("service", gamma(0.7071)),
        ("service", gamma(2)),
        ("service", WEIBULL | {"cv": 0.5}),
        ("service", {"kind": "lognormal", "mean": 1, "cv": 1}),
        ("service", stats.gamma(1, loc=1)),
        ("patience", gamma(0.5)),
        ("patience", {"kind": "hyperexponential", "probabilities": [0.5, 0.5], "means": [1, 2]}),
    ],
)
def test_a_law_that_only_comes_near_is_still_refused(key, law):
    assert analytic.obstacles(stage1_alone(0.1, **{key: law})) == [f"stage1.{key}"]
