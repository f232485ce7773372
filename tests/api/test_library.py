import dataclasses
import doctest
import inspect
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import tandemq as tq
from sim.options import RunOptions

pytestmark = pytest.mark.usefixtures("folder")

MANUAL = Path(__file__).parents[2] / "docs" / "python.md"


@pytest.fixture
def desk():
    return tq.load("mm1.toml")


def test_the_package_exports_what_the_manual_describes_and_no_more():
    assert set(tq.__all__) == set(re.findall(r"\btq\.([A-Za-z]\w*)", MANUAL.read_text("utf-8")))
    assert all(callable(getattr(tq, name)) for name in tq.__all__)
    assert not hasattr(tq, "solv")


@pytest.mark.parametrize("function", [tq.simulate, tq.validate, tq.sweep, tq.optimize, tq.compare])
def test_every_run_option_is_a_keyword_with_the_same_default(function):
    parameters = inspect.signature(function).parameters
    of_one_run = () if function in (tq.simulate, tq.validate) else ("bins", "distributions")
    own = {"warmup": None} if function is tq.validate else {}  # it may mean an empty start
    for field in dataclasses.fields(RunOptions):
        default = own.get(field.name, field.default)
        assert field.name in of_one_run or parameters[field.name].default == default


def has_open_keywords(function):
    return any(
        one.kind is one.VAR_KEYWORD for one in inspect.signature(function).parameters.values()
    )


FUNCTIONS = {name: getattr(tq, name) for name in tq.__all__ if name.islower()}
FUNCTIONS |= {"replace": tq.Scenario.replace, "from_dict": tq.Scenario.from_dict}
DOCUMENTED = FUNCTIONS | {"Scenario": tq.Scenario}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_names_types_and_explains_each_argument(name):
    function = FUNCTIONS[name]
    assert not has_open_keywords(function)
    for one in inspect.signature(function).parameters.values():
        if one.name != "self":
            assert one.annotation is not one.empty
            assert re.search(rf"(?m)^\W*(\w+, )*{one.name}(, \w+)* ?:", function.__doc__), one.name


@pytest.mark.parametrize("name", [name for name in tq.__all__ if name in FUNCTIONS])
def test_a_public_function_answers_a_misspelt_keyword(name):
    last = [*inspect.signature(FUNCTIONS[name]).parameters][-1]
    with pytest.raises(tq.InputError, match=f"Did you mean {last}"):
        FUNCTIONS[name](**{last + "x": 1})


@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_example_in_a_docstring_runs(name):
    test = doctest.DocTestParser().get_doctest(DOCUMENTED[name].__doc__, {"tq": tq}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test)
    assert attempted and not failed


def test_the_class_of_every_result_is_exported(desk):
    exact, checked = tq.solve(desk), tq.validate(desk, horizon=5000)
    swept = tq.sweep(desk, {"stage2.min_group": [1, 2]})
    for found, kind in [
        (exact, tq.Solved),
        (exact.solver, tq.Solver),
        (exact["p_loss"], tq.Estimate),
        (checked, tq.Validated),
        (checked["p_loss"], tq.Compared),
        (checked.simulation, tq.Simulated),
        (checked.run, tq.Run),
        (swept, tq.Sweep),
        (swept.points[0], tq.Point),
        (swept.points[0]["p_loss"], tq.Estimate),
        (swept.skipped[0], tq.Skipped),
        (tq.optimize(desk, {"stage1.servers": [1]}, minimize="p_loss"), tq.Optimum),
        (tq.compare(desk, desk, by="exact"), tq.Comparison),
        (tq.describe(desk), tq.Description),
        (tq.chain(desk), tq.Chain),
    ]:
        assert isinstance(found, kind) and "Attributes:" in kind.__doc__, kind


