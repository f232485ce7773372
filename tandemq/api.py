"""The functions that users call. The commands call the same ones."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypedDict, Unpack

from sim import Observer, PickupRule, RunOptions
from tandemq.results.result import Result
from tandemq_core.scenario.files import read_tables
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.tables import shown, suggestion
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option

if TYPE_CHECKING:
    from analytic import Chain
    from tandemq.results.description import Description
    from tandemq.results.simulated import Simulated
    from tandemq.results.solved import Solved
    from tandemq.results.validated import Validated

Method = Literal["auto", "iterative", "direct"]


class RunKeywords(TypedDict, total=False):
    """The fields of RunOptions, so that editors complete them."""

    engine: Literal["auto", "compiled", "simpy"]
    seed: int
    replications: int | None
    horizon: float | None
    warmup: float | Literal["auto"]
    precision: float | None
    measures: Sequence[str]
    time_limit: float | None
    confidence: float | None
    workers: int | None
    executor: Executor | None
    bins: float | None
    distributions: bool
    pickup_rule: PickupRule | None
    observers: Sequence[Observer]


def solve(scenario: Scenario, method: Method = "auto", *, distributions: bool = False) -> "Solved":
    """The exact steady state of a Markovian scenario. `result["p_loss"].value` is a measure."""
    import analytic
    from tandemq.results.solved import Solved

    require_scenario(scenario)
    return Solved(scenario, analytic.solve(scenario, method, distributions=distributions))


def simulate(scenario: Scenario, **options: Unpack[RunKeywords]) -> "Simulated":
    """Estimate every measure, with an interval. The keywords are the command's run options.

    A result that cannot be trusted lists why in `doubts`, and raises a DoubtWarning.
    """
    import sim
    from tandemq.results.simulated import Simulated
    from validation import require_steady

    require_scenario(scenario)
    checked = run_options(options)
    require_steady(scenario, checked)
    return Simulated(scenario, sim.simulate(scenario, checked)).warned()


def validate(
    scenario: Scenario,
    against: Mapping[str, Any] | Result | str | os.PathLike[str] | None = None,
    *,
    method: Method = "auto",
    **options: Unpack[RunKeywords],
) -> "Validated":
    """Hold a simulation against the exact solution, or `against` values of your own.

    These may be a mapping from measures to values, a result of `solve`, or a JSON file.
    """
    import validation
    from tandemq.results.validated import Validated

    require_scenario(scenario)
    checked = run_options(options)
    if against is not None and method != "auto":
        raise InputError(
            f"{option('method')} is for our solver, and {option('against')} takes its place."
            " Give one of them."
        )
    if isinstance(against, Result):
        against = against.to_dict()
    elif isinstance(against, str | os.PathLike):
        against = read_tables(Path(against))
    return Validated(scenario, validation.validate(scenario, checked, against, method)).warned()


def describe(scenario: Scenario) -> "Description":
    """Rates, variability, load, stability, the number of states, and which engines apply."""
    from tandemq.survey import survey

    require_scenario(scenario)
    return survey(scenario)


def chain(scenario: Scenario, levels: int | None = None, method: Method = "auto") -> "Chain":
    """The Markov chain: its sparse `generator`, its `states`, and their `probabilities`.

    It holds at most `levels` customers at stage 1; by default, all that are not negligible.
    """
    import analytic

    require_scenario(scenario)
    return analytic.chain(scenario, levels, method)


def require_scenario(scenario: object) -> None:
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"The scenario is {shown(scenario)}, and must be a Scenario. Get one from"
            " load(path), example(name) or Scenario(**tables)."
        )


def run_options(keywords: Mapping[str, Any]) -> RunOptions:
    known = [field.name for field in fields(RunOptions)]
    for name in sorted(keywords.keys() - known):
        raise InputError(f"{name} is not a run option. {suggestion(name, known)}")
    return RunOptions(**keywords)
