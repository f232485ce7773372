import errno
import json
import os
from pathlib import Path

import pytest

import tandemq as tq
from tandemq_core.support import files

pytestmark = pytest.mark.usefixtures("folder")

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
    monkeypatch.setattr("tandemq.api.simulator.simulate", pytest.fail)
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


TRACE = '{kind="trace",file="log.png"}'
RUN = "--warmup 0 --horizon 5"


@pytest.fixture
def logs(folder, monkeypatch):
    """A home folder with a log, whose name every output may take, and a scenario that names it."""
    monkeypatch.setenv("HOME", str(folder))
    Path("log.png").write_text("time\n1\n2\n5\n")
    Path("other.csv").write_text("time\n1\n2\n5\n")
    desk = Path("mm1.toml").read_text()
    Path("traced.toml").write_text(
        desk.replace('"poisson"\nrate = 0.5', '"trace"\nfile = "log.png"')
    )
    Path("inner").mkdir()
    Path("soft.png").symlink_to("log.png")
    Path("hard.png").hardlink_to("log.png")


@posix
@pytest.mark.parametrize("path", ["~/log.png", "inner/../log.png", "soft.png", "hard.png"])
@pytest.mark.parametrize(
    "line",
    [
        f"simulate ~/traced.toml {RUN} --output",
        f"simulate traced.toml {RUN} --events",
        f"simulate traced.toml {RUN} --set arrivals.file=other.csv --report",
        f"simulate mm1.toml {RUN} --set arrivals={TRACE} --output",
        f"sweep mm1.toml {RUN} --vary arrivals={TRACE} --plot",
        f"sweep traced.toml {RUN} --vary stage1.servers=1 --checkpoint",
        "sweep mm1.toml --vary stage1.servers=1 --checkpoint ~/log.png --output",
        f"compare mm1.toml traced.toml {RUN} --plot",
        "validate mm1.toml --against ~/log.png --report",
        "fit duration ~/log.png --output",
        "fit duration log.png --into",
        "fit duration other.csv --into traced.toml --output",
    ],
)
def test_no_spelling_of_a_path_lets_an_output_replace_an_input(run, logs, line, path):
    complaint = run(f"{line}={path}", status=2).stderr
    assert "is an input" in complaint or "not a tandemq checkpoint" in complaint
    assert Path("log.png").read_text() == Path("hard.png").read_text() == "time\n1\n2\n5\n"


@posix
def test_a_result_is_not_saved_over_its_log(logs):
    desk, traced = tq.load("~/mm1.toml"), tq.load("~/traced.toml")
    short = {"warmup": 0, "horizon": 5}
    for result in (
        tq.describe(traced),
        tq.sweep(desk, {"arrivals": TRACE}, checkpoint="~/book", **short),
        tq.compare(desk, traced, **short),
    ):
        with pytest.raises(tq.InputError, match="is an input"):
            result.save("~/soft.png")
    with pytest.raises(tq.InputError, match="is an input"):
        tq.simulate(traced, **short).save_events("hard.png")
    assert Path("book").exists()


@pytest.mark.parametrize("line", ["example parcels", "schema"])
def test_edits_survive_a_fresh_start_in_a_named_backup(run, line):
    for edit, backup in (("first", "mine.bak"), ("second", "mine.bak1")):
        Path("mine").write_text(edit)
        assert backup in run(line, "--output", "mine").stderr
    assert not run(line, "--output", "mine").stderr
    assert [path.read_text() for path in sorted(Path().glob("mine.*"))] == ["first", "second"]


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
        result.save("r.ods")
    with pytest.raises(tq.InputError, match="no figure"):
        result.save("r.png")