def test_a_result_is_read_by_measure_and_as_a_frame(desk):
    result = tq.solve(desk)
    assert result["stage1_wait"].value == pytest.approx(1)
    assert "p_loss" in result and "profit" not in result
    frame = result.to_frame()
    assert frame.loc["time_in_system", ["value", "unit"]].tolist() == [pytest.approx(2), "min"]
    assert np.isnan(frame.loc["group_size", "value"])
    assert str(result) == repr(result) and "mean number in queue 1" in str(result)
    assert "<table>" in result._repr_html_()


def test_a_result_survives_pickling(desk):
    result = tq.simulate(desk, horizon=2000, warmup=100)
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


def test_slips_get_the_nearest_name(desk):
    with pytest.raises(KeyError, match="Did you mean p_loss"):
        tq.solve(desk)["ploss"]
    with pytest.raises(tq.InputError, match="Did you mean replications"):
        tq.simulate(desk, replication=3)


@pytest.mark.parametrize("function", ["solve", "simulate", "validate", "describe", "chain"])
def test_a_path_in_place_of_a_scenario_points_to_load(function):
    with pytest.raises(tq.InputError, match="load"):
        getattr(tq, function)("mm1.toml")


def test_a_doubt_is_a_warning_at_the_users_own_line_and_is_in_every_view(desk):
    with pytest.warns(tq.DoubtWarning, match="precision") as caught:
        result = tq.simulate(desk, precision=1e-6, time_limit=0.2)
    assert caught[0].filename == __file__
    assert result.doubts and result.to_dict()["doubts"] == list(result.doubts)
    assert "DOUBT" in repr(result) and "Doubt:" in result._repr_html_()


def test_the_event_log_is_the_same_as_a_frame_and_as_a_file(desk):
    import pandas as pd

    result = tq.simulate(desk, warmup=0, horizon=30_000, replications=2)
    result.save_events("log.csv", replication=1)
    events, stored = result.events(1), pd.read_csv("log.csv", converters={"time": float})
    assert stored["time"].tolist() == events["time"].tolist()
    assert (events["event"] == "arrive").sum() == pytest.approx(15_000, abs=5 * 15_000**0.5)
    with pytest.raises(tq.InputError, match="from 0 to 1"):
        result.events(2)


def test_against_takes_a_mapping_a_result_or_a_file(desk):
    exact, short = tq.solve(desk), {"horizon": 20_000, "warmup": 200}
    exact.save("exact.json")
    for against in ({"stage1_busy": 0.5}, exact, "exact.json", Path("exact.json")):
        result = tq.validate(desk, against, **short)
        assert (result.verdict, result.solver) == ("agree", None)
        assert result["stage1_busy"].exact == pytest.approx(0.5)


def test_python_functions_are_named_in_the_json(desk):
    def steady(rng, n):
        return np.ones(n)

    def take_all(time, waiting, free):
        return len(waiting)

    scenario = desk.replace({"stage1.service": steady})
    stored = tq.simulate(scenario, warmup=0, horizon=50, workers=1, pickup_rule=take_all).to_dict()
    assert stored["scenario"]["stage1"]["service"] == {"kind": "python", "name": "steady"}
    assert (stored["run"]["engine"], stored["run"]["pickup_rule"]) == ("simpy", "take_all")


def test_the_chain_of_one_desk_is_geometric(desk):
    chain = tq.chain(desk)
    assert chain.probabilities[chain.states["stage1_customers"] == 2].sum() == pytest.approx(1 / 8)
    assert abs(chain.probabilities @ chain.generator).max() < 1e-12


def test_an_observers_replication_is_the_one_that_events_takes(desk):
    seen = []
    result = tq.simulate(desk, observers=[seen.append], warmup=0, horizon=50, replications=2)
    first = next(one for one in seen if one.replication == seen[-1].replication)
    assert result.events(first.replication)["time"][0] == first.time


def test_any_result_plots_its_first_figure_or_says_that_it_has_none(desk):
    fit = tq.fit_duration(np.random.default_rng(0).exponential(size=200), law="exponential")
    assert fit.plot().axes[0].get_xlabel() == "duration"
    with pytest.raises(tq.InputError, match="no figure"):
        tq.solve(desk).plot()
