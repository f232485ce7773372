"""Differences between scenarios, and from the nearest Markov model."""

import json

import pytest

import tandemq as tq

SHORT = {"horizon": 1000, "replications": 16}


def width(value):
    return value.high - value.low


def test_paired_intervals_cover_the_exact_difference_as_often_as_they_claim(small):
    other = small.replace({"stage2.min_group": 2})
    exact = tq.solve(other)["stage2_wait"].value - tq.solve(small)["stage2_wait"].value
    assert tq.compare(small, other, by="auto")["stage2_wait"].value == pytest.approx(exact)
    run = {"horizon": 400, "warmup": 50, "replications": 6, "confidence": 0.8, "workers": 1}
    gaps = [tq.compare(small, other, seed=seed, **run)["stage2_wait"] for seed in range(60)]
    assert 39 <= sum(gap.low < exact < gap.high for gap in gaps) <= 56  # 48, give or take 3 sd


def test_pairing_cancels_the_noise_that_scenarios_share(small):
    result = tq.compare({"now": small, "then": small.replace({"profit.place_cost": 0.06})}, **SHORT)
    assert result["profit"].value == pytest.approx(-0.01 * 6)
    assert width(result["profit"]) < 1e-9 < width(result.points["now"]["profit"])


def test_an_event_seen_on_neither_side_leaves_its_difference_uncertain(small):
    roomy = small.replace({"stage2.buffer": 60})
    gap = tq.compare(roomy, roomy.replace({"stage2.buffer": 70}), **SHORT)["p_loss_full"]
    assert gap.low < 0 == gap.value < gap.high


def test_a_precision_applies_to_the_difference(small):
    other, asked = small.replace({"stage2.servers": 2}), {"measures": "p_loss", **SHORT}
    result = tq.compare(small, other, precision=0.02, **asked)
    assert width(result["p_loss"]) / 2 <= 0.02 * result.points["scenario 1"]["p_loss"].value


def test_the_markov_model_doubles_the_wait_of_fixed_service_times(small):
    """Pollaczek and Khinchine, at a load of 1/2: a wait of 1/2 against 1."""
    changes = {"arrivals.rate": 0.5, "stage1.servers": 1}
    real = small.replace(changes | {"stage1.service": {"kind": "deterministic", "value": 1}})
    result = tq.compare(real, markov=True, horizon=5000, confidence=0.999)
    assert result.points["Markov model"]["stage1_wait"].value == pytest.approx(1)
    assert result["stage1_wait"].low < 0.5 < result["stage1_wait"].high
    assert json.loads(result.to_json())["changes"] == [
        "stage1.service: deterministic replaced by exponential with mean 1"
    ]


def test_by_exact_never_simulates_the_real_side(small):
    with pytest.raises(tq.UnsupportedError, match="max_wait"):
        tq.compare(small.replace({"stage2.max_wait": 1}), markov=True, by="exact")


def test_a_markov_scenario_is_said_to_be_one(small):
    result = tq.compare(small, markov=True)
    assert "nothing was replaced" in repr(result) and not result.to_frame()["difference"].any()


def test_only_the_measures_that_both_have_are_compared(small):
    result = tq.compare(small, small.replace({"stage2.max_wait": 1, "profit": None}), **SHORT)
    assert "p_loss" in result and "profit" not in result and "p_short_group" not in result


def test_a_refusal_names_the_scenario(small):
    with pytest.raises(tq.UnstableError, match=r"^busy: "):
        tq.compare({"calm": small, "busy": small.replace({"arrivals.rate": 5})}, **SHORT)
    with pytest.raises(tq.InputError, match="units of time"):
        tq.compare(small, small.replace({"time_unit": "h"}))
    with pytest.raises(tq.InputError, match="two scenarios"):
        tq.compare(small)


@pytest.mark.parametrize("given", [{"horizon": 100}, {"seed": 2}, {"precision": 0.1}], ids=str)
def test_an_option_of_simulation_is_noted_where_all_is_solved(small, given):
    other, (name,) = small.replace({"stage2.servers": 2}), given
    for by in ("exact", "auto"):
        assert f"{name} changed nothing" in " ".join(tq.compare(small, other, by=by, **given).notes)
    assert "changed nothing" not in " ".join(tq.compare(small, other, by="auto").notes)


def test_an_error_in_python_names_the_keyword(small):
    with pytest.raises(tq.InputError, match="markov=True"):
        tq.compare(small)
