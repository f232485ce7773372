"""Long studies lose nothing."""

import dataclasses
import json
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import analytic
import tandemq as tq
from sim import RunOptions
from sim.running import workers
from tandemq.evaluate import simulation
from tandemq.evaluate.checkpoint.identity import Study, digest, identity

VARY = {"stage2.min_group": range(1, 7)}
FIXTURES = Path(__file__).parents[1] / "fixtures" / "format1"
SEARCH = {"maximize": "profit", "margin": 0.02, "horizon": 500, "replications": 5}


@pytest.fixture
def book(tmp_path):
    return tmp_path / "study.checkpoint"


@pytest.fixture
def counted(monkeypatch):
    """Count the calls of a function, and interrupt the one after `most`."""

    def watch(module, name, most=None):
        monkeypatch.undo()
        real, calls = getattr(module, name), []

        def counting(*args, **kwargs):
            if len(calls) == most:
                raise KeyboardInterrupt
            calls.append(args)
            return real(*args, **kwargs)

        monkeypatch.setattr(module, name, counting)
        return calls

    return watch


@pytest.mark.parametrize(
    ("study", "asked", "module", "name"),
    [
        (tq.sweep, {}, analytic, "solve"),
        (
            tq.sweep,
            {"by": "simulation", "horizon": 300, "replications": 4},
            simulation,
            "simulated",
        ),
        (tq.optimize, {"by": "simulation", **SEARCH}, simulation, "simulated"),
    ],
    ids=["exact", "simulated", "search"],
)
def test_an_interrupted_study_resumes_and_does_nothing_twice(
    small, book, counted, study, asked, module, name
):
    everything = counted(module, name)
    whole = study(small, VARY, workers=1, **asked).to_json()
    counted(module, name, most=len(everything) - 2)
    with pytest.raises(KeyboardInterrupt):
        study(small, VARY, workers=1, checkpoint=book, **asked)
    rest = counted(module, name)
    assert study(small, VARY, workers=2, checkpoint=book, **asked).to_json() == whole
    assert len(rest) == 2


