"""Any small chain, given by its moves: walked state by state, and solved in the plainest ways."""

import mpmath
import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import expm_multiply, spsolve


def then(outcomes, step):
    """Each outcome, followed by each outcome of `step` from there."""
    return [
        (rate * chance, after, counts + more)
        for rate, s, counts in outcomes
        if rate > 0
        for chance, after, more in step(s)
        if chance > 0
    ]


def explore(starts, events):
    """The states that can be reached, and the (from, to, rate) of each move among them."""
    states, moves = list(starts), []
    number = {state: k for k, state in enumerate(states)}
    for k, state in enumerate(states):
        for rate, after, *_ in events(state):
            if after not in number:
                number[after] = len(states)
                states.append(after)
            if after != state:
                moves.append((k, number[after], rate))
    return states, moves


def transposed_generator(size, moves):
    source, target, rate = map(list, zip(*moves, strict=True)) if moves else ([], [], [])
    entries = rate + [-r for r in rate], (target + source, source + source)
    return csc_array(entries, shape=(size, size))


def iterated(size, moves):
    """The power method, which suits large chains that mix quickly."""
    balance = transposed_generator(size, moves)
    step = (balance / (-1.1 * balance.diagonal().min())).tocsr()
    x = np.eye(1, size)[0]
    while np.abs(change := step @ x).sum() > 3e-15:
        x += change
    return x


def eliminated(size, moves):
    balance = transposed_generator(size, moves)
    x = np.append(1, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray()))
    return x / x.sum()


def with_a_row_of_ones(size, moves):
    """Elimination that allows the first state to be transient."""
    balance = transposed_generator(size, moves).tolil()
    balance[0, :] = 1
    return np.atleast_1d(spsolve(balance.tocsc(), np.eye(1, size)[0]))


def with_80_digits(size, moves):
    with mpmath.workdps(80):
        balance = mpmath.zeros(size)
        for source, target, rate in moves:
            balance[target, source] += rate
            balance[source, source] -= rate
        balance[0, :] = mpmath.ones(1, size)
        return [float(p) for p in mpmath.lu_solve(balance, mpmath.unitvector(size, 1))]


def chance_in_time(start, events, limit):
    """Of reaching the state "served", from these weights."""
    states, moves = explore(["served", *(s for s in start if s != "served")], events)
    x = np.array([start.get(state, 0.0) for state in states])
    return expm_multiply(transposed_generator(len(states), moves) * limit, x / x.sum())[0]


def steps(S, phase):
    """(rate, next phase), with None for the end."""
    yield round(-S[phase].sum(), 13), None
    yield from ((rate, new) for new, rate in enumerate(S[phase]) if new != phase)
