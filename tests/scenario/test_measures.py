import re
from pathlib import Path

import pytest

from sim.statistics.formulas import FORMULAS
from tandemq_core.scenario.measures import MEASURES, measures_of, require_measure
from tandemq_core.support.errors import InputError
from tests.systems import parcels


def test_the_manual_lists_every_measure_as_it_is_declared():
    page = (Path(__file__).parents[2] / "docs" / "measures.md").read_text(encoding="utf-8")
    listed = re.findall(r"(?m)^\| `(\w+)` \| (.*?) \| (\w+) \| (.*?) \|.*\|.*\|$", page)
    assert listed == [measure[:4] for measure in MEASURES]


def test_the_simulator_has_a_formula_for_every_measure():
    assert {measure.name for measure in MEASURES if not measure.each} == {*FORMULAS, "profit"}


def test_a_measure_exists_only_with_the_key_that_adds_it():
    def names(changes):
        return {measure.name for measure in measures_of(parcels(changes))}

    assert names({"stage1.buffer": 0, "profit": None}) ^ names({}) == {"p_loss_full_1", "profit"}
    by_class = names({"classes": [{"name": "gold", "share": 1}]})
    assert "stage1_waiting[gold]" in by_class
    assert "group_size[gold]" not in by_class


GOLD = {"classes": [{"name": "gold", "share": 1}]}


@pytest.mark.parametrize(
    ("name", "changes", "remedy"),
    [
        ("p_served_1_within", {}, "service_levels.stage1_wait"),
        ("p_picked_within[gold]", GOLD, "service_levels.stage2_wait"),
        ("p_done_within", {}, "service_levels.time_in_system"),
        ("profit", {"profit": None}, "[profit]"),
        ("p_balk", {}, "stage1.balking"),
        ("p_short_group", {}, "stage2.max_wait or stage2.max_size"),
        ("stage1_blocked", {}, 'stage2.when_full = "block"'),
        ("stage2_down", {}, "stage2.failures"),
        (
            "stage1_wait_p90",
            {"stage1": None, "profit": None, "stage2.loss_probability": 1},
            "[stage1]",
        ),
        ("p_loss[gold]", {}, "[[classes]]"),
        ("profit[gold]", GOLD, "Only the whole system has profit"),
        ("p_loss[gould]", GOLD, "p_loss[gold]"),
    ],
)
def test_a_measure_that_the_scenario_lacks_is_refused_with_the_key_that_adds_it(
    name, changes, remedy
):
    known = [measure.name for measure in measures_of(parcels(changes), [name])]
    with pytest.raises(InputError, match=re.escape(remedy)):
        require_measure(name, known)
