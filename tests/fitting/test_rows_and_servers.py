"""Logs with several rows for a customer, and with a column of servers for each stage."""

import numpy as np
import pandas as pd
import pytest

import tandemq as tq
from tandemq.fitting.scenario import backtest
from tandemq_core.logs import LogOptions, read_journeys

pytestmark = pytest.mark.usefixtures("quick_fits")


def read(log, id_column=None, **named):
    return read_journeys(log, LogOptions(id_column=id_column), named)


@pytest.fixture(scope="module")
def calls():
    """Three agents, and a row for each call, in seconds."""
    rng = np.random.default_rng(1)
    free, rows = np.zeros(3), []
    for call, arrived in enumerate(rng.exponential(55, 400).cumsum()):
        agent, leaves = int(free.argmin()), arrived + rng.exponential(130)
        started = max(arrived, free[agent])
        if started > leaves:
            rows.append((call, arrived, np.nan, leaves, None))
        else:
            free[agent] = started + rng.exponential(160)
            rows.append((call, arrived, started, free[agent], f"A{agent}"))
    return pd.DataFrame(rows, columns=["call_id", "arrived", "started", "end", "agent"]).round()


@pytest.fixture(scope="module")
def rung(calls):
    """A row for each agent, whose ringing ends when another answers."""
    unanswered = calls.assign(started=np.nan, end=calls.started.fillna(calls.end))
    rows = [
        calls.where(calls.agent == agent, unanswered).assign(agent=agent)
        for agent in ("A0", "A1", "A2")
    ]
    return pd.concat(rows).sort_values("arrived", kind="stable")


def test_a_row_for_each_agent_rung_needs_its_id_and_then_gives_the_calls(calls, rung, monkeypatch):
    monkeypatch.setattr(backtest, "CUSTOMERS", 50_000)
    with pytest.raises(tq.InputError, match='id_column="call_id"'):
        tq.fit_scenario(rung)
    fit = tq.fit_scenario(rung, id_column="call_id")
    assert fit.backtest["p_loss"].log == pytest.approx(calls.started.isna().mean())
    assert fit.scenario.stage1.servers == 3
    assert not any("overlaps" in note or "no server" in note for note in fit.notes)
    assert len(read(rung, "none").groups) == len(rung)


def test_agents_who_are_rung_one_after_another_need_the_id_too(calls):
    first = calls.assign(arrived=calls.arrived - 15, started=np.nan, end=calls.arrived)
    with pytest.raises(tq.InputError, match='id_column="call_id"'):
        read(pd.concat([first, calls]))


def test_weaker_signs_of_several_rows_are_doubts(rung):
    assert "column 'x'" in read(rung.rename(columns={"call_id": "x"})).doubts[0]
    assert "each server that was rung" in read(rung.drop(columns="call_id")).doubts[0]


def test_the_legs_of_a_transfer_are_doubted_and_belong_to_no_one_agent(calls):
    moved = calls[calls.started.notna()].iloc[::10]
    legs = moved.assign(arrived=moved.end, started=moved.end, end=moved.end + 60, agent="B")
    log = pd.concat([calls, legs])
    assert 'id_column="call_id"' in read(log).doubts[0]
    merged = read(log, "call_id")
    nameless = np.isfinite(merged.times["started"]) & (merged.servers[:, 0] == 0)
    assert nameless.sum() == len(legs)


def test_regular_customers_and_unnamed_servers_are_no_sign_of_several_rows(calls):
    regulars = np.random.default_rng(1).integers(100, size=len(calls))
    log = calls.assign(customer_id=regulars, hour=calls.arrived // 3600)
    assert not read(log.rename(columns={"agent": "staff_id"})).doubts


@pytest.fixture(scope="module")
def orders():
    """Three packers and four drivers, who take one order each."""
    rng = np.random.default_rng(1)
    packers, drivers, rows = np.zeros(3), np.zeros(4), []
    for arrived in rng.exponential(2, 300).cumsum():
        packer, driver = packers.argmin(), drivers.argmin()
        started = max(arrived, packers[packer])
        packers[packer] = finished = started + rng.exponential(3)
        picked = max(finished, drivers[driver])
        drivers[driver] = done = picked + rng.exponential(4)
        rows.append((arrived, started, finished, picked, done, f"P{packer}", f"D{driver}"))
    return pd.DataFrame(rows, columns=["arrived", "started", "finished", "picked", "done", 1, 2])


@pytest.mark.parametrize(
    ("titles", "named", "counts"),
    [
        ({2: "driver"}, {}, [0, 4]),
        ({2: "agent"}, {}, [0, 4]),
        ({1: "agent"}, {}, [3, 0]),
        ({2: "who"}, {"server": "who"}, [0, 4]),
        ({1: "packer", 2: "driver"}, {}, [3, 4]),
        ({1: "server", 2: "courier_id"}, {}, [3, 4]),
        ({1: "server_1", 2: "server_2"}, {}, [3, 4]),
        ({1: "packer", 2: "driver"}, {"server": "driver"}, [3, 4]),
        ({1: "packer", 2: "driver"}, {"server": "none"}, [0, 0]),
    ],
)
def test_each_stage_has_its_own_column_of_servers(orders, titles, named, counts):
    log = orders.drop(columns=list({1, 2} - titles.keys())).rename(columns=titles)
    servers = read(log, **named).servers
    assert [len(set(names) - {0}) for names in servers.T] == counts
