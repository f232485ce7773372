"""A view for each kind of result. `view_of` finds it."""

from importlib import import_module
from typing import Any

from tandemq.report.views.view import View
from tandemq.results.result import Result

# By the result's class. Each is imported when it is first needed.
_VIEWS = {
    "Solved": "solved",
    "Simulated": "simulated",
    "Validated": "validated",
    "Description": "description",
    "Sweep": "sweep",
    "Optimum": "optimum",
    "Capacity": "capacity",
    "Frontier": "frontier",
    "Comparison": "comparison",
    "Staffed": "staffing",
    "Explanation": "explanation",
    "Fit": "fit",
    "ScenarioFit": "scenario_fit",
    "StepFit": "step_fit",
}


def view_of(result: Result, in_full: bool = False) -> View[Any]:
    """The result's view. That of the class Sweep is SweepView, and so on."""
    name = next(kind.__name__ for kind in type(result).__mro__ if kind.__name__ in _VIEWS)
    view: type[View[Any]] = getattr(import_module(f"{__name__}.{_VIEWS[name]}"), f"{name}View")
    return view(result, in_full)
