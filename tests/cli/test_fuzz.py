"""Whatever is typed, a command ends with one of its own statuses, and never with a traceback."""

import json
import random
import re

import pytest

import tandemq as tq

pytestmark = pytest.mark.usefixtures("folder")

VALUES = [
    *("0", "1", "2", "7", "-1", "0.5", "1e-300", "1e-9", "1e9", "1e300", "1e999", "9" * 400),
    *("nan", "inf", "-inf", "true", "none", "", " ", "auto", "0,5", "10%", "1979-05-27", "é\0"),
    *("[]", "[1]", "[[0,1]]", "[[", "{}", "{a=1}", '"', '{kind="deterministic",value=0}'),
    *('{kind="pareto",mean=1,shape=1.01}', '{kind="trace",file="."}', '{kind="poisson",rate=3}'),
]


def keys_of(name):
    tables = tq.example(name).tables()
    return [f"{key}.{field}".lstrip(".") for key, table in tables for field, _ in table]


def check(result, words):
    assert result.exit_code in (0, 2, 3), words
    if result.exit_code == 2:
        assert result.stderr.strip() and not result.stdout, words
    elif result.stdout.startswith("{"):
        assert json.loads(result.stdout)["format"] == 1
    return result.exit_code


def test_any_setting_is_described_or_refused(run):
    rng, statuses = random.Random(1), set()
    keys = {name: [*keys_of(name), "", ".", "a[", "classes[9]"] for name in ("parcels", "lab")}
    for _ in range(250):
        name = rng.choice(list(keys))
        setting = f"{rng.choice(keys[name])}={rng.choice(VALUES)}"
        words = [name, "--set", setting, "--format", rng.choice(["table", "json", "csv"])]
        statuses.add(check(run("describe", *words, status=None), words))
    assert statuses == {0, 2}


SHORT_RUN = {"replications": "3", "horizon": "40", "warmup": "0", "time-limit": "0.1"}


def simulate(run, options):
    """A short run, in which these options replace the usual ones: a repeated flag is refused."""
    words = [word for name, value in (SHORT_RUN | options).items() for word in (f"--{name}", value)]
    result = run("simulate mm1.toml", *words, status=None)
    assert "takes one value" not in result.stderr, words
    check(result, words)
    return result


def test_any_run_option_is_obeyed_or_refused(run):
    rng, statuses = random.Random(2), set()
    names = "engine seed replications horizon warmup precision measure confidence workers bins"
    for _ in range(150):
        options = {"format": rng.choice(["table", "json", "csv"])}
        for name in rng.sample(names.split(), rng.choice([1, 1, 2])):
            options[name] = rng.choice(VALUES[: rng.choice([12, len(VALUES)])])
        statuses.add(simulate(run, options).exit_code)
    assert statuses >= {0, 2}


@pytest.mark.parametrize("name", ["replications", "horizon", "warmup"])
def test_every_value_reaches_the_check_of_a_runs_length(run, name):
    results = {value: simulate(run, {name: value, "format": "json"}) for value in VALUES}
    assert json.loads(results["7"].stdout)["run"][name] == 7
    for value in "-1", "1e999", "9" * 400, "nan", "true", "":
        assert results[value].exit_code == 2
        assert f"--{name}" in results[value].stderr
    assert re.search(f"--{name} is .*must be", results["-1"].stderr)
