"""The Markov chain of a scenario, and its exact solution. docs/solver.md explains the methods.

    answers             which of the two solves a question takes
    transient/          a solve through time: from an empty start, or over a period
    solution, chains    a solve from start to end
    control/            stability, truncation, which method runs, and the errors that it leaves
    methods/            from matrices and levels to π
    measures/           from π and labelled terms to what is reported
    model/              the rules of the queue, with a module for each extension
    network/            from components and events to Kronecker terms
    linalg/             linear algebra for any Markov chain

Imports point down this list, and methods/ imports only linalg/.
"""

from analytic.answers import answer, require_periodic_state
from analytic.chains import Chain, chain
from analytic.control.stability import Stability
from analytic.linalg.room import limited_work
from analytic.measures.times import TailCurve
from analytic.model.keys import obstacles
from analytic.solution import (
    METHODS,
    Effort,
    Size,
    Solution,
    effort,
    require_stable,
    size,
    solve,
    stability,
)
from analytic.transient.clock import obstacles_in_time
from analytic.transient.solution import Bin, SolutionInTime, size_in_time, solve_in_time
from tandemq_core.support.threads import blas_threads

__all__ = [
    "METHODS",
    "Bin",
    "Chain",
    "Effort",
    "Size",
    "Solution",
    "SolutionInTime",
    "Stability",
    "TailCurve",
    "answer",
    "blas_threads",
    "chain",
    "effort",
    "limited_work",
    "obstacles",
    "obstacles_in_time",
    "require_periodic_state",
    "require_stable",
    "size",
    "size_in_time",
    "solve",
    "solve_in_time",
    "stability",
]
