"""Holds the simulator and the solver against each other. Use it through the names here."""

from validation.stability import exact_stability, require_steady
from validation.verdicts import Compared, Validation, validate

__all__ = ["Compared", "Validation", "exact_stability", "require_steady", "validate"]
