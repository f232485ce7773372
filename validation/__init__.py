"""Holds the simulator and the solver against each other. Use it through the names here."""

from validation.checks import Compared, ComparedBin
from validation.consistency import check_consistency
from validation.runs import NoSolution, validate
from validation.stability import exact_stability, require_steady
from validation.summary import Unchecked
from validation.verdicts import Check, Validation

__all__ = [
    "Check",
    "Compared",
    "ComparedBin",
    "NoSolution",
    "Unchecked",
    "Validation",
    "check_consistency",
    "exact_stability",
    "require_steady",
    "validate",
]
