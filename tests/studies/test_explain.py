import json
import math

import pytest
from typer.testing import CliRunner

import tandemq as tq
from tandemq.cli.app import app
from tests.systems import exponential, fixed, poisson, stage1_alone

SHORT = {"horizon": 4000, "confidence": 0.999}


def queue(rate, **keys):
    service = {"kind": "exponential", "rate": 1}
    return stage1_alone(rate, **{"servers": 1, "service": service, **keys})


def groups(**keys):
    return tq.Scenario(arrivals=poisson(1), stage2={"servers": 1, "service": fixed(1), **keys})


def erlang_b(servers, load):
    terms = [load**count / math.factorial(count) for count in range(servers + 1)]
    return terms[-1] / sum(terms)


def assert_holds(found, truth, within):
    assert abs(found.value - truth) <= found.half_width + 1e-12
    assert found.half_width < within


@pytest.mark.parametrize(
    ("load", "options", "within"),
    [(0.5, {}, 1e-4), (0.99, {}, 1), (0.7, {"by": "simulation", **SHORT}, 0.6)],
)
def test_elasticities_are_those_of_mm1(load, options, within):
    found = tq.explain(queue(load), "time_in_system", **options)
    assert list(found.elasticities)[:2] == ["stage1.service.rate", "arrivals.rate"]
    assert_holds(found.elasticities["arrivals.rate"], load / (1 - load), within)
    assert_holds(found.elasticities["stage1.service.rate"], -1 / (1 - load), within)
    assert found.time["queue_1"].value == pytest.approx(load / (1 - load), rel=0.05)
    assert found.levers[0].change.value == pytest.approx(
        1 / (1 - load**2 / 4) - 1 / (1 - load), rel=0.05
    )
    assert found.bottleneck == "stage1.servers"


@pytest.mark.parametrize(
    ("service", "key", "within"),
    [
        (exponential(2), "stage1.service.mean", 1e-4),
        ({"kind": "uniform", "low": 1, "high": 3}, "stage1.service", 0.25),
    ],
)
def test_elasticities_are_those_of_erlang_b_whatever_the_law(service, key, within):
    found = tq.explain(queue(2, servers=5, buffer=0, service=service), "p_loss", **SHORT)
    blocking = erlang_b(5, 4)
    within = within if found.point.method == "exact" else 0.25
    for name in ("arrivals.rate", key):
        assert_holds(found.elasticities[name], 5 - 4 * (1 - blocking), within)
    assert found.levers[0].set == {"stage1.servers": 6}
    assert_holds(found.levers[0].change, erlang_b(6, 4) - blocking, 0.01)
    assert found.losses["p_loss_full_1"].value == found.point["p_loss"].value


def test_a_profile_is_scaled_as_a_whole():
    arrivals = {"kind": "profile", "period": 10, "steps": [[0, 1], [5, 3]]}
    found = tq.explain(queue(1, servers=30).replace({"arrivals": arrivals}), "stage1_busy", **SHORT)
    assert_holds(found.elasticities["arrivals.rate"], 1, 0.1)


def test_with_ample_servers_all_waiting_is_for_a_group_to_fill():
    found = tq.explain(groups(servers=20, min_group=4), **SHORT)
    assert_holds(found.time["group_to_fill"], 1.5, 0.05)  # the mean of 3, 2, 1 and 0 gaps
    assert found.time["server"].value == pytest.approx(0, abs=1e-9)
    assert found.bottleneck == "stage2.min_group"


@pytest.mark.parametrize(
    "keys",
    [
        {"turnaround": fixed(1)},
        {"servers": {"period": 10, "steps": [[0, 0], [5, 2]]}},
        {"servers": 2, "failures": {"uptime": exponential(5), "repair": exponential(5)}},
    ],
)
def test_with_no_least_group_all_waiting_is_for_a_server(keys):
    found = tq.explain(groups(**keys), horizon=1000, replications=8)
    assert found.time["group_to_fill"].value == 0
    assert found.time["server"].value > 0.1


@pytest.mark.parametrize("by", ["exact", "simulation"])
def test_the_wait_is_split_as_in_a_chain_worked_by_hand(by):
    # Groups of two, with two places. The idle states (0 or 1 waiting) and the busy ones (0, 1 or
    # 2 waiting) have weights 2, 3 and 2, 1, 1.
    pairs = groups(min_group=2, buffer=2, service=exponential(1))
    front = {"servers": 1, "service": {"kind": "exponential", "mean": 0.5}}  # its output is Poisson
    found = tq.explain(pairs.replace({"stage1": front}), by=by, **SHORT)
    assert_holds(found.time["group_to_fill"], 3 / 9, 0.02)
    assert_holds(found.time["server"], (1 + 2) / 9, 0.02)
    assert_holds(found.time["trip"], 2 * 4 / 9, 0.03)


