"""Writing a search's best values into a user's scenario: all of them, or none."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from tandemq.fitting.destination import Destination, as_json, as_written, rewritten, save_like
from tandemq.results.optimum import Optimum
from tandemq.studies.points import described
from tandemq_core.logs.text import decode
from tandemq_core.scenario.edits import edited, steps, value_at
from tandemq_core.scenario.files import load, read_bytes, read_tables
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.errors import InputError
from tandemq_core.support.paths import Location
from tandemq_core.support.spelling import option


def destination_of(into: Location | None, scenario: Scenario) -> Path | None:
    """Checked before the work begins."""
    if into is None:
        return None
    destination = Destination.at(into)
    assert destination
    if "format" in destination.tables:
        raise InputError(
            f"{destination.path} is a stored result. {option('into')} takes a scenario."
        )
    if load(destination.path).time_unit != scenario.time_unit:
        raise InputError(
            f"{destination.path} has another time_unit than the scenario, so the best values would"
            " mean something else there."
        )
    return destination.path


def written(result: Optimum, path: Path) -> Optimum:
    """The result, with a word on what became of the file. A failure must not cost the result."""
    choice, best = result.choice, result.best
    if not best or best.doubts or choice.doubts:
        notes = [f"{path} was left as it is, since no point is known to be the best."]
        return replace(result, choice=replace(choice, notes=(*choice.notes, *notes)))
    try:
        wanted = load(path, best.set)
        _write(path, best.set)
    except InputError as error:
        doubt = f"{path} was left as it is. {error}"
        return replace(result, choice=replace(choice, failures=(doubt,)))
    notes = [f"Wrote {described(best.set)} into {path}."]
    if wanted.to_dict() != result.scenario.replace(best.set).to_dict():
        notes.append(f"In other keys, {path} differs from the scenario that was studied.")
    return replace(result, choice=replace(choice, notes=(*choice.notes, *notes)))


def _write(path: Path, settings: Mapping[str, Any]) -> None:
    data = read_bytes(path)
    text = decode(data, str(path))
    old = read_tables(path)
    new = edited(
        old, {key: value for key, value in settings.items() if value_at(old, key) != value}
    )
    try:
        if text.lstrip().startswith("{"):
            text = as_json(new)
        else:
            for key in settings:
                text = text if value_at(old, key) == settings[key] else _with(text, key, new)
    except (TypeError, ValueError):
        raise InputError("A file cannot hold a law from Python.") from None
    save_like(path, text, data)


def _with(text: str, key: str, tables: Mapping[str, Any]) -> str:
    """Rewrite the key; or else the least that holds it, as a list holds its entry."""
    path = steps(key)
    for depth in range(len(path), 0, -1):
        if isinstance(value_at(tables, ".".join(path[: depth - 1])), list):
            continue
        part = ".".join(path[:depth])
        value = value_at(tables, part)
        if changed := rewritten(text, part, value if value is None else as_written(value)):
            return changed
    raise InputError(f"Its layout leaves no safe place for {key}.")
