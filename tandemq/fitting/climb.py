"""EM from several starts, hastened by squared extrapolation (Varadhan and Roland's SQUAREM)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tandemq_core.support.arrays import Floats
from tandemq_core.support.progress import report

# One step of EM: from non-negative parameters, their log-likelihood and better parameters.
Step = Callable[[Floats], tuple[float, Floats]]

_FLOOR = 1e-30  # for data of mean 1. A parameter that reached zero could never come back.
_SETTLED = 1e-3  # a gain in the total log-likelihood that no longer matters


@dataclass(frozen=True)
class Climber:
    parameters: Floats
    height: float = -np.inf
    settled: bool = False


def race(
    step: Step, starts: Sequence[Floats], heats: Sequence[tuple[int, int]], task: str
) -> list[Climber]:
    """The best results, best first. In each heat, so many climbers make so many leaps."""
    field = [Climber(start) for start in starts]
    done, total = 0, sum(min(count, len(field)) * leaps for count, leaps in heats)
    for count, leaps in heats:
        for place, climber in enumerate(field[:count]):
            report(task, done, total)
            field[place] = _climb(step, climber, leaps)
            done += leaps
        field.sort(key=lambda climber: -climber.height)
    return field


def _climb(step: Step, climber: Climber, leaps: int) -> Climber:
    """Each leap is two steps, a jump along the curve through them, and a step from there."""
    if climber.settled:
        return climber
    here, free = climber.parameters, climber.parameters > 0
    reach, heights = 4.0, [climber.height]

    def guarded(parameters: Floats) -> tuple[float, Floats]:
        try:
            with np.errstate(all="ignore"):
                height, better = step(parameters)
        except (np.linalg.LinAlgError, ValueError):  # a jump to rates that overflow
            return -np.inf, parameters
        if not (np.isfinite(height) and np.isfinite(better).all()):
            return -np.inf, parameters
        return height, np.where(free, np.maximum(better, _FLOOR), 0)

    for _ in range(leaps):
        once = guarded(here)[1]
        height, twice = guarded(once)
        jump, length = _jump(here, once, twice, free, reach)
        jump_height, landed = guarded(jump)
        if jump_height >= height:
            here, height, reach = landed, jump_height, reach * (4 if length == reach else 1)
        else:
            here, reach = twice, max(length / 4, 2)
        heights.append(height)
        if len(heights) > 6 and not height - heights[-6] > _SETTLED:
            return Climber(here, height, settled=True)
    return Climber(here, heights[-1])


def _jump(
    here: Floats, once: Floats, twice: Floats, free: np.ndarray, reach: float
) -> tuple[Floats, float]:
    """Extrapolate in logarithms, which keep rates positive. Vanishing rates count little."""
    first, second, third = (np.log(each[free]) for each in (here, once, twice))
    slope, bend = second - first, third - 2 * second + first
    weight = np.minimum(twice[free], 1)
    length = np.sqrt((weight @ slope**2) / max(weight @ bend**2, 1e-300))
    length = min(max(float(length), 1.0), reach)
    jump = np.zeros_like(here)
    jump[free] = np.exp(
        np.clip(first + 2 * length * slope + length**2 * bend, third - 3, third + 3)
    )
    return jump, length
