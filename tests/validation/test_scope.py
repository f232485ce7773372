"""A verdict covers what was asked: named measures decide, and no claim is passed over."""

import math

import pytest

import tandemq as tq
from tests.systems import exponential, stage1_alone, stage2_alone

pytestmark = pytest.mark.filterwarnings("ignore::tandemq.DoubtWarning")

SHORT = {"horizon": 4000, "workers": 1}
# M/M/1/29 at a load of 1/2. It loses 9.3e-10, and is otherwise M/M/1.
RARE = stage1_alone(0.5, buffer=28)
RIGHT = {"stage1_busy": 0.5, "stage1_customers": 1.0}
WAITING = [0.75, *(0.5 ** (n + 2) for n in range(1, 20))]
GROUPS = stage2_alone(0.5, buffer=5, max_group=3, patience=exponential(4)).replace(
    {"stage1.service": exponential(0.1)}
)


def checked(values, **options):
    return tq.validate(RARE, values, **SHORT | options)


def in_threes(time, waiting, free_servers):
    return 3 if len(waiting) >= 3 else 0


@pytest.mark.parametrize(
    ("name", "claims", "reason"),
    [
        ("p_loss", {"p_loss": 1e-6}, "seen too little"),
        ("stage1_wait", {"stage1_wait": {"value": 50, "tolerance": 100}}, "tolerance"),
        ("stage1_wait", {}, "no exact value"),
        ("time_in_system_p90", {}, "no exact value"),
        ("group_size", {"group_size": None}, "undefined"),
    ],
)
def test_a_named_measure_that_does_not_agree_leaves_the_whole_open(name, claims, reason):
    result = checked(RIGHT | claims, measures=[name])
    assert (result.verdict, result.exit_status) == ("inconclusive", 3)
    assert reason in result.to_dict()["unchecked"][name]


def test_a_named_measure_decides_against_the_solver_too():
    assert checked(None, measures=["p_loss"]).verdict == "inconclusive"
    assert checked(None, measures=["stage1_wait"]).verdict == "agree"


def test_a_named_measure_must_agree_in_each_bin():
    # With a server for everybody, the number busy at t has the mean 2 (1 - exp(-t)).
    values = {"stage1_busy": 2 * (1 + math.expm1(-2) / 2)}
    early = {"stage1_busy": {"value": 2 / math.e, "tolerance": 1}}
    late = {"stage1_busy": 2 * (1 - 1 / math.e + math.exp(-2))}
    bins = [{"start": 0, "end": 1, "measures": early}, {"start": 1, "end": 2, "measures": late}]
    question = stage1_alone(2, servers=30), {"measures": values, "bins": bins}
    result = tq.validate(*question, replications=500, measures=["stage1_busy"], workers=1)
    assert (result["stage1_busy"].verdict, result.verdict) == ("agree", "inconclusive")
    assert list(result.unchecked) == ["stage1_busy in 1 of 2 bins"]


def test_a_wide_tolerance_shows_nothing():
    result = checked({"stage1_customers": {"value": 50, "tolerance": 100}})
    assert result.verdict == "inconclusive"
    assert "tolerance" in result.doubts[0]


@pytest.mark.parametrize(
    "wrong",
    [
        {"distributions": {"stage1_waiting": [0.1, 0.9]}},
        {"distributions": {"stage1_waiting": [1.0]}},
        {"distributions": {"stage1_waiting": [0.75, 0]}},
        {"distributions": {"stage1_busy": [0.5, 0.5, 0.3]}},
        {"percentiles": {"time_in_system": {"99": {"value": 1}}}},
        {"percentiles": {"time_in_system": {"75": 1}}},
    ],
)
def test_a_files_distributions_and_percentiles_are_checked_unasked(wrong):
    assert checked({"measures": RIGHT} | wrong).verdict == "disagree"
    assert checked(wrong).verdict == "disagree"


def test_a_named_percentile_finds_its_claim_among_the_percentiles():
    values = {"measures": RIGHT, "percentiles": {"time_in_system": {"50": 2 * math.log(2)}}}
    assert checked(values, measures=["time_in_system_p50"]).verdict == "agree"


def test_what_cannot_be_checked_is_listed():
    values = {
        "measures": RIGHT | {"p_loss": 1e-6, "stage1_wait": {"value": 1, "variance": 3}},
        "distributions": {"stage1_waiting": WAITING},
        "tails": {"time_in_system": {"times": [1], "chances": [0.9]}},
    }
    result = checked(values, horizon=20_000)
    assert result.verdict == "agree"
    for name in "p_loss", "stage1_wait.variance", "P(stage1_waiting=8..19)", "tails":
        assert name in result.to_dict()["unchecked"]
        assert name in repr(result)


def test_a_distribution_cannot_outvote_the_measures():
    values = {"measures": {"p_loss": 1e-6}, "distributions": {"stage1_waiting": WAITING[:3]}}
    assert checked(values).verdict == "inconclusive"


def test_a_distribution_that_the_scenario_lacks_is_refused():
    with pytest.raises(tq.InputError, match="has no distribution"):
        checked({"measures": RIGHT, "distributions": {"time_in_system": [1]}})


@pytest.mark.parametrize("stored", [False, True])
def test_a_pickup_rule_is_not_held_against_the_model_without_it(stored):
    against = tq.solve(GROUPS) if stored else None
    result = tq.validate(GROUPS, against, pickup_rule=in_threes, horizon=100, warmup=20, workers=1)
    assert result["group_size"].value == 3 > 2 * result["group_size"].exact
    assert {one.verdict for one in result.measures.values()} <= {"inconclusive", None}
    assert result.verdict == "inconclusive"
    assert "without the pickup rule" in result.doubts[-1]


def test_a_pickup_rule_is_held_against_values_of_your_own():
    options = {"pickup_rule": in_threes, "horizon": 100, "warmup": 20, "workers": 1}
    assert tq.validate(GROUPS, {"group_size": 2}, **options).verdict == "disagree"


def test_a_row_that_is_too_much_for_the_solver_is_listed(monkeypatch):
    monkeypatch.setattr("validation.runs.UNASKED_WORK", 0)
    assert tq.validate(GROUPS, **SHORT).unchecked["time_to_done"] == "no exact value"
