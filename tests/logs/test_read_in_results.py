"""Every result that rests on a log says what was read, right after its answer."""

import pytest

import tandemq as tq

RUN = {"warmup": 0, "horizon": 50, "replications": 2, "workers": 1}
pytestmark = pytest.mark.filterwarnings("ignore::tandemq.DoubtWarning")


@pytest.fixture
def logged(saved):
    law = {"kind": "empirical", "file": saved(["shop,wait_s", "a,60", "b,90", "a,30"])}
    return tq.example("parcels").replace({"stage1.service": law | {"where": "shop=a"}})


@pytest.mark.parametrize(
    ("ask", "key"),
    [
        (tq.describe, "stage1.service"),
        (lambda one: tq.simulate(one, **RUN), "stage1.service"),
        (lambda one: tq.sweep(one, {"stage2.servers": [4]}, **RUN), "stage1.service"),
        (
            lambda one: tq.compare({"x": tq.example("parcels"), "y": one}, **RUN),
            "stage1.service (y)",
        ),
    ],
)
def test_a_result_tells_the_rows_columns_and_unit(logged, ask, key):
    result = ask(logged)
    read = result.to_dict()["read"][key]
    assert (read["rows_used"], read["rows_in_file"], read["columns"], read["unit"]) == (
        2,
        3,
        ["wait_s"],
        "s",
    )
    assert (
        "Read 2 of 3 rows" in " ".join(repr(result).split()) and "Read 2 of 3" in result.to_html()
    )


def test_a_sweep_over_a_condition_tells_each_reading(logged):
    read = tq.sweep(logged, {"stage1.service.where": ["shop=a", "shop=b"]}, **RUN).to_dict()["read"]
    assert [one["rows_used"] for one in read.values()] == [2, 1]


def test_a_stored_scenario_still_opens_with_a_key_that_cannot_apply(logged):
    notes = tq.describe(logged.replace({"stage1.service.sheet": "March"})).notes
    assert any("sheet changed nothing" in note for note in notes)
