"""Each law's draws, moments and phases, against SciPy and against closed forms."""

import math

import numpy as np
import pytest
from scipy import linalg, stats

from tandemq_core.markov import cumulative, gap_statistics
from tests.systems import exponential, fixed, parcels, stage1_alone, stage2_alone

ERLANG = {"kind": "erlang", "phases": 3, "mean": 6}
LOOP = {"kind": "phase_type", "beta": [1, 0], "S": [[-1, 0.75], [0.75, -1]]}


def law(table):
    return stage1_alone(1, service=table).stage1.service


KNOWN = [
    ({"kind": "exponential", "rate": 4}, stats.expon(scale=0.25)),
    (ERLANG, stats.gamma(3, scale=2)),
    (LOOP, stats.expon(scale=4)),
    ({"kind": "uniform", "low": 1, "high": 4}, stats.uniform(1, 3)),
    ({"kind": "triangular", "low": 1, "mode": 2, "high": 5}, stats.triang(0.25, 1, 4)),
    ({"kind": "gamma", "mean": 2, "cv": 2}, stats.gamma(0.25, scale=8)),
    (
        {"kind": "lognormal", "mean": math.exp(0.5), "cv": math.sqrt(math.e - 1)},
        stats.lognorm(1),
    ),
    ({"kind": "weibull", "mean": 6, "cv": math.sqrt(5)}, stats.weibull_min(0.5, scale=3)),
    ({"kind": "pareto", "mean": 3, "shape": 3}, stats.pareto(3, scale=2)),
    (stats.beta(2, 3), stats.beta(2, 3)),
]


@pytest.mark.parametrize(("table", "known"), KNOWN)
def test_a_law_is_the_distribution_that_it_names(table, known):
    assert law(table).moments() == pytest.approx(known.stats("mv"))
    assert (
        stats.kstest(law(table).sample(np.random.default_rng(1), 20_000), known.cdf).pvalue > 1e-4
    )


def test_an_empirical_law_draws_its_values_alike():
    draws = law({"kind": "empirical", "values": [1, 1, 4]}).sample(np.random.default_rng(1), 30_000)
    assert set(draws) == {1, 4}
    assert draws.mean() == pytest.approx(2, abs=0.04)


def test_no_draw_falls_outside_rounded_phases():
    rounded = {"kind": "phase_type", "beta": [0.333333] * 3, "S": -np.diag([1, 2, 4])}
    assert law(rounded).expectation == pytest.approx(1.75 / 3, rel=1e-14)
    assert list(cumulative(np.array([0.1] * 10 + [0]))[-2:]) == [1, 1]


@pytest.mark.parametrize(
    ("table", "mean"),
    [
        (ERLANG, 6),
        ({"kind": "two_phase", "first": 25, "per_extra": 6, "up_to": 30}, 37),
        ({"kind": "by_size", "laws": [exponential(1), LOOP, ERLANG, LOOP]}, 6),
        ({"kind": "slowest", "each": exponential(6)}, 11),
        ({"kind": "setup_plus_each", "setup": LOOP, "each": ERLANG}, 22),
        ({"kind": "scaled", "first": 1, "per_extra": 2, "shape": ERLANG}, 5),
        ({"kind": "phase_type", "S": [[-1, 1], [0, -2]], "beta_by_size": [[0.5, 0.5]] * 4}, 1),
    ],
)
def test_a_group_of_three_has_one_law_in_draws_and_in_phases(table, mean):
    group = stage2_alone(1, max_group=4, service=table).stage2.group_law
    beta, S = group.phases(range(2, 5))
    assert (group.mean_of(3), beta[1] @ np.linalg.inv(-S).sum(axis=1)) == pytest.approx(
        (mean, mean)
    )
    assert len(S) == group.phase_count(range(2, 5))
    draws = group.sample(np.random.default_rng(1), 40_000, 3)
    for time in (mean / 2, mean, 2 * mean):
        assert (draws > time).mean() == pytest.approx(
            (beta[1] @ linalg.expm(S * time)).sum(), abs=0.01
        )


def test_laws_that_are_not_phase_type_have_no_phases():
    table = {"kind": "slowest", "each": {"kind": "uniform", "low": 0, "high": 1}}
    group = stage2_alone(1, max_group=4, service=table).stage2.group_law
    assert group.phases(range(1, 5)) is None
    assert group.mean_of(3) == pytest.approx(0.75, rel=0.01)
    assert law(fixed(1)).phase_type() is None


def test_the_papers_arrivals_have_their_published_statistics():
    rate, scv, (correlation,) = gap_statistics(*parcels().arrivals.matrices())
    assert (rate, scv, correlation) == pytest.approx((0.8, 1.37037, 0.127928), rel=1e-5)


def test_a_rate_rescales_time_and_a_batch_multiplies_customers():
    arrivals = parcels({"arrivals.rate": 2, "arrivals.batch": [0.5, 0.5]}).arrivals
    assert gap_statistics(*arrivals.matrices())[:2] == pytest.approx((2, 1.37037), rel=1e-5)
    assert arrivals.mean_rate == 3
    renewal = stage1_alone({"kind": "renewal", "gaps": ERLANG, "rate": 5}).arrivals
    assert gap_statistics(*renewal.matrices())[:2] == pytest.approx((5, 1 / 3))
