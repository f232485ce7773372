"""Ranges, keys as goals, large spaces and frontiers, against formulas and against listing."""

import itertools
import json
import math

import pytest
from scipy.optimize import brentq

import tandemq as tq
from tandemq.problem.space import Space
from tandemq.studies.optimize import confirmation
from tandemq_core.support import limits
from tests.systems import erlang_c

RATE, SERVERS = "arrivals.rate", "stage1.servers"
LOAD = {RATE: "0.1..2"}
QUICK = {"by": "simulation", "horizon": 1000, "warmup": 50, "replications": 10}


@pytest.fixture(scope="module")
def desk():
    """An M/M/1 queue with a service rate of 1. Nobody goes on to stage 2."""
    law = {"kind": "exponential", "rate": 1.0}
    return tq.Scenario(
        time_unit="min",
        arrivals={"kind": "poisson", "rate": 0.5},
        stage1={"servers": 1, "service": law, "leave_probability": 1},
        stage2={"servers": 1, "buffer": 1, "service": law},
    )


def said(result):
    return " ".join(repr(result).split())


def capacity(scenario, bounds, vary=LOAD, **options):
    return tq.optimize(scenario, vary, maximize=RATE, subject_to=bounds, **options)


def test_the_capacity_of_mm1_is_where_its_mean_stay_reaches_the_bound(desk):
    """1 / (1 - λ) = 7. Half of the range is unstable."""
    found = capacity(desk, "time_in_system<=420 s")
    safe, beyond = found.boundary
    assert safe == found.best.set[RATE] and safe <= 6 / 7 < beyond < safe + 2e-6
    assert found.limited_by == ("time_in_system <= 7",) and found.exit_status == 0
    assert found.to_dict()["boundary"] == [safe, beyond]
    assert "at most 7 min, the highest rate of arrivals (arrivals.rate) is 0.85714" in said(found)


def test_a_simulated_capacity_is_within_its_margin_and_on_the_safe_side(desk):
    """The stay is exponential, so its 99th percentile is ln 100 / (1 - λ)."""
    truth = 1 - math.log(100) / 20
    how = QUICK | {"horizon": 10_000, "warmup": 300, "margin": 0.05}
    found = capacity(desk, "time_in_system_p99<=20", {RATE: "0.5..0.85"}, **how)
    safe, beyond = found.boundary
    assert truth - 0.05 < safe <= truth < beyond
    assert "safe side" in said(found) and "at most" in said(found) and not found.doubts


@pytest.mark.parametrize("how", [{}, QUICK], ids=["exact", "simulated"])
@pytest.mark.parametrize("values", ["1..200", "1:20", [20, 7, 9, 8, 3]])
def test_the_fewest_servers_are_those_of_erlang_c(desk, values, how):
    assert erlang_c(8, 5) < 0.25 < erlang_c(7, 5)
    busy = desk.replace({RATE: 5})
    found = tq.optimize(busy, {SERVERS: values}, minimize=SERVERS, subject_to="p_wait<=0.25", **how)
    assert found.boundary == (8, 7) and type(found.best.set[SERVERS]) is int


def test_a_range_of_times_may_have_units(desk):
    """With λ = 1/2, a mean service s gives a stay of s / (1 - s / 2)."""
    key = "stage1.service.mean"
    found = tq.optimize(desk, {key: "10 s..1 h"}, maximize=key, subject_to="time_in_system<=3")
    assert found.best.set[key] == pytest.approx(1.2, rel=2e-6)


@pytest.mark.thorough
def test_other_keys_are_tuned_to_reach_the_capacity(desk):
    """More servers wait less, until a bound on their cost."""
    costly = desk.replace({"profit.server1_cost": 1})
    found = capacity(costly, ["p_wait<=0.2", "profit>=-4.5"], {RATE: "0.1..9", SERVERS: "1..12"})
    truth = brentq(lambda load: erlang_c(4, load) - 0.2, 0.1, 3.9)
    assert found.best.set == {RATE: pytest.approx(truth, rel=2e-6), SERVERS: 4}


def test_a_simulated_capacity_is_tuned_too_and_within_2_percent(desk):
    how = QUICK | {"horizon": 5000}
    found = capacity(desk, "p_wait<=0.5", {RATE: "0.2..1.6", SERVERS: [1, 2]}, **how)
    truth = brentq(lambda load: erlang_c(2, load) - 0.5, 0.1, 1.9)
    assert found.best.set[SERVERS] == 2 and 0.98 * truth < found.best.set[RATE] <= truth


