import errno
import json
import os
from pathlib import Path

import pytest

import tandemq as tq
from tandemq.display import files

posix = pytest.mark.skipif(os.name != "posix", reason="needs links, modes and devices")


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("r.json", b"{"),
        ("r.CSV", b"measure,value"),
        ("r.html", b"<!DOCTYPE"),
        ("r.txt", b"One desk"),
        ("r.png", b"\x89PNG"),
        ("r.svg", b"<?xml"),
        ("r.pdf", b"%PDF"),
    ],
)
def test_the_suffix_chooses_the_format(run, name, start):
    assert not run("solve mm1.toml --distributions --output", name).stdout
    assert Path(name).read_bytes().startswith(start)


def test_format_goes_before_the_suffix(run):
    run("solve mm1.toml --format json --output r.csv")
    assert "measures" in json.loads(Path("r.csv").read_text())


@pytest.mark.parametrize("option", ["--output", "--report", "--events"])
@pytest.mark.parametrize("path", ["missing/r.csv", ".", "mm1.toml/r", "x" * 300])
def test_a_path_that_cannot_be_written_is_found_before_the_work(run, monkeypatch, option, path):
    monkeypatch.setattr("tandemq.api.simulate", pytest.fail)
    assert "cannot be written" in run("simulate mm1.toml", option, path, status=2).stderr


@pytest.mark.parametrize(
    "line",
    [
        "solve mm1.toml --output ./mm1.toml",
        "solve mm1.toml --report mm1.toml",
        "validate mm1.toml --against log.csv --output log.csv",
        'simulate mm1.toml --set arrivals={kind="trace",file="log.csv"} --events log.csv',
        "solve mm1.toml --output log.csv --report log.csv",
    ],
)
def test_no_output_replaces_an_input_or_another_output(run, folder, line):
    Path("log.csv").write_text("time\n1\n2\n5\n")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    complaint = run(line, status=2).stderr
    assert "is an input" in complaint or "two outputs" in complaint
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@posix
def test_an_input_is_known_under_another_name(run):
    Path("link").symlink_to("mm1.toml")
    assert "is an input" in run("solve mm1.toml --output link", status=2).stderr


@posix
def test_a_link_stays_a_link_and_a_file_keeps_its_permissions():
    Path("real.json").touch(0o600)
    Path("link.json").symlink_to("real.json")
    tq.solve(tq.load("mm1.toml")).save("link.json")
    assert Path("link.json").is_symlink()
    assert "measures" in json.loads(Path("real.json").read_text())
    assert Path("real.json").stat().st_mode & 0o777 == 0o600


def test_an_interrupted_write_leaves_the_old_file_and_no_draft(folder):
    before = Path("mm1.toml").read_text()
    with pytest.raises(KeyboardInterrupt), files.replacing("mm1.toml") as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert Path("mm1.toml").read_text() == before
    assert os.listdir(folder) == ["mm1.toml"]


@pytest.mark.parametrize("option", ["--output", "--report", "--events"])
def test_a_full_disk_costs_neither_the_old_file_nor_the_result(run, monkeypatch, option):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("old").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    result = run("simulate mm1.toml --warmup 0 --horizon 50", option, "old", status=2)
    assert "No space left" in result.stderr
    assert "stage1_busy" in result.stdout
    assert Path("old").read_text() == "old"


@posix
def test_dev_stdout_is_written_to_and_never_replaced(start):
    Path("all.txt").write_text("before\n")
    with open("all.txt", "a") as stdout:
        process = start("-m", "tandemq", "example", "lab", "--output", "/dev/stdout", stdout=stdout)
        assert process.wait() == 0
    assert Path("all.txt").read_text().startswith("before\n# A lab")


def test_saving_says_what_it_cannot_do():
    result = tq.solve(tq.load("mm1.toml"))
    with pytest.raises(tq.InputError, match=r"must end in \.json"):
        result.save("r.xlsx")
    with pytest.raises(tq.InputError, match="no figure"):
        result.save("r.png")
