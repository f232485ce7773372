"""`validate` on scenarios that the solver refuses: the four checks, and what they leave open."""

import pytest

import tandemq as tq
from tests.faults import CHECK_FAULTS, NO_CHAIN
from tests.scenario.test_laws import KNOWN
from tests.systems import PARCELS, exponential, fixed, stage1_alone
from validation.draws import check_draws

SHORT = {"horizon": 5_000, "workers": 1}


@pytest.fixture(autouse=True)
def few_customers(monkeypatch):
    monkeypatch.setattr("validation.consistency.COMPARED", 1_000)
    monkeypatch.setattr("validation.draws.DRAWS", 300_000)


def test_a_sound_scenario_is_consistent_and_names_the_keys_without_an_exact_value():
    result = tq.validate(NO_CHAIN, **SHORT)
    stored = result.to_dict()
    assert (result.verdict, result.exit_status, result.solver) == ("consistent", 0, None)
    assert [(row["name"], row["verdict"]) for row in stored["checks"]] == [
        (name, "consistent") for name in CHECK_FAULTS
    ]
    assert set(result.unchecked) == {"stage1.service", "stage2.max_wait"}
    assert "stage2.max_wait" in str(result) and "stage2.max_wait" in result.to_html()


@pytest.mark.parametrize("check", CHECK_FAULTS)
def test_each_check_catches_its_fault(check):
    with CHECK_FAULTS[check]():
        result = tq.validate(NO_CHAIN.replace({"name": check}), **SHORT)
    assert (result.verdict, result.exit_status) == ("disagree", 1)
    assert {row.name: row.verdict for row in result.checks}[check] == "disagree"


def test_a_scenario_that_is_merely_too_large_is_checked_on_a_smaller_one():
    large = PARCELS.replace({"stage2.servers": 2_000, "stage2.buffer": 1_000})
    result = tq.validate(large, horizon=20_000, replications=8, workers=1)
    assert result.verdict == "consistent"
    assert "stage2.servers" in result.unchecked and "too large" in result.notes[0]
    with pytest.raises(tq.TooLargeError):
        tq.validate(large, method="direct")


def test_a_pickup_rule_leaves_the_verdict_open():
    with pytest.warns(tq.DoubtWarning):
        result = tq.validate(
            NO_CHAIN, pickup_rule=lambda now, waiting, free: 1, horizon=100, workers=1
        )
    assert result.verdict == "inconclusive"


ATOMS = [fixed(0), fixed(2), {"kind": "empirical", "values": [0, 1, 1, 5]}]


@pytest.mark.parametrize("law", [*(table for table, _ in KNOWN), *ATOMS])
def test_every_law_passes_its_own_test(law, monkeypatch):
    monkeypatch.setattr("validation.draws.DRAWS", 30_000)
    tests = check_draws(stage1_alone(0.1, service=law), seed=1, risk=0.002)
    assert "stage1.service" in tests.tested and not tests.missed


def test_group_laws_are_tested_by_size_and_a_users_function_is_listed_as_unknown():
    slowest = {"stage2.service": {"kind": "slowest", "each": exponential(1)}}
    scenario = NO_CHAIN.replace(slowest | {"stage1.service": lambda rng, n: rng.random(n)})
    tests = check_draws(scenario, seed=1, risk=0.002)
    assert "stage2.service for a group of 6" in tests.tested
    assert (tests.missed, tests.unknown) == ([], ["stage1.service"])
