"""The Markov chain of a scenario, and its exact solution. docs/solver.md explains the methods.

    solution, chains    a solve from start to end
    control/            which method runs, on which levels, and the errors that it leaves
    methods/ measures/  from the rules to π; from π to what is reported
    model/              the rules: states and transitions
    linalg/             linear algebra for any Markov chain

Imports point down this list, and methods/ and measures/ do not import each other.
"""

from analytic.chains import Chain, chain
from analytic.methods.capacity import Stability
from analytic.model.tandem import obstacles
from analytic.solution import METHODS, Size, Solution, require_stable, size, solve, stability
from tandemq_core.support.threads import blas_threads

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
