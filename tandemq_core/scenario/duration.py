"""What every law of a duration offers to the simulators and to the solver."""

import math
from abc import abstractmethod

from numpy.random import Generator

from tandemq_core.markov import PhaseType
from tandemq_core.scenario.tables import Table
from tandemq_core.support.arrays import Floats


class Duration(Table):
    """What every law offers."""

    @abstractmethod
    def sample(self, rng: Generator, n: int) -> Floats:
        """n independent draws."""

    @abstractmethod
    def moments(self) -> tuple[float, float]:
        """The mean and the variance."""

    def phase_type(self) -> PhaseType | None:
        """The law as phases, if it has that form."""
        return None

    def tail_share(self, power: int, rarest: float) -> float:
        """The share of E[X^power] that comes from the largest fraction `rarest` of the draws.

        0 stands for a tail that is light, or unknown.
        """
        phases = self.phase_type() if self.scv > 1.001 else None
        return phases.tail_share(power, rarest) if phases else 0.0

    @property
    def has_known_mean(self) -> bool:
        """False if `moments` come from a sample, so that no control variate may rest on them."""
        return True

    @property
    def expectation(self) -> float:
        return self.moments()[0]

    @property
    def scv(self) -> float:
        """The squared coefficient of variation."""
        mean, variance = self.moments()
        if math.isinf(variance):
            return math.inf
        return variance / mean / mean if variance else variance

    def exponential_rate(self) -> float | None:
        """The rate, if the law has a single phase."""
        phases = self.phase_type()
        return float(-phases.S[0, 0]) if phases and len(phases.S) == 1 else None
