"""From a random system's log to a decision: nothing crashes, and no doubt is dropped on the way."""

import numpy as np
import pytest

import tandemq as tq
from tandemq.fitting.scenario import backtest
from tandemq.studies.data_error import in_search, in_studies, inputs, widening
from tandemq.studies.optimize import confirmation
from tests.fitting import journeys

pytestmark = [
    pytest.mark.filterwarnings("ignore::tandemq.DoubtWarning"),
    pytest.mark.usefixtures("quick_fits", "little_effort"),
]
RUN = {"horizon": 300, "warmup": 30, "replications": 5, "workers": 1}


@pytest.fixture
def little_effort(monkeypatch):
    """Short backtests, few resamples and short searches: the precision is not the subject."""
    monkeypatch.setattr(backtest, "CUSTOMERS", 30_000)
    for module in (inputs, in_studies):
        monkeypatch.setattr(module, "RESAMPLES", 8)
    for module in (widening, in_search):
        monkeypatch.setattr(module, "FEWER", 4, raising=False)
    monkeypatch.setattr(widening, "RESAMPLES", 8)
    monkeypatch.setattr(widening, "FEWEST", 4)
    monkeypatch.setattr(confirmation, "USUAL_REPLICATIONS", 40)


def random_law(rng, mean):
    kind = str(rng.choice(["exponential", "gamma", "lognormal", "deterministic"]))
    if kind == "deterministic":
        return {"kind": kind, "value": mean}
    if kind == "exponential":
        return {"kind": kind, "mean": mean}
    return {"kind": kind, "mean": mean, "cv": rng.uniform(0.3, 1.5)}


def random_stage(rng, group=1):
    """For one arrival in a unit of time."""
    servers = int(rng.integers(1, 4))
    work = servers * group * rng.uniform(0.4, 0.8)
    stage = {"servers": servers, "service": random_law(rng, work)}
    if rng.random() < 0.5:
        stage["patience"] = journeys.exponential(work * rng.uniform(1, 4))
    if rng.random() < 0.3:
        stage["buffer"] = group + int(rng.integers(1, 4))
    return stage


def random_system(rng, stages):
    tables = {"arrivals": {"kind": "poisson", "rate": 1}}
    if 1 in stages:
        tables["stage1"] = random_stage(rng)
    if 2 in stages:
        group = int(rng.integers(1, 5))
        limits = {"max_group": group, "min_group": int(rng.integers(1, group + 1))}
        if rng.random() < 0.3:
            limits["max_wait"] = rng.uniform(1, 4)
        tables["stage2"] = random_stage(rng, group) | limits
    if len(stages) == 2 and rng.random() < 0.5:
        tables["stage1"]["leave_probability"] = 0.2
    return tq.Scenario(**tables)


def decisions(scenario, by, data_error):
    """The results of simulate, optimize and compare; less any that is refused in plain words."""
    stage = scenario.stages[-1]
    key, servers = f"stage{stage}.servers", scenario.most_servers(stage)
    options = {**RUN, "data_error": data_error}
    goal = {"minimize": key, "subject_to": "time_in_system<=20"}
    calls = [
        lambda: tq.simulate(scenario, **options),
        lambda: tq.optimize(scenario, {key: [servers, servers + 1]}, by=by, **goal, **options),
        lambda: tq.compare(scenario, variant={key: servers + 1}, **options),
    ]
    for call in calls:
        try:
            yield call()
        except (tq.UnstableError, tq.NoAnswerError):  # a short log may fit an overloaded system
            continue


def play_round(seed, folder):
    """Returns whether the fit was doubted, and how many of the six results there were."""
    rng = np.random.default_rng(seed)
    system = random_system(rng, [(1,), (2,), (1, 2)][seed % 3])
    log = journeys.simulated(system, horizon=[25, 800][seed % 2], seed=seed)
    path = folder / f"{seed}.toml"
    fit = tq.fit_scenario(log, unit="min", into=path)
    scenario, by = tq.load(path), str(rng.choice(["auto", "simulation"]))
    results = [one for asked in (False, True) for one in decisions(scenario, by, asked)]
    for result in results:
        stored = result.to_dict()["doubts"]
        for doubt in fit.doubts:
            assert any(doubt in later for later in result.doubts), (seed, result.title, doubt)
            assert any(doubt in later for later in stored), (seed, result.title, doubt)
        assert ("DOUBT" in str(result)) == bool(result.doubts), (seed, result.title)
    return bool(fit.doubts), len(results)


def test_every_doubt_of_a_fit_reaches_every_later_result(tmp_path):
    rounds = [play_round(seed, tmp_path) for seed in range(12)]
    answered = {is_doubted for is_doubted, results in rounds if results == 6}
    assert answered == {False, True}
