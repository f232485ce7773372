"""Reading the checkpoints of versions 0.1.0 and 0.2.0.

Each of their studies named its jobs, and shaped its records, in a way of its own. A key is renamed
once, when the file is opened, and a record becomes an Answer when it is asked for. The random
numbers of each job are the same now as then.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sim import REPLICATIONS, RunOptions, Window
from tandemq.evaluate.checkpoint.identity import Study, digest, job_name
from tandemq.evaluate.points import Point, Value
from tandemq.evaluate.requests import Answer, Method, Request
from tandemq_core.scenario.measures import needs_tagging
from tandemq_core.scenario.model import Scenario

_ANY_SCENARIO = "*"  # `staff` and `explain` kept the digest of the scenario before its changes
_SCREENING_RUNS = ("20000:20008", "20008:20020", "20020:20032")


def resumed(
    stored: Mapping[str, Any], study: Study, options: RunOptions, by: Method
) -> tuple[RunOptions, Method]:
    """The options and the method with which to go on from a checkpoint with this heading."""
    if stored and "estimator" not in stored:  # 0.1.0 had no control variates
        options = replace(options, plain=True)
    # It could not solve the measures of a tagged customer either, and turned auto into simulation.
    was_simulated = by == "auto" and any(map(needs_tagging, study.measures))
    return options, "simulation" if was_simulated and stored.get("by") == "simulation" else by


def heading(stored: dict[str, Any]) -> dict[str, Any]:
    """A stored identity as it is written now. Two studies had a grid of one point."""
    if stored.get("command") in ("staff", "explain"):
        return {key: value for key, value in stored.items() if key != "vary"}
    return stored


def renamed(key: str, value: Any, study: Mapping[str, Any]) -> str:
    """The key with today's name for its job. That of a newer record is left as it is."""
    everyone = f"replications 0:{study.get('replications') or REPLICATIONS}"
    match key.split(" "), value:
        case ["batch" | "test", *rest], _:
            return " ".join(["replications", *rest])
        case ["glance", number, *rest], _:
            return " ".join(["replications", _SCREENING_RUNS[int(number)], *rest])
        case [_, *plan, "0", _], [{"method": method}, *_]:
            return " ".join(["exact" if method == "exact" else everyone, *plan, _ANY_SCENARIO])
        case [*lever, "0", _], {"values": dict(), "point": {"method": method}}:
            return " ".join(["exact" if method == "exact" else everyone, *lever, _ANY_SCENARIO])
    return key


def keys(kind: str, request: Request, scenario: Scenario) -> list[str]:
    """The keys under which an older release's record may hold this job's answer."""
    return [f"{job_name(kind, request)} {end}" for end in (digest(scenario), _ANY_SCENARIO)]


def restored(value: Any, request: Request) -> Answer | Window:
    """The answer in a record, or the window in that of a pilot."""
    match value:
        case {"method": _}:
            return Answer(Point.restored(value))
        case {"met": met, "point": point}:
            return _feasibility_test(Point.restored(point), met, request)
        case {"values": dict(samples)}:
            bases = dict.fromkeys(value["rare"], "rare")
            return Answer.restored({**value, "samples": samples, "bases": bases})
        case {"values": list()}:
            return _batch(value, request)
        case [{"method": _}, *_]:
            whole, *intervals = map(Point.restored, value)
            return Answer(whole, tuple(intervals))
    return Window(*value)


def _feasibility_test(point: Point, met: bool | None, request: Request) -> Answer:
    """It kept its verdict and not its bounds. These bounds give the same verdict."""
    bounds = {}
    for name in request.measures:
        value = point.get(name).value
        bounds[name] = Value(value) if met is None else Value(value, value, value)
    return Answer(point, bounds=bounds)


def _batch(value: Mapping[str, Any], request: Request) -> Answer:
    """Its values have a column for each measure. A screening run has two rows, its bounds."""
    columns = dict(zip(request.measures, np.array(value["values"], float).T, strict=True))
    unsummarised = Point.of("simulation", {}, run={"customers": value["customers"]}).to_dict()
    stored = {
        "point": value["point"] or unsummarised,
        "window": value["window"],
        "bases": dict.fromkeys(value["rare"], "rare"),
        "slopes": value.get("slopes") or {},
        "plain_samples": {request.measures[0]: value["plain"]} if value.get("plain") else {},
    }
    answer = Answer.restored(stored)
    if len(value["values"]) != 2:
        return replace(answer, samples=columns)
    bounds = {name: Value(answer.point.get(name).value, *ends) for name, ends in columns.items()}
    return replace(answer, bounds=bounds)
