"""Rates that are 1e12 to 1e100 apart end in a right answer or a refusal, after little work."""

import mpmath
import pytest

import analytic
from analytic.control import strategy
from tandemq_core.support.errors import NoAnswerError, TooLargeError
from tandemq_core.support.spelling import spelt_as
from tests.systems import SMALL, assert_agrees, first_stage, poisson

KEYS = (
    "arrivals.rate",
    "stage1.service.rate",
    "stage1.patience.rate",
    "stage2.patience.rate",
    "stage2.service.first",
    "stage2.service.per_extra",
)


@pytest.fixture
def eliminated(monkeypatch):
    """The number of levels in each elimination."""
    levels = []
    eliminate = strategy.eliminate

    def counted(order):
        steady = eliminate(order)
        levels.append(len(set(steady.chain.sides[0].levels["stage 1"])))
        return steady

    monkeypatch.setattr(strategy, "eliminate", counted)
    return levels


@pytest.mark.parametrize("value", [1e-100, 1e-30, 1e-12, 1e12, 1e30, 1e100])
@pytest.mark.parametrize("key", KEYS)
@pytest.mark.parametrize("method", analytic.METHODS)
def test_an_extreme_rate_takes_few_levels_and_is_not_blamed_on_the_load(
    method, key, value, eliminated
):
    try:
        solution = analytic.solve(
            SMALL.replace({key: value}), method, distributions=True, extras=False
        )
    except (NoAnswerError, TooLargeError):
        assert method == "iterative" or (key in KEYS[:2] and value > 1)
    else:
        assert not any("load" in note for note in solution.notes)
    assert len(eliminated) <= 3
    assert sum(eliminated) < 600


@pytest.mark.parametrize("rate", [1e12, 1e30, 1e100])
@pytest.mark.parametrize("method", ["auto", "direct"])
def test_customers_who_give_up_at_once_start_a_group_only_if_four_come_together(method, rate):
    # A patient stage 1 passes on a Poisson stream, so the queue is M/M/∞ until a fourth comes.
    changes = {"arrivals": poisson(1), "stage1.patience.rate": 1e-40, "stage2.patience.rate": rate}
    solution = analytic.solve(SMALL.replace(changes), method)
    assert_agrees(solution, {"p_loss": 0.9, "stage2_wait": 1 / rate}, abs=0)
    group_rate = 0.9 * (0.9 / rate) ** 3 / 6
    for name, expected in ("group_rate", group_rate), ("stage2_busy", 43 * group_rate):
        found = solution.estimates[name]
        assert abs(found.value - expected) <= found.error + 1e-10 * expected


def test_without_patience_the_truncation_still_outgrows_a_rare_group_in_few_steps(eliminated):
    scenario = SMALL.replace({"stage1.service.rate": 1e-100, "stage2.patience": None})
    assert_agrees(analytic.solve(scenario), {"group_size": 4, "pickup_rate": 9e-100}, abs=0)
    assert len(eliminated) <= 6


def test_a_group_too_rare_for_a_float_is_said_to_be():
    solution = analytic.solve(SMALL.replace({"arrivals.rate": 1e-100}))
    assert "group_size: the events are too rare" in solution.notes[-1]


@pytest.mark.parametrize("servers", [22, 23, 30])
def test_a_wait_that_the_truncation_leaves_out_is_within_its_error(servers):
    load = mpmath.mpf(1)
    queued = load**servers / mpmath.factorial(servers) / (1 - load / servers)
    erlang_c = queued / (queued + sum(load**k / mpmath.factorial(k) for k in range(servers)))
    estimates = analytic.solve(first_stage(poisson(1), servers, 1)).estimates
    for name, expected in ("p_wait", erlang_c), ("stage1_wait", erlang_c / (servers - 1)):
        assert abs(estimates[name].value - expected) <= estimates[name].error < 1e-19


@pytest.mark.parametrize(
    ("spelling", "advice"), [("keyword", 'method="direct"'), ("flag", "--method direct")]
)
def test_a_refusal_names_an_option_as_its_reader_writes_it(spelling, advice):
    with spelt_as(spelling), pytest.raises(NoAnswerError, match=advice):
        analytic.solve(SMALL.replace({"stage2.patience.rate": 1e30}), "iterative")


def test_a_chain_whose_probabilities_do_not_balance_is_refused(monkeypatch):
    def spoilt(order):
        steady = eliminate(order)
        steady.pi[:100] *= 1.001
        return steady

    eliminate = strategy.eliminate
    monkeypatch.setattr(strategy, "eliminate", spoilt)
    with pytest.raises(NoAnswerError, match="residual"):
        analytic.chain(SMALL, method="direct")
