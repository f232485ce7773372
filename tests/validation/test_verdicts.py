import pytest
from scipy import stats

from sim import RunOptions
from tandemq_core.support.errors import InputError, UnstableError, UnsupportedError
from tandemq_core.support.estimate import Estimate
from tests.systems import exponential, fixed, parcels, stage1_alone, stage2_alone
from validation import validate
from validation.checks import check, check_in_bin
from validation.claims import Claim
from validation.stability import require_steady

SHORT = RunOptions(horizon=10_000, workers=1)


@pytest.mark.parametrize(
    ("claim", "estimate", "verdict"),
    [
        (Claim(1.0), Estimate(1.01, 0.95, 1.07), "agree"),
        (Claim(0.94), Estimate(1.01, 0.95, 1.07), "disagree"),
        (Claim(0.94, 0.02), Estimate(1.01, 0.95, 1.07), "agree"),
        (Claim(1.0, 0.05), Estimate(1.01, 0.95, 1.07), "inconclusive"),
        (Claim(50, 100), Estimate(0, 0, 0, "constant"), "inconclusive"),
        (Claim(0, 5e-6), Estimate(0, 0, 0, "constant"), "agree"),
        (Claim(1.0), Estimate(1.01, 0.9, 1.12), "inconclusive"),
        (Claim(0.5), Estimate(1.01, 0.9, 1.12), "disagree"),
        (Claim(1 - 1e-9), Estimate(1, 0.9999, 1, "rare", unseen=True), "inconclusive"),
        (Claim(3 + 1e-13), Estimate(3, 3, 3, "constant"), "agree"),
        (Claim(1e-17), Estimate(0, 0, 0, "constant"), "agree"),
        (Claim(1e-6), Estimate(0, 0, 0, "constant"), "disagree"),
        (Claim(None), Estimate(None, None, None, "undefined"), None),
        (Claim(2.0), Estimate(None, None, None, "undefined"), "inconclusive"),
        (Claim(None), Estimate(2, 1.9, 2.1), "disagree"),
        (Claim(2.0), Estimate(2, None, None), "inconclusive"),
    ],
)
def test_a_measures_verdict(claim, estimate, verdict):
    assert check(claim, estimate).verdict == verdict


@pytest.mark.parametrize(
    ("exact", "estimate", "verdict"),
    [
        (1.0, Estimate(1.01, 0.95, 1.07), "agree"),
        (0.9, Estimate(1.01, 0.95, 1.07), "disagree"),
        (0.0, Estimate(0, 0, 0.01, "rare", unseen=True), None),  # the hours of closing
        (None, Estimate(None, basis="undefined"), None),
        (2.0, Estimate(2, 2, 2, "constant"), None),
        (1.999, Estimate(2, 2, 2, "constant"), "inconclusive"),  # never seen idle
        (1.9, Estimate(2, 2, 2, "constant"), "disagree"),
        (0.99, Estimate(0.995, 0.98, 1, "rare"), "inconclusive"),
        (0.02, Estimate(0, 0, 0.01, "rare", unseen=True), "inconclusive"),
        (0.3, Estimate(0, 0, 0.01, "rare", unseen=True), "disagree"),
        (0.0, Estimate(0.2, 0.19, 0.21), "disagree"),
    ],
)
def test_few_events_in_a_bin_are_neither_agreement_nor_an_alarm(exact, estimate, verdict):
    assert check_in_bin(Claim(exact), estimate, unseen=0.01).verdict == verdict


def test_the_intervals_hold_together_over_the_bins_too():
    scenario, options = stage1_alone(0.5), RunOptions(workers=1, plain=True, replications=32)
    whole = {"measures": {"stage1_busy": 0.5}, "horizon": 900}
    bins = [{"start": at, "end": at + 100, **whole} for at in range(0, 900, 100)]
    one, ten = (validate(scenario, options, each) for each in (whole, whole | {"bins": bins}))
    ratio = ten.checks["stage1_busy"].half_width / one.checks["stage1_busy"].half_width
    assert ratio == pytest.approx(stats.t.isf(0.0005, 31) / stats.t.isf(0.005, 31), rel=2e-3)


