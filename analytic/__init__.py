"""The Markov chain of a scenario, and its exact solution. docs/solver.md explains the methods."""

from analytic.capacity import Stability
from analytic.chains import Chain, chain
from analytic.model import obstacles
from analytic.resources import blas_threads
from analytic.solution import METHODS, Size, Solution, require_stable, size, solve, stability

__all__ = [
    "METHODS",
    "Chain",
    "Size",
    "Solution",
    "Stability",
    "blas_threads",
    "chain",
    "obstacles",
    "require_stable",
    "size",
    "solve",
    "stability",
]
