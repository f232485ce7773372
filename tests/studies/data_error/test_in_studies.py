"""The data's error in a sweep and a staffing plan, against the delta method and Erlang C."""

import math

import pytest

import tandemq as tq
from tests.systems import erlang_c

pytestmark = pytest.mark.filterwarnings("ignore::tandemq.DoubtWarning")


@pytest.mark.parametrize("by", ["exact", "simulation"])
def test_each_point_of_a_sweep_has_the_error_of_both_logs(fitted, by):
    """The busy servers are λ·S. Each mean of 300 exponentials has a relative error of 1/√300."""
    short = {"horizon": 3000, "replications": 8} if by == "simulation" else {}
    result = tq.sweep(fitted, {"stage1.servers": [2, 3]}, by=by, data_error=True, **short)
    for point in result.points:
        assert point["stage1_busy"].half_width == pytest.approx(
            1.96 * 0.7 * math.sqrt(2 / 300), rel=0.2
        )
    assert set(result.data_error.inputs) == {"arrivals", "stage1.service"}
    assert "stage1_busy_low" in result.to_frame() and "sampling error" in repr(result)


@pytest.mark.parametrize(("slack", "least", "most"), [(1.001, 0.35, 0.65), (2, 0.98, 1)])
def test_a_plan_at_its_bound_holds_for_half_of_the_resamples(fitted, slack, least, most):
    bound = f"p_wait<={slack * erlang_c(2, 0.7)}"
    plan = tq.staff(fitted, subject_to=bound, data_error=True)
    assert plan.servers == (2,)
    assert least <= plan.data_error.stays_feasible <= most
    assert plan.whole["p_wait"].low < erlang_c(2, 0.7) - 0.02
    assert plan.to_dict()["data_error"]["stays_feasible"] == plan.data_error.stays_feasible


@pytest.mark.parametrize(
    "line", ["sweep --vary stage1.servers=1,2", "staff --subject-to p_wait<=0.2"]
)
def test_the_commands_refuse_a_scenario_without_fits(run, line):
    assert "fit" in run(f"{line} mm1.toml --data-error", status=2).stderr
