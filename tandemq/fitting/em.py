"""The EM algorithm from several starts, accelerated by SQUAREM (Varadhan and Roland, 2008)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tandemq_core.support.arrays import Flags, Floats
from tandemq_core.support.progress import report
from tandemq_core.support.threads import one_blas_thread

# One step of EM: from non-negative parameters, their log-likelihood and better parameters.
Step = Callable[[Floats], tuple[float, Floats]]

_FLOOR = 1e-30  # for data of mean 1. A parameter that reached zero could never come back.
_TOLERANCE = 1e-3  # a gain in the total log-likelihood that no longer matters


@dataclass(frozen=True)
class Iterate:
    """Where the EM iteration from one start has got to."""

    parameters: Floats
    log_likelihood: float = -np.inf
    converged: bool = False


@one_blas_thread()
def multistart(
    step: Step, starts: Sequence[Floats], rounds: Sequence[tuple[int, int]], task: str
) -> list[Iterate]:
    """The iterate from each start, best first.

    A round (count, cycles) gives the best `count` so far that many more cycles of SQUAREM.
    """
    iterates = [Iterate(start) for start in starts]
    total = sum(min(count, len(iterates)) * cycles for count, cycles in rounds)
    done = 0
    for count, cycles in rounds:
        for rank, iterate in enumerate(iterates[:count]):
            report(task, done, total)
            iterates[rank] = _squarem(step, iterate, cycles)
            done += cycles
        iterates.sort(key=lambda iterate: -iterate.log_likelihood)
    return iterates


def _squarem(step: Step, iterate: Iterate, cycles: int) -> Iterate:
    """A cycle is two steps of EM, an extrapolation, and a step from there if it lost nothing."""
    if iterate.converged:
        return iterate
    current = iterate.parameters
    free = current > 0
    max_length = 4.0
    history = [iterate.log_likelihood]

    def guarded(parameters: Floats) -> tuple[float, Floats]:
        try:
            with np.errstate(all="ignore"):
                log_likelihood, better = step(parameters)
        except (np.linalg.LinAlgError, ValueError):  # extrapolated to rates that overflow
            return -np.inf, parameters
        if not (np.isfinite(log_likelihood) and np.isfinite(better).all()):
            return -np.inf, parameters
        return log_likelihood, np.where(free, np.maximum(better, _FLOOR), 0)

    for _ in range(cycles):
        _, once = guarded(current)
        log_likelihood, twice = guarded(once)
        proposal, length = _extrapolate(current, once, twice, free, max_length)
        proposal_log_likelihood, stabilised = guarded(proposal)
        if proposal_log_likelihood >= log_likelihood:
            current = stabilised
            log_likelihood = proposal_log_likelihood
            if length == max_length:
                max_length *= 4
        else:
            current = twice
            max_length = max(length / 4, 2)
        history.append(log_likelihood)
        if len(history) > 6 and not log_likelihood - history[-6] > _TOLERANCE:
            return Iterate(current, log_likelihood, converged=True)
    return Iterate(current, history[-1])


def _extrapolate(
    current: Floats, once: Floats, twice: Floats, free: Flags, max_length: float
) -> tuple[Floats, float]:
    """x0 + 2·a·r + a²·v, and the step length a = ‖r‖ / ‖v‖.

    x0, x1 and x2 are the logarithms of the free parameters, which keeps rates positive, and r and
    v are their first and second differences. Vanishing rates count little in the norms.
    """
    x0, x1, x2 = (np.log(each[free]) for each in (current, once, twice))
    r = x1 - x0
    v = x2 - 2 * x1 + x0
    weight = np.minimum(twice[free], 1)
    length = np.sqrt((weight @ r**2) / max(weight @ v**2, 1e-300))
    length = min(max(float(length), 1.0), max_length)
    proposal = np.zeros_like(current)
    proposal[free] = np.exp(np.clip(x0 + 2 * length * r + length**2 * v, x2 - 3, x2 + 3))
    return proposal, length