def test_a_feasible_stretch_between_two_scanned_values_is_found(desk):
    """The utilisation is λ, so only 0.61 to 0.62 is feasible."""
    bounds = ["stage1_busy>=0.61", "p_wait<=0.62"]
    assert capacity(desk, bounds).best.set[RATE] == pytest.approx(0.62, rel=2e-6)
    least = tq.optimize(desk, LOAD, minimize=RATE, subject_to=bounds)
    assert least.best.set[RATE] == pytest.approx(0.61, rel=2e-6)


@pytest.mark.parametrize("how", [{}, QUICK], ids=["exact", "simulated"])
def test_an_answer_at_the_end_of_its_range_says_so(desk, how):
    found = capacity(desk, "time_in_system<=7", {RATE: "0.1..0.5"}, **how)
    assert found.boundary == (0.5, None) and found.limited_by == (f"the high end of {RATE}",)
    assert "the end of its range" in said(found) and found.exit_status == 0


@pytest.mark.parametrize("how", [{}, QUICK], ids=["exact", "simulated"])
def test_a_target_that_nothing_meets_gives_the_nearest_miss_and_its_limit(desk, how):
    """A service alone takes 1."""
    with pytest.warns(tq.DoubtWarning, match="No point meets"):
        found = capacity(desk, ["time_in_system<=0.9", "p_wait<=0.9"], **how)
    assert found.best is None and found.nearest.set == {RATE: 0.1} and found.exit_status == 3
    assert found.limited_by == ("time_in_system <= 0.9", f"the low end of {RATE}")
    assert "What limits it" in said(found)


def test_a_range_that_is_unstable_throughout_is_infeasible_and_no_error(desk):
    with pytest.warns(tq.DoubtWarning, match="No point meets"):
        found = capacity(desk, "time_in_system<=7", {RATE: "1..2"})
    assert found.limited_by == ("unstable",) and found.exit_status == 3
    assert "unstable" in said(found) and found.to_frame().empty and found.to_html()


@pytest.mark.parametrize("by", ["auto", "simulation"])
def test_the_nearest_miss_of_an_unstable_grid_has_the_lowest_load(desk, by):
    vary = {RATE: [5, 3, 4], SERVERS: [2, 1]}
    with pytest.warns(tq.DoubtWarning, match="No point meets"):
        found = tq.optimize(desk, vary, minimize="time_in_system", by=by)
    assert found.exit_status == 3 and "Stage 1 is unstable" in said(found)
    assert json.loads(found.to_json())["nearest"]["set"] == {RATE: 3, SERVERS: 2}
    assert "unstable" in found.plot().texts[0].get_text()


def test_a_bound_on_a_class_gives_cobhams_capacity(desk):
    """The upper half waits λ / (1 - λ / 2), which is 0.5 at λ = 0.4."""
    names = enumerate(["gold", "rest"])
    classes = [{"name": name, "share": 0.5, "stage1": {"priority": at}} for at, name in names]
    alone = desk.replace({"stage2": None, "stage1.leave_probability": None, "classes": classes})
    found = capacity(alone, "stage1_wait[gold]<=30 s", {RATE: "0.1..0.5"})
    assert found.best.set[RATE] == pytest.approx(0.4, rel=2e-6)


def test_a_doubted_point_is_never_the_safe_answer(desk, monkeypatch):
    """So short a run cannot show a steady state near a load of 1."""
    monkeypatch.setattr(confirmation, "USUAL_REPLICATIONS", 160)
    short = QUICK | {"horizon": 200, "warmup": 5}
    found = capacity(desk, "time_in_system<=1000", {RATE: "0.1..0.999"}, **short)
    assert any(point.doubts for point in found.points)
    assert not found.best.doubts and found.best.set[RATE] < 0.99


def test_a_measure_is_made_best_over_a_real_range(desk):
    """With an instant stage 1, one place and one server make an M/M/1/2 queue."""
    prices = {"stage2_revenue": 3, "stage2_loss_cost": 1}
    shop = desk.replace(
        {"stage1.service.rate": 1e6, "stage1.leave_probability": 0, "profit": prices}
    )
    truth = max(range(100, 4000), key=lambda x: _mm12_profit(x / 1000)) / 1000
    found = tq.optimize(shop, {RATE: "0.1..4"}, maximize="profit")
    assert found.best.set[RATE] == pytest.approx(truth, abs=2e-3)
    assert "among the points tried" in said(found)


