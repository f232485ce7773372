"""Which points of a study are solved, and what a solved point carries."""

import pytest

import tandemq as tq

BLOCKING = {"stage2.when_full": "block"}
GRID = {"stage2.servers": [2, 3]}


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


def test_a_service_level_that_only_a_simulation_gives_is_not_lost(small):
    scenario = small.replace(BLOCKING | {"service_levels.time_in_system": 5})
    assert "p_done_within" in tq.sweep(scenario, GRID, horizon=200).points[0].names


def test_a_checkpoint_that_began_by_simulation_goes_on_so(small, tmp_path):
    def swept():
        book = tmp_path / "book.jsonl"
        return tq.sweep(small.replace(BLOCKING), GRID, horizon=200, checkpoint=book).points

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("tandemq.studies.work.runner.may_solve", lambda scenario: False)
        first = swept()
    book = tmp_path / "book.jsonl"
    book.write_text("".join(book.read_text().splitlines(keepends=True)[:-1]))
    resumed = swept()
    assert [point.method for point in resumed] == ["simulation"] * 2
    assert [point["p_wait"] for point in resumed] == [point["p_wait"] for point in first]
