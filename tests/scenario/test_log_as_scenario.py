"""A log in the place of a scenario is pointed to the command that makes one of it."""

import gzip
import json

import pytest

from tandemq_core.scenario.files import load
from tandemq_core.support import limits
from tandemq_core.support.errors import InputError

CSV = "arrived,started,finished\n1.5,2.5,3.5\n2.5,3.5,4.5\n"
RECORDS = [{"arrived": 1.5, "finished": 3.5}, {"arrived": 2.5, "finished": 4.5}]
LOGS = {
    "calls.csv": CSV.encode(),
    "calls.txt": ("# exported\n" + CSV.replace(",", "\t")).encode("utf-16"),
    "one_column": b"1.5\n2.5\n",
    "wide.csv": ("1.5;" * 100).encode(),
    "calls.csv.gz": gzip.compress(CSV.encode(), mtime=0),
    "calls.jsonl": "\n".join(map(json.dumps, RECORDS)).encode(),
    "listed.json": json.dumps(RECORDS).encode(),
    "wrapped.json": json.dumps({"data": RECORDS}).encode(),
    "long.csv": CSV.encode() * 100,
}


@pytest.mark.parametrize("name", LOGS)
def test_a_log_is_refused_with_the_command_that_fits_it(name, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "SCENARIO_BYTES", 1000)
    (tmp_path / name).write_bytes(LOGS[name])
    with pytest.raises(InputError, match=f"`tandemq fit scenario .*{name}`"):
        load(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("comma.toml", '[arrivals]\nkind = "poisson"\nrate = 1,5\n'),
        ("title.toml", "My desk\n[arrivals]\n"),
        ("unfinished.toml", 'name = "desk"\n'),
        ("comma.json", '{"arrivals": {"rate": 1,5}}'),
        ("unfinished.json", '{"arrivals": {"kind": "poisson"}}'),
    ],
)
def test_a_scenario_with_a_mistake_is_not_taken_for_a_log(name, text, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError) as refusal:
        load(tmp_path / name)
    assert "fit scenario" not in str(refusal.value)
