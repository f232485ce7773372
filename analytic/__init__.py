"""The Markov chain of a scenario, and its exact solution. docs/solver.md explains the methods.

    solving             the one entry: which of the two solves a question takes
    transient/          a solve through time: from an empty start, or over a period
    stationary, chains  a solve of the steady state; and its chain, for users
    results             what a solve reports
    control/            stability, truncation, which method runs, and the errors that it leaves
    methods/            from matrices and levels to π
    measures/           from π and labelled terms to what is reported
    model/              the rules of the queue, with a module for each extension
    network/            from components and events to Kronecker terms
    linalg/             linear algebra for any Markov chain

Imports point down this list, and methods/ imports only linalg/.
"""

from analytic.chains import Chain, chain
from analytic.control.stability import Stability
from analytic.linalg.room import limited_work
from analytic.measures.times import TailCurve
from analytic.model.keys import obstacles as stationary_obstacles
from analytic.results import Bin, Effort, Size, Solution
from analytic.solving import obstacles, require_periodic_state, size, solve
from analytic.stationary import METHODS, effort, require_stable, stability
from tandemq_core.support.threads import blas_threads

__all__ = [
    "METHODS",
    "Bin",
    "Chain",
    "Effort",
    "Size",
    "Solution",
    "Stability",
    "TailCurve",
    "blas_threads",
    "chain",
    "effort",
    "limited_work",
    "obstacles",
    "require_periodic_state",
    "require_stable",
    "size",
    "solve",
    "stability",
    "stationary_obstacles",
]
