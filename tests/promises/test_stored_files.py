"""Files of format 1, which every later version must open. They are never regenerated."""

import json
from pathlib import Path

import pytest

import tandemq as tq
from tests.promises.cases import keys

pytestmark = pytest.mark.usefixtures("folder")

STORED = Path(__file__).parent.parent / "fixtures" / "format1"


def test_a_stored_scenario_opens():
    assert [one.name for one in tq.load(STORED / "scenario.toml").classes] == ["urgent", "routine"]


def test_a_stored_solution_is_solved_again_to_the_same_values(run_json):
    stored = json.loads((STORED / "solve.json").read_text())
    again = run_json("solve", STORED / "solve.json")
    for name, one in stored["measures"].items():
        assert again["measures"][name]["value"] == pytest.approx(one["value"], rel=1e-8)


@pytest.mark.parametrize(
    ("command", "options"),
    [
        ("solve", ""),
        ("simulate", "--warmup 0 --horizon 60 --bins 60 --distributions"),
        ("validate", "--horizon 30000"),
    ],
)
@pytest.mark.usefixtures("quick_validation")
def test_a_stored_result_runs_again_and_loses_no_key(run_json, command, options):
    path = STORED / f"{command}.json"
    assert keys(json.loads(path.read_text())) <= keys(run_json(f"{command} {options}", path))


def test_a_result_of_a_later_format_is_refused(run):
    Path("later.json").write_text((STORED / "solve.json").read_text().replace(": 1,", ": 2,", 1))
    assert "later tandemq" in run("solve later.json", status=2).stderr
