"""Holds the simulator and the solver against each other. Use it through the names here."""

from validation.stability import require_steady, stability_of
from validation.verdicts import Compared, Validation, validate

__all__ = ["Compared", "Validation", "require_steady", "stability_of", "validate"]
