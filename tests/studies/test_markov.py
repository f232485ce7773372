"""The nearest Markov model keeps the means, and says what it changed."""

import pytest

import analytic
from tandemq.studies.compare.markov import nearest_markov
from tests.systems import fixed


def keys(changes):
    return {change.key for change in changes}


def test_a_markov_model_is_its_own_nearest(parcels):
    assert nearest_markov(parcels) == (parcels, [])


def test_in_a_chain_too_large_every_extension_is_averaged_or_listed_as_dropped(small, monkeypatch):
    monkeypatch.setattr("tandemq.studies.compare.markov.QUICK_STATES", 0)
    failures = {"uptime": fixed(100), "repair": fixed(1)}
    profile = {"kind": "profile", "period": 10, "steps": [[0, 1], [5, 3]], "batch": [0.5, 0.5]}
    real = small.replace(
        {
            "arrivals": profile,
            "stage1.servers": {"period": 10, "steps": [[0, 4], [5, 8]]},
            "stage1.buffer": 3,
            "stage1.retrial": {"delay": fixed(1)},
            "stage1.failures": failures,
            "stage1.patience": fixed(4),
            "stage2.arrivals": {"kind": "renewal", "gaps": fixed(4)},
            "stage2.max_wait": 5,
            "stage2.when_full": "block",
            "classes": [
                {"name": "a", "share": 0.25, "stage1": {"service": fixed(5)}},
                {"name": "b", "share": 0.75, "stage1": {"leave_probability": 0.4}},
            ],
            "environment": {
                "generator": [[-1, 1], [1, -1]],
                "states": [{"arrival_factor": 3, "stage2_speed": 3}, {}],
            },
        }
    )
    markov, changes = nearest_markov(real)
    assert analytic.stationary_obstacles(markov) == []
    assert markov.arrivals.mean_rate == pytest.approx(2 * 1.5 * 2)
    assert markov.stage2.arrivals.mean_rate == pytest.approx(2 / 4)
    assert (markov.stage1.servers, markov.stage1.buffer) == (6, 3)
    assert markov.stage1.service.expectation == pytest.approx(0.25 * 5 + 0.75 * 1)
    assert markov.stage1.patience.expectation == 4
    assert markov.stage1.leave_probability == pytest.approx(0.3)
    assert markov.stage2.group_law.mean_of(3) == pytest.approx(2 / 2)
    assert all(key.startswith(tuple(keys(changes))) for key in analytic.stationary_obstacles(real))
    assert "stage2.patience" not in keys(changes)


@pytest.mark.parametrize(
    "shape", [{"kind": "lognormal", "mean": 1, "cv": 0.5}, {"kind": "exponential", "mean": 1}]
)
def test_group_times_keep_their_mean_for_each_size_in_a_few_shared_phases(parcels, shape):
    law = {"kind": "scaled", "first": 25, "per_extra": 6, "shape": shape}
    markov, changes = nearest_markov(parcels.replace({"stage2.service": law}))
    made, sizes = markov.stage2.group_law, markov.stage2.sizes
    assert [made.mean_of(r) for r in sizes] == pytest.approx([25 + 6 * (r - 1) for r in sizes])
    assert made.phase_count(sizes) <= 4 and keys(changes) == {"stage2.service"}


def test_classes_too_many_to_hold_in_order_go_before_any_other_extension(parcels):
    fast = {"name": "a", "share": 0.5, "stage1": {"service": {"kind": "exponential", "mean": 3}}}
    more = {"classes": [fast, {"name": "b", "share": 0.5}], "stage2.when_full": "block"}
    markov, changes = nearest_markov(parcels.replace(more))
    assert keys(changes) == {"classes", "stage1.service"}
    assert markov.stage1.service.expectation == pytest.approx(4)


def test_all_that_the_solver_can_take_is_kept(small):
    kept = {"arrivals.batch": [0, 1], "stage2.when_full": "block", "stage1.balking": [0.5]}
    failures = {"uptime": fixed(100), "repair": {"kind": "exponential", "mean": 2}}
    real = small.replace(kept | {"stage2.failures": failures, "stage2.max_wait": 3})
    markov, changes = nearest_markov(real)
    assert keys(changes) == {"stage2.failures.uptime", "stage2.max_wait"}
    assert markov.stage2.failures.uptime.exponential_rate() == pytest.approx(0.01)
    assert set(markov.extensions()) >= {*kept, "stage2.failures"}
    assert analytic.stationary_obstacles(markov) == []
