"""Stage 2 without the classes that it does not read, against a plain walk that holds them all."""

import pytest

import analytic
from analytic import stationary
from tandemq_core.support.errors import TooLargeError
from tests.analytic.plain import Plain
from tests.analytic.test_extensions import classes, scenario_with
from tests.systems import at_rate

URGENT = classes(stage1={"priority": -1})
THREE = [
    {"name": "gold", "share": 0.2, "stage1": {"priority": -1}},
    {"name": "hasty", "share": 0.3, "stage2": {"patience": at_rate(2)}},
    {"name": "rest", "share": 0.5},
]


@pytest.mark.parametrize(
    ("extensions", "changes"),
    [
        ((), URGENT),
        (("blocking", "pairs"), URGENT),
        pytest.param(("cross traffic",), {"classes": THREE}, marks=pytest.mark.thorough),
    ],
)
def test_what_is_still_given_is_that_of_the_whole_chain(extensions, changes):
    scenario = scenario_with(*extensions).replace(changes)
    whole = analytic.solve(scenario)
    found = stationary._solve(scenario, "auto", [], False, True, 1, forgets=True)
    expected = Plain(scenario).solve().measures()
    assert found.states < whole.states
    assert found.measures == pytest.approx({name: expected[name] for name in found.measures})
    missing = {*whole.measures} - {*found.measures}
    assert {"p_loss[gold]", "stage2_wait[rest]"} <= missing
    assert {"p_loss", "stage1_wait[gold]", "p_reach_stage2[rest]"} <= {*found.measures}
    assert all(name.partition("[")[0] in " ".join(found.notes) for name in missing)


def test_classes_are_forgotten_where_their_order_is_too_long_unless_a_named_measure_needs_them():
    """With one law of service and nobody lost at stage 1, priorities change no total."""
    changes = {"stage1.buffer": 2, "stage2.buffer": 40, "stage2.max_group": 1}
    changes |= {"stage2.patience": at_rate(0.001), "stage2.loss_probability": 1}
    plain = scenario_with().replace(changes | {"service_levels.stage1_wait": 0.5})
    scenario = plain.replace(URGENT)
    found, expected = (
        analytic.solve(one, measures=["stage2_wait_p90"]) for one in (scenario, plain)
    )
    for name in "p_loss", "time_in_system", "profit", "stage2_wait_p90":
        assert found.measures[name] == pytest.approx(expected.measures[name], rel=1e-7)
    assert "p_all_served_1_within[gold]" in found.measures
    assert "stage2_wait_p90[gold]" not in found.measures
    assert analytic.size(scenario).refusal is None
    with pytest.raises(TooLargeError, match="held in order"):
        analytic.solve(scenario, measures=["p_loss[gold]"])
