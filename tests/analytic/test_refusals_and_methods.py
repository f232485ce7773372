"""What the solver refuses, how it changes method, and what it reports."""

import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import analytic
from analytic import stationary
from analytic.control import strategy, truncation
from analytic.control.convergence import converged
from analytic.linalg import anderson
from analytic.methods import iterative
from analytic.methods.direct import truncated_solve
from tandemq_core.scenario.measures import measures_of
from tandemq_core.support import limits
from tandemq_core.support.errors import (
    InputError,
    NoAnswerError,
    TooLargeError,
    UnstableError,
    UnsupportedError,
)
from tandemq_core.support.progress import listening
from tests.systems import (
    PARCELS,
    SMALL,
    assert_agrees,
    at_rate,
    first_stage,
    poisson,
)

FIXED = {"kind": "deterministic", "value": 2}
ALTERNATING = {"kind": "map", "D0": [[-1, 0], [0, -3]], "D1": [[0, 1], [3, 0]]}


@pytest.fixture(scope="module")
def small():
    return analytic.solve(SMALL, "direct").measures


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("arrivals", {"kind": "renewal", "gaps": FIXED}),
        ("stage1.service", FIXED),
        ("stage1.patience", {"kind": "erlang", "phases": 2, "mean": 1}),
        ("stage1.patience", FIXED),
        ("stage1.servers", {"period": 10, "steps": [[0, 1], [5, 2]]}),
        ("stage2.service", {"kind": "slowest", "each": FIXED}),
        ("stage2.patience", FIXED),
        ("stage2.max_wait", 3),
        ("stage2.turnaround", FIXED),
        ("stage2.delivery", "in_turn"),
        ("stage2.arrivals", {"kind": "renewal", "gaps": FIXED}),
    ],
)
def test_what_is_not_markovian_is_refused_by_its_key(key, value):
    scenario = SMALL.replace({key: value})
    assert analytic.stationary_obstacles(scenario) == [key]
    with pytest.raises(UnsupportedError, match=rf"cannot handle {key}\..*simulate"):
        stationary.solve(scenario)


def test_a_key_that_no_module_claims_is_refused(monkeypatch):
    monkeypatch.setattr("analytic.model.extensions.blocking.CLAIMS", {})
    assert analytic.obstacles(SMALL.replace({"stage2.when_full": "block"})) == ["stage2.when_full"]


def test_a_large_solve_gives_the_same_bits_on_one_core_and_on_two(monkeypatch):
    whole = analytic.solve(SMALL).measures
    monkeypatch.setattr("analytic.linalg.halves.LARGE", 0)
    one, two = (analytic.solve(SMALL, threads=threads) for threads in (1, 2))
    assert one.measures == two.measures
    assert_agrees(two, whole)


def test_a_steady_state_that_depends_on_the_first_phase_is_refused():
    pairs = {"stage2.buffer": 2, "stage2.min_group": 2, "stage2.loss_probability": 0}
    scenario = first_stage(ALTERNATING, 3, 1).replace(pairs | {"stage1.leave_probability": 0})
    with pytest.raises(UnsupportedError, match="first arrival phase"):
        analytic.solve(scenario.replace({"stage2.service": at_rate(5)}))


def test_groups_that_seldom_fall_out_of_step_with_the_phases_are_not_left_to_the_iteration():
    changes = {"stage2.buffer": 12, "stage2.min_group": 2, "stage2.max_group": 2}
    changes |= {"stage1.leave_probability": 0, "stage2.service": at_rate(20)}
    solution = analytic.solve(first_stage(ALTERNATING, 30, 1, 0.1).replace(changes))
    assert solution.method == "direct"
    assert "in step" in solution.notes[0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"stage2.servers": 1000}, r"\d{3},\d{3},\d{3} states.*stage2.servers = 1000"),
        ({"stage2.servers": 100_000, "stage2.service": {"kind": "erlang", "phases": 99, "mean": 3}},
         r"1e\d+ states.*99 phases"),
        ({"stage2.buffer": 10**6, "stage2.max_group": 10**5,
          "stage2.service": {"kind": "slowest", "each": at_rate(1)}}, "100,000 phases"),
        ({"arrivals.rate": 3, "stage1.patience": at_rate(1e-40)}, "Queue 1 is too long"),
    ],
)  # fmt: skip
def test_a_model_too_large_is_refused_before_it_is_allocated(changes, words):
    scenario = PARCELS.replace(changes)
    analytic.solve(SMALL)  # compiling is not the subject
    tracemalloc.start()
    with pytest.raises(TooLargeError, match=words):
        analytic.solve(scenario)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