def _mm12_profit(rate):
    full = rate**2 / (1 + rate + rate**2)
    return rate * (3 * (1 - full) - full)


def test_a_search_follows_a_constraint_across_whole_and_real_keys(desk):
    """Each number of servers earns most at the load where its p_wait reaches the bound."""
    shop = desk.replace({"profit": {"stage1_revenue": 1, "server1_cost": 0.3}})
    vary = {RATE: "0.1..3", SERVERS: "1..12"}
    found = tq.optimize(shop, vary, maximize="profit", subject_to="p_wait<=0.2")
    loads = {c: brentq(lambda x, c=c: erlang_c(c, x) - 0.2, 0.01, c - 0.01) for c in range(1, 13)}
    truth = max(min(load, 3) - 0.3 * c for c, load in loads.items())
    assert found.best["profit"].value == pytest.approx(truth, abs=1e-4)


def test_a_grid_too_large_to_list_is_searched(desk):
    """The stay of M/M/1 is 1 / (μ - λ), so the least λ allowed and the highest μ are best."""
    vary = {RATE: "1:5:0.01", "stage1.service.rate": "0.5:4:0.01"}
    found = tq.optimize(desk, vary, minimize="time_in_system", subject_to="arrival_rate>=1.37")
    assert found.best.set == {RATE: 1.37, "stage1.service.rate": 4}
    search = found.to_dict()["search"]
    assert search["size"] == 401 * 351 > limits.GRID_POINTS and search["tried"] < 300


def test_one_key_may_have_too_many_values_to_list(desk):
    found = capacity(desk, "time_in_system<=7", {RATE: "0.00001:20:0.00001"})
    assert found.boundary == (0.85714, 0.85715)


def test_the_points_of_a_simulated_search_go_through_the_selection(small):
    vary = {RATE: "0.2..1.4"}
    truth = tq.optimize(small, vary, maximize="profit").best["profit"].value
    found = tq.optimize(small, vary, maximize="profit", margin=0.03, **QUICK)
    assert tq.solve(small.replace(found.best.set))["profit"].value > truth - 0.03
    assert found.selection["settled"] and "among the points tried" in said(found)


