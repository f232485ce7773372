"""A model that competes for a log."""

import math
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Candidate:
    """One fitted law, as a scenario's table in the log's unit of time."""

    name: str
    law: dict[str, Any]
    log_likelihood: float
    parameters: float
    curve: Any = None  # what to compute with; none for a law without a density
    distance: float | None = None  # the largest gap between its survival function and the log's

    def bic(self, observations: int) -> float:
        return float(self.parameters * math.log(observations) - 2 * self.log_likelihood)
