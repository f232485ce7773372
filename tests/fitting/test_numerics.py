"""The compiled pieces, against SciPy's matrix exponential and against closed forms."""

import numpy as np
import pytest
from scipy.linalg import expm, expm_frechet
from threadpoolctl import threadpool_info, threadpool_limits

from tandemq import fit_arrivals
from tandemq.fitting import em
from tandemq.fitting.arrivals import markovian, traffic
from tandemq.fitting.exponentials import TimeGrid
from tandemq_core.support.progress import listening

D0 = np.array([[-8.0, 1, 2], [0, -6, 4], [3, 0, -3]])
D1 = np.array([[4.0, 1, 0], [0, 2, 0], [0, 0, 0]])


def test_the_grid_holds_each_time_to_a_part_in_a_hundred_in_few_nodes(rng):
    times = rng.lognormal(0, 2, 200_000)
    grid, nodes = TimeGrid.through(times)
    assert np.abs(grid.times[nodes] / times - 1).max() < 0.012
    assert len(grid.times) < 2000


def test_exponentials_and_their_gradient_are_scipys(rng):
    grid, _ = TimeGrid.through(rng.exponential(size=20))
    table = grid.exponentials(D0)
    assert table == pytest.approx(np.array([expm(D0 * t) for t in grid.times]), rel=1e-9)
    weights = rng.random(table.shape)
    pairs = zip(grid.times, weights, strict=True)
    expected = sum(t * expm_frechet(D0.T * t, weight, compute_expm=False) for t, weight in pairs)
    assert grid.gradient(D0, table, weights) == pytest.approx(expected, rel=1e-8)


def test_the_log_likelihood_is_the_plain_product(rng):
    gaps = rng.exponential(0.5, 60)
    after_arrival = np.linalg.matrix_power(np.linalg.solve(-D0, D1), 500)[0]
    product = np.linalg.multi_dot([expm(D0 * gap) @ D1 for gap in gaps])
    expected = np.log((after_arrival @ product).sum())
    assert markovian.Process(D0, D1).log_likelihood(gaps) == pytest.approx(expected, abs=1e-9)


def test_a_very_long_gap_does_not_underflow():
    erlang = markovian.Process(np.array([[-1.0, 1], [0, -1]]), np.array([[0.0, 0], [1, 0]]))
    assert erlang.log_likelihood(np.array([5000.0])) == pytest.approx(np.log(5000) - 5000)


def test_the_dispersion_of_an_mmpp_is_its_closed_form():
    fast, slow, down, up = 5.0, 1.0, 0.3, 0.1
    rate, switching = (fast * up + slow * down) / (down + up), down + up
    windows = np.array([0.1, 3, 500])
    excess = 2 * down * up * (fast - slow) ** 2 / (switching**3 * rate)
    expected = 1 + excess * (1 + np.expm1(-switching * windows) / (switching * windows))
    arrivals = np.diag([fast, slow])
    hidden = np.array([[-down, down], [up, -up]]) - arrivals
    assert traffic.of_map(
        hidden, arrivals, traffic.Scales(1, windows)
    ).dispersions == pytest.approx(expected)


def test_work_is_linear_in_the_rows_and_comes_in_short_calls(map_gaps, monkeypatch):
    """Past the search, a longer log adds a bounded number of passes, a block at a time."""
    calls = []
    compiled = markovian._forward_backward
    monkeypatch.setattr(
        markovian,
        "_forward_backward",
        lambda *given: calls.append(len(given[1])) or compiled(*given),
    )
    monkeypatch.setattr(markovian, "SEARCHED", 1000)
    gaps = np.tile(map_gaps(D0, D1, 25_000), 12)
    next(markovian.fits(gaps, 0))
    assert max(calls) < 1.01 * markovian.BLOCK
    assert len(gaps) < sum(calls) < 70 * len(gaps)


def test_an_interrupt_leaves_the_scenario_as_it_was(rng, tmp_path):
    def interrupt(task, done, total):
        raise KeyboardInterrupt

    (path := tmp_path / "a.toml").write_text("# mine\n")
    with listening(interrupt), pytest.raises(KeyboardInterrupt):
        fit_arrivals(rng.exponential(size=500), into=path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["# mine\n"]


def test_em_runs_on_one_blas_thread_and_gives_the_users_setting_back():
    def threads():
        return {one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas"}

    def step(parameters):
        seen.update(threads())
        return 0.0, parameters

    seen = set()
    with threadpool_limits(2, "blas"):
        em.multistart(step, [np.ones(2)], [(1, 1)], "Fitting")
        assert seen == {1}
        assert threads() == {2}
