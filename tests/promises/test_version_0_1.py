"""Programs written against the first release keep working, and what it stored opens whole."""

import inspect
import json
import shutil
import zlib
from pathlib import Path

import pytest

import tandemq as tq
from tests.promises import cases
from tests.promises.cases import keys

STORED = Path(__file__).parents[1] / "fixtures" / "format1"
SURFACE = json.loads((STORED / "surface.json").read_text())
RUNS = json.loads((STORED / "runs.json").read_text())


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "stored"))


def test_every_name_is_still_exported():
    assert set(SURFACE["names"]) <= set(tq.__all__)


@pytest.mark.parametrize("name", SURFACE["keywords"])
def test_every_argument_keeps_its_name_and_its_place(name):
    signature, places = inspect.signature(getattr(tq, name)), SURFACE["positional"][name]
    signature.bind_partial(**dict.fromkeys(SURFACE["keywords"][name]))
    assert list(signature.bind_partial(*places).arguments)[: len(places)] == places


def test_every_flag_is_still_offered():
    offered = cases.flags()
    for command, flags in SURFACE["flags"].items():
        assert set(flags) <= set(offered[command]), command


def test_a_chain_keeps_its_attributes():
    chain = tq.chain(cases.desk(), 3)
    assert chain.generator.shape == (len(chain.probabilities),) * 2
    assert set(SURFACE["chain"]) <= set(chain.states)


@pytest.mark.parametrize("name", cases.RESULTS)
def test_a_result_keeps_its_attributes_its_keys_and_its_columns(name):
    result = cases.quietly(cases.RESULTS[name])
    parts = cases.parts(result)
    for path, attributes in SURFACE["attributes"][name].items():
        assert [one for one in attributes if not hasattr(parts[path], one)] == [], path
    stored = json.loads(Path(f"results/{name}.json").read_text())
    assert keys(stored) - keys(json.loads(result.to_json())) == set()
    columns = result.to_csv().partition("\n")[0].split(",")
    assert [one for one in columns if one in SURFACE["columns"][name]] == SURFACE["columns"][name]


@pytest.mark.parametrize("name", [name for name in cases.RESULTS if not name.startswith("fit")])
def test_a_stored_result_opens_as_its_scenario(name):
    path = shutil.copy(f"results/{name}.json", "result.json")  # beside its log
    stored = json.loads(Path(path).read_text())["scenario"]
    assert keys(stored) <= keys(tq.load(path).to_dict())


@pytest.mark.parametrize("name", cases.SCENARIOS)
def test_the_same_seed_gives_the_same_events_and_measures(name):
    scenario = tq.load(f"{name}.toml")
    assert name not in cases.EXAMPLES or tq.example(name) == scenario
    found, stored = cases.runs(scenario, name), RUNS[name]
    assert found["events"] == stored["events"]
    numbers = {key: found["numbers"][key] for key in stored["numbers"]}
    assert numbers == pytest.approx(stored["numbers"], rel=1e-9)


def marked(line):
    """A record whose point carries a note, which it would lose if its work were done again."""
    record = json.loads(line)
    if isinstance(value := record["value"], dict) and (point := value.get("point", value)):
        point["notes"].append("stored")
    record["crc"] = zlib.crc32(json.dumps([record["key"], value]).encode())
    return json.dumps(record)


@pytest.mark.parametrize("name", cases.STUDIES)
def test_an_unfinished_checkpoint_resumes_and_repeats_no_work(name):
    book = Path(f"unfinished/{name}.checkpoint")
    heading, *records = book.read_text().splitlines()
    book.write_text("\n".join([heading, *map(marked, records), ""]))
    result = cases.quietly(cases.STUDIES[name], checkpoint=book)
    jobs = [
        json.loads(line)["key"].rpartition(" ")[0] for line in book.read_text().splitlines()[1:]
    ]
    assert len(set(jobs)) == len(jobs) > len(records)
    assert any("stored" in point.notes for point in result.points)
    stored = json.loads(Path(f"results/{name}.json").read_text())
    expected = stored["points"] if "points" in stored else [stored["best"]]
    found = result.points if "points" in stored else [result.best]
    for point, then in zip(found, expected, strict=True):
        assert point.set == then["set"]
        assert point["p_loss"].value == pytest.approx(then["measures"]["p_loss"]["value"], rel=1e-8)
