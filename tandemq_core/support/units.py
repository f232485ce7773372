"""Units of time, and the one list of their spellings."""

from typing import Any

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "day": 86400.0}
SCENARIO_UNITS = ("ms", "s", "min", "h", "day")

_SPELT = {
    "ns": "nanosecond nanoseconds",
    "us": "microsecond microseconds µs μs",
    "ms": "millisecond milliseconds msec msecs milli millis",
    "s": "second seconds sec secs sek sekunden secondes segundos",
    "min": "minute minutes mins minuten minutos",
    "h": "hour hours hr hrs std stunden heures horas",
    "day": "days d",
}
UNIT_NAMES = {name: unit for unit, names in _SPELT.items() for name in (unit, *names.split())}


def short_unit(name: Any) -> Any:
    """The short name of a unit in any of its spellings. Anything else comes back as it is."""
    return UNIT_NAMES.get(name.strip().lower(), name) if isinstance(name, str) else name
