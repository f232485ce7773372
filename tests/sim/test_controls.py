"""Control variates: narrower intervals about the same truth, and the plain ones where in doubt."""

import numpy as np
import pytest

import analytic
import tandemq as tq
from sim import Experiment, RunOptions, Window, simulate
from tests.faults import DRAWING_FAULTS, EVERY_INPUT, skewing
from tests.systems import exponential, parcels, stage1_alone
from validation.verdicts import judge


def run(scenario, customers=400_000, window=None, **options):
    return simulate(scenario, RunOptions(workers=1, **options), customers=customers, window=window)


@pytest.fixture(scope="module")
def example():
    return [run(parcels(), 1_000_000, confidence=0.999, plain=plain) for plain in (False, True)]


def test_the_intervals_are_far_narrower_and_hold_the_exact_values(example):
    controlled, plain = example
    for name, exact in analytic.solve(parcels()).measures.items():
        assert controlled.estimates[name].low <= exact <= controlled.estimates[name].high, name
    for name in ("profit", "p_loss"):
        narrower = plain.estimates[name].half_width / controlled.estimates[name].half_width
        assert narrower**2 == pytest.approx(controlled.gains[name], rel=0.05)
        assert controlled.gains[name] > 10
    assert (plain.gains, plain.run.gain) == ({}, 1)
    assert controlled.run.customers == plain.run.customers


@pytest.mark.parametrize("spared", [[], ["p_loss_1"], ["p_wait", "p_loss"]])
def test_parts_add_up_whichever_of_them_stay_plain(spared):
    experiment = Experiment(parcels(), RunOptions(workers=1), 300_000)
    list(experiment.run(range(32)))
    experiment.spare(spared)
    found = {name: one.value for name, one in experiment.estimates(0.95).items()}
    assert "profit" in experiment.slopes
    assert not set(spared) & set(experiment.slopes)
    assert found["p_wait"] + found["p_start_at_once"] == pytest.approx(1, abs=1e-9)
    assert found["p_loss_1"] + found["p_loss_2"] == pytest.approx(found["p_loss"], abs=1e-9)


def test_both_engines_and_any_number_of_workers_give_the_same_estimates():
    def values(**options):
        options = RunOptions(replications=8, **options)
        result = simulate(EVERY_INPUT, options, window=Window(50, 1200, 5))
        assert result.gains
        return [one.value for one in result.estimates.values()]

    compiled = values(workers=1)
    assert values(workers=2) == compiled
    assert values(workers=1, engine="simpy") == pytest.approx(compiled, rel=1e-7)


@pytest.mark.parametrize(
    ("scenario", "options"),
    [
        (stage1_alone(0.5), {"replications": 7}),
        (stage1_alone(0.5, service={"kind": "pareto", "mean": 1, "shape": 2.1}), {}),
    ],
    ids=["few replications", "a heavy tail"],
)
def test_a_run_that_cannot_be_trusted_with_controls_is_plain(scenario, options):
    found, plain = (run(scenario, 100_000, plain=plain, **options) for plain in (False, True))
    assert not found.gains
    assert found.estimates["stage1_wait"][:3] == pytest.approx(plain.estimates["stage1_wait"][:3])


def test_a_law_with_no_known_mean_gives_no_control():
    result = run(stage1_alone(0.5, service=lambda rng, n: rng.exponential(1, n)), 100_000)
    assert list(result.input_chances) == ["arrivals"]


def test_a_patience_that_never_runs_out_explains_nothing():
    """Its control is then the time spent waiting, which would seem to have a mean of zero."""
    result = run(stage1_alone(0.5, patience=exponential(1e9)), 200_000, confidence=0.999)
    assert result.estimates["stage1_wait"].low < 1 < result.estimates["stage1_wait"].high
    assert "stage1.patience" not in result.input_chances
    assert "p_abandon_1" not in result.gains


def test_slopes_that_were_learnt_apart_serve_a_few_replications():
    teacher, pupil = (Experiment(parcels(), RunOptions(workers=1), 500_000) for _ in range(2))
    list(teacher.run(range(100, 132)))
    list(pupil.run(range(6)))
    exact = 0.340837  # the paper's
    values, plain = (pupil.pseudo_values(slopes)["profit"] for slopes in (teacher.slopes, {}))
    assert np.mean((values - exact) ** 2) < np.mean((plain - exact) ** 2) / 4


def test_a_comparison_is_never_wider_than_on_common_random_numbers_alone():
    sides = {"as is": parcels(), "a longer shelf": parcels({"stage2.buffer": 31})}
    options = {"by": "simulation", "horizon": 15_000, "workers": 1}
    found, plain = (
        tq.compare(sides, plain=plain, **options).differences["a longer shelf"]
        for plain in (False, True)
    )
    assert found["arrival_rate"].half_width < 1e-12
    assert all(found[name].half_width <= plain[name].half_width + 1e-12 for name in plain)


def judged(scenario):
    return judge(run(scenario, window=Window(100, 3000, 10), confidence=0.99), {})


def test_correct_draws_of_every_kind_pass_their_tests():
    inputs = judged(EVERY_INPUT).inputs
    assert len(inputs) == 15
    assert set(inputs.values()) == {"agree"}


@pytest.mark.parametrize("fault", DRAWING_FAULTS)
def test_a_fault_in_the_drawing_is_a_disagreement(fault):
    scenario, stream, name = DRAWING_FAULTS[fault]
    with skewing(stream, 1.2):
        found = judged(scenario)
    assert (found.verdict, found.inputs[name]) == ("disagree", "disagree")
    assert name in found.summary
