"""Programs written against version 0.2.0 keep working, and what it stored opens whole."""

import inspect
import json
import shutil
import tomllib
from pathlib import Path

import pytest

import tandemq as tq
from tests.promises import cases, version_0_2
from tests.promises.cases import keys, quietly

STORED = Path(__file__).parents[1] / "fixtures" / "version_0_2"
SURFACE = json.loads((STORED / "surface.json").read_text())
# Times of work, counts of sentences, and error estimates at the edge of rounding.
UNSTEADY = {"seconds", "residual", "truncated_mass", "error", "doubts", "notes", "fits"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "stored"))


def stored_result(name):
    return json.loads(Path(f"results/{name}.json").read_text())


def numbers(value, path=""):
    """Every number and truth value in some JSON, by its path."""
    if isinstance(value, dict):
        entries = [(key, entry) for key, entry in value.items() if key not in UNSTEADY]
    elif isinstance(value, list):
        entries = enumerate(value)
    else:
        return {path: float(value)} if isinstance(value, int | float) else {}
    return {at: x for key, entry in entries for at, x in numbers(entry, f"{path}.{key}").items()}


def assert_same_numbers(result, name):
    then, now = numbers(stored_result(name)), numbers(json.loads(result.to_json()))
    if name == "validate":  # it now checks time_to_done too, so each interval is a little wider
        then = {path: x for path, x in then.items() if path.endswith((".value", ".exact"))}
    assert {path: now.get(path) for path in then} == pytest.approx(then, rel=1e-6, abs=1e-9)


def test_every_name_and_every_flag_is_still_offered():
    assert set(SURFACE["names"]) <= set(tq.__all__)
    offered = cases.flags()
    for command, flags in SURFACE["flags"].items():
        assert set(flags) <= set(offered[command]), command


@pytest.mark.parametrize("name", SURFACE["keywords"])
def test_help_shows_every_argument_with_its_place_and_its_default(name):
    function = getattr(tq, name)
    parameters = inspect.signature(function).parameters
    assert list(parameters)[: len(SURFACE["positional"][name])] == SURFACE["positional"][name]
    for keyword in SURFACE["keywords"][name]:
        assert f"{keyword}:" in function.__doc__
        if default := SURFACE["defaults"][name].get(keyword):
            assert repr(parameters[keyword].default) == default, keyword


@pytest.mark.parametrize("name", version_0_2.RESULTS)
def test_a_result_keeps_its_attributes_keys_columns_and_numbers(name):
    result = quietly(version_0_2.RESULTS[name])
    assert [wanted for wanted in SURFACE["attributes"][name] if not hasattr(result, wanted)] == []
    assert keys(stored_result(name)) - keys(json.loads(result.to_json())) == set()
    columns = SURFACE["columns"][name]
    assert result.to_csv().partition("\n")[0].split(",")[: len(columns)] == columns
    assert_same_numbers(result, name)
    assert result.title in repr(result)


@pytest.mark.parametrize("name", [name for name in version_0_2.RESULTS if name != "compare"])
def test_a_stored_result_opens_as_its_scenario(name):
    path = shutil.copy(f"results/{name}.json", "result.json")
    assert keys(stored_result(name)["scenario"]) <= keys(tq.load(path).to_dict())


@pytest.mark.parametrize("name", version_0_2.FITTED)
def test_a_fitted_scenario_opens_whole_and_its_fits_still_stand(name):
    stored = (json.loads if name.endswith("json") else tomllib.loads)(Path(name).read_text())
    scenario = tq.load(name)
    assert keys(stored) - {".format"} <= keys(scenario.to_dict())
    result = quietly(tq.simulate, scenario=scenario, data_error=True, **version_0_2.SHORT)
    assert set(result.data_error.inputs) == {fit["key"] for fit in stored["fits"]}


@pytest.mark.parametrize("name", version_0_2.STUDIES)
def test_an_unfinished_checkpoint_resumes_to_the_same_answer_and_saves_work(name):
    resumed, fresh = Path(f"unfinished/{name}.checkpoint"), Path("fresh.checkpoint")
    kept = resumed.read_text()
    assert_same_numbers(quietly(version_0_2.STUDIES[name], checkpoint=resumed), name)
    quietly(version_0_2.STUDIES[name], checkpoint=fresh)
    assert resumed.read_text().startswith(kept)
    added = resumed.read_text().removeprefix(kept).count("\n")
    unused = name == "staff_simulated"  # one of its first plans is no longer tried
    assert added == (fresh.read_text().count("\n") - 1) - (kept.count("\n") - 1 - unused)
