"""A chain that is too large is refused by its count, before its states are listed."""

import math

import pytest

import analytic
import tandemq as tq
from analytic.control import counting
from analytic.network import assembly
from tandemq_core.support.errors import TooLargeError
from tests.systems import PARCELS, SMALL


def erlang(phases):
    return {"kind": "erlang", "phases": phases, "mean": 5}


HUGE = PARCELS.replace({"stage1.service": erlang(8)})
DAY = {"kind": "profile", "period": 120, "steps": [[0, 1], [60, 2]]}
BLAME = rf"stage1\.service alone multiplies them by {math.comb(17, 7):,}"


@pytest.fixture
def nothing_is_listed(monkeypatch):
    monkeypatch.setattr(assembly, "_side", lambda *_: pytest.fail("The states were listed."))


@pytest.mark.parametrize(
    "work",
    [
        tq.solve,
        lambda scenario: tq.validate(scenario, method="iterative"),
        tq.chain,
        lambda scenario: tq.solve(scenario.replace({"stage2.servers": 4})),
        lambda scenario: tq.solve(scenario, horizon=10),
        lambda scenario: tq.solve(scenario.replace({"arrivals": DAY})),
        lambda scenario: tq.solve(scenario.replace({"stage1.patience": None})),
        lambda scenario: tq.compare({"a": scenario, "b": scenario}, by="exact"),
    ],
)
def test_the_refusal_names_the_law_whose_phases_are_to_blame(work, nothing_is_listed):
    with pytest.raises(TooLargeError, match=BLAME):
        work(HUGE)


def test_a_description_lists_no_large_stage(nothing_is_listed):
    assert "stage1.service alone" in tq.describe(HUGE).engines["exact"]["remark"]
    alone = tq.Scenario(
        arrivals=HUGE.arrivals, stage1=HUGE.stage1.given() | {"leave_probability": 0}
    )
    assert tq.describe(alone).engines["exact"]["remark"].startswith("at least")


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"stage2.service": erlang(60)}, "stage2.service"),
        ({"stage2.turnaround": erlang(60)}, "stage2.turnaround"),
        ({"stage1.failures": {"uptime": erlang(9), "repair": erlang(9)}}, "stage1.failures"),
        (
            {"classes": [{"name": "all", "share": 1, "stage1": {"service": erlang(12)}}]},
            "classes[1].stage1.service",
        ),
    ],
)
def test_each_law_takes_its_own_blame(changes, key):
    assert f"{key} alone" in analytic.size(PARCELS.replace(changes)).refusal


def test_a_few_levels_of_a_huge_chain_can_still_be_had():
    small = SMALL.replace({"stage1.service": erlang(8)})
    assert tq.chain(small, levels=1).states["stage1_customers"].max() == 1


def test_a_first_trial_that_is_cut_short_ends_in_the_same_answer(monkeypatch):
    usual = analytic.solve(SMALL).measures
    monkeypatch.setattr(counting, "QUICK_SIDE", 10)
    assert analytic.solve(SMALL).measures == pytest.approx(usual, rel=2e-8, abs=1e-12)
