"""Whole distributions of time: against formulas, Little's law, and a plain tagged customer."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import gammaln

import analytic
from tandemq_core.scenario.model import Scenario
from tandemq_core.support import limits
from tandemq_core.support.errors import InputError, NoAnswerError, TooLargeError
from tests.analytic.plain import Plain
from tests.analytic.plain_journey import PlainJourney
from tests.analytic.test_extensions import scenario_with
from tests.systems import PARCELS, SMALL, at_rate, first_stage, poisson

BY_SIZE = {"kind": "two_phase", "first": 1, "per_extra": 2, "up_to": 2}


def assert_percentile(solution, name, beyond):
    """`beyond` is the true chance of a longer time. The stated error must cover the truth."""
    share = 1 - float(name.rpartition("_p")[2]) / 100
    true = brentq(lambda time: beyond(time) - share, 0, 1e4, xtol=1e-14)
    assert abs(solution.measures[name] - true) <= solution.estimates[name].error + 1e-12 * true
    assert solution.estimates[name].error < 1e-6 * true


def two_in_a_row(first, second, rate=0.7):
    return Scenario(
        arrivals=poisson(rate),
        stage1={"servers": 1, "service": at_rate(first)},
        stage2={"servers": 1, "max_group": 1, "service": at_rate(second)},
    )


@pytest.mark.parametrize(("first", "second"), [(1.3, 1.0), (1e7, 10.0)])
def test_the_stays_in_two_queues_in_a_row_are_independent_exponentials(first, second):
    """Reich (1957). The second case is stiff."""
    a, b = first - 0.7, second - 0.7
    names = ["time_in_system_p10", "time_to_done_p50", "time_to_done_p99.9"]
    solution = analytic.solve(two_in_a_row(first, second), measures=names)
    for name in names:
        assert_percentile(
            solution, name, lambda t: (a * math.exp(-b * t) - b * math.exp(-a * t)) / (a - b)
        )
    assert solution.measures["time_to_done"] == pytest.approx(1 / a + 1 / b, rel=1e-8)


def test_the_wait_in_erlang_c_has_an_atom_and_an_exponential_tail():
    rate, servers = 3.0, 4
    full = rate**servers / math.factorial(servers) / (1 - rate / servers)
    waits = full / (full + sum(rate**n / math.factorial(n) for n in range(servers)))
    names = ["stage1_wait_p40", "stage1_wait_p99"]
    scenario = first_stage(poisson(rate), servers, 1)
    solution = analytic.solve(scenario, measures=names, distributions=True)
    assert waits < 0.6
    assert solution.measures["stage1_wait_p40"] == 0
    assert_percentile(solution, names[1], lambda t: waits * math.exp((rate - servers) * t))
    times, chances, errors = solution.tails["stage1_wait"]
    assert (abs(chances - waits * np.exp((rate - servers) * times)) <= errors).all()
    assert chances[-1] == pytest.approx(1e-4)
    assert solution.percentiles["stage1_wait"][90].value == pytest.approx(math.log(10 * waits))
    assert solution.percentiles["stage2_wait"][90].value is None  # nobody gets there


def test_the_wait_in_erlang_a_ends_with_the_offered_wait_or_the_patience():
    """The density of the offered wait is that of Baccelli and Hebuterne (1981)."""
    rate, servers, patience = 5.0, 4, 0.5
    counts = np.arange(servers)
    free = np.exp(counts * math.log(rate) - gammaln(counts + 1))

    def offered(t):
        def density(x):
            return math.exp(-rate / patience * math.expm1(-patience * x) - servers * x)

        return rate * free[-1] * quad(density, t, t + 40, epsabs=0, epsrel=1e-13)[0]

    def beyond(t):
        return math.exp(-patience * t) * offered(t) / (free.sum() + offered(0))

    names = ["stage1_wait_p50", "stage1_wait_p99"]
    solution = analytic.solve(first_stage(poisson(rate), servers, 1, patience), measures=names)
    for name in names:
        assert_percentile(solution, name, beyond)


@pytest.mark.parametrize(
    ("names", "changes"),
    [
        (["pairs"], {"stage2.service": BY_SIZE}),
        (["blocking", "phase-type service"], {}),
        (["blocking", "pairs", "failures 1"], {"stage1.buffer": 0}),
        (["retrials", "no stage 2"], {}),
        (["batches", "balking", "cross traffic"], {"stage1.servers": 1}),
        (["priorities", "one place"], {"stage1.servers": 1, "stage1.buffer": 2}),
        (["own patience", "no stage 2"], {"stage1.buffer": 2}),
        (["own route", "routing", "one place"], {"stage1.servers": 1}),
        (["own service", "single"], {"stage1.servers": 1}),
        (["staff", "slow repair 1", "no stage 2"], {}),
        (["turnaround", "phase-type repair 2", "no stage 1"], {}),
        (["turnaround", "pace", "one place"], {"stage1.servers": 1}),
        (
            ["table", "standstill"],
            {"stage2.patience": None, "stage2.buffer": 3, "stage1.buffer": 0},
        ),
    ],
    ids=lambda one: " + ".join(one) if isinstance(one, list) else "",
)
def test_a_whole_journey_matches_a_customer_followed_through_the_plain_chain(names, changes):
    scenario = scenario_with(*names).replace(changes | {"service_levels.time_in_system": 1.5})
    asked = ["time_to_done", "time_to_done_p90", "time_in_system_p80"]
    found = analytic.solve(scenario, measures=asked).measures
    plain = Plain(scenario, 11).solve()
    for kind, suffix in enumerate([f"[{one.name}]" for one in scenario.classes] or [""]):
        journey = PlainJourney(plain, kind)
        chance, mean = journey.done()
        shares = [
            journey.ended_by(1.5)[0],
            journey.ended_by(found["time_to_done_p90" + suffix])[0] / chance,
            journey.ended_by(found["time_in_system_p80" + suffix]).sum(),
        ]
        assert found["time_to_done" + suffix] == pytest.approx(mean, rel=1e-7)
        assert shares == pytest.approx([found["p_done_within" + suffix], 0.9, 0.8], abs=1e-8)


@pytest.mark.parametrize(
    "names",
    [("retrials", "priorities"), ("buffer 2", "pairs", "failures 2"), ("queue 1", "batches")],
)
def test_the_distribution_has_the_mean_that_littles_law_gives(names):
    """The stated error of the mean `time_to_done` holds the whole gap between the two."""
    solution = analytic.solve(scenario_with(*names), measures=["time_to_done"])
    assert solution.estimates["time_to_done"].error < 1e-7 * solution.measures["time_to_done"]


def test_a_chain_that_is_too_large_is_refused_with_its_size_before_any_solve(monkeypatch):
    monkeypatch.setattr(limits, "STATES", 500_000)
    monkeypatch.setattr("analytic.control.strategy.Strategy.solve", None)
    with pytest.raises(TooLargeError, match=r"time_to_done_p99.* [\d,]+ states.*`simulate`"):
        analytic.solve(PARCELS, measures=["time_to_done_p99"])
    assert "time_to_done_p99" in analytic.effort(PARCELS, ["time_to_done_p99"]).refusal
    assert analytic.effort(PARCELS, ["stage1_wait_p99"]).refusal is None


def test_too_many_steps_refuse_a_named_measure_and_leave_out_an_extra(monkeypatch):
    monkeypatch.setattr(limits, "SOLVER_WORK", 1e9)
    scenario = SMALL.replace({"service_levels.time_in_system": 500})
    with pytest.raises(TooLargeError, match=r"time_in_system.*steps.*`simulate`"):
        analytic.solve(scenario, measures=["p_done_within"])
    solution = analytic.solve(scenario)
    assert "p_done_within" not in solution.measures
    assert "Left out: p_done_within" in solution.notes[-1]


def test_a_stage_that_takes_no_time_is_as_good_as_none():
    changes = {"stage1.leave_probability": 0, "stage2.loss_probability": 1, "stage2.min_group": 2}
    scenario = scenario_with().replace(changes | {"stage1.service.rate": 1e10, "profit": None})
    without = scenario.replace({"stage1": None, "stage2.loss_probability": None})
    stiff, plain = (
        analytic.solve(one, measures=["time_to_done_p99"]) for one in (scenario, without)
    )
    assert stiff.measures["time_to_done_p99"] == pytest.approx(
        plain.measures["time_to_done_p99"], rel=1e-8
    )


def test_a_load_next_to_1_is_refused_before_its_levels_are_listed(monkeypatch):
    monkeypatch.setattr("analytic.control.tails.Repeating.unfolded", None)
    with pytest.raises(TooLargeError, match=r"[\d,]+ states"):
        analytic.solve(first_stage(poisson(0.99999), 1, 1), measures=["stage1_wait_p99"])


def test_a_percentile_beyond_the_errors_or_a_wrong_name_gets_no_number():
    scenario = first_stage(poisson(0.8), 1, 1)
    with pytest.raises(NoAnswerError, match="further out"):
        analytic.solve(scenario, "iterative", measures=["stage1_wait_p99.999999999999"])
    with pytest.raises(InputError, match="not a measure"):
        analytic.solve(scenario, measures=["p_done_within"])
