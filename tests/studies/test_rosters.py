import io
import json
import math
import os
import subprocess
import sys

import numpy as np
import openpyxl
import pytest
from typer.testing import CliRunner

import tandemq as tq
from tandemq.cli.app import app
from tandemq.studies.staff.search import OutOfTime
from tandemq.studies.staff.simulated import SimulatedSearch
from tests.studies.forward import PeriodicQueue
from tests.studies.test_staff import DESK, command, periodic, steady
from tests.systems import erlang_c, exponential, fixed

RATES = [0.7, 0, 2, 1]


@pytest.fixture
def desk(tmp_path):
    path = tmp_path / "desk.toml"
    path.write_text('name = "=1+1"\n' + DESK + "servers = 9\n")
    return path


def on_shift(shifts, intervals, width):
    counts = np.zeros(intervals, int)
    for shift in shifts:
        for time in np.arange(shift["start"], shift["start"] + shift["length"], width):
            counts[round(time / width) % intervals] += shift["count"]
    return counts


@pytest.mark.parametrize(
    ("by", "lengths", "shrinkage", "overall"),
    [
        ("exact", [3], 0.2, False),
        ("simulation", [2], 0, False),
        pytest.param("exact", [2, 3], 0, True, marks=pytest.mark.thorough),
        pytest.param("exact", [], 0.3, False, marks=pytest.mark.thorough),
    ],
)
def test_a_roster_is_the_least_of_all_by_the_forward_equations(by, lengths, shrinkage, overall):
    def serving(people):
        return math.floor(people * (100 - 100 * shrinkage) / 100)

    queue = PeriodicQueue(RATES, 1, most=7, longest=14)
    judged = queue.overall if overall else lambda plan: queue.p_wait(plan).max()
    rules = {"shift": lengths, "shrinkage": shrinkage, "overall": overall, "by": by}
    found = tq.staff(periodic(RATES, 1), every=1, subject_to="p_wait<=0.2 +- 0.02", **rules)
    stored = found.to_dict()
    least = queue.least_paid(lambda plan: judged(plan) <= 0.2, lengths or [1], serving)
    paid = sum(shift["length"] * shift["count"] for shift in stored["shifts"])
    assert paid == stored["paid_time"] <= 1.02 * least
    assert {shift["length"] for shift in stored["shifts"]} <= {*(lengths or [1])}
    plan = [serving(people) for people in on_shift(stored["shifts"], 4, 1)]
    assert [count for _, count in stored["plan"]["steps"]] == plan
    assert judged(plan) <= 0.2 + 0.02 * (by == "simulation")


def test_the_two_step_plan_is_the_cheapest_cover_of_erlang_cs_numbers():
    """Two intervals that face each other share no shift, so their sum is a lower bound."""
    needed = [3, 0, 4, 3]
    assert erlang_c(3, 0.8) <= 0.2 < erlang_c(2, 0.8) and erlang_c(4, 2) <= 0.2 < erlang_c(3, 2)
    found = tq.staff(periodic([0.8, 0, 2, 1], 1), every=1, subject_to="p_wait<=0.2", shift=2)
    two_step = found.to_dict()["erlang_c"]
    assert two_step["paid_time"] == 2 * (needed[0] + needed[2]) >= found.paid_time
    assert (on_shift(two_step["shifts"], 4, 1) >= needed).all()


def test_shrinkage_without_a_period_gives_the_fewest_of_whom_enough_serve():
    assert erlang_c(7, 4) <= 0.2 < erlang_c(6, 4)
    found = tq.staff(steady(4), subject_to="p_wait<=0.2", shrinkage="30%")
    assert (found.servers, found.paid_time) == ((7,), 10)


def test_a_cap_on_the_utilisation_is_staffed_for():
    found = tq.staff(steady(4), subject_to=["p_wait<=0.5", "stage1_utilisation<=45%"])
    assert found.servers == (9,)
    assert found.whole["stage1_utilisation"].value == pytest.approx(4 / 9)


@pytest.mark.parametrize("by", ["exact", "simulation"])
def test_the_lost_miss_a_service_level(by):
    """With no queue, all who enter start at once. Erlang B at 1 is 1/5, 1/16 and 1/65."""
    scenario = steady(1).replace({"stage1.buffer": 0})
    found = tq.staff(scenario, subject_to="stage1_wait<=0.1 for 90% +- 0.01", by=by)
    assert found.servers == (3,)
    assert found.whole["p_all_served_1_within"].value == pytest.approx(15 / 16, abs=0.003)


def test_a_service_level_bounds_a_search():
    late = [erlang_c(servers, 4) * math.exp(-0.5 * (servers - 4)) for servers in (5, 6)]
    assert late[1] < 0.2 < late[0]
    space = {"vary": {"stage1.servers": iter(range(1, 9))}, "minimize": "stage1.servers"}
    best = tq.optimize(steady(4), subject_to="stage1_wait<=0.5 for 80%", **space).best
    assert best.set == {"stage1.servers": 6}
    assert best["p_served_1_within"].value == pytest.approx(1 - late[1])


