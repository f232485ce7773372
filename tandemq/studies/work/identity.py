"""All that a study's results depend on, in a few words that a checkpoint must match.

An option or a key that was added since format 1 counts only where it is off its default, so that
older checkpoints still match.
"""

import hashlib
import json
from dataclasses import fields
from typing import Any

import numpy as np

from tandemq.studies.points import stored_settings
from tandemq.studies.study import Study
from tandemq_core.scenario.custom import Custom
from tandemq_core.scenario.model import Scenario

_NOT_IN_RESULTS = ("workers", "executor", "time_limit", "observers", "bins", "distributions")
_FORMAT_1_OPTIONS = (
    "engine", "seed", "replications", "horizon", "warmup", "precision", "measures", "confidence",
    "pickup_rule",
)  # fmt: skip


def identity(study: Study, **question: Any) -> dict[str, Any]:
    settings = {}
    for field in fields(study.options):
        value = getattr(study.options, field.name)
        counts = field.name in _FORMAT_1_OPTIONS or value != field.default
        if counts and field.name not in _NOT_IN_RESULTS:
            settings[field.name] = value
    settings["pickup_rule"] = _code_digest(study.options.pickup_rule)
    if not settings.pop("plain", False):  # format 1 knew no other estimator, and names none
        settings["estimator"] = "control variates"
    axes = _hashed(json.dumps(study.grid.stored()).encode())
    what = {"scenario": digest(study.scenario), "vary": axes, "by": study.by}
    # The solver may leave p_done_within out unless it is named. With classes, auto never does.
    named = {name.partition("[")[0] for name in study.measures if study.by == "exact"}
    if study.by != "simulation" and "p_done_within" in {*named, *study.measures}:
        settings["measures"] = sorted({*study.options.measures, "p_done_within"})
    return dict(stored_settings(what | question | settings))


def digest(scenario: Scenario) -> str:
    """A file only names a law from Python, so a few of its draws stand for it."""
    laws = [law for _, law in scenario.tables() if isinstance(law, Custom)]
    draws = (law.sample(np.random.default_rng(0), 16).tobytes() for law in laws)
    return _hashed(scenario.fingerprint().encode() + b"".join(draws))


def _code_digest(function: Any) -> str | None:
    if function is None:
        return None
    code = getattr(function, "__code__", None)
    held = [cell.cell_contents for cell in getattr(function, "__closure__", None) or ()]
    defaults = getattr(function, "__defaults__", None) or ()
    values = [*getattr(code, "co_consts", ()), *held, *defaults]
    simple = [value for value in values if isinstance(value, int | float | str)]
    parts = [getattr(function, "__name__", ""), getattr(code, "co_code", b""), simple]
    return _hashed(repr(parts).encode())


def _hashed(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
