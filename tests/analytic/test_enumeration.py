"""Random small scenarios against a chain that is enumerated state by state."""

from functools import cache

import numpy as np
import pytest

import analytic
from tests.analytic.paper_model import random_system
from tests.systems import assert_agrees


def seeds(unbounded):
    """Forty seeds. The plain solver is slow on a stage 1 with no bound, so only the first
    `unbounded` seeds may give one in a usual run, and the rest are marked thorough.
    """
    return [
        seed
        if seed < unbounded or random_system(seed).places is not None
        else pytest.param(seed, marks=pytest.mark.thorough)
        for seed in range(40)
    ]


@cache
def enumerated(seed):
    system = random_system(seed)
    plain = system.solved()
    return system, plain, system.measures(plain)


@pytest.mark.parametrize("method", analytic.METHODS)
@pytest.mark.parametrize("seed", seeds(unbounded=6))
def test_every_measure_matches_the_enumerated_chain_within_its_stated_error(seed, method):
    system, _, expected = enumerated(seed)
    solution = analytic.solve(system.scenario(), method)
    assert solution.measures.keys() == expected.keys()
    assert_agrees(solution, expected)
    for name, value in expected.items():
        if value is not None:  # the plain solver has rounding and a cut of its own
            assert (
                abs(solution.measures[name] - value)
                <= solution.estimates[name].error + 2e-12 * value + 1e-14
            )


@pytest.mark.parametrize("seed", seeds(unbounded=6))
def test_distributions_match_the_enumerated_chain(seed):
    system, plain, _ = enumerated(seed)
    found = analytic.solve(system.scenario(), distributions=True, extras=False).distributions
    expected = plain.distributions()
    assert found.keys() == expected.keys()
    for name, chances in found.items():
        padded = np.append(chances, np.zeros(60))
        assert padded == pytest.approx([expected[name][k] for k in range(len(padded))], abs=1e-9)


@pytest.mark.parametrize("seed", seeds(unbounded=0))
def test_service_levels_match_a_customer_followed_through_the_enumerated_chain(seed):
    system, plain, _ = enumerated(seed)
    limits = {
        "stage1_wait": [0.0, 0.3, 2.0][seed % 3],
        "stage2_wait": [1.0, 0.0, 2.5, 0.2][seed % 4],
    }
    expected = {
        "p_served_1_within": plain.started_within(0, 0, limits["stage1_wait"]),
        "p_picked_within": plain.started_within(1, 0, limits["stage2_wait"]),
    }
    scenario = system.scenario(service_levels=limits | {"time_in_system": 1})
    solution = analytic.solve(scenario, extras=False)
    assert_agrees(solution, expected)
    assert "p_done_within" not in solution.measures


@pytest.mark.parametrize("seed", range(12))
def test_the_chain_gives_each_state_the_probability_that_enumeration_gives(seed):
    system, plain, _ = enumerated(seed)
    chain = analytic.chain(system.scenario(), levels=system.top + system.servers1)
    columns = [name for name in chain.states if name.startswith("busy_in_phase")]
    expected = {}
    for s, p in plain.x.items():
        first, second = s.stages
        at_stage_1 = len(first.queue) + sum(bool(server.job) for server in first.servers)
        phases = [f"busy_in_phase_{server.job[1] + 1}" for server in second.servers if server.job]
        key = (
            at_stage_1,
            len(second.queue),
            len(phases),
            *map(phases.count, columns),
            s.phases[0] + 1,
        )
        expected[key] = expected.get(key, 0) + p
    wanted = [expected.get(row, 0) for row in chain.states.itertuples(index=False, name=None)]
    assert sum(wanted) == pytest.approx(1)
    assert chain.probabilities == pytest.approx(wanted, abs=1e-9)
    assert np.abs(wanted @ chain.generator).max() < 1e-12
