"""Reading modes, and the mistakes that are found before any run."""

import json

import pytest

import tandemq as tq
from tandemq_core.scenario.conditions import parsed
from tandemq_core.support.errors import InputError, WrongKeyError
from tests.analytic.test_modes import mode
from tests.systems import SET_UP, SMALL, exponential, one_server

TUNED = [mode("off", ("on", "stage1_waiting >= high"), stage1_servers=0), SET_UP[2]]


@pytest.mark.parametrize(
    ("text", "holding"),
    [
        ("stage1_busy>2", [3, 4]),
        ("stage1_busy <= 1", [0, 1]),
        ("2 > stage1_busy", [0, 1]),
        ("stage1_busy = 2", [2]),
        ("stage1_busy != 2 AND stage1_busy ≥ low", [1, 3, 4]),
        ("stage1_busy < 0", []),
    ],
)
def test_a_condition_holds_for_the_counts_that_it_says(text, holding):
    condition = parsed(text, {"low": 1})
    assert [n for n in range(5) if all(part.holds(n) for part in condition)] == holding


@pytest.mark.parametrize(
    ("when", "words"),
    [
        ("stage1_queue >= 3", "unknown count 'stage1_queue'"),
        ("stage2_waiting >= 3", r"there is no \[stage2\]"),
        ("stage1_waiting >= 2.5", "no whole number"),
        ("stage1_waiting >= hihg", "Did you mean high"),
        ("stage1_waiting > stage1_busy", "compares two counts"),
        ("stage1_waiting > 1 or stage1_busy > 1", "a switch of its own"),
        ("1 < stage1_waiting < 4", "no comparison"),
        ("__import__('os').getpid()", "no comparison"),
        ("", "no comparison"),
    ],
)
def test_a_wrong_condition_is_refused_with_its_key_and_its_mode(when, words):
    with pytest.raises(InputError, match=rf"modes\[1\].next\[1\].when, of the mode 'off'.*{words}"):
        one_server(0.5, TUNED, {"high": 3}).replace({"modes.off.next.1.when": when})


@pytest.mark.parametrize(
    ("modes", "words"),
    [
        ([mode("a", ("c",)), mode("b")], "unknown mode 'c'. The modes are a, b"),
        ([mode("a"), mode("a")], "two modes named 'a'"),
        ([mode(f"m{n}") for n in range(51)], "more than the 50"),
        ([mode("a", ("b",)), mode("b", ("a", None, 0))], "'a' and 'b' switch in a circle"),
        ([mode("a", ("a", "stage1_busy >= 0"))], "'a' switches to itself"),
        ([mode("a", ("b", None, exponential(1))), mode("b", stage1_servers=0)], "'b' strands"),
        ([mode("a", ("b", "stage1_busy > 0"), stage1_servers=0), mode("b")], "'a' strands"),
        ([mode("a", ("b", "stage1_waiting > 5"), stage1_speed=0), mode("b")], "'a' strands"),
        ([mode("a", min_group=2)], r"min_group is set, but there is no \[stage2\]"),
    ],
)
def test_modes_that_cannot_work_are_named(modes, words):
    with pytest.raises(InputError, match=words):
        one_server(0.5, modes, buffer=5)


def test_a_modes_min_group_must_fit_in_a_group():
    with pytest.raises(InputError, match=r"'big', is 7, above stage2.max_group"):
        SMALL.replace({"modes": [mode("big", min_group=7)]})


def test_a_threshold_can_be_changed_and_a_misspelt_one_is_refused():
    scenario = one_server(0.5, TUNED, {"high": 3})
    higher = scenario.replace({"thresholds.high": 5})
    assert higher.switches[0][0].condition[0].low == 5
    assert higher != scenario and higher.fingerprint() != scenario.fingerprint()
    with pytest.raises(WrongKeyError, match="Did you mean high"):
        scenario.replace({"thresholds.hihg": 5})
    with pytest.raises(InputError, match=r"thresholds.high is 2.5, and must be a whole number"):
        scenario.replace({"thresholds.high": 2.5})


def test_modes_are_stored_and_read_again_with_times_as_numbers():
    timed = {"time_unit": "min", "modes.off.next.1.after": "90 s"}
    scenario = one_server(0.5, TUNED, {"high": 3}).replace(timed)
    stored = json.loads(json.dumps(scenario.to_dict()))
    assert stored["modes"][0]["next"][0]["after"] == 1.5
    assert tq.Scenario.from_dict(stored) == scenario
