"""What only a real process can show: imports, pipes, terminals and signals."""

import os
import signal
import subprocess
from pathlib import Path

import pytest

pytestmark = pytest.mark.usefixtures("folder")

posix = pytest.mark.skipif(os.name != "posix", reason="needs signals and terminals")
HUNG = 120  # seconds; only so that a fault cannot hang the tests


def finished(process):
    stdout, stderr = process.communicate(timeout=HUNG)
    return process.returncode, stdout, stderr


def test_help_imports_nothing_heavy(start):
    status, _, imports = finished(start("-X", "importtime", "-m", "tandemq", "simulate", "--help"))
    loaded = {line.split("|")[-1].strip() for line in imports.decode().splitlines()}
    assert status == 0 and "typer" in loaded
    assert not loaded & {"numpy", "pandas", "numba", "scipy", "matplotlib", "jinja2"}
    assert (
        "tandemq_core.scenario.tables" not in loaded
    )  # Typer itself may load pydantic; our models are slow


@pytest.mark.parametrize("own", ["sim.py", "analytic.py", "validation/__init__.py"])
def test_a_users_module_that_hides_ours_is_named_and_not_run(start, own):
    Path(own).parent.mkdir(exist_ok=True)
    Path(own).write_text("print('ran')")
    status, stdout, stderr = finished(start("-c", "import tandemq"))
    assert status and not stdout
    assert f"{Path(own).parts[0]} hides tandemq's own package" in stderr.decode()


def test_a_hidden_package_is_no_disagreement_to_the_command(start):
    Path("sim.py").touch()
    status, _, stderr = finished(start("-m", "tandemq", "validate", "parcels"))
    assert status == 2 and b"hides" in stderr and b"Traceback" not in stderr


def test_a_users_own_scenario_module_works_beside_their_script(start):
    Path("sim").mkdir()  # a plain folder hides nothing
    Path("scenario.py").write_text("import tandemq as tq\ndesk = tq.load('mm1.toml')\n")
    Path("script.py").write_text("from scenario import desk\nprint(desk.name)\n")
    assert finished(start("script.py"))[1].strip() == b"One desk"


@pytest.mark.parametrize("fault", ["EOFError", "SystemExit(1)", "BaseException", "KeyError"])
def test_no_failure_ends_with_the_status_of_a_disagreement(start, fault):
    failing = (
        "import tandemq, tandemq.cli\n"
        f"def fail(_): raise {fault}\n"
        "tandemq.describe = fail\n"
        "tandemq.cli.main()\n"
    )
    assert finished(start("-c", failing, "describe", "lab"))[0] == 70


def test_a_disagreement_ends_with_1(start):
    Path("mine.json").write_text('{"measures": {"stage1_busy": {"value": 0.9}}}')
    line = "-m tandemq validate mm1.toml --against mine.json --horizon 5000"
    assert finished(start(*line.split()))[0] == 1


def test_a_script_needs_no_main_guard(start):
    Path("script.py").write_text(
        "import tandemq as tq\n"
        "print('started')\n"
        "desk = tq.load('mm1.toml').replace({'stage1.service': lambda rng, n: rng.random(n)})\n"
        "print(tq.simulate(desk, engine='simpy', workers=2, warmup=0, horizon=50).run.engine)\n"
    )
    status, stdout, stderr = finished(start("script.py"))
    assert (status, stdout.split()) == (0, [b"started", b"simpy"]), stderr


@posix
@pytest.mark.parametrize(
    "line", ["describe lab", "describe lab --format json", "example lab", "--help", "--version"]
)
def test_a_pipe_that_closes_early_is_no_error(start, line):
    reader, writer = os.pipe()
    os.close(reader)
    process = start("-m", "tandemq", *line.split(), stdout=writer)
    os.close(writer)
    assert finished(process) == (0, None, b"")