def test_the_parts_of_a_class_add_up_to_its_stay_and_its_losses():
    retrial = {"delay": exponential(5), "persistence": 0.5}
    lab = tq.example("lab").replace({"stage1.buffer": 2, "stage1.retrial": retrial})
    found = tq.explain(lab, "time_to_done_p90[urgent]", horizon=20_000, replications=4)
    assert {"orbit", "blocked", "group_to_fill", "server"} < found.time.keys()
    for parts, whole in ((found.time, "time_in_system"), (found.losses, "p_loss")):
        total = sum(one.value for one in parts.values())
        assert total == pytest.approx(found.point[f"{whole}[urgent]"].value)
    waits = found.time["group_to_fill"].value + found.time["server"].value
    reaching = found.point["p_reach_stage2[urgent]"].value
    assert waits == pytest.approx(reaching * found.point["stage2_wait[urgent]"].value, rel=0.01)
    assert "stage2.max_wait" in found.elasticities


def test_more_profit_is_better(small):
    changes = [lever.change.value for lever in tq.explain(small, "profit").levers]
    assert changes == sorted(changes, reverse=True)
    assert changes[0] > 0


def test_a_measure_of_zero_has_no_elasticity():
    found = tq.explain(queue(0.5), "p_loss")
    assert found.elasticities["arrivals.rate"].value is None
    assert found.bottleneck is None
    assert len(found.plot().axes) == 3


def test_a_checkpoint_resumes_with_no_work(small, tmp_path, monkeypatch):
    options = {"by": "simulation", "horizon": 1000, "replications": 4, "checkpoint": tmp_path / "x"}
    first = tq.explain(small, **options)
    monkeypatch.setattr("tandemq.evaluate.simulation.Experiment", None)
    assert tq.explain(small, **options).to_dict() == first.to_dict()


def test_the_command_gives_elasticities_by_the_scenarios_own_keys():
    words = ["explain", "parcels", "--measure", "p_loss", "--format", "json"]
    found = json.loads(CliRunner().invoke(app, words).stdout)
    parcels = tq.example("parcels")
    low, high = (
        tq.solve(parcels.replace({"stage2.service.first": 25 * factor}))["p_loss"].value
        for factor in (1 / 1.01, 1.01)
    )
    slope = math.log(high / low) / math.log(1.01**2)
    assert found["elasticities"]["stage2.service.first"]["value"] == pytest.approx(slope, rel=1e-3)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--measure p_los", "Did you mean"),
        ("--measure p_loss --measure profit", "one --measure"),
        ("--replications 1", "--replications"),
        ("--set stage1.patience=none --set stage1.servers=2", "nstable"),
        ("--by exact --set stage2.max_wait=3", "max_wait"),
    ],
)
def test_a_bad_question_gets_a_clear_error(words, message):
    result = CliRunner().invoke(app, ["explain", "parcels", *words.split()])
    assert (result.exit_code, message in result.stderr) == (2, True), result.output


def one_shift(length, service):
    """One server, who starts at 0 of each 100 and always finds work."""
    servers = {"period": 100, "steps": [[0, 1], [length, 0]]}
    return {"servers": servers, "service": service, "buffer": 3}


@pytest.mark.parametrize("stage", ["stage1", "stage2"])
def test_work_after_the_end_of_a_shift_is_overtime(stage):
    """A job of 60 starts with a shift of 1, and 59 of it lie after that."""
    scenario = tq.Scenario(arrivals=poisson(1), **{stage: one_shift(1, fixed(60))})
    found = tq.explain(scenario, "p_loss", horizon=1000, warmup=100, replications=4)
    assert found.utilisation == pytest.approx({stage: 1})
    assert found.to_dict()["overtime"] == pytest.approx({stage: 59 / 60})
    said = " ".join(str(found).split())
    assert "busy 100% of their time on shift, and 98.3% of their work is overtime" in said


def test_overtime_is_left_out_of_a_busy_share_that_is_below_100_percent(tmp_path):
    """A job of 20 comes at 40 of a shift of 50, so half of it is done on shift."""
    (tmp_path / "times.txt").write_text("\n".join(str(40 + 100 * day) for day in range(12)))
    arrivals = {"kind": "trace", "file": tmp_path / "times.txt", "holds": "times"}
    scenario = tq.Scenario(arrivals=arrivals, stage1=one_shift(50, fixed(20)))
    options = {"horizon": 1000, "warmup": 0, "replications": 2, "checkpoint": tmp_path / "kept"}
    for _ in ("worked out", "resumed"):
        found = tq.explain(scenario, **options)
        assert found.utilisation == pytest.approx({"stage1": 10 / 50})
        assert found.overtime == pytest.approx({"stage1": 10 / 20})


def test_solved_shifts_give_bounds_on_the_busy_share_and_the_overtime():
    """The job in hand at the end of the shift lasts 5 more on average, and the shift is 1."""
    service = {"kind": "exponential", "mean": 5}
    scenario = tq.Scenario(arrivals=poisson(0.2), stage1=one_shift(1, service))
    found = tq.explain(scenario, "p_loss", by="exact")
    assert found.utilisation == {"stage1": 1}
    assert found.overtime["stage1"] == pytest.approx(5 / 6, abs=0.005)
    assert "at least 83.3% of their work is overtime" in " ".join(str(found).split())
