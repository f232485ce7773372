"""What `describe` calls unstable is simulated only from an empty start."""

import pytest

import tandemq as tq
from tandemq_core.support.errors import UnstableError
from tests.systems import exponential, poisson, stage1_alone

pytestmark = pytest.mark.usefixtures("folder")

# The impatient class goes first, and keeps the server from the patient one.
STARVED = tq.Scenario(
    arrivals=poisson(4),
    stage2={"servers": 1, "max_group": 2, "service": exponential(1)},
    classes=[
        {"name": "patient", "share": 0.3, "stage2": {"priority": 1}},
        {"name": "urgent", "share": 0.7, "stage2": {"patience": exponential(20)}},
    ],
)
DAY = {"kind": "profile", "period": 2, "steps": [[0, 3], [1, 5]]}
# Both stages could clear 1, but blocking leaves them 3 / 4.
BLOCKED = stage1_alone(0.9, leave_probability=0).replace({"stage2.when_full": "block"})
# Returns from the full buffer take up stage 1 again.
RETURNING = stage1_alone(0.9, leave_probability=0).replace({"stage2.loss_probability": 0})


@pytest.mark.parametrize(
    "scenario", [STARVED, STARVED.replace({"arrivals": DAY}), BLOCKED, RETURNING]
)
def test_a_steady_state_that_the_solver_rules_out_is_refused(scenario):
    assert tq.describe(scenario).stable is False
    with pytest.raises(UnstableError, match="set the warm-up to 0"):
        tq.simulate(scenario)
    assert tq.simulate(scenario, warmup=0, horizon=20)["arrival_rate"].value > 0
