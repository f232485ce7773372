"""All that a study's results depend on, in a few words that a checkpoint must match.

An option or a key that was added since format 1 counts only where it is off its default, so that
older checkpoints still match.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from tandemq.studies.points import stored_settings
from tandemq.studies.search.space import Tried
from tandemq.studies.study import Study
from tandemq_core.scenario.custom import Custom, is_python_law
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.tables import Table

_NOT_IN_RESULTS = ("workers", "executor", "time_limit", "observers", "bins", "distributions")
_FORMAT_1_OPTIONS = (
    "engine", "seed", "replications", "horizon", "warmup", "precision", "measures", "confidence",
    "pickup_rule",
)  # fmt: skip


class Identity(NamedTuple):
    """A checkpoint with other `settings` is refused. Work with other `functions` is done again."""

    settings: dict[str, Any]
    functions: list[Any]  # the pickup rule, and the laws from Python


def identity(study: Study, **question: Any) -> Identity:
    settings = {}
    for field in fields(study.options):
        value = getattr(study.options, field.name)
        counts = field.name in _FORMAT_1_OPTIONS or value != field.default
        if counts and field.name not in _NOT_IN_RESULTS:
            settings[field.name] = value
    settings["pickup_rule"] = _rule_label(study.options.pickup_rule)
    if not settings.pop("plain", False):  # format 1 knew no other estimator, and names none
        settings["estimator"] = "control variates"
    axes = _hashed(json.dumps(study.grid.stored()).encode())
    what = {"scenario": digest(study.scenario), "vary": axes, "by": study.by}
    # The solver may leave p_done_within out unless it is named. With classes, auto never does.
    named = {name.partition("[")[0] for name in study.measures if study.by == "exact"}
    if study.by != "simulation" and "p_done_within" in {*named, *study.measures}:
        settings["measures"] = sorted({*study.options.measures, "p_done_within"})
    varied = study.grid.space.lists if isinstance(study.grid, Tried) else study.grid.axes
    functions = _functions_in([study.options.pickup_rule, _laws(study.scenario), varied])
    return Identity(dict(stored_settings(what | question | settings)), list(functions))


def digest(scenario: Scenario) -> str:
    """A file only names a law from Python, so a few of its draws stand for it."""
    draws = (law.sample(np.random.default_rng(0), 16).tobytes() for law in _laws(scenario))
    return _hashed(scenario.fingerprint().encode() + b"".join(draws))


def _laws(scenario: Scenario) -> list[Custom]:
    return [law for _, law in scenario.tables() if isinstance(law, Custom)]


def _functions_in(value: Any) -> Iterator[Any]:
    """The user's own functions and laws, within tables and lists."""
    if isinstance(value, Custom):
        yield from _functions_in(value.source)
    elif isinstance(value, Table | Mapping):
        yield from _functions_in(list(dict(value).values()))
    elif isinstance(value, list | tuple) and not callable(value):
        for entry in value:
            yield from _functions_in(entry)
    elif is_python_law(value) and not _is_named_in_full(value):
        yield value


def _is_named_in_full(law: Any) -> bool:
    """Whether it is one of SciPy's own families, whose name in a scenario has its parameters."""
    family = getattr(law, "dist", None)
    is_scipys = type(family).__module__.startswith("scipy.")
    return is_scipys and type(family).__name__.endswith("_gen")


def _rule_label(function: Any) -> str | None:
    """What format 1 calls a pickup rule. Unlike rules may have the same label."""
    if function is None:
        return None
    code = getattr(function, "__code__", None)
    held = []
    for cell in getattr(function, "__closure__", None) or ():
        with suppress(ValueError):  # the variable has no value yet
            held.append(cell.cell_contents)
    defaults = getattr(function, "__defaults__", None) or ()
    values = [*getattr(code, "co_consts", ()), *held, *defaults]
    simple = [value for value in values if isinstance(value, int | float | str)]
    parts = [getattr(function, "__name__", ""), getattr(code, "co_code", b""), simple]
    return _hashed(repr(parts).encode())


def _hashed(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