def test_a_users_usual_percentiles_are_checked_with_the_distributions():
    options = RunOptions(horizon=5000, workers=1, distributions=True)
    values = {
        "measures": {"stage1_busy": 0.5},
        "percentiles": {"time_in_system": {"50": 1.386, "90": 5}},
    }
    checks = validate(stage1_alone(0.5), options, values).checks  # 2·ln 2, and not 2·ln 10
    assert [checks[f"time_in_system_p{at}"].verdict for at in (50, 90)] == ["agree", "disagree"]


def test_a_tiny_run_is_inconclusive():
    options = RunOptions(horizon=100, replications=4, workers=1)
    assert validate(stage1_alone(0.5), options).verdict == "inconclusive"


def test_intervals_widen_with_the_number_that_must_hold_together():
    scenario = stage1_alone(0.5)
    one = validate(scenario, SHORT, {"time_in_system": 2})
    all_ = validate(scenario, SHORT)
    widths = [found.checks["time_in_system"].half_width for found in (one, all_)]
    assert (one.verdict, all_.verdict, list(one.checks)) == ("agree", "agree", ["time_in_system"])
    # Student's t with 31 degrees of freedom, at 0.009 / 11 and at 0.009: 11 measures can vary,
    # and a tenth of the risk of 0.01 goes to the inputs.
    assert widths[1] / widths[0] == pytest.approx(
        stats.t.isf(0.0045 / 11, 31) / stats.t.isf(0.0045, 31), rel=2e-3
    )
    assert all_.checks["group_size"].verdict is None


def test_values_can_be_checked_where_the_solver_cannot_go():
    scenario = stage1_alone(0.5, service=fixed(1))
    with pytest.raises(UnsupportedError, match=r"stage1\.service"):
        validate(scenario, SHORT)
    assert (
        validate(scenario, SHORT, {"measures": {"stage1_wait": {"value": 0.5}}}).verdict == "agree"
    )
    wrong = validate(scenario, SHORT, {"stage1_wait": 0.55, "stage1_busy": 0.5})
    assert wrong.verdict == "disagree"
    assert "Outside its interval: stage1_wait." in wrong.summary


def test_all_mistakes_in_the_values_are_named():
    values = {"p_los": 0.2, "p_wait": "0,1", "profit": {"value": 1, "tolerence": 0.1}}
    with pytest.raises(InputError, match=r"(?s)mean p_loss.*p_wait is '0,1'.*mean tolerance"):
        validate(parcels(), SHORT, values)


def test_service_levels_and_the_solvers_extensions_agree():
    scenario = stage2_alone(1.5, buffer=6, min_group=2, max_group=3, patience=exponential(4))
    changes = {
        "stage1": {"servers": 2, "service": exponential(1), "buffer": 3},
        "stage2.service": {"kind": "slowest", "each": exponential(0.8)},
        "stage2.arrivals": {"kind": "poisson", "rate": 0.4},
        "stage2.loss_probability": 0.5,
        "service_levels": {"stage1_wait": 0.5, "stage2_wait": 1, "time_in_system": 4},
    }
    checks = validate(scenario.replace(changes), RunOptions(horizon=20_000)).checks
    assert {one.verdict for one in checks.values()} == {"agree"}
    assert "time_to_done" in checks


def test_instability_that_comes_from_returns_is_refused_before_a_simulation():
    scenario = stage2_alone(0.8, buffer=1, service=exponential(3), loss_probability=0)
    with pytest.raises(UnstableError):
        require_steady(scenario.replace({"stage1.service": exponential(1)}), RunOptions())


def test_distributions_are_compared_too():
    result = validate(stage1_alone(0.5), RunOptions(horizon=10_000, distributions=True))
    assert result.verdict == "agree"
    assert result.checks["P(stage1_waiting=2)"].exact == pytest.approx(1 / 16)
    assert result.checks["P(stage1_waiting=2)"].verdict == "agree"
