"""All that a study's results depend on, and each of its answers: what a checkpoint must match.

An option, a key or a field counts only where it is off its default, unless format 1 had it. So
adding one changes no checkpoint's identity.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from sim import Plan, RunOptions
from tandemq.evaluate.requests import Request, Sampling, recording
from tandemq.text.values import stored_settings, strict
from tandemq_core.scenario.custom import Custom, is_python_law
from tandemq_core.scenario.measures import measures_of, needs_tagging, split_class
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.tables import Table
from tandemq_core.support.version import VERSION

_NOT_IN_RESULTS = ("workers", "executor", "time_limit", "observers", "bins", "distributions")
_FORMAT_1_OPTIONS = (
    "engine", "seed", "replications", "horizon", "warmup", "precision", "measures", "confidence",
    "pickup_rule",
)  # fmt: skip


@dataclass(frozen=True)
class Study:
    """What a study was asked, beside its run options.

    Attributes:
        command: The study's name.
        scenario: The system, before anything is varied.
        measures: Those that it needs of each point.
        vary: What is varied, as JSON holds it.
        values: The varied values themselves, among which may be functions.
        question: Whatever else its answer depends on, as JSON holds it.
        others: Further scenarios, by label.
    """

    command: str
    scenario: Scenario
    measures: tuple[str, ...] = ()
    vary: Mapping[str, Any] | None = None
    values: Mapping[str, Any] = field(default_factory=dict)
    question: Mapping[str, Any] = field(default_factory=dict)
    others: Mapping[str, Scenario] = field(default_factory=dict)


class Identity(NamedTuple):
    """A checkpoint with other `settings` is refused. Work with other `functions` is done again."""

    settings: dict[str, Any]
    functions: list[Any]  # the pickup rule, and the laws from Python


def identity(study: Study, options: RunOptions, by: str) -> Identity:
    """The heading of a study's checkpoint, and the user's functions that its work rests on."""
    asked: dict[str, Any] = {"scenario": digest(study.scenario)}
    if study.vary is not None:
        asked["vary"] = _hashed(json.dumps(study.vary).encode())
    if study.others:
        asked["scenarios"] = {label: digest(other) for label, other in study.others.items()}
    asked |= {"by": by, "command": study.command, **study.question}
    settings = _settings(recording(options, study.measures))
    # The solver may leave p_done_within out unless it is named. With classes, auto never does.
    named = {split_class(name).whole for name in study.measures if by == "exact"}
    if by != "simulation" and "p_done_within" in {*named, *study.measures}:
        settings["measures"] = sorted({*settings["measures"], "p_done_within"})
    laws = [_laws(scenario) for scenario in (study.scenario, *study.others.values())]
    functions = _functions_in([options.pickup_rule, laws, study.values])
    return Identity(dict(stored_settings(asked | settings)), list(functions))


def _settings(options: RunOptions) -> dict[str, Any]:
    settings = {}
    for option in fields(options):
        value = getattr(options, option.name)
        counts = option.name in _FORMAT_1_OPTIONS or value != option.default
        if counts and option.name not in _NOT_IN_RESULTS:
            settings[option.name] = value
    settings["pickup_rule"] = _rule_label(options.pickup_rule)
    if not settings.pop("plain", False):  # format 1 knew no other estimator, and names none
        settings["estimator"] = "control variates"
    return settings


def job_name(kind: str, request: Request) -> str:
    """What a piece of work is called in a checkpoint, as in "replications 0:24 7"."""
    sampling = request.sampling
    if kind == "pilot":
        kind = f"pilot {sampling.customers:g}"
    elif kind == "simulation" and sampling.replications is not None:
        kind = f"replications {sampling.replications.start}:{sampling.replications.stop}"
    return f"{kind} {request.name}"


def key_of(kind: str, request: Request, scenario: Scenario) -> str:
    """The job's name, and a digest of the changed scenario and of all else that was requested.

    A varied log may change between runs, and its points are then done again.
    """
    is_selective = request.only or request.bins
    asked = {
        "measures": [name for name in request.measures if is_selective or needs_tagging(name)],
        "only": request.only,
        "bins": request.bins,
        "tail_bounds": request.tail_bounds,
        "breakdown": request.breakdown,
    }
    asked = {name: value for name, value in asked.items() if value}
    for choice in fields(Sampling) if kind != "exact" else ():
        value = getattr(request.sampling, choice.name)
        # The slopes follow from an earlier answer, and the replications are in the name.
        if choice.name not in ("slopes", "replications") and value != choice.default:
            asked[choice.name] = value
    text = json.dumps([digest(scenario), strict(asked)], sort_keys=True)
    return f"{job_name(kind, request)} {_hashed(text.encode())}"


def plan_digest(plan: Plan) -> str:
    """A hash for a plan's stored replications. It holds the version, as their layout may change."""
    names = [measure.name for measure in measures_of(plan.scenario, plan.measures)]
    text = json.dumps([digest(plan.scenario), plan.window, names, VERSION])
    return _hashed(text.encode())


def digest(scenario: Scenario) -> str:
    """A hash of a scenario. It only names a law from Python, so a few draws stand for that."""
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
