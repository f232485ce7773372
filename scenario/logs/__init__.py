"""The one reader of logs: for fitting, for replayed arrivals and for empirical laws.

sheets (a file's rows) → layout (header and body) → table (the chosen cells, and their faults)
→ amounts and stamps (cells as numbers) → arrivals and durations.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from scenario.logs.arrivals import read_arrivals
    from scenario.logs.durations import read_durations

__all__ = ["read_arrivals", "read_durations"]


def __getattr__(name: str) -> Any:
    """Load a reader when it is asked for: every scenario file needs `text`, and few need more."""
    if name not in __all__:
        raise AttributeError(name)
    return getattr(import_module(f"{__name__}.{name.removeprefix('read_')}"), name)