def test_the_solver_and_the_simulator_agree_on_the_new_shares_in_each_bin():
    names = ["p_all_served_1_within", "stage1_utilisation"]
    changes = {"stage1.servers": {"period": 4, "steps": [[0, 3], [2, 1]]}}
    changes |= {"service_levels.stage1_wait": 0.3}
    scenario = periodic([3, 1], 2, buffer=2, patience=exponential(1)).replace(changes)
    solved = tq.solve(scenario, bins=2, measures=names).bins.query("measure in @names")
    run = {"bins": 2, "horizon": 2000, "confidence": 0.999}
    simulated = tq.simulate(scenario, **run).bins.query("measure in @names")
    both = simulated.merge(solved, on=["start", "measure"], suffixes=("", "_solved"))
    assert len(both) == 4 and both["value_solved"].between(both["low"], both["high"]).all()


def test_a_search_that_is_cut_short_gives_a_roster_and_says_how_far_it_holds(monkeypatch):
    def stop(search):
        raise OutOfTime

    monkeypatch.setattr(SimulatedSearch, "_rough_descent", stop)
    asked = {"every": 1, "subject_to": "p_wait<=0.2", "shift": 2, "time_limit": 600}
    with pytest.warns(tq.DoubtWarning, match=r"meets the constraints in \d of 4 intervals"):
        found = tq.staff(periodic(RATES, 1, service=fixed(1)), **asked)
    assert not found.feasible
    assert tuple(on_shift(found.shifts, 4, 1)) == found.servers


def test_the_page_opens_with_the_roster_and_the_workbook_holds_it(desk):
    page, book = desk.with_name("plan.html"), desk.with_name("plan.xlsx")
    words = [desk, "--every", "6 h", "--subject-to", "stage1_wait<=10 min for 80%"]
    words += ["--shift", "18 h", "--checkpoint", desk.with_name("kept")]
    stored = json.loads(command(*words, "--format", "json").stdout)
    command(*words, "--output", book, "--report", page)
    sheets = openpyxl.load_workbook(book)
    clock = {0: "00:00", 6: "06:00", 12: "12:00", 18: "18:00"}
    assert [*sheets["shifts"].values][1:] == [
        (clock[start], clock[(start + 18) % 24], start, 18, count)
        for start, _, count in map(dict.values, stored["shifts"])
    ]
    text = page.read_text("utf-8")
    assert text.index("The shifts") < text.index("Interval by interval")
    assert "in shifts of 18 h" in text and "second step" in text


@pytest.mark.parametrize(
    "line", ["solve", "describe", "sweep --vary name==1+1,#N/A --measure p_wait"]
)
def test_a_users_text_stays_text_in_a_workbook(line, desk):
    book = desk.with_name("out.xlsx")
    verb, *rest = line.split()
    CliRunner().invoke(app, [verb, str(desk), *rest, "--output", str(book)], catch_exceptions=False)
    cells = [cell for sheet in openpyxl.load_workbook(book) for row in sheet for cell in row]
    assert {cell.data_type for cell in cells} <= {"s", "n", "b"}
    assert any(str(cell.value).startswith("=1+1") for cell in cells)


def test_a_workbook_holds_the_tables_numbers():
    sheet = openpyxl.load_workbook(io.BytesIO(tq.solve(steady(0.5)).to_xlsx()))["result"]
    headings, *rows = sheet.values
    values = {row[0]: row[headings.index("value")] for row in rows}
    assert values["time_in_system"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--shift", "30 h"], "longer than the period (24 h)"),
        (["--shift", "8 h"], "must be a multiple of --every (6 h)"),
        (["--shift", "0"], "a time above 0"),
        (["--shrinkage", "100%"], "nobody would serve"),
        (["--shrinkage", "20"], "write 20%"),
        (["--shrinkage", "some"], "such as 20% or 0.2"),
        (["--subject-to", "stage1_wait<=1 min for 120%"], "at most 100%"),
        (["--subject-to", "p_loss<=0.1 for 80%"], "The time is one of"),
        (["--subject-to", "stage1_wait<=2 min for 90%"], "Bound a percentile instead"),
    ],
)
def test_bad_rules_get_a_clear_error(desk, words, message):
    usual = [desk, "--every", "6 h", "--subject-to", "stage1_wait<=1 min for 80%"]
    assert message in " ".join(command(*usual, *words, status=2).stderr.split())


def test_the_integer_solvers_stray_line_stays_out_of_a_buffered_output():
    program = """
import ctypes, scipy.optimize
from tandemq.studies.staff.integer_programs import milp
scipy.optimize.milp = lambda: ctypes.CDLL(None).puts(b"HighsMipSolverData::run();\\nmine")
milp()
"""
    buffered = os.environ | {"PYTHONUNBUFFERED": ""}
    assert subprocess.check_output([sys.executable, "-c", program], env=buffered) == b"mine\n"