@pytest.mark.parametrize(
    "goal",
    [
        {"maximize": RATE, "subject_to": "p_wait<=0.5", "margin": 0.03},
        {"minimize": "p_wait", "subject_to": "stage1_busy>=0.3 +- 0.03", "margin": 0.05},
        pytest.param({"maximize": RATE, "minimize": "p_wait"}, marks=pytest.mark.thorough),
    ],
    ids=["boundary", "best", "frontier"],
)
def test_a_search_resumes_and_does_not_depend_on_the_workers(desk, goal, tmp_path):
    def search(**more):
        how = QUICK | {"replications": 5} | more
        return tq.optimize(desk, {RATE: "0.1..0.7"}, **goal, **how).to_dict()

    file = tmp_path / "work.jsonl"
    whole = search(workers=1, checkpoint=file)
    assert search(checkpoint=file, time_limit=1e-9) == whole
    lines = file.read_text().splitlines(keepends=True)
    file.write_text("".join(lines[: len(lines) // 2]))
    assert search(workers=2, checkpoint=file) == whole


def test_a_search_that_runs_out_of_time_gives_its_leader_with_a_doubt(desk, tmp_path):
    file, stable = tmp_path / "work.jsonl", {RATE: "0.1..0.9"}
    capacity(desk, "time_in_system<=7", stable, checkpoint=file)
    file.write_text("".join(file.read_text().splitlines(keepends=True)[:4]))
    with pytest.warns(tq.DoubtWarning):
        found = capacity(desk, "time_in_system<=7", stable, checkpoint=file, time_limit=1e-9)
    assert any("time limit stopped" in doubt for doubt in found.doubts)
    assert found.best.set[RATE] < 6 / 7 and found.exit_status == 3


def test_the_frontier_holds_the_points_that_nothing_beats_on_both(small):
    vary = {"stage2.min_group": range(1, 7), "stage2.max_group": range(3, 7)}
    points = tq.sweep(small, vary).points
    pairs = {repr(one): (one.value("group_size"), -one.value("p_loss")) for one in points}
    beaten = {
        name
        for (name, one), other in itertools.product(pairs.items(), pairs.values())
        if other != one and other[0] >= one[0] - 1e-9 and other[1] >= one[1]
    }
    found = tq.optimize(small, vary, maximize="group_size", minimize="p_loss")
    assert set(map(repr, found.frontier)) == pairs.keys() - beaten and len(found.frontier) > 3
    stored = json.loads(found.to_json())
    assert [one["set"] for one in stored["frontier"]] == [one.set for one in found.frontier]
    assert stored["best"] is None and found.exit_status == 0
    assert list(found.to_frame()["status"]).count("frontier") == len(found.frontier)
    line = found.plot().axes[0].lines[0]
    assert list(line.get_xdata()) == [one.value("group_size") for one in found.frontier]


def test_a_simulated_frontier_says_what_the_noise_leaves_open(small):
    """Stage 2 has no bearing on p_wait, so only chance orders these points in it."""
    vary = {"stage2.buffer": [6, 7], SERVERS: [2, 3]}
    found = tq.optimize(small, vary, minimize=[SERVERS, "p_wait"], **QUICK)
    assert len(found.frontier) + len(found.contenders) == 4 and "may be beaten" in said(found)
    assert not any(one["sure"] for one in found.to_dict()["frontier"])


def test_a_frontier_over_a_range_spans_what_is_feasible(desk):
    goals = {"maximize": RATE, "minimize": "time_in_system", "subject_to": "p_wait<=0.8"}
    rates = [one.set[RATE] for one in tq.optimize(desk, LOAD, **goals).frontier]
    assert rates[-1] == 0.1 and 0.799 < rates[0] <= 0.8 and len(rates) > 10


def test_a_frontier_of_load_and_servers_gives_each_number_of_servers_its_capacity(desk):
    """The loads at which Erlang B is 1%, from the published tables."""
    table = {8: 3.128, 7: 2.501, 6: 1.909, 5: 1.361}
    lines = desk.replace({"stage2": None, "stage1.leave_probability": None, "stage1.buffer": 0})
    goals = {"maximize": RATE, "minimize": SERVERS, "subject_to": "p_loss<=0.01"}
    found = tq.optimize(lines, {RATE: "1..20", SERVERS: "1..8"}, **goals)
    capacities = {one.set[SERVERS]: one.set[RATE] for one in found.frontier}
    assert capacities == pytest.approx(table, abs=0.003)


@pytest.mark.parametrize(
    ("old", "changes", "new"),
    [
        (4, {1: 2}, (2, 4)),
        (4, {2: 1, 1: 5}, (5, 1, 4)),
        ([5, 3], {4: 1}, (5, 3, 3, 1, 3)),
        ([5, 3], {2: 1}, (5, 1)),
        (4, {5: 1}, (4, 4, 4, 4, 1)),
    ],
)
def test_an_entry_of_min_group_changes_that_entry_alone(parcels, old, changes, new):
    entries = {f"stage2.min_group[{entry}]": size for entry, size in changes.items()}
    assert parcels.replace({"stage2.min_group": old}).replace(entries).stage2.min_group == new


def test_a_range_is_whole_only_for_a_key_that_counts(parcels):
    vary = {"stage2.min_group[2]": "1..8", "stage2.max_wait": "1..8", "stage1.buffer": "0.5..8"}
    assert [axis.size for axis in Space(vary, parcels).axes.values()] == [8, math.inf, 8]


@pytest.mark.parametrize(
    ("vary", "goal", "words"),
    [
        ({RATE: "2..0.1"}, {}, "wrong way round.*0.1..2"),
        ({RATE: "1 min..2 min"}, {}, "is no time"),
        ({RATE: "1...2"}, {}, "not a range"),
        ({RATE: "1..2", SERVERS: "1.2..1.8"}, {}, "no whole number"),
        ({"arrivals.rat": "1..2"}, {"maximize": "arrivals.rat"}, "Did you mean rate"),
        ({SERVERS: "1..2"}, {}, "must be varied"),
        ({RATE: "1,none"}, {}, "finite numbers"),
        (LOAD, {"minimize": RATE}, "both goals"),
        (LOAD, {"minimize": "p_wait", "margin": 1}, "no one winner"),
    ],
)
def test_a_senseless_search_is_refused(desk, vary, goal, words):
    with pytest.raises(tq.InputError, match=words):
        tq.optimize(desk, vary, **{"maximize": RATE} | goal)


def test_a_sweep_needs_a_grid(desk):
    with pytest.raises(tq.InputError, match=r"only optimize can search.*0\.1:2:STEP"):
        tq.sweep(desk, LOAD)
