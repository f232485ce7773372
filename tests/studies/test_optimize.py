"""Searches, exact and simulated."""

import pytest

import tandemq as tq

GROUPS = {"stage2.min_group": range(1, 7), "stage2.max_group": range(1, 7)}
QUICK = {"by": "simulation", "horizon": 1000, "warmup": 50, "replications": 10}


def place(point):
    return tuple(point.set.values())


@pytest.fixture(scope="module")
def truth(small):
    return {place(point): point for point in tq.sweep(small, GROUPS).points}


def test_the_papers_optima_are_found_among_their_neighbours(parcels):
    """scripts/reproduce_paper searches all 465 points."""
    vary = {"stage2.min_group": range(3, 8), "stage2.max_group": [17, 18, 19, 21, 22, 23]}
    free = tq.optimize(parcels, vary, maximize="profit")
    assert place(free.best) == (4, 18) and not free.contenders
    assert free.best["profit"].value == pytest.approx(0.340837, abs=5e-7)
    vary = {"stage2.min_group": range(5, 8), "stage2.max_group": [18, 21, 22, 23]}
    bound = tq.optimize(parcels, vary, maximize="profit", subject_to=["group_size>=8"]).to_dict()
    assert bound["best"]["set"] == {"stage2.min_group": 6, "stage2.max_group": 22}
    assert bound["best"]["measures"]["profit"]["value"] == pytest.approx(0.3147, abs=5e-5)


def test_minimising_finds_the_fewest_servers_that_meet_a_bound(small):
    """By Erlang C at a load of 1, p_wait is 1/3, 1/11 and 1/49 for 2, 3 and 4 servers."""
    costly = small.replace({"profit.server1_cost": -1})
    vary = {"stage1.servers": range(1, 7)}
    result = tq.optimize(costly, vary, minimize="profit", subject_to="p_wait<0.1")
    assert place(result.best) == (3,) and result.exit_status == 0
    assert list(result.to_frame()["status"]) == ["best", *["feasible"] * 3, "infeasible"]


def test_exact_ties_are_contenders(small):
    result = tq.optimize(small, {"stage2.servers": [1, 2, 3]}, minimize="p_wait")
    assert len(result.contenders) == 2


def test_a_bound_that_a_constant_meets_exactly_is_met(small):
    vary = {"stage2.min_group": [3], "stage2.max_group": [3]}
    for how in ({}, QUICK):
        assert tq.optimize(small, vary, maximize="profit", subject_to="group_size>=3", **how).best


@pytest.mark.parametrize("how", [{}, QUICK], ids=["exact", "simulated"])
def test_no_feasible_point_is_an_answer_with_the_nearest_miss(small, how):
    with pytest.warns(tq.DoubtWarning, match="No point meets"):
        result = tq.optimize(small, GROUPS, maximize="profit", subject_to="group_size>=7", **how)
    assert result.best is None and place(result.nearest) == (6, 6)
    assert result.exit_status == 3 and result.to_dict()["best"] is None
    assert "nearest miss" in repr(result)


def test_a_simulated_choice_is_within_the_margin_and_spends_little_on_the_hopeless(small, truth):
    result = tq.optimize(small, GROUPS, maximize="profit", margin=0.004, **QUICK)
    best = max(point["profit"].value for point in truth.values())
    assert truth[place(result.best)]["profit"].value > best - 0.004
    effort = {place(point): point.run["replications"] for point in result.points}
    assert effort[1, 1] == 10 < effort[place(result.best)]
    assert result.selection["customers"] < result.selection["equal_customers"]
    assert "at least 95%" in repr(result) and "0.004" in repr(result)


def test_a_simulated_choice_respects_its_constraint(small, truth):
    bound = "group_size >= 3.5 +- 0.1"
    result = tq.optimize(small, GROUPS, maximize="profit", subject_to=bound, margin=0.02, **QUICK)
    chosen = truth[place(result.best)]
    clear = (one["profit"].value for one in truth.values() if one["group_size"].value >= 3.6)
    assert chosen["group_size"].value > 3.4 and chosen["profit"].value > max(clear) - 0.02


def test_exact_and_simulated_points_meet_in_one_search(small):
    """Without a timer, waiting for a group of 6 loses a quarter of the customers."""
    waiting = small.replace({"stage2.min_group": 6})
    result = tq.optimize(waiting, {"stage2.max_wait": [0.5, None]}, minimize="p_loss", horizon=1000)
    assert [point.method for point in result.points] == ["simulation", "exact"]
    assert place(result.best) == (0.5,) and result.selection["margin"] > 0


def test_a_point_with_a_growing_queue_never_wins_silently(small):
    jammed = small.replace(
        {
            "stage1.service": {"kind": "deterministic", "value": 1},
            "stage2.patience": None,
            "stage2.max_group": 1,
            "stage2.loss_probability": 0,
        }
    )
    with pytest.warns(tq.DoubtWarning, match="At the best point"):
        result = tq.optimize(jammed, {"stage2.servers": [1, 5]}, maximize="stage1_busy", **QUICK)
    assert result.exit_status == 3 and "No guarantee" in repr(result)


def test_a_loss_that_was_never_seen_does_not_prove_a_tiny_bound(small):
    roomy, vary = small.replace({"stage2.buffer": 60}), {"stage2.servers": [2, 3]}
    with pytest.warns(tq.DoubtWarning, match="p_loss_full was seen too rarely"):
        tq.optimize(roomy, vary, maximize="profit", subject_to="p_loss_full<=1e-9", **QUICK)
    assert tq.optimize(roomy, vary, maximize="profit", subject_to="p_loss_full<=0.05", **QUICK).best


def test_a_point_with_no_answer_casts_doubt_on_the_best(small):
    with pytest.warns(tq.DoubtWarning, match="may have been missed"):
        tq.optimize(small, {"stage2.max_wait": [1, None]}, maximize="profit", by="exact")


@pytest.mark.parametrize("how", [{}, QUICK], ids=["exact", "simulated"])
def test_a_point_where_the_goal_is_undefined_is_left_out(small, how):
    result = tq.optimize(small, {"stage1.leave_probability": [1, 0]}, minimize="group_size", **how)
    assert place(result.best) == (0,) and "undefined" in result.notes[0]


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({}, "Name one measure"),
        ({"maximize": "profit", "minimize": ["p_loss", "p_wait"]}, "Name one measure"),
        ({"maximize": "proffit"}, "Did you mean profit"),
        ({"maximize": "profit", "subject_to": "p_short_group<1"}, "not a measure of this"),
        ({"maximize": "profit", "margin": 0}, "above 0"),
        ({"maximize": "profit", "precision": 0.01}, "takes a margin"),
        ({"maximize": "profit", "by": "simulation", "replications": 2}, "at least 5"),
        ({"maximize": "profit", "by": "simulation", "replications": 1025}, "at most 1,000"),
    ],
)
def test_a_senseless_question_is_refused_before_the_work(small, asked, words):
    with pytest.raises(tq.InputError, match=words):
        tq.optimize(small, GROUPS, **asked)
