"""What a state knows of a customer's class.

A class is drawn only as far as the rules need it, and no sooner. Until then the customer is a mix
of the classes that it may belong to. That is exact, since nothing so far has depended on which.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from tandemq_core.support.arrays import Floats


@dataclass(frozen=True)
class Mix:
    """The chance of each class. Mixes that differ only by rounding are equal."""

    chances: Floats = field(compare=False)
    digits: tuple[str, ...]

    @classmethod
    def of(cls, weights: ArrayLike) -> Self:
        chances = np.asarray(weights) / np.sum(weights)
        return cls(chances, tuple(f"{chance:.12e}" for chance in chances))

    @property
    def example(self) -> int:
        """One of its classes."""
        return int(self.chances.argmax())

    def split(self, traits: Sequence[Hashable]) -> list[tuple[float, "Mix"]]:
        """Draw a trait, given that of each class: the chance of each value, and the mix then."""
        parts = []
        for value in dict.fromkeys(traits):
            weights = np.where([trait == value for trait in traits], self.chances, 0)
            if weights.any():
                parts.append((float(weights.sum()), Mix.of(weights)))
        return parts if len(parts) > 1 else [(1.0, self)]

    def given(self, likelihoods: Floats) -> dict["Mix", Floats]:
        """An outcome has likelihoods[state of the environment, class].

        Returns each mix that it can leave, with the chance of that in each state.
        """
        outcomes: dict[Mix, Floats] = {}
        for state, weights in enumerate(likelihoods * self.chances):
            if weights.any():
                chances = outcomes.setdefault(Mix.of(weights), np.zeros(len(likelihoods)))
                chances[state] = weights.sum()
        return outcomes
