"""Laws whose mean, or mean square, rests on draws too rare for a run to see."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import expm
from scipy.special import gammaincc, gammainccinv, ndtr, ndtri

from scenario.laws import Duration, Gamma, Lognormal, Pareto, Weibull
from scenario.load import loads
from scenario.matrices import PhaseType
from scenario.model import Scenario

RAREST = 10  # draws
DOUBTFUL, NOTABLE = 0.05, 0.01  # shares of a moment that those draws carry


def doubts(scenario: Scenario, customers: float, time: float) -> Iterator[str]:
    """`customers` and `time` are those of all replications together."""
    for key, law, power, share in _shares(scenario, customers, time):
        if power == 2 and math.isinf(law.scv):
            yield f"{key} has no variance and nobody gives up, so mean waits may be infinite."
        elif share > DOUBTFUL:
            moment = "mean" if power == 1 else "mean square, which sets the waits,"
            yield (
                f"{key} has too heavy a tail for this run: {share:.0%} of its {moment} comes from"
                f" about {RAREST} draws. Estimates tend to be low, and intervals too narrow. Give"
                " a far longer horizon, or cap the law."
            )


def notes(scenario: Scenario, customers: float, time: float) -> Iterator[str]:
    for key, law, _, share in _shares(scenario, customers, time):
        if math.isinf(law.scv) or NOTABLE < share <= DOUBTFUL:
            fault = "no variance" if math.isinf(law.scv) else "a heavy tail"
            yield f"{key} has {fault}, so intervals may be too narrow."


def _shares(
    scenario: Scenario, customers: float, time: float
) -> Iterator[tuple[str, Duration, int, float]]:
    """Each law of work or of gaps, the moment that matters, and the rarest draws' share of it."""
    piles_up = {f"stage{load.stage}" for load in loads(scenario) if load.binding}
    for key, law in scenario.tables():
        if not isinstance(law, Duration) or "patience" in key or not law.expectation:
            continue
        stage = 2 if "stage2" in key else 1
        # Where a queue has no bound, its waits follow the mean square of the work.
        power = 1 + (f"stage{stage}" in piles_up and not key.endswith(("gaps", "uptime")))
        draws = customers / (scenario.stage2.max_group if "stage2.service" in key else 1)
        if "failures" in key and (failures := scenario.stage(stage).failures):
            cycle = failures.uptime.expectation + failures.repair.expectation
            draws = time * scenario.most_servers(stage) / cycle
        rarest = RAREST / max(draws, 2 * RAREST)
        share = tail_share(law, power, rarest)
        usual = gammaincc(1 + power, -math.log(rarest))  # an exponential law's
        yield key, law, power, share if share > 5 * usual else 0.0


def tail_share(law: Duration, power: int, rarest: float) -> float:
    """The share of E[X^power] that comes from the largest fraction `rarest` of the draws."""
    match law:
        case Pareto(shape=shape):
            return float(rarest ** max(1 - power / shape, 0))
        case Lognormal(cv=cv):
            return float(ndtr(power * math.sqrt(math.log1p(cv**2)) + ndtri(rarest)))
        case Gamma(cv=cv):
            return float(gammaincc(cv**-2 + power, gammainccinv(cv**-2, rarest)))
        case Weibull():
            return float(gammaincc(1 + power * law.power, -math.log(rarest)))
    phases = law.phase_type() if 2 < law.scv < math.inf else None
    return _phases_share(phases, power, rarest) if phases else 0.0


def _phases_share(phases: PhaseType, power: int, rarest: float) -> float:
    from scipy.optimize import brentq

    whole = float(phases.moment(power))
    most = (whole / rarest) ** (1 / power)  # by Markov's inequality
    start = brentq(lambda x: (phases.beta @ expm(phases.S * x)).sum() - rarest, 0, most, rtol=1e-4)
    rest = PhaseType(phases.beta @ expm(phases.S * start), phases.S)
    terms = [math.comb(power, k) * start ** (power - k) * rest.moment(k) for k in range(power + 1)]
    return float(np.sum(terms)) / whole
