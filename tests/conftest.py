import gc
import json
import os
import signal
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest
import typer.testing
from hypothesis import HealthCheck, settings
from typer.testing import CliRunner

from tandemq.cli.app import app
from tandemq_core.scenario.files import load
from tandemq_core.scenario.model import Scenario

# The tests already fill the cores. One that is about workers asks for them.
if "PYTEST_XDIST_WORKER" in os.environ:
    os.environ["LOKY_MAX_CPU_COUNT"] = "1"

# Typer's runner would build every command again for each call.
typer.testing._get_command = cache(typer.testing._get_command)

# A shell starts a background job with Ctrl-C ignored, which the tests' own processes would inherit.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# Stage 1 alone: M/M/1 at a load of one half, so L = 1, the wait is 1 and P(n) = 2^-(n+1).
MM1 = """
name = "One desk"
time_unit = "min"
[arrivals]
kind = "poisson"
rate = 0.5
[stage1]
servers = 1
service = { kind = "exponential", rate = 1 }
leave_probability = 1
[stage2]
servers = 1
buffer = 1
service = { kind = "exponential", rate = 1 }
"""


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="leave out the tests in tests/slow.txt")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--quick"):
        slow = set((Path(__file__).parent / "slow.txt").read_text().splitlines())
        items[:] = [item for item in items if item.nodeid.partition("[")[0] not in slow]


def pytest_collection_finish():
    gc.freeze()  # or each full collection walks through all the libraries


@pytest.fixture
def quick_fits(monkeypatch):
    """A shorter search for the phases of a law or of arrivals, where those are not the subject."""
    from tandemq.fitting.arrivals import markovian

    monkeypatch.setattr(markovian.fits, "__defaults__", (markovian.QUICK,))
    monkeypatch.setattr("tandemq.fitting.duration.fit.MOST_TRIED", 2)
    monkeypatch.setattr("tandemq.fitting.arrivals.backtest._SAMPLED", 400_000)
    monkeypatch.setattr("tandemq.fitting.arrivals.backtest._TAILED", 100_000)


@pytest.fixture
def quick_validation(monkeypatch):
    """Leave a mean time_to_done that nobody named unchecked, where that is not the subject."""
    monkeypatch.setattr("validation.runs.UNASKED_WORK", 0)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A folder to work in, which holds mm1.toml."""
    monkeypatch.chdir(tmp_path)
    Path("mm1.toml").write_text(MM1)
    return tmp_path


@pytest.fixture
def run(folder):
    """Run a command in this process, and check its exit status."""

    def run(line, *more, status=0):
        result = CliRunner().invoke(app, [*line.split(), *map(str, more)], catch_exceptions=False)
        assert status is None or result.exit_code == status, result.output
        return result

    return run


@pytest.fixture
def run_json(run):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    def run_json(line, *more, status=0):
        output = run(line, *more, "--format", "json", status=status).stdout
        return json.loads(output, parse_constant=refuse)

    return run_json


@pytest.fixture
def start(folder):
    """Start Python as a process of its own. Whatever is still running at the end is killed."""
    started = []

    def start(*arguments, env=None, **streams):
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
        command = [sys.executable, *arguments]
        started.append(subprocess.Popen(command, env=os.environ | (env or {}), **streams))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


@pytest.fixture(scope="session")
def parcels():
    return load(Path(__file__).parent / "reference" / "parcels.toml")


@pytest.fixture(scope="session")
def small():
    """Quick to solve and to simulate. Stage 1 is an M/M/2 queue at load 1/2."""
    return Scenario(
        name="Small",
        time_unit="min",
        arrivals={"kind": "poisson", "rate": 1.0},
        stage1={"servers": 2, "service": {"kind": "exponential", "mean": 1.0}},
        stage2={
            "servers": 1,
            "buffer": 6,
            "service": {"kind": "exponential", "mean": 2.0},
            "patience": {"kind": "exponential", "mean": 10.0},
        },
        profit={"stage2_revenue": 1.0, "stage2_loss_cost": 1.0, "place_cost": 0.05},
    )
