"""Holds the simulator and the solver against each other. Use it through the names here."""

from validation.checks import Compared, ComparedBin
from validation.runs import validate
from validation.stability import exact_stability, require_steady
from validation.summary import Unchecked
from validation.verdicts import Validation

__all__ = [
    "Compared",
    "ComparedBin",
    "Unchecked",
    "Validation",
    "exact_stability",
    "require_steady",
    "validate",
]
