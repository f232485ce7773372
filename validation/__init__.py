"""Holds the simulator and the solver against each other. Use it through the names here."""

from validation.runs import validate
from validation.stability import exact_stability, require_steady
from validation.verdicts import Compared, ComparedBin, Validation

__all__ = ["Compared", "ComparedBin", "Validation", "exact_stability", "require_steady", "validate"]