def read_terminal(terminal, until=None):
    seen = b""
    while not (until and until in seen):
        try:
            piece = os.read(terminal, 65536)
        except OSError:
            piece = b""
        if not piece:
            break
        seen += piece
    return seen


@posix
def test_a_terminal_that_is_not_utf8_gets_the_symbols_spelt_out(start):
    terminal, device = os.openpty()
    env = {"PYTHONIOENCODING": "ascii", "COLUMNS": "80", "NO_COLOR": "1", "TERM": "dumb"}
    line = ["solve", "mm1.toml", "--set", "name=Café 東京", "--all"]
    process = start("-m", "tandemq", *line, env=env, stdout=device)
    os.close(device)
    text = read_terminal(terminal).decode("ascii")
    os.close(terminal)
    assert finished(process)[0] == 0
    assert "[lambda]" in text and "[mu_out(1)]" in text
    assert max(map(len, text.splitlines())) <= 80


@posix
@pytest.mark.parametrize("stage", ["Simulating", "Compiling"])
def test_ctrl_c_ends_a_run_with_130_and_leaves_nothing(start, folder, tmp_path_factory, stage):
    terminal, device = os.openpty()
    env = {"TERM": "xterm"}
    if stage == "Compiling":
        env["NUMBA_CACHE_DIR"] = str(tmp_path_factory.mktemp("empty"))
    line = "simulate parcels --warmup 100 --horizon 1e9 --output r.json"
    process = start("-m", "tandemq", *line.split(), env=env, stderr=device)
    os.close(device)
    assert stage.encode() in read_terminal(terminal, stage.encode())
    process.send_signal(signal.SIGINT)
    assert process.wait(HUNG) == 130
    assert b"Traceback" not in read_terminal(terminal)
    os.close(terminal)
    assert os.listdir(folder) == ["mm1.toml"]


def test_worker_processes_end_when_their_parent_is_killed(start):
    busy = (
        "import time\n"
        "from tandemq_core.support.workers import in_order\n"
        "work = lambda _: print(flush=True) or time.sleep(1000)\n"
        "list(in_order(work, range(2), workers=2, processes=True))\n"
    )
    process = start("-c", busy)
    assert process.stdout.readline()
    process.kill()
    assert finished(process)[0]  # the pipes close only once every worker has gone


@posix
def test_ctrl_c_never_raises_inside_the_compiler(start):
    compiler = (
        "import signal, time\n"
        "from tandemq.cli.interrupts import watch_for_interrupt\n"
        "watch_for_interrupt()\n"
        "__name__ = 'llvmlite.binding'\n"
        "signal.raise_signal(signal.SIGINT)\n"
        "time.sleep(100)\n"
    )
    assert finished(start("-c", compiler)) == (130, b"", b"")


@posix
def test_ctrl_c_ends_even_a_call_that_never_returns_to_python(start, folder):
    stuck = (
        "import hashlib\n"
        "from tandemq.cli.interrupts import watch_for_interrupt\n"
        "from tandemq_core.support.files import replacing\n"
        "watch_for_interrupt()\n"
        "with replacing('r.json'):\n"
        "    print(flush=True)\n"
        "    hashlib.pbkdf2_hmac('sha512', b'', b'', 2_000_000_000)\n"
    )
    process = start("-c", stuck)
    process.stdout.readline()
    with pytest.raises(subprocess.TimeoutExpired):
        process.wait(0.2)
    process.send_signal(signal.SIGINT)
    assert process.wait(HUNG) == 130
    assert os.listdir(folder) == ["mm1.toml"]


@pytest.mark.parametrize(
    ("quiet", "said"), [(False, "Compiling (first run only)...\n"), (True, "")]
)
def test_without_a_terminal_only_the_word_on_compiling_is_said(capsys, quiet, said):
    from tandemq.cli.progress import showing_progress
    from tandemq_core.support.progress import COMPILING, report

    with showing_progress(quiet):
        for task in (COMPILING, "Simulating", COMPILING):
            report(task)
    assert capsys.readouterr() == ("", said)
