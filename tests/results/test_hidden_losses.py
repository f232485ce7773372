"""A time looks good when customers are lost, and the answer must say so."""

import json
import warnings

import pytest

import tandemq as tq

SERVICE = {"kind": "exponential", "mean": 1}
# M/M/c/c+1 at an offered load of 2. With one server, 4 in 7 are refused; with three, 8 in 65.
CROWDED = tq.Scenario(
    time_unit="s",
    arrivals={"kind": "poisson", "rate": 2},
    stage1={"servers": 1, "buffer": 1, "service": SERVICE},
    service_levels={"stage1_wait": 3, "time_in_system": 30},
)
SERVERS = {"stage1.servers": "1..8"}


@pytest.fixture(autouse=True)
def _doubts_are_read_from_the_result():
    with warnings.catch_warnings(action="ignore", category=tq.DoubtWarning):
        yield


def answer(result):
    return " ".join(repr(result).split("\n\n")[1].split())


def fewest(scenario, *bounds, **options):
    return tq.optimize(scenario, SERVERS, minimize="stage1.servers", subject_to=bounds, **options)


@pytest.mark.parametrize(
    "bound",
    ["stage1_wait<=1", "time_in_system<=2", "time_to_done_p99<=9", "p_served_1_within>=0.9"],
)
def test_the_answer_gives_the_loss_and_a_doubt_suggests_a_bound(bound, tmp_path):
    path = tmp_path / "desk.json"
    path.write_text(json.dumps(CROWDED.replace({"stage1.servers": 5}).to_dict()))
    found = fewest(CROWDED, bound, into=path)
    assert "but 57.1% of the customers are lost" in answer(found)
    assert ["p_loss<=1%" in doubt for doubt in found.doubts] == [True]
    assert found.exit_status == 0
    assert tq.load(path).stage1.servers == 1


@pytest.mark.parametrize("cover", ["p_loss<=0.6", "p_loss_full_1<=0.6", "p_done_within>=0.4"])
def test_a_loss_that_is_bounded_is_the_users_choice(cover):
    assert not fewest(CROWDED, "stage1_wait<=1", cover).doubts


@pytest.mark.parametrize("other", ["p_abandon_1<=0.01", "p_loss>=0.1", "p_wait<=0.9"])
def test_a_bound_on_something_else_does_not_cover_it(other):
    assert fewest(CROWDED, "stage1_wait<=1", other).doubts


def test_a_small_loss_or_no_time_raises_no_doubt():
    assert not fewest(CROWDED, "stage1_busy<=1").doubts
    assert not fewest(CROWDED.replace({"arrivals.rate": 0.1}), "stage1_wait<=1").doubts  # 1 in 111


def test_balking_counts():
    shy = CROWDED.replace({"stage1.buffer": None, "stage1.balking": [0, 1]})
    assert "57.1%" in answer(fewest(shy, "stage1_wait<=1"))


def test_a_class_is_judged_by_its_own_loss():
    """Of the impatient, nearly all who must wait are lost. They are 1 in 200."""
    classes = [
        {"name": "usual", "share": 0.995},
        {
            "name": "hasty",
            "share": 0.005,
            "stage1": {"patience": {"kind": "exponential", "rate": 99}},
        },
    ]
    mixed = tq.Scenario(
        arrivals={"kind": "poisson", "rate": 0.3},
        stage1={"servers": 1, "service": SERVICE, "buffer": 6},
        classes=classes,
    )
    assert not fewest(mixed, "stage1_wait<=1", "stage1_wait[usual]<=1").doubts
    (doubt,) = fewest(mixed, "stage1_wait[hasty]<=1", "p_loss<=0.01").doubts
    assert "p_loss[hasty]<=1%" in doubt


def test_a_goal_a_frontier_and_a_staffing_plan_say_it_too():
    places = {"stage1.buffer": [1, 2]}
    assert "57.1%" in answer(tq.optimize(CROWDED, places, minimize="stage1_wait"))
    both = tq.optimize(
        CROWDED, {"stage1.servers": [1, 3]}, minimize=["stage1_wait", "stage1.servers"]
    )
    assert "up to 57.1%" in answer(both)
    assert not tq.optimize(CROWDED, places, minimize=["stage1_wait", "p_loss"]).doubts
    plan = tq.staff(CROWDED, subject_to="stage1_wait<=1")
    assert "57.1%" in answer(plan)
    assert (len(plan.doubts), plan.exit_status) == (1, 0)


def test_a_simulated_answer_is_not_called_safe():
    """Each request takes 1 s, and four come a second: at most one in four is served."""
    second = {"kind": "deterministic", "value": 1}
    dropping = tq.Scenario(
        time_unit="s",
        arrivals={"kind": "poisson", "rate": 4},
        stage2={
            "servers": 1,
            "max_group": 1,
            "service": second,
            "patience": second | {"value": 0.9},
        },
    )
    found = tq.optimize(
        dropping,
        {"stage2.servers": "1..8"},
        minimize="stage2.servers",
        subject_to="time_to_done_p99<=2 s",
    )
    assert found.best["p_loss"].value == pytest.approx(0.75, abs=0.01)
    assert "but 75" in answer(found)
    assert "safe side" not in " ".join(repr(found).split())
