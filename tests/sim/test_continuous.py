"""Continuous batching, against traces worked out by hand and a plain walk through the steps."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import tandemq as tq
from tandemq_core.scenario.workload import Workload
from tandemq_core.support.errors import InputError, UnstableError, UnsupportedError
from tests.systems import assert_simulates, exponential, fixed, log_of, poisson

pytestmark = pytest.mark.filterwarnings("ignore:Stage 2 is overloaded")  # as short traces are
ENGINES = pytest.mark.parametrize("engine", ["simpy", "compiled"])
STEP = {"kind": "continuous", "base": 10, "per_token": 1, "per_context": 0.1}


def replay(times, prompts, outputs, tables=None, **stage2):
    frame = pd.DataFrame({"arrived": times, "prompt": prompts, "made": outputs})
    columns = {"column": "arrived", "size_column": "prompt", "output_column": "made"}
    return tq.Scenario(
        arrivals={"kind": "trace", "file": frame, "holds": "times", **columns},
        stage2={"servers": 1, "service": STEP} | stage2,
        **(tables or {}),
    )


def times_of(scenario, event, engine="compiled"):
    log = log_of(scenario, engine=engine, horizon=1e9)
    return log[log.event == event].sort_values("customer", kind="stable").time.tolist()


@dataclass(eq=False)
class Request:
    arrived: float
    prompt: int
    output: int
    held: int = 0
    made: int = 0
    first: float = math.nan
    last: float = math.nan
    was_evicted: bool = False

    def need(self):
        return self.prompt + self.made - self.held


def step_by_step(requests, servers, seats, budget, memory):
    """The rules as docs/scenarios.md words them, on a shared queue. Gives the tokens times time."""
    coming, queue, area = deque(requests), deque(), 0.0
    members, ends = [[] for _ in range(servers)], [math.inf] * servers
    while coming or min(ends) < math.inf:
        now = min(*ends, coming[0].arrived if coming else math.inf)
        while coming and coming[0].arrived == now:
            queue.append(coming.popleft())
        for at in [at for at in range(servers) if ends[at] == now]:
            for one in [one for one in members[at] if not one.need()]:
                one.made += 1
                one.first = now if one.made == 1 else one.first
                one.last = now
            members[at] = [one for one in members[at] if one.made < one.output]
            ends[at] = math.inf
        for at in sorted(range(servers), key=lambda at: not members[at]):
            own = members[at]
            if ends[at] < math.inf or not (own or queue):
                continue
            left, computing, has_evicted = budget, [], False
            for one in list(own):
                tokens = min(one.need(), left)
                while one in own and len(own) > 1 and sum(x.held for x in own) + tokens > memory:
                    queue.appendleft(own.pop())
                    queue[0].held, queue[0].was_evicted, has_evicted = 0, True, True
                if one in own and tokens:
                    one.held, left = one.held + tokens, left - tokens
                    computing.append(one)
            while queue and left and len(own) < seats and not has_evicted:
                if own and sum(x.held for x in own) + queue[0].need() > memory:
                    break
                own.append(one := queue.popleft())
                one.held = min(one.need(), left)
                left -= one.held
                computing.append(one)
            length = 10 + (budget - left) + 0.1 * sum(one.held for one in computing)
            ends[at] = now + length
            area += length * sum(one.held for one in own)
    return area


@ENGINES
def test_three_requests_worked_out_by_hand(engine):
    scenario = replay([0, 1, 2], [6, 3, 2], [3, 4, 2], max_group=2, max_size=4, memory=11)
    assert times_of(scenario, "first_output", engine) == pytest.approx([29.2, 42.2, 82.1])
    assert times_of(scenario, "done", engine) == pytest.approx([54, 95, 95])
    assert times_of(scenario, "evict", engine) == pytest.approx([42.2])
    limits = {"service_levels": {"ttft": 50, "tpot": 13}}
    found = tq.simulate(scenario.replace(limits), engine=engine, measures=["ttft_p50", "tpot_p99"])
    expected = {
        "ttft": (29.2 + 41.2 + 80.1) / 3,
        "tpot": (24.8 / 2 + 52.8 / 3 + 12.9) / 3,
        "ttft_p50": 41.2,
        "tpot_p99": 17.6,
        "p_evicted": 1 / 3,
        "p_good": 1 / 3,
        "stage2_wait": (0 + 13.4 + 66.4) / 3,
    }
    assert {name: found[name].value for name in expected} == pytest.approx(expected)


@ENGINES
@pytest.mark.parametrize(
    ("servers", "seats", "budget", "memory"),
    [(1, 4, 16, 90), (1, 50, 1000, 10**6), (3, 3, 24, 70), (2, 8, 5, 30)],
)
def test_runs_of_steps_give_what_single_steps_do(engine, servers, seats, budget, memory):
    rng = np.random.default_rng(1)
    times = np.append(np.append(0, rng.exponential(260 / servers, 150).cumsum()), 1e6)
    prompts, outputs = rng.integers(1, 30, 152), rng.integers(1, 40, 152)
    requests = [Request(*row) for row in zip(times, prompts, outputs, strict=True)]
    area = step_by_step(requests[:-1], servers, seats, budget, memory)
    step_by_step(requests[-1:], servers, seats, budget, memory)
    limits = {"servers": servers, "max_group": seats, "max_size": budget, "memory": memory}
    scenario = replay(times, prompts, outputs, **limits)
    assert times_of(scenario, "first_output", engine) == pytest.approx([r.first for r in requests])
    assert times_of(scenario, "done", engine) == pytest.approx([r.last for r in requests])
    found = tq.simulate(scenario, engine=engine)
    expected = {
        "memory_used": area / 1e6 / servers,
        "output_rate": outputs[:-1].sum() / 1e6,
        "p_evicted": np.mean([r.was_evicted for r in requests]),
        "tpot": np.mean([(r.last - r.first) / (r.output - 1) for r in requests if r.output > 1]),
    }
    assert {name: found[name].value for name in expected} == pytest.approx(expected)
    assert (expected["p_evicted"] > 0) == (memory < 1000)


def test_outputs_and_memory_go_to_the_bin_and_the_class_that_they_belong_to():
    classes = [{"name": "long", "share": 1}, {"name": "none", "share": 0}]
    step = {"kind": "continuous", "base": 1}
    scenario = replay([0, 30], [5, 1], [15, 1], {"classes": classes}, service=step)
    found = tq.simulate(scenario, bins=10)
    # Outputs come at 1, 2, ... 15, and 5, 6, ... 19 tokens are held on the way.
    rates = [span["measures"]["output_rate[long]"]["value"] for span in found.to_dict()["bins"][:3]]
    assert rates == pytest.approx([0.9, 0.6, 0])
    assert found["memory_used[long]"].value == pytest.approx(sum(range(5, 20)) / 30)
    assert found["memory_used[none]"].value == 0


def test_a_request_with_one_output_has_no_tpot_and_meets_any_limit_on_it():
    found = tq.simulate(replay([0, 100], [1, 1], [1, 1], {"service_levels": {"tpot": 0}}))
    assert (found["tpot"].value, found["p_good"].value) == (None, 1)


def test_one_seat_is_an_m_g_1_queue():
    """Outputs of ⌈Exp⌉ are geometric, so Pollaczek and Khinchine give the wait."""
    ends = 1 - math.exp(-1 / 4)
    mean, square = 1 / ends, (2 - ends) / ends**2
    wait = 0.1 * square / (2 * (1 - 0.1 * mean))
    stage2 = {"servers": 1, "max_group": 1, "service": {"kind": "continuous", "base": 1}}
    scenario = tq.Scenario(arrivals=poisson(0.1) | {"output": exponential(4)}, stage2=stage2)
    assert_simulates(scenario, {"ttft": wait + 1, "output_rate": 0.1 * mean}, customers=200_000)


@ENGINES
def test_a_server_off_shift_finishes_its_members_and_holds_up_no_other(engine):
    shifts = {"period": 1000, "steps": [[0, 2], [3, 1]]}
    step = {"kind": "continuous", "base": 1}
    scenario = replay([0, 0.5, 4.5], [1] * 3, [2, 50, 1], servers=shifts, service=step)
    assert times_of(scenario, "done", engine) == pytest.approx([2, 50.5, 5.5])


@ENGINES
def test_whoever_was_evicted_gives_up_no_more(engine):
    step = {"kind": "continuous", "base": 1}
    scenario = replay([0, 0, 1], [2, 2, 9], [9, 9, 1], service=step, memory=6, patience=fixed(3))
    assert times_of(scenario, "abandon", engine) == [4]
    assert times_of(scenario, "done", engine) == [9, 16]


def test_the_seats_do_not_depend_on_the_buffer():
    chat = tq.example("llm_chat").replace({"stage2.buffer": 10})
    assert chat.stage2.max_group == 256
    assert chat.replace({"stage2.max_group": None}).stage2.max_group is None
    assert tq.Scenario.from_dict(chat.to_dict()) == chat


@pytest.mark.parametrize(
    "changes",
    [{}, {"stage2.max_group": 8}, {"stage2.memory": 6000}, {"stage2.max_size": 64}],
    ids=str,
)
def test_a_backlog_is_cleared_at_a_rate_within_the_bounds_of_the_capacity(changes):
    chat = tq.example("llm_chat").replace(changes | {"stage2.buffer": 500, "arrivals.rate": 0.2})
    load = Workload.of(chat).loads[-1]
    found = tq.simulate(chat, warmup=1e6, horizon=1e6, replications=4, plain=True)
    assert load.error[0] < load.capacity / found["pickup_rate"].value < min(load.error[1], 1.4)


def test_an_overload_is_refused():
    with pytest.raises(UnstableError, match="Stage 2 is unstable"):
        tq.simulate(tq.example("llm_chat").replace({"arrivals.rate": "60/s"}))


def test_an_overloaded_replay_is_doubted():
    times = np.arange(50.0)
    crowded, calm = (replay(times * gap, [5] * 50, [5] * 50, max_group=2) for gap in (11, 97))
    assert "overloaded" in tq.simulate(crowded).doubts[0]
    assert not tq.simulate(calm).doubts


def test_the_solver_and_a_pickup_rule_refuse_it_and_groups_have_no_measures():
    chat = tq.example("llm_chat")
    with pytest.raises(UnsupportedError, match=r"stage2\.service"):
        tq.solve(chat)
    with pytest.raises(UnsupportedError, match="pickup rule"):
        tq.simulate(chat, pickup_rule=lambda now, waiting, free: 1, horizon=1000, warmup=0)
    with pytest.raises(InputError, match="not continuous"):
        tq.simulate(chat, measures=["group_size"])


@pytest.mark.parametrize(
    ("example", "changes", "words"),
    [
        ("llm_chat", {"stage2.max_wait": 5}, "stage2.max_wait has no meaning"),
        ("llm_chat", {"stage2.min_group": 2}, "stage2.min_group has no meaning"),
        ("llm_chat", {"profit.group_cost": 2}, "profit.group_cost has no meaning"),
        ("llm_chat", {"stage2.max_size": 0.5}, "must be a whole number"),
        ("llm_chat", {"stage2.service": {"kind": "continuous"}}, "steps of no time"),
        ("llm_serving", {"stage2.memory": 100}, "stage2.memory needs a stage2.service"),
        ("llm_serving", {"arrivals.output": fixed(3)}, "arrivals.output needs"),
        ("parcels", {"service_levels.ttft": 3}, "service_levels.ttft needs"),
    ],
)
def test_keys_without_a_meaning_are_refused(example, changes, words):
    with pytest.raises(InputError, match=words):
        tq.example(example).replace(changes)


def test_an_output_below_1_in_a_trace_is_named_by_its_row():
    with pytest.raises(InputError, match=r"row 2: '0' in column 'made' is not a number of"):
        replay([0, 1, 2], [1, 1, 1], [3, 0, 2])
