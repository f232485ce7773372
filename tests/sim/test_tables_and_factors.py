"""A table of group times, and service times that follow the clock."""

import pytest

import tandemq as tq
from tandemq.studies.compare.markov import nearest_markov
from tandemq_core.scenario.workload import Workload
from tandemq_core.support.errors import InputError, UnsupportedError
from tests.systems import exponential, fixed, poisson

TABLE = {"kind": "table", "points": [[2, 10], [4, 20], [6, 22]]}
FACTOR = {"period": 20, "steps": [[0, 2], [10, 0.5]]}


@pytest.mark.parametrize(("size", "time"), [(1, 10), (3, 15), (4, 20), (9, 25)])
def test_a_table_is_flat_below_linear_between_and_follows_its_last_slope(story, at, size, time):
    by_members = tq.Scenario(arrivals=at(*[0] * size), stage2={"servers": 1, "service": TABLE})
    by_total = by_members.replace(
        {"arrivals": at(0, 0, sizes=[size / 2] * 2), "stage2.service.by": "total"}
    )
    assert story(by_members)("done")[0] == story(by_total)("done")[0] == (time, 1)


def test_the_solver_takes_a_table_by_members_as_it_takes_its_laws():
    stage2 = {"servers": 1, "buffer": 4, "service": TABLE | {"shape": exponential(3)}}
    table = tq.Scenario(arrivals=poisson(0.1), stage2=stage2)
    laws = table.replace(
        {"stage2.service": {"kind": "by_size", "laws": [*map(exponential, [10, 10, 15, 20])]}}
    )
    assert tq.solve(table)["p_loss"].value == pytest.approx(tq.solve(laws)["p_loss"].value, 1e-9)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"points": [[4, 1], [2, 3]]}, "out of order: point 2"),
        ({"points": [[2, 3], [4, 1]], "by": "total"}, "falling slope"),
        ({"points": [[2, 3], [4, 1]]}, "up to 4"),
        ({"points": [[2, 0]]}, r"points\[1\]\[2\]"),
    ],
)
def test_a_table_that_is_no_curve_is_refused(changes, words):
    with pytest.raises(InputError, match=f"stage2.service.*{words}"):
        tq.Scenario(
            arrivals=poisson(1), stage2={"servers": 1, "max_group": 5, "service": TABLE | changes}
        )


def desk(arrivals, service, servers=1):
    return tq.Scenario(
        arrivals=arrivals, stage1={"servers": servers, "service": service, "service_factor": FACTOR}
    )


def test_a_service_has_the_factor_of_the_step_in_which_it_starts(story, at):
    rows = story(desk(at(0, 7, 8, 20), fixed(3)))
    assert rows("finish") == [(6, 1), (13, 2), (14.5, 3), (26, 4)]


def test_the_capacity_weighs_each_factor_by_the_servers_on_shift():
    """One server at half the pace, and then three at twice: 3.25 on average."""
    shifts = {"period": 20, "steps": [[0, 1], [10, 3]]}
    scenario = desk(poisson(100), exponential(0.01), shifts)
    assert Workload.of(scenario).loads[0].capacity == pytest.approx(325, rel=0.001)


def test_the_solver_refuses_the_factor_by_its_key_and_the_markov_model_has_its_mean():
    scenario = desk(poisson(1), exponential(0.1))
    with pytest.raises(UnsupportedError, match=r"stage1\.service_factor"):
        tq.solve(scenario)
    assert nearest_markov(scenario)[0].stage1.service.expectation == pytest.approx(0.08)
