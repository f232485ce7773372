"""`fit steps`, on benchmarks from a plain walk through the steps, and on real ones."""

import json

import numpy as np
import pandas as pd
import pytest

import tandemq as tq
from tandemq.fitting.steps.estimation import Problem
from tandemq.studies.data_error.inputs import Inputs
from tandemq_core.logs import LogOptions
from tandemq_core.logs.benchmarks import read_benchmark
from tandemq_core.support.errors import InputError
from tests.sim.test_continuous import Request, step_by_step

pytestmark = pytest.mark.filterwarnings("ignore::tandemq.DoubtWarning")
TRUE, DELAY = {"base": 10, "per_token": 1, "per_context": 0.1}, 7
SERVER = """# mine
time_unit = "ms"

[arrivals]
kind = "poisson"
rate = "1/s"  # as it was
output = { kind = "deterministic", value = 5 }

[stage2]
servers = 1
max_group = 8
max_size = 64
"""


def served(times, prompts, outputs):
    requests = [Request(*row) for row in zip(times, prompts, outputs, strict=True)]
    step_by_step(requests, 1, 8, 64, np.inf)
    return pd.DataFrame(
        {
            "arrived_ms": times,
            "prompt_tokens": prompts,
            "output_tokens": outputs,
            "first_token_ms": [one.first + DELAY for one in requests],
            "done_ms": [one.last + DELAY for one in requests],
        }
    )


def requests(count=60):
    rng = np.random.default_rng(1)
    times = rng.exponential(500, count).cumsum()
    return served(times, rng.integers(1, 150, count), rng.integers(1, 30, count))


def means(log):
    tpot = (log.done_ms - log.first_token_ms) / (log.output_tokens - 1)
    return (log.first_token_ms - log.arrived_ms).mean(), tpot.mean()


def vllm_result(log, **more):
    ttft, tpot = means(log)
    totals = {"total_input_tokens": log.prompt_tokens, "total_output_tokens": log.output_tokens}
    return {
        "num_prompts": len(log),
        "completed": len(log),
        "request_rate": "inf",
        "burstiness": 1.0,
        "max_concurrency": None,
        **{key: int(tokens.sum()) for key, tokens in totals.items()},
        "mean_ttft_ms": ttft,
        "mean_tpot_ms": tpot,
    } | more


@pytest.fixture
def server(tmp_path):
    (path := tmp_path / "server.toml").write_text(SERVER)
    return path


def assert_recovers(fit, rel):
    assert {name: fit.fitted[name] for name in TRUE} == pytest.approx(TRUE, rel=rel)


def test_requests_give_back_the_coefficients_and_the_delay_and_the_file_runs(server):
    log = requests()
    log.loc[5, "first_token_ms"] = -3.0
    fit = tq.fit_steps(log, into=server)
    assert_recovers(fit, 0.03)
    assert fit.delay == pytest.approx(DELAY, abs=1)
    assert not fit.doubts
    assert any("Impossible times" in note and "row 6" in note for note in fit.notes)
    assert fit.backtest[0].held_out and abs(fit.backtest[0].measures["tpot"].miss) < 0.02
    assert "The coefficients" in repr(fit) and json.loads(fit.to_json())["unpinned"] == []

    assert 'rate = "1/s"  # as it was' in server.read_text()
    scenario = tq.load(server)
    assert (scenario.stage1.servers, scenario.stage1.service.value) == (1000, fit.delay)
    variants = Inputs({"": scenario}, 1).resampled("")
    for name in TRUE:  # Student's t on ten blocks is a little wider than a normal
        spread = np.std([getattr(one.stage2.service, name) for one in variants])
        assert 1 < spread / fit.errors[name] < 1.3


def test_loads_give_back_the_coefficients_and_an_impossible_row_is_named(server):
    rng, rows = np.random.default_rng(2), []
    for rate, prompt, output in (0.5, 10, 4), (8, 10, 10), (1, 100, 20), (3, 100, 4):
        lengths = (rng.uniform(0.5 * mean, 1.5 * mean, 600).round() for mean in (prompt, output))
        log = served(np.arange(600) * 1000 / rate, *(each.astype(int) for each in lengths))
        rows.append((rate, log.prompt_tokens.mean(), log.output_tokens.mean(), *means(log)))
    names = "requests_per_s", "prompt_tokens", "output_tokens", "ttft_ms", "tpot_ms"
    fit = tq.fit_steps(
        pd.DataFrame([*rows, (9, 9, 9, -1e8, 9)], columns=names), even=True, into=server
    )
    assert_recovers(fit, 0.1)
    assert any("negative were left out: row 5" in note for note in fit.notes)
    assert len(fit.figures()) == 1


