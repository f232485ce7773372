import re
from pathlib import Path

from sim.statistics.formulas import FORMULAS
from tandemq_core.scenario.measures import MEASURES, measures_of
from tests.systems import parcels


def test_the_manual_lists_every_measure_as_it_is_declared():
    page = (Path(__file__).parents[2] / "docs" / "measures.md").read_text(encoding="utf-8")
    listed = re.findall(r"(?m)^\| `(\w+)` \| (.*?) \| (\w+) \| (.*?) \|.*\|.*\|$", page)
    assert listed == [measure[:4] for measure in MEASURES]


def test_the_simulator_has_a_formula_for_every_measure():
    assert {measure.name for measure in MEASURES} == {*FORMULAS, "profit"}


def test_a_measure_exists_only_with_the_key_that_adds_it():
    def names(changes):
        return {measure.name for measure in measures_of(parcels(changes))}

    assert names({"stage1.buffer": 0, "profit": None}) ^ names({}) == {"p_loss_full_1", "profit"}
    by_class = names({"classes": [{"name": "gold", "share": 1}]})
    assert "stage1_waiting[gold]" in by_class
    assert "group_size[gold]" not in by_class
