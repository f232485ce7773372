"""Simulate, solve and validate two-stage queues with group service. docs/python.md is the manual.

>>> import tandemq as tq
>>> round(tq.solve(tq.example("parcels"))["p_loss"].value, 4)
0.2563
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from tandemq.shadows import require_own_packages as _require_own_packages

_require_own_packages()

__version__: str = _import_module("tandemq_core.support.version").VERSION

if TYPE_CHECKING:
    from analytic import Chain
    from sim import Run
    from tandemq.api.fits import fit_arrivals, fit_duration, fit_group_time, fit_scenario, fit_steps
    from tandemq.api.simulator import simulate, validate
    from tandemq.api.solver import chain, describe, solve
    from tandemq.api.studies import compare, explain, optimize, staff, sweep
    from tandemq.evaluate.points import Point, Skipped
    from tandemq.examples import example
    from tandemq.results.comparison import Comparison
    from tandemq.results.data_error import InputUncertainty
    from tandemq.results.description import Description
    from tandemq.results.explanation import Explanation, Lever
    from tandemq.results.fit import Fit
    from tandemq.results.optimum import Optimum
    from tandemq.results.result import Result
    from tandemq.results.scenario_fit import ScenarioFit
    from tandemq.results.simulated import Simulated
    from tandemq.results.solved import Solved, Solver
    from tandemq.results.staffing import Staffed
    from tandemq.results.step_fit import StepFit
    from tandemq.results.sweep import Sweep
    from tandemq.results.validated import Validated
    from tandemq_core.logs import Reading
    from tandemq_core.scenario.files import load
    from tandemq_core.scenario.model import Scenario
    from tandemq_core.support.errors import (
        DoubtWarning,
        InputError,
        NoAnswerError,
        TandemqError,
        TooLargeError,
        UnstableError,
        UnsupportedError,
    )
    from tandemq_core.support.estimate import Estimate
    from validation import Compared

__all__ = [
    "Chain",
    "Compared",
    "Comparison",
    "Description",
    "DoubtWarning",
    "Estimate",
    "Explanation",
    "Fit",
    "InputError",
    "InputUncertainty",
    "Lever",
    "NoAnswerError",
    "Optimum",
    "Point",
    "Reading",
    "Result",
    "Run",
    "Scenario",
    "ScenarioFit",
    "Simulated",
    "Skipped",
    "Solved",
    "Solver",
    "Staffed",
    "StepFit",
    "Sweep",
    "TandemqError",
    "TooLargeError",
    "UnstableError",
    "UnsupportedError",
    "Validated",
    "chain",
    "compare",
    "describe",
    "example",
    "explain",
    "fit_arrivals",
    "fit_duration",
    "fit_group_time",
    "fit_scenario",
    "fit_steps",
    "load",
    "optimize",
    "simulate",
    "solve",
    "staff",
    "sweep",
    "validate",
]

# Each name is imported when it is first used, so that `tandemq --help` answers at once.
_HOMES = {
    "tandemq_core.scenario.files": ["load"],
    "tandemq_core.scenario.model": ["Scenario"],
    "tandemq_core.support.errors": [
        name for name in __all__ if name.endswith(("Error", "Warning"))
    ],
    "tandemq.api.fits": [
        "fit_arrivals",
        "fit_duration",
        "fit_group_time",
        "fit_scenario",
        "fit_steps",
    ],
    "tandemq.api.studies": ["compare", "explain", "optimize", "staff", "sweep"],
    "tandemq.api.solver": ["chain", "describe", "solve"],
    "tandemq.api.simulator": ["simulate", "validate"],
    "tandemq.results.result": ["Result"],
    "tandemq.examples": ["example"],
    "tandemq.results.scenario_fit": ["ScenarioFit"],
    "tandemq.results.explanation": ["Explanation", "Lever"],
    "tandemq.results.staffing": ["Staffed"],
    "tandemq.results.comparison": ["Comparison"],
    "tandemq.results.data_error": ["InputUncertainty"],
    "tandemq.results.description": ["Description"],
    "tandemq.results.fit": ["Fit"],
    "tandemq.results.optimum": ["Optimum"],
    "tandemq.results.simulated": ["Simulated"],
    "tandemq.results.solved": ["Solved", "Solver"],
    "tandemq.results.step_fit": ["StepFit"],
    "tandemq.results.sweep": ["Sweep"],
    "tandemq.results.validated": ["Validated"],
    "tandemq.evaluate.points": ["Point", "Skipped"],
    "tandemq_core.support.estimate": ["Estimate"],
    "tandemq_core.logs": ["Reading"],
    "sim": ["Run"],
    "analytic": ["Chain"],
    "validation": ["Compared"],
}

if not TYPE_CHECKING:  # or a type checker would accept any misspelt name

    def __getattr__(name):
        for home, names in _HOMES.items():
            if name in names:
                return getattr(_import_module(home), name)
        raise AttributeError(f"module 'tandemq' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
