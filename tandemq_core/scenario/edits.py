"""Changing a scenario's tables by dotted keys, before they are checked."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from tandemq_core.scenario.fits import record_of
from tandemq_core.scenario.recorded import is_frame
from tandemq_core.scenario.tables import REMOVED, Table, shown, suggestion
from tandemq_core.support import limits
from tandemq_core.support.errors import InputError, WrongKeyError
from tandemq_core.support.units import ClockReading, short_unit

_RIVALS = {"mean": "rate", "rate": "mean"}
_MIN_GROUP = "stage2.min_group"


def plain(value: Any, key: str = "", depth: int = 0) -> Any:
    """Python's and NumPy's containers and numbers, as a file would give them."""
    if isinstance(value, int | str | Table) or type(value) is float:
        return value
    if is_frame(value) and key.endswith(("file", "arrivals")):
        return value
    if depth > limits.NESTING:
        raise InputError(f"{key} is nested deeper than the limit of {limits.NESTING} levels.")
    if isinstance(value, Mapping):
        return {
            str(name): plain(entry, f"{key}.{name}".lstrip("."), depth + 1)
            for name, entry in value.items()
        }
    if isinstance(value, list | tuple | range):
        return [plain(entry, key, depth + 1) for entry in value]
    if hasattr(value, "__fspath__"):
        return str(value)
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value


def unfolded(value: Any) -> Any:
    """Checked tables as plain dicts again, holding only what was given."""
    if isinstance(value, Table):
        return {key: unfolded(entry) for key, entry in value.given().items()}
    return [unfolded(entry) for entry in value] if isinstance(value, tuple) else value


def edited(tables: Mapping[str, Any], changes: Mapping[str, Any]) -> Any:
    """`tables` with the changes made. A list's entry is named by its number from 1, or its name."""
    if not isinstance(changes, Mapping):
        raise InputError('Changes are a mapping of dotted keys, such as {"stage2.servers": 6}.')
    before, tables = tables, _with_min_groups(tables, changes)
    for key, value in changes.items():
        path = steps(key)
        if not all(path) or len(path) > limits.NESTING:
            raise WrongKeyError(f"{shown(key)} is not a dotted key, such as stage2.min_group.")
        rival = ".".join([*path[:-1], _RIVALS.get(path[-1], "")])
        if value is not None and changes.get(rival) is not None:
            raise WrongKeyError(f"{key} cannot be set together with {rival}. Give one of them.")
        tables = _set(tables, path, _as_written(value, key, tables, changes), key)
    _require_known_thresholds(before, tables, changes)
    return tables


def _require_known_thresholds(before: Any, after: Any, keys: Iterable[str]) -> None:
    """[thresholds] takes any name, so a misspelt one would change nothing, and say nothing."""
    for table, *rest in map(steps, keys):
        if (
            table != "thresholds"
            or not rest
            or value_at(before, f"thresholds.{rest[0]}") is not None
        ):
            continue
        if not re.search(rf"\b{re.escape(rest[0])}\b", " ".join(_conditions(after))):
            given = unfolded(value_at(before, "thresholds"))
            known = given if isinstance(given, Mapping) else {}
            hint = suggestion(rest[0], known) if known else "Use it in a mode's `when`."
            raise WrongKeyError(f"thresholds.{rest[0]} is in no condition of a mode. {hint}")


def _conditions(tables: Any) -> Iterator[str]:
    for mode in _entries(value_at(tables, "modes")):
        yield from (str(_entry(switch, "when")) for switch in _entries(_entry(mode, "next")))


def _entries(value: Any) -> Sequence[Any]:
    return value if isinstance(value, list | tuple) else ()


def replaced(tables: Mapping[str, Any], changes: Mapping[str, Any]) -> Any:
    """`edited`, where a fit brings its entry of `fits`, and a value of one's own removes it."""
    result = edited(tables, changes)
    if "fits" in changes:
        return result
    for key, value in changes.items():
        record = None
        if hasattr(value, "sampling_error"):
            dotted = ".".join(steps(key))
            record = record_of(dotted, value.fitted, value.sampling_error, value.doubts)
        if record or isinstance(result.get("fits"), list | tuple):
            result = result | {"fits": fits_after(result, key, record)}
    return result


def fits_within(tables: Any, key: str = "") -> dict[str, Any]:
    """The fits that stand in place of tables, by their dotted keys."""
    if isinstance(tables, dict):
        inner = list(tables.items())
    elif isinstance(tables, list) and tables and isinstance(tables[0], dict):
        inner = list(enumerate(tables, 1))
    else:
        return {key: tables} if not isinstance(tables, Table) and hasattr(tables, "fitted") else {}
    found = (fits_within(entry, f"{key}.{name}".lstrip(".")) for name, entry in inner)
    return {place: fit for fits in found for place, fit in fits.items()}


