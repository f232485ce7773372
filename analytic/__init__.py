"""The Markov chain of a scenario, and its exact solution. docs/solver.md explains the methods."""

from analytic.capacity import Stability
from analytic.chains import Chain, chain
from analytic.model import obstacles
from analytic.solution import METHODS, Size, Solution, require_stable, size, solve, stability

__all__ = [
    "METHODS",
    "Chain",
    "Size",
    "Solution",
    "Stability",
    "chain",
    "obstacles",
    "require_stable",
    "size",
    "solve",
    "stability",
]
