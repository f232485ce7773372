"""The inverse of a dense M-matrix, without subtraction.

The matrix is given as rates between states, whose diagonal is ignored, and each state's rate of
`exit`. Entry (a, b) of the inverse is the mean time spent in b, starting from a, before leaving.
"""

import numpy as np

from analytic.elimination import add_multiple
from analytic.moves import Floats
from tandemq_core.support.jit import inlined, kernel

SMALL = 40  # above this, halving and BLAS beat the compiled loop
WORK_PER_CALL = 5e9


def product(left: Floats, right: Floats) -> Floats:
    """left @ right, in pieces between which Ctrl-C can act."""
    result = np.empty((len(left), right.shape[1]))
    step = 1 + int(WORK_PER_CALL / right.size)
    for row in range(0, len(left), step):
        np.matmul(left[row : row + step], right, out=result[row : row + step])
    return result


def sojourns(rates: Floats, exits: Floats) -> Floats:
    if len(rates) <= SMALL:
        times = rates.copy()
        _invert(times, exits.copy())
        return times
    a, b = slice(len(rates) // 2), slice(len(rates) // 2, None)
    within = sojourns(rates[a, a], exits[a] + rates[a, b].sum(axis=1))
    crossing, entering = product(within, rates[a, b]), product(rates[b, a], within)
    censored = rates[b, b] + product(rates[b, a], crossing)
    times = np.empty(rates.shape)
    times[b, b] = sojourns(censored, exits[b] + entering @ exits[a])
    times[b, a], times[a, b] = product(times[b, b], entering), product(crossing, times[b, b])
    times[a, a] = within + product(crossing, times[b, a])
    return times


@inlined
def invert_in_place(matrix: Floats, exits: Floats) -> None:
    """Gauss-Jordan elimination, in which a pivot is the sum of the ways out of its state."""
    size = len(exits)
    for state in range(size):
        pivot = exits[state]
        for other in range(state + 1, size):
            pivot += matrix[state, other]
        matrix[state, state] = 1.0
        for other in range(size):
            matrix[state, other] /= pivot
        for other in range(size):
            inflow = matrix[other, state]
            if other != state and inflow > 0:
                matrix[other, state] = 0.0
                add_multiple(matrix[other], inflow, matrix[state], size)
                exits[other] += inflow * (exits[state] / pivot)


@kernel
def _invert(matrix: Floats, exits: Floats) -> None:
    invert_in_place(matrix, exits)
