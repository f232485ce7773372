"""Fitted arrivals queue as their log does, or are doubted."""

import math

import numpy as np
import pytest

import tandemq as tq
from scripts.studies import real_logs as study
from tandemq.fitting.arrivals import queues
from tandemq.fitting.arrivals.markovian import Process

D0 = np.array([[-1.8, 0.0], [0.0, -0.6]])
D1 = np.array([[1.74, 0.06], [0.012, 0.588]])


def at_rates(rng, rates, lengths):
    """The times of Poisson arrivals, at each rate for so long."""
    lengths = np.broadcast_to(lengths, len(rates))
    spell = np.repeat(np.arange(len(rates)), rng.poisson(rates * lengths))
    return np.sort(lengths.cumsum()[spell] - rng.random(len(spell)) * lengths[spell])


def test_poisson_queues_are_erlangs():
    def waiting(servers, load):
        terms = [(servers * load) ** k / math.factorial(k) for k in range(servers + 1)]
        delayed = terms[-1] / (1 - load)
        return delayed / (sum(terms[:-1]) + delayed) * load / (1 - load)

    expected = [[waiting(servers, load) for load in queues.LOADS] for servers in queues.SERVERS]
    assert queues.of_map(np.array([[-3.0]]), np.array([[3.0]])) == pytest.approx(np.array(expected))


def test_a_maps_queues_are_the_solvers_and_those_of_its_replayed_sample(rng):
    process = Process(D0, D1)
    exact = queues.of_map(D0, D1)
    assert exact[1, 2] == pytest.approx(study.solved(process.law, 16, 0.8), rel=1e-6)
    replay = queues.replayed(process.sample(2_000_000, rng), 0.8, rng)
    assert replay == pytest.approx(exact, rel=0.1)


@pytest.mark.thorough
def test_a_surge_is_fitted_to_queue_as_the_simulator_replays_it(rng, tmp_path):
    times = at_rates(rng, np.array([1, 3, 1.0]), [2000, 150, 2000])
    np.savetxt(log := tmp_path / "times.txt", times)
    fit = tq.fit_arrivals(log)
    assert "calibrated" in fit.notes[-1] and len(fit.fitted["D0"]) <= 12
    assert len(fit.to_dict()["queues"]) == 8 and "log, replayed" in str(fit)
    for servers, load, shown, model in fit.queues[1::2]:
        replay = study.replayed(log, servers, load)
        assert shown == pytest.approx(replay, rel=0.05)
        assert model == pytest.approx(study.solved(fit.fitted, servers, load), rel=1e-4)
        assert 1 / 1.35 < model / replay < 1.35
    assert "queues are shorter than the log's" in " ".join(tq.fit_arrivals(log, phases=1).doubts)


def test_batches_count_in_both_queues(rng):
    fit = tq.fit_arrivals(rng.exponential(size=5000).cumsum().repeat(3))
    in_system = 0.5 / (1 - 0.5) * (3 + 1) / 2  # of M[3]/M/1 at a load of 0.5
    assert fit.queues[0][2:] == pytest.approx([in_system - 0.5] * 2, rel=0.08)


def test_a_profile_gets_the_swing_of_its_days(rng):
    factors = rng.gamma(16, 1 / 16, 60)
    hours = at_rates(rng, np.outer(factors, [0, 40, 20]).ravel(), 8.0)
    fit = tq.fit_arrivals(hours, unit="h", period="day")
    assert fit.fitted["swing"] == {"cv": pytest.approx(factors.std(), rel=0.1)}
    assert "bursts" not in fit.fitted and not fit.doubts


@pytest.mark.thorough
def test_a_profile_gets_the_bursts_within_its_days(rng, tmp_path):
    rates = np.tile(np.repeat([10.0, 40.0], 48), 30) * rng.gamma(2, 0.5, 96 * 30)
    np.savetxt(log := tmp_path / "hours.txt", at_rates(rng, rates, 0.25))
    (path := tmp_path / "shop.toml").write_text(
        'time_unit = "h"\n[stage1]\nservers = 2\nservice = { kind = "exponential", rate = 30 }\n'
    )
    fit = tq.fit_arrivals(log, unit="h", period="day", into=path)
    assert "swing" not in fit.fitted

    def waiting(changes):
        run = tq.simulate(tq.load(path, changes), warmup=0, horizon=720)
        return run["stage1_waiting"].value

    replay = waiting({"arrivals": {"kind": "trace", "file": log}})
    assert waiting({}) == pytest.approx(replay, rel=0.25)
    assert waiting({"arrivals.bursts": None}) < replay / 2


@pytest.mark.thorough
def test_the_bellcore_log_queues_as_its_fit(real_logs):
    fit = tq.fit_arrivals(real_logs / "bellcore_gaps.txt")
    assert fit.queues[2].log == pytest.approx(study.replayed(real_logs / fit.source, 1, 0.8), 0.05)
    assert all(1 / 1.35 < each.model / each.log < 1.35 for each in fit.queues)


@pytest.mark.thorough
def test_the_azure_log_queues_as_its_fit(real_logs):
    fit = tq.fit_arrivals(real_logs / "azure_conversations.csv")
    assert all(1 / 1.35 < each.model / each.log < 1.35 for each in fit.queues)


@pytest.mark.thorough
def test_the_azure_logs_fit_gives_its_capacity(real_logs):
    log = real_logs / "azure_conversations.csv"
    fit = tq.fit_arrivals(log)
    replay, fitted = (
        study.most_on_time(study.gpus(arrivals, study.batch_time(real_logs), *study.FARMS[0]))
        for arrivals in ({"kind": "trace", "file": log}, fit.fitted)
    )
    assert fitted == pytest.approx(replay, rel=0.1)


@pytest.mark.parametrize("seed", [16, pytest.param(26, marks=pytest.mark.thorough)])
def test_a_short_poisson_log_that_queues_oddly_is_still_poisson(seed):
    """Of 40 seeds, those whose queues are oddest."""
    gaps = np.random.default_rng(seed).exponential(1, 300)
    assert tq.fit_arrivals(gaps, holds="gaps").fitted["kind"] == "poisson"


HALF_HOURS = np.interp(np.arange(48), [13, 20, 25, 28, 38, 41, 42], [0, 160, 100, 140, 8, 4, 0])


def fitted_by_half_hour(rng, week):
    hours = at_rates(rng, np.tile(week, 2), 0.5)
    starts, rates = np.transpose(tq.fit_arrivals(hours, unit="h", period="week").fitted["steps"])
    quarters = rates[np.searchsorted(starts, np.arange(0.125, 168, 0.25)) - 1]
    return quarters.reshape(-1, 2).mean(axis=1)


def test_like_days_share_their_steps_so_that_two_weeks_show_a_second_peak(rng):
    week = np.outer([1, 1, 1, 1, 1, 0.3, 0.15], HALF_HOURS).ravel()
    found = fitted_by_half_hour(rng, week)
    busy = week > 90  # where one half hour's own two counts are unsure by 9%
    assert np.sqrt(np.mean((found[busy] / week[busy] - 1) ** 2)) < 0.07
    assert not found[week == 0].any()


def test_a_day_with_other_hours_keeps_its_own_steps(rng):
    saturday = HALF_HOURS * (np.arange(48) < 26)
    week = np.concatenate([*[HALF_HOURS] * 5, saturday, np.zeros(48)])
    found = fitted_by_half_hour(rng, week)
    assert not found[week == 0].any()
    assert found.reshape(7, 48).sum(axis=1) == pytest.approx(week.reshape(7, 48).sum(axis=1), 0.07)
