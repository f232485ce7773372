"""Values as strict JSON, and varied values as a user would type them."""

import math
from collections.abc import Mapping
from typing import Any

from tandemq_core.scenario.custom import as_law
from tandemq_core.scenario.toml import inline
from tandemq_core.support.units import ClockReading


def strict(value: Any) -> Any:
    """The value in the types that JSON has. None stands for what is undefined or infinite."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {str(key): strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [strict(entry) for entry in value]
    for conversion in ("tolist", "to_dict"):
        if hasattr(value, conversion):
            return strict(getattr(value, conversion)())
    return getattr(value, "__name__", str(value))


def stored_settings(value: Any) -> Any:
    """Varied values as strict JSON. A scipy.stats law is named as scenarios name it."""
    if isinstance(value, ClockReading):
        return value.text
    if isinstance(value, Mapping):
        return {str(key): stored_settings(entry) for key, entry in value.items()}
    if hasattr(value, "dist"):
        return as_law(value)["name"]
    return strict(value)


def spelt(value: Any) -> str:
    """A varied value as --set would take it."""
    if isinstance(value, float) and not isinstance(value, ClockReading):
        return f"{value:.12g}"
    stored = stored_settings(value)
    if stored is None:
        return "none"
    try:
        return stored if isinstance(stored, str) else inline(stored)
    except (TypeError, ValueError):  # it holds a None, which TOML lacks
        return str(stored)


def described(settings: Mapping[str, Any]) -> str:
    """Varied keys with their values, as in "stage2.servers = 4, stage2.min_group = 2"."""
    return ", ".join(f"{key} = {spelt(value)}" for key, value in settings.items())