def test_size_says_why_a_solve_would_be_refused():
    assert analytic.size(PARCELS).refusal is None
    huge = analytic.size(PARCELS.replace({"stage2.servers": 1000}))
    assert f"{huge.states:,} states" in huge.refusal
    assert "unstable" in analytic.size(first_stage(poisson(3), 2, 1)).refusal


def test_plain_overload_is_unstable_however_large_stage2_is():
    changes = {"stage1.patience": None, "stage2.servers": 1000}
    analytic.require_stable(PARCELS.replace(changes))
    with pytest.raises(UnstableError):
        analytic.require_stable(PARCELS.replace(changes | {"arrivals.rate": 2.1}))
    with pytest.raises(TooLargeError):
        analytic.require_stable(PARCELS.replace(changes | {"arrivals.rate": 1.99}))


def test_rates_too_far_apart_for_any_iteration_are_only_eliminated():
    scenario = SMALL.replace({"stage2.service": at_rate(1e-30)})
    assert_agrees(analytic.solve(scenario), {"stage2_busy": 2, "group_rate": 2e-30}, abs=0)
    with pytest.raises(NoAnswerError, match="times slower"):
        analytic.solve(scenario, "iterative")


def test_a_model_is_refused_when_free_memory_is_short(monkeypatch):
    monkeypatch.setattr("analytic.linalg.room.free_memory", lambda: 3e8)
    with pytest.raises(TooLargeError, match=r"GB of memory, and 0.3 GB is free"):
        analytic.solve(PARCELS.replace({"stage2.servers": 120}))


def test_a_wait_too_long_to_follow_is_refused_by_its_key(monkeypatch):
    monkeypatch.setattr(limits, "SOLVER_WORK", 1e9)
    with pytest.raises(TooLargeError, match=r"service_levels\.stage2_wait"):
        analytic.solve(SMALL.replace({"service_levels.stage2_wait": 1000}))


def test_given_for_ever_all_who_do_not_give_up_are_served():
    found = analytic.solve(
        SMALL.replace({"service_levels": {"stage1_wait": 1e9, "stage2_wait": 1e9}})
    )
    gave_up = 0.02 * found.measures["stage1_wait"], found.measures["p_abandon_2_accepted"]
    assert_agrees(found, {"p_served_1_within": 1 - gave_up[0], "p_picked_within": 1 - gave_up[1]})


@pytest.mark.parametrize("changes", [{}, {"stage2.servers": 12, "stage2.buffer": 60}])
def test_size_foretells_the_states_and_the_memory(changes):
    scenario = PARCELS.replace(changes)
    size = analytic.size(scenario)
    analytic.solve(scenario)
    tracemalloc.start()
    solution = analytic.solve(scenario)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert size.states == solution.states
    assert 0.5 * size.memory < peak < 1.2 * size.memory


def test_a_level_of_the_example_has_the_papers_number_of_states():
    for low, states in (1, 402), (4, 492), (30, 1272):
        changes = {"stage2.min_group": low, "stage2.max_group": 30, "stage2.service.up_to": 31}
        assert len(analytic.chain(PARCELS.replace(changes), levels=1).states) == 2 * states
    assert analytic.chain(PARCELS, levels=80).generator.shape == (39_852, 39_852)


def test_an_iteration_that_stalls_gives_way_to_elimination_or_to_an_error(monkeypatch, small):
    monkeypatch.setattr(anderson, "MOST_STEPS", 2)
    solution = analytic.solve(SMALL)
    assert solution.method == "direct"
    assert solution.notes == ("Turned to the direct method, because the iteration stalled.",)
    assert_agrees(solution, small)
    with pytest.raises(NoAnswerError, match="stalled"):
        analytic.solve(SMALL, "iterative")
    monkeypatch.setattr(
        strategy, "truncated_solve", lambda *args: truncated_solve(*args)._replace(work=1e99)
    )
    with pytest.raises(NoAnswerError, match=r"stalled\. The chain is too large"):
        analytic.solve(SMALL)


def test_a_wrong_distribution_fails_the_checks(monkeypatch):
    def spoilt(*args):
        answer = converged(*args)
        answer.steady.pi[:100] *= 1.001
        return answer

    def miscounted(*args):
        answer = converged(*args)
        lost = answer.means.totals.selecting(("gave up 1",))
        return replace(answer, totals=answer.totals + 1e-7 * lost)

    for fault, words in (spoilt, "residual"), (miscounted, "two ways to p_loss"):
        monkeypatch.setattr(strategy, "converged", fault)
        with pytest.raises(NoAnswerError, match=words):
            analytic.solve(SMALL.replace({"stage1.buffer": 5}))


