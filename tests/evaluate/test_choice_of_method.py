"""Which points of a study are solved, and what a solved point carries."""

import pytest

import tandemq as tq
from tests.studies.forward import PeriodicQueue
from tests.systems import exponential

BLOCKING = {"stage2.when_full": "block"}
GRID = {"stage2.servers": [2, 3]}
RATES = [0.5, 2, 1]


def day(servers):
    arrivals = {"kind": "profile", "period": 3, "steps": list(enumerate(RATES))}
    return tq.Scenario(arrivals=arrivals, stage1={"servers": servers, "service": exponential(1)})


def p_wait(plan):
    return PeriodicQueue(RATES, 1, most=4, longest=40).overall(plan)


def test_a_solved_point_has_a_low_and_a_high_around_its_value(small):
    result = tq.sweep(small.replace(BLOCKING), GRID, horizon=200, seed=3)
    point = result.points[0]
    found = point["p_wait"]
    assert point.method == "exact"
    assert (found.low, found.high) == (found.value - found.error, found.value + found.error)
    assert point.to_dict()["measures"]["p_wait"]["high"] == found.high
    row = result.to_frame().iloc[0]
    assert (row["p_wait_low"], row["p_wait_high"]) == (found.low, found.high)
    assert (row["method"], row["doubts"]) == ("exact", "")


def test_a_chain_far_slower_than_a_simulation_is_simulated(small, monkeypatch):
    monkeypatch.setattr("analytic.linalg.room.QUICK_SHARE", 1e-7)
    for by, method in ("auto", "simulation"), ("exact", "exact"):
        result = tq.sweep(small.replace(BLOCKING), GRID, by=by, horizon=200)
        assert [point.method for point in result.points] == [method] * 2
        assert any("insists on the solver" in note for note in result.notes) == (by == "auto")


@pytest.mark.parametrize("changes", [{}, BLOCKING])
def test_a_service_level_comes_unasked(small, changes):
    scenario = small.replace(changes | {"service_levels.time_in_system": 5})
    (point,) = tq.sweep(scenario, {"stage2.servers": [2]}).points
    assert point.method == "exact" and "p_done_within" in point.names


def test_profiles_and_shifts_are_solved_in_their_periodic_state():
    shifts = {"period": 3, "steps": [[0, 2], [1, 4], [2, 3]]}
    usual, shifted = tq.sweep(day(1), {"stage1.servers": [3, shifts]}, horizon=5).points
    assert usual["p_wait"].value == pytest.approx(p_wait([3, 3, 3]), abs=1e-6)
    assert shifted["p_wait"].value == pytest.approx(p_wait([2, 4, 3]), abs=1e-6)
    gap = tq.compare(day(3), day(shifts), by="auto")["p_wait"]
    assert gap.value == pytest.approx(shifted["p_wait"].value - usual["p_wait"].value)
    assert tq.explain(day(3), "p_wait").levers[0].after.value == pytest.approx(
        p_wait([4, 4, 4]), abs=1e-6
    )
    fewest = {"minimize": "stage1.servers", "subject_to": "p_wait<=0.1"}
    assert p_wait([3, 3, 3]) > 0.1 > p_wait([4, 4, 4])
    assert tq.optimize(day(1), {"stage1.servers": "1..5"}, **fewest).boundary == (4, 3)


def test_a_run_from_empty_is_not_answered_by_the_periodic_state():
    asked = {"vary": {"stage1.servers": [2]}, "horizon": 1, "warmup": 0, "replications": 400}
    assert tq.sweep(day(1), **asked).points[0]["p_wait"].high < p_wait([2, 2, 2]) / 2
    with pytest.raises(tq.UnsupportedError, match="from empty"):
        tq.sweep(day(1), by="exact", **asked)


def test_a_checkpoint_that_simulated_a_service_level_goes_on_so(small, tmp_path):
    scenario = small.replace({"service_levels.time_in_system": 5})
    asked = {"horizon": 200, "checkpoint": tmp_path / "book", "measures": "p_done_within"}
    first = tq.sweep(scenario, GRID, by="simulation", **asked)
    assert tq.sweep(scenario, GRID, **asked).to_json() == first.to_json()
    tq.sweep(scenario, GRID, checkpoint=tmp_path / "unnamed")
    with pytest.raises(tq.InputError, match="measures"):
        tq.sweep(scenario, GRID, checkpoint=tmp_path / "unnamed", measures="p_done_within")


def test_a_checkpoint_that_began_by_simulation_goes_on_so(small, tmp_path):
    def swept():
        book = tmp_path / "book.jsonl"
        return tq.sweep(small.replace(BLOCKING), GRID, horizon=200, checkpoint=book).points

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("tandemq.evaluate.exact.has_chain", lambda scenario: False)
        first = swept()
    book = tmp_path / "book.jsonl"
    book.write_text("".join(book.read_text().splitlines(keepends=True)[:-1]))
    resumed = swept()
    assert [point.method for point in resumed] == ["simulation"] * 2
    assert [point["p_wait"] for point in resumed] == [point["p_wait"] for point in first]
