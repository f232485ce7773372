"""What-if studies: sweep a grid, search it for the best point, or compare scenarios."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tandemq.studies.comparing import compare
    from tandemq.studies.searching import optimize
    from tandemq.studies.sweeping import sweep

__all__ = ["compare", "optimize", "sweep"]

# An exact sweep should not wait for the simulator to load, nor `cluster` for the solver.
_HOMES = {"compare": "comparing", "optimize": "searching", "sweep": "sweeping"}

if not TYPE_CHECKING:

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module 'tandemq.studies' has no attribute {name!r}")
        return getattr(import_module(f"tandemq.studies.{_HOMES[name]}"), name)
