import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from tandemq.cli.app import app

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


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Every test works in a folder of its own, which holds mm1.toml."""
    monkeypatch.chdir(tmp_path)
    Path("mm1.toml").write_text(MM1)
    return tmp_path


@pytest.fixture
def run():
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
def start():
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