def test_a_checkpoint_cut_off_anywhere_or_damaged_still_gives_the_right_answer(small, book):
    vary = {"stage2.min_group": [1, 2]}
    whole = tq.sweep(small, vary, checkpoint=book).to_json()
    data = book.read_bytes()
    ends = [0, 5, data.index(b"\n"), len(data) // 2, len(data) - 1]
    for damaged in [*(data[:end] for end in ends), data.replace(b":0.3", b":0.4")]:
        book.write_bytes(damaged)
        assert tq.sweep(small, vary, checkpoint=book).to_json() == whole
        mended = book.read_bytes()
        assert tq.sweep(small, vary, checkpoint=book).to_json() == whole
        assert book.read_bytes() == mended


def test_a_checkpoint_of_another_study_is_refused_and_left_alone(small, book):
    tq.sweep(small, VARY, checkpoint=book)
    before = book.read_bytes()
    for other, word in [
        (lambda: tq.sweep(small.replace({"stage2.servers": 2}), VARY, checkpoint=book), "scenario"),
        (lambda: tq.sweep(small, {"stage2.min_group": [1]}, checkpoint=book), "vary"),
        (lambda: tq.sweep(small, VARY, checkpoint=book, seed=2), "seed"),
        (lambda: tq.optimize(small, VARY, checkpoint=book, maximize="profit"), "command"),
    ]:
        with pytest.raises(tq.InputError, match=f"another study.*{word}"):
            other()
    assert book.read_bytes() == before


def test_a_changed_log_or_function_makes_it_another_study(small, book, tmp_path):
    log, run = tmp_path / "times.csv", {"horizon": 200, "replications": 2, "checkpoint": book}

    def logged(value):
        log.write_text(f"minutes\n{value}\n1\n")
        return {"kind": "empirical", "file": str(log), "column": "minutes"}

    for law in (logged, lambda value: lambda rng, n: rng.random(n) * value):
        book.unlink(missing_ok=True)
        tq.sweep(small.replace({"stage1.service": law(0.5)}), {"stage2.servers": [2]}, **run)
        with pytest.raises(tq.InputError, match="another study"):
            tq.sweep(small.replace({"stage1.service": law(0.6)}), {"stage2.servers": [2]}, **run)


@pytest.mark.parametrize("content", [b"my notes", b"[1]\n", b"\xff\xfe\0", b'{"format": 1}\n'])
def test_any_other_file_is_never_written_to(small, book, content):
    book.write_bytes(content)
    with pytest.raises(tq.InputError, match="not a tandemq checkpoint"):
        tq.sweep(small, VARY, checkpoint=book)
    assert book.read_bytes() == content


def test_a_path_that_cannot_be_written_is_found_before_the_work(small, tmp_path, counted):
    calls = counted(analytic, "solve")
    for path in (tmp_path, tmp_path / "no" / "folder"):
        with pytest.raises(tq.InputError, match="cannot be written"):
            tq.sweep(small, VARY, checkpoint=path)
    assert not calls


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_stops_the_study_and_keeps_its_points(small, book, counted):
    import resource

    whole = tq.sweep(small, VARY, checkpoint=book).to_json()
    room, usual = book.stat().st_size * 3 // 5, resource.getrlimit(resource.RLIMIT_FSIZE)
    book.unlink()
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, usual[1]))
    try:
        with pytest.raises(tq.InputError, match="run the same command to resume"):
            tq.sweep(small, VARY, checkpoint=book)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    rest = counted(analytic, "solve")
    assert tq.sweep(small, VARY, checkpoint=book).to_json() == whole and len(rest) == 3


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(("stop", "status"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_finished_points_survive_a_signal(small, book, tmp_path, counted, stop, status):
    path, output = tmp_path / "small.json", tmp_path / "out.csv"
    path.write_text(json.dumps(small.to_dict()))
    output.write_text("yesterday's")
    vary = ["--vary", "profit.place_cost=1:5000", "--checkpoint", book, "--output", output]
    line = [sys.executable, "-m", "tandemq", "sweep", path, *vary]
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True) as command:
        while command.poll() is None and not (book.exists() and book.stat().st_size > 20_000):
            time.sleep(0.02)
        command.send_signal(getattr(signal, stop))
        said = command.stderr.read()
    assert command.returncode == status and output.read_text() == "yesterday's"
    assert said.count(f"{book}: run the same command to resume") == (stop == "SIGINT")
    records = book.read_text().split("\n")[1:-1]
    saved = {int(json.loads(record)["key"].split()[1]) + 1 for record in records}
    calls = counted(analytic, "solve", most=len(saved))
    with pytest.raises(KeyboardInterrupt):
        tq.sweep(tq.load(path), {"profit.place_cost": "1:5000"}, checkpoint=book, workers=1)
    assert len(saved) > 3 and not saved & {call[0].profit.place_cost for call in calls}


def test_points_are_saved_while_a_slow_one_before_them_still_runs(small, book, monkeypatch):
    vary, solve = {"profit.place_cost": "1:30"}, analytic.solve
    whole = tq.sweep(small, vary, workers=1).to_json()

    def first_is_last(scenario, **options):
        given_up = time.monotonic() + 60
        while scenario.profit.place_cost == 1 and book.read_text().count("\n") < 30:
            assert time.monotonic() < given_up
            time.sleep(0.01)
        return solve(scenario, **options)

    monkeypatch.setattr(analytic, "solve", first_is_last)
    assert tq.sweep(small, vary, workers=2, checkpoint=book).to_json() == whole


def test_stored_points_are_given_even_after_the_time_limit(small, book):
    options = {"by": "simulation", "horizon": 300, "replications": 4, "checkpoint": book}
    whole = tq.sweep(small, VARY, **options).to_json()
    assert tq.sweep(small, VARY, time_limit=1e-9, **options).to_json() == whole


def test_checkpoints_of_format_1_still_resume(small, book, counted):
    shutil.copy(FIXTURES / "sweep.checkpoint", book)
    calls = counted(analytic, "solve")
    result = tq.sweep(small, {"stage1.servers": [2, 3, 4]}, checkpoint=book)
    assert list(result.to_frame()["p_wait"]) == pytest.approx([1 / 3, 1 / 11, 1 / 49])
    assert len(calls) == 1
    shutil.copy(FIXTURES / "optimize.checkpoint", book)
    calls = counted(simulation, "simulated")
    result = tq.optimize(
        small, {"stage2.max_wait": [1], "stage2.min_group": [1, 6]}, checkpoint=book, **SEARCH
    )
    assert result.best and not calls


def test_a_new_run_option_counts_only_off_its_default(small):
    @dataclasses.dataclass(frozen=True)
    class Later(RunOptions):
        antithetic: bool = False

    now, usual, changed = (
        identity(Study("sweep", small), options, "auto")
        for options in (RunOptions(), Later(), Later(antithetic=True))
    )
    assert now == usual != changed


def test_a_new_scenario_key_counts_only_off_its_default(small):
    class Later(type(small.stage2)):
        discipline: str = "fifo"

    def with_stage(**more):
        return digest(small.model_copy(update={"stage2": Later(**small.stage2.given(), **more)}))

    assert digest(small) == with_stage() == with_stage(discipline="fifo")
    assert digest(small) != with_stage(discipline="lifo")


def test_a_study_over_scipy_laws_resumes(small, book):
    from scipy import stats

    first, again = ({"stage1.service": [stats.gamma(1)]} for _ in range(2))
    for vary in (first, again):
        assert tq.sweep(small, vary, warmup=0, horizon=50, checkpoint=book).points


PAIRED = {"variant": "stage2.servers=2", "horizon": 500, "replications": 6, "workers": 1}


@pytest.mark.filterwarnings("ignore::tandemq.DoubtWarning")
def test_an_interrupted_comparison_resumes_and_runs_no_replication_twice(small, book, counted):
    asked = PAIRED | {"measures": "time_to_done_p90", "warmup": 50}
    everything = counted(workers, "replicate")
    whole = tq.compare(small, **asked).to_json()
    counted(workers, "replicate", most=len(everything) - 4)
    with pytest.raises(KeyboardInterrupt):
        tq.compare(small, checkpoint=book, **asked)
    again = counted(workers, "replicate")
    assert tq.compare(small, checkpoint=book, **asked).to_json() == whole
    pilots = len(everything) - 2 * PAIRED["replications"]
    assert len(again) == pilots + 4
    again.clear()
    assert tq.compare(small, checkpoint=book, **asked).to_json() == whole and not again


def test_a_comparisons_checkpoint_is_not_that_of_other_scenarios(small, book):
    tq.compare(small, variant="stage2.servers=2", by="exact", checkpoint=book)
    with pytest.raises(tq.InputError, match="scenarios"):
        tq.compare(small, variant="stage2.servers=3", by="exact", checkpoint=book)
