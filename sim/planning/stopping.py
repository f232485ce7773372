"""When a run has enough replications: at a fixed count, a precision, or a time limit."""

import math
from collections.abc import Callable, Mapping

from sim.options import CUSTOMERS, REPLICATIONS, RunOptions
from tandemq_core.scenario.measures import require_measure
from tandemq_core.support import limits
from tandemq_core.support.errors import NoAnswerError
from tandemq_core.support.estimate import Estimate

USUAL = ("p_loss", "time_in_system", "profit")
TIME_LIMIT = 120.0  # seconds for a precision, unless the user gives a limit
FIRST_ROUND = 0.2  # of a usual run


class StoppingRule:
    """Replications are added in rounds, until there are `goal` of them or `seconds` have passed.

    `measures` are those of the `known` ones that a precision applies to, and `customers` sets the
    length of a replication.
    """

    def __init__(self, options: RunOptions, known: list[str], customers: float = CUSTOMERS) -> None:
        for name in options.measures:
            require_measure(name, known)
        self.precision = options.precision
        self.measures = list(options.measures) or [name for name in USUAL if name in known]
        self.seconds = options.time_limit or (TIME_LIMIT if self.precision else math.inf)
        self.customers = min(customers, CUSTOMERS) * FIRST_ROUND if self.precision else customers
        self.goal = options.replications or REPLICATIONS
        self._first_round = True

    def run(self, replicate: Callable[[range], int], worst: Callable[[], float] | None) -> int:
        """Add rounds of replications until the rule is met or time is up, and give their number.

        `replicate` adds some, and says how many there then are. `worst` is as in `revise`, and is
        None where more replications would not help.
        """
        count = 0
        while count < self.goal:
            count = replicate(range(count, self.goal))
            if count < self.goal:
                break
            if self.precision and worst:
                self.revise(worst())
        if not count:
            raise NoAnswerError(
                f"No replication ended within the time limit of {self.seconds:g} s. Raise the"
                " limit, or shorten the horizon or the warm-up."
            )
        return count

    def revise(self, worst: float) -> None:
        """Set the next round's goal. `worst` is the largest half-width over the wanted one.

        A half-width falls as 1 / √n. Stopping at the first lucky look would favour intervals that
        are too narrow, so the first round only sizes the run, and each aims past the target.
        """
        growth = min(1.25 * worst**2, 8)
        if self._first_round:
            growth = max(growth, 2)
        elif worst <= 1:
            growth = 1
        self._first_round = False
        self.goal = min(math.ceil(self.goal * growth), limits.REPLICATIONS)

    def shortfalls(self, estimates: Mapping[str, Estimate]) -> dict[str, float]:
        """Each chosen measure's half-width over the wanted one; nothing without a precision."""
        if not self.precision:
            return {}
        return {name: _shortfall(estimates[name], self.precision) for name in self.measures}

    def doubts(self, estimates: Mapping[str, Estimate]) -> list[str]:
        """A sentence that names the measures which did not reach the precision, if any."""
        percent = 100 * (self.precision or 0)
        missed = [
            f"{name} (±{ratio * percent:.2g}%)" if ratio < math.inf else f"{name} (seen too rarely)"
            for name, ratio in self.shortfalls(estimates).items()
            if ratio > 1
        ]
        if not missed:
            return []
        return [f"A precision of {percent:g}% was not reached for {', '.join(missed)}."]


def _shortfall(estimate: Estimate, precision: float) -> float:
    """A rare measure never counts as converged."""
    if estimate.basis == "constant":
        return 0.0
    if estimate.basis != "often" or not estimate.value:
        return math.inf
    return estimate.half_width / abs(estimate.value) / precision
