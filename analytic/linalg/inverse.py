"""The inverse of a dense M-matrix, without subtraction."""

import numpy as np

from analytic.linalg.lanes import add_multiple
from tandemq_core.support.arrays import Floats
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


def sojourn_times(rates: Floats, exits: Floats) -> Floats:
    """The fundamental matrix N = (diag(A·1 + exits) - A)⁻¹ of a transient chain.

    A is `rates`, (n, n), whose diagonal is ignored, and `exits`, (n,), are the rates of
    absorption. N[i, j] is the mean time spent in j, starting from i. The first half of the states
    is censored out, so that the Schur complement is again rates and exits, and nothing is
    subtracted. Grassmann, Taksar and Heyman (1985), in blocks.
    """
    if len(rates) <= SMALL:
        times = rates.copy()
        _invert(times, exits.copy())
        return times
    a = slice(len(rates) // 2)
    b = slice(len(rates) // 2, None)
    within_a = sojourn_times(rates[a, a], exits[a] + rates[a, b].sum(axis=1))
    a_to_b = product(within_a, rates[a, b])
    b_to_a = product(rates[b, a], within_a)
    censored = rates[b, b] + product(rates[b, a], a_to_b)
    times = np.empty(rates.shape)
    times[b, b] = sojourn_times(censored, exits[b] + b_to_a @ exits[a])
    times[b, a] = product(times[b, b], b_to_a)
    times[a, b] = product(a_to_b, times[b, b])
    times[a, a] = within_a + product(a_to_b, times[b, a])
    return times


@inlined
def invert_in_place(matrix: Floats, exits: Floats) -> None:
    """`sojourn_times` by Gauss-Jordan elimination, over `matrix`. It uses `exits` up."""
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
