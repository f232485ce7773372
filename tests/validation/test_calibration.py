"""Small, seeded versions of scripts/calibrate."""

from contextlib import suppress

import pytest
from scipy import stats

import analytic
import tandemq as tq
from sim import RunOptions, simulate
from sim.engines.simpy.disciplines.batches import Batches
from tandemq_core.scenario.percentiles import percentile_named
from tandemq_core.support.errors import UnstableError
from tests.faults import BIN_FAULTS, EXTENDED, EXTENDED_FAULTS, FAULTS, PERCENTILE_FAULTS, answering
from tests.systems import UNLIKE, parcels, random_markovian
from validation import validate
from validation.claims import read_claims
from validation.verdicts import judge


@pytest.mark.parametrize(
    ("system", "precision"),
    [*((s, None) for s in UNLIKE), pytest.param("no patience", 0.04, marks=pytest.mark.thorough)],
)
def test_intervals_cover_as_often_as_they_claim(system, precision):
    """80% intervals show a wrong width in few seeds."""
    scenario, seeds = UNLIKE[system](), 25
    exact, covered = analytic.solve(scenario).measures, []
    for seed in range(seeds):
        options = RunOptions(
            seed=seed, workers=1, confidence=0.8, replications=8, precision=precision
        )
        found = simulate(scenario, options, customers=100_000).estimates
        often = [name for name in exact if found[name].basis == "often"]
        covered += [found[name].low <= exact[name] <= found[name].high for name in often]
    # The measures of a run are correlated: count them as four independent ones.
    low, high = stats.binom.interval(0.999, 4 * seeds, 0.8)
    assert low <= 4 * seeds * sum(covered) / len(covered) <= high


def test_correct_random_scenarios_disagree_no_more_than_chance_allows(monkeypatch):
    monkeypatch.setattr("validation.runs.UNASKED_WORK", 1e10)  # time_to_done, where it is quick
    verdicts = []
    for seed in range(20):
        with suppress(UnstableError):
            options = RunOptions(seed=seed, horizon=4000, workers=1)
            verdicts.append(validate(random_markovian(seed), options).verdict)
    assert verdicts.count("disagree") <= stats.binom.ppf(0.99, len(verdicts), 0.01)
    assert verdicts.count("agree") >= 15


def test_the_default_run_agrees_on_the_example_and_catches_every_fault():
    result = validate(parcels())
    assert result.verdict == "agree"
    assert result.checks["time_to_done"].verdict == "agree"
    assert result.simulation.run.customers >= 30_000_000
    for name, values in FAULTS.items():
        claims = read_claims(values(), parcels())
        assert judge(result.simulation, claims).verdict == "disagree", name


@pytest.mark.thorough
def test_a_system_with_many_extensions_agrees_and_a_fault_in_any_of_their_rules_is_caught():
    result = validate(EXTENDED, RunOptions(horizon=100_000, workers=1))
    assert result.verdict == "agree"
    for name, values in EXTENDED_FAULTS.items():
        assert judge(result.simulation, read_claims(values(), EXTENDED)).verdict == "disagree", name


@pytest.mark.parametrize("name", [*PERCENTILE_FAULTS, *BIN_FAULTS])
def test_a_fault_that_only_a_percentile_or_a_bin_shows_is_caught(name):
    scenario, question, fault = (PERCENTILE_FAULTS | BIN_FAULTS)[name]
    with answering(fault):
        found = tq.validate(scenario, workers=1, **question)
    assert found.verdict == "disagree"
    missed = [name for name, one in found.measures.items() if one.verdict == "disagree"]
    assert all(map(percentile_named, missed))


def test_a_correct_day_agrees_and_its_closed_hours_do_not_count():
    scenario, question, _ = next(iter(BIN_FAULTS.values()))
    found = tq.validate(scenario, workers=1, **question | {"replications": 1000})
    assert found.verdict == "agree"
    assert found.bins.query("start == 0").verdict.isna().all()


def waits_for_one_more(monkeypatch):
    monkeypatch.setattr(Batches, "min_group", lambda self, _: self.settings.min_group + 1)


def times_a_larger_group(monkeypatch):
    real = Batches._draw_times
    monkeypatch.setattr(
        Batches,
        "_draw_times",
        lambda self, pickup, group: real(self, pickup, group + 3 * group[:1]),
    )


@pytest.mark.parametrize(
    "plant", [waits_for_one_more, pytest.param(times_a_larger_group, marks=pytest.mark.thorough)]
)
def test_a_fault_planted_in_the_simulator_is_caught(plant, monkeypatch):
    plant(monkeypatch)
    options = RunOptions(engine="simpy", workers=1, horizon=4000, warmup=1000, replications=24)
    assert validate(parcels(), options, tq.solve(parcels()).to_dict()).verdict == "disagree"