def test_one_load_pins_nothing_down_and_a_stage_1_of_ones_own_is_kept(server):
    own = '[stage1]\nservers = 2\nservice = { kind = "exponential", mean = 3 }\n'
    server.write_text(SERVER + own)
    load = {
        "rps": [1],
        "Input tokens": [20],
        "Output tokens": [5],
        "TTFT (ms)": [45],
        "tpot_ms": [13],
    }
    fit = tq.fit_steps(load, even=True, into=server)
    assert {"base", "per_context"} <= set(fit.unpinned)
    assert tq.load(server).stage1.servers == 2
    assert "cannot pin down base" in tq.load(server).doubted_fits()[0].doubts[0]


def test_vllms_results_are_read_run_by_run_and_request_by_request(tmp_path):
    log = requests(20)
    gaps = (log.done_ms - log.first_token_ms) / 1000
    lists = {
        "input_lens": log.prompt_tokens.tolist(),
        "output_lens": [0, *log.output_tokens.tolist()[1:]],  # the first failed
        "ttfts": ((log.first_token_ms - log.arrived_ms) / 1000).tolist(),
        "itls": [[gap / 2, gap / 2] for gap in gaps],
        "start_times": (5e5 + log.arrived_ms / 1000).tolist(),
    }
    detailed, appended = tmp_path / "a.json", tmp_path / "b.json"
    detailed.write_text(json.dumps(vllm_result(log, **lists, completed=19), indent=2), "utf-16")
    runs = vllm_result(log, request_rate=2.0, burstiness=0.5), vllm_result(log, completed=0)
    appended.write_text("\n".join(map(json.dumps, runs)))
    found = read_benchmark([detailed, appended], LogOptions())
    each, load = found.runs_in("ms")
    assert (each.ttft.mean(), np.nanmean(each.tpot)) == pytest.approx(means(log[1:]))
    assert (load.rate, load.burstiness, load.requests) == (0.002, 0.5, 20)
    assert (load.ttft, load.tpot) == pytest.approx(means(log))
    assert "failed" in found.notes[0] and "completed 0" in found.notes[1]


def test_a_client_with_one_request_under_way_sees_no_queue(tmp_path):
    log = served(np.arange(4) * 1e4, [20] * 4, [3] * 4)
    lists = {"input_lens": [20] * 4, "output_lens": [3] * 4}
    (path := tmp_path / "a.json").write_text(
        json.dumps(vllm_result(log, max_concurrency=1, **lists))
    )
    problem = Problem(read_benchmark(path, LogOptions()).runs_in("ms"), {}, False, 0)
    model = problem.latencies(np.array([*TRUE.values(), DELAY]))
    assert model.ravel() == pytest.approx([7 + 10 + 20 + 2, 10 + 1 + 2.15])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("prompt_tokens,output_tokens\n1,2\n3,4\n", "no column for the times"),
        ("arrived_s,prompt_tokens,output_tokens\n0,1,2\n", "times of the first tokens"),
        ("rps,prompt_tokens,output_tokens,ttft,tpot\n1,1,2,3,4\n", "'ttft' tells no unit"),
        ("rps,prompt_tokens,output_tokens,ttft_s,tpot_s\n1,x,2,3,4\n", "line 2: 'x' in column"),
        ("rps,prompt_tokens,output_tokens,ttft_s,tpot_s\n1,1,0,3,4\n", "no run .* output below 1"),
        ('{"total_input_tokens": 5, "completed": 1', "not valid JSON"),
        ('{"total_input_tokens": 5, "completed": 1}', "no number for request_rate"),
    ],
)
def test_a_file_that_cannot_be_fitted_gets_a_clear_error(tmp_path, server, text, words):
    (path := tmp_path / "benchmark.txt").write_text(text)
    with pytest.raises(InputError, match=words):
        tq.fit_steps(path, into=server)
    assert server.read_text() == SERVER


@pytest.mark.parametrize(
    ("name", "limits"),
    [
        ("4090", {"stage2.memory": 41408}),
        ("pro6000", {"stage2.max_group": 128, "stage2.memory": None}),
    ],
)
def test_the_first_half_of_a_real_run_foretells_the_second(real_logs, name, limits):
    scenario = tq.example("llm_chat").replace({"stage2.max_size": 2048} | limits)
    fit = tq.fit_steps(real_logs / f"vllm_requests_{name}.csv", scenario=scenario)
    assert [abs(pair.miss) < 0.05 for pair in fit.backtest[0].measures.values()] == [True, True]
    assert "base" in fit.unpinned


@pytest.mark.thorough
def test_real_loads_foretell_those_of_other_lengths(real_logs):
    scenario = tq.example("llm_chat").replace({"stage2.memory": None})
    fit = tq.fit_steps(real_logs / "vllm_loads_to_fit.csv", even=True, scenario=scenario)
    others = read_benchmark(real_logs / "vllm_loads_to_foretell.csv", LogOptions()).runs_in("ms")
    problem = Problem(others, fit.limits, True, 1)
    model = problem.latencies(np.array([*(fit.fitted[name] for name in TRUE), fit.delay]))
    assert (np.median(np.abs(model / problem.measured - 1), axis=1) <= [0.12, 0.06]).all()