def fits_after(tables: Mapping[str, Any], key: str, record: Any = None) -> list[Any]:
    """The records of fits, once the value at `key` is another, which may have a `record`."""
    kept = [fit for fit in _entries(tables.get("fits")) if not undoes(key, str(_entry(fit, "key")))]
    return [*kept, record] if record else kept


def swapped(holder: Any, key: str, value: Any) -> Any:
    """A checked table with another value at a key that it has. Nothing is checked again."""
    step, _, rest = key.partition(".")
    if not step:
        return value
    if isinstance(holder, tuple):
        index = _index(holder, step, key)
        return (*holder[:index], swapped(holder[index], rest, value), *holder[index + 1 :])
    return holder.model_copy(update={step: swapped(getattr(holder, step), rest, value)})


def _entry(table: Any, name: str) -> Any:
    return table.get(name) if isinstance(table, Mapping) else getattr(table, name, None)


def steps(key: str) -> list[str]:
    """The parts of a dotted key. `classes[1]` is the same as `classes.1`."""
    return re.sub(r"\[([^\]]*)\]", r".\1", str(key)).split(".")


def value_at(tables: Any, key: str) -> Any:
    """What stands at a dotted key, or None. A lone min_group stands for each of its entries."""
    path = steps(key)
    for step in path:
        if isinstance(tables, list | tuple):
            try:
                tables = tables[_index(tables, step, key)]
            except WrongKeyError:
                return None
        elif isinstance(tables, Mapping | Table):
            tables = (tables.given() if isinstance(tables, Table) else tables).get(step)
        elif path[:-1] != steps(_MIN_GROUP):
            return None
    return tables


def undoes(later: str, earlier: str) -> bool:
    """Whether a change at the `later` key leaves nothing of one at the `earlier` key."""
    path = steps(later)
    return steps(earlier)[: len(path)] == path


def _with_min_groups(tables: Mapping[str, Any], changes: Mapping[str, Any]) -> Any:
    """Lengthen min_group to the entries that the changes name. The others keep their meaning."""
    paths = [path for path in map(steps, changes) if path[:-1] == steps(_MIN_GROUP)]
    named = [int(path[-1]) for path in paths if re.fullmatch("[0-9]{1,6}", path[-1])]
    if not named or _MIN_GROUP in changes:
        return tables
    old = value_at(tables, _MIN_GROUP) or 1
    entries = list(old) if isinstance(old, list | tuple) else []
    if max(named) <= len(entries):
        return tables
    # The last entry holds for more free servers, so the old one must follow, if there are more.
    servers = changes.get("stage2.servers", value_at(tables, "stage2.servers"))
    all_named = isinstance(servers, int) and max(named) >= servers
    length = max(named) + (0 if all_named else 1)
    entries += [entries[-1] if entries else old] * (length - len(entries))
    return _set(tables, steps(_MIN_GROUP), entries, _MIN_GROUP)


def _as_written(value: Any, key: str, tables: Mapping[str, Any], changes: Mapping[str, Any]) -> Any:
    """A clock's reading stands for its text, and a fit for its table, if it is in the same unit."""
    if isinstance(value, ClockReading):
        return value.text
    if not hasattr(value, "fitted"):
        return value
    unit = short_unit(changes.get("time_unit", tables.get("time_unit")))
    if unit and value.time_unit not in (None, unit):
        raise WrongKeyError(
            f"{key} cannot be set: the fit counts in {value.time_unit}, and the scenario in {unit}."
            f' Fit again with time_unit="{unit}".'
        )
    return value.fitted


def _set(holder: Any, path: list[str], value: Any, key: str) -> Any:
    if not path:
        return value
    step, rest = path[0], path[1:]
    if isinstance(holder, list | tuple):
        index = _index(holder, step, key)
        return [*holder[:index], _set(holder[index], rest, value, key), *holder[index + 1 :]]
    if not isinstance(holder, Mapping | Table):
        raise WrongKeyError(f"{key} cannot be set: {shown(holder)} stands where a table would be.")
    table = holder.given() if isinstance(holder, Table) else dict(holder)
    if table.get("kind") == "exponential" and value is not None:
        table.pop(_RIVALS.get(step, ""), None)
    inner = table.get(step)
    if inner is None or inner is REMOVED:
        if value is None and step in table:
            return table
        if value is None and not rest:
            return table | {step: REMOVED}
        inner = {"kind": "exponential"} if step == "patience" else {}
    table[step] = _set(inner, rest, value, key)
    if table[step] is None:
        del table[step]
    return table


def _index(entries: Any, step: str, key: str) -> int:
    for index, entry in enumerate(entries):
        if step == _entry(entry, "name"):
            return index
    if step not in map(str, range(1, len(entries) + 1)):
        raise WrongKeyError(
            f"{key} cannot be set: the list has no entry {step}. Its entries are numbered"
            f" from 1 to {len(entries)}."
        )
    return int(step) - 1