@pytest.mark.parametrize("method", ["iterative", "direct"])
def test_a_truncation_that_was_guessed_too_close_is_widened(monkeypatch, method):
    scenario = SMALL.replace({"arrivals": poisson(4), "stage1.patience": at_rate(0.01)})
    expected = analytic.solve(scenario, "direct").measures
    monkeypatch.setattr(truncation, "TRUNCATED_MASS", 0.01)
    monkeypatch.setattr(truncation, "TRUNCATED_SHARE_OF_RARE", 1e99)
    assert_agrees(analytic.solve(scenario, method), expected)


def test_a_marginal_chain_too_wide_to_eliminate_is_aggregated_to_the_same_answer(monkeypatch):
    scenario = PARCELS.replace({"stage2.servers": 8, "stage2.min_group": 9})
    expected = analytic.solve(scenario).measures
    monkeypatch.setattr(iterative, "MARGINAL_WORK", 0)
    assert_agrees(analytic.solve(scenario), expected)


def test_patient_levels_too_large_for_dense_blocks_are_truncated():
    scenario = PARCELS.replace({"stage1.patience": None, "stage2.servers": 12})
    solution = analytic.solve(scenario)
    assert solution.method == "iterative"
    almost = analytic.solve(scenario.replace({"stage1.patience": at_rate(1e-14)}))
    assert_agrees(solution, almost.measures)


def test_the_example_needs_few_cycles(monkeypatch):
    cycles, improve = [], iterative.Cycle.improve
    monkeypatch.setattr(iterative.Cycle, "improve", lambda *args: cycles.append(improve(*args)))
    analytic.solve(PARCELS)
    assert 5 < len(cycles) < 25


def test_solves_on_several_threads_give_what_one_gives():
    scenarios = [SMALL.replace({"stage2.min_group": low}) for low in range(1, 7)]
    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(lambda one: analytic.solve(one, threads=1), scenarios))
    for scenario, solution in zip(scenarios, together, strict=True):
        assert_agrees(solution, analytic.solve(scenario).measures, rel=1e-13)


@pytest.mark.parametrize("method", ["iterative", "direct"])
def test_a_long_solve_reports_progress_and_can_be_interrupted(method, small):
    def interrupt(task, done, total):
        if done:
            raise KeyboardInterrupt

    with listening(interrupt), pytest.raises(KeyboardInterrupt):
        analytic.solve(PARCELS.replace({"stage2.servers": 7 if method == "direct" else 30}), method)
    assert_agrees(analytic.solve(SMALL, method), small)


def test_a_solution_has_the_scenarios_measures_in_order_and_survives_pickling():
    scenario = SMALL.replace({"stage1.buffer": 3, "service_levels.stage1_wait": 1})
    solution = pickle.loads(pickle.dumps(analytic.solve(scenario, distributions=True)))
    names = [measure.name for measure in measures_of(scenario)]
    assert list(solution.measures) == [name for name in names if name != "time_to_done"]
    assert all(type(value) is float for value in solution.measures.values())
    sizes = solution.distributions["group_size"]
    assert sizes @ np.arange(7) == pytest.approx(solution.measures["group_size"])


def test_an_unknown_method_or_a_senseless_truncation_is_refused():
    with pytest.raises(InputError, match="auto, iterative, direct"):
        analytic.solve(SMALL, "fast")
    with pytest.raises(InputError, match="levels is 0"):
        analytic.chain(SMALL, levels=0)


def test_service_levels_are_the_same_from_a_geometric_tail_and_from_a_truncation():
    changes = {"stage1.patience": None, "arrivals": poisson(1.8)}
    scenario = SMALL.replace(changes | {"service_levels": {"stage1_wait": 3, "stage2_wait": 4}})
    tail = analytic.solve(scenario)
    assert tail.method == "matrix-geometric"
    assert tail.measures["stage1_waiting"] > 20
    assert_agrees(tail, analytic.solve(scenario, "iterative").measures)


def test_the_capacity_is_the_same_when_stage2_is_too_wide_to_eliminate(monkeypatch):
    changes = {"stage1.patience": None, "stage2.loss_probability": 0, "stage2.servers": 9}
    scenario = PARCELS.replace(changes)
    eliminated = analytic.stability(scenario).capacity
    monkeypatch.setattr(strategy, "QUICK_WORK", 0)
    monkeypatch.setattr(iterative, "MARGINAL_WORK", 0)
    assert analytic.stability(scenario).capacity == pytest.approx(eliminated, rel=1e-11)
    assert eliminated < 1.95  # returns matter
