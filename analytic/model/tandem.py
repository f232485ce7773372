"""From a scenario to the two stages of the chain, or to the reason why there is no chain."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analytic.model.stage1 import Stage1Chain
from analytic.model.stage2 import Stage2Chain
from tandemq_core.markov import off_diagonal, reachable, stationary
from tandemq_core.scenario.duration import Duration
from tandemq_core.scenario.model import MAY_BE_LEFT_OUT, Scenario
from tandemq_core.support import limits
from tandemq_core.support.errors import TooLargeError, UnsupportedError

HANDLED = ("stage1.buffer", "stage2.arrivals")  # of the scenario's extensions
# By table: the keys that the solver reads, or can do without. Any other must be at its default.
_OF_ARRIVALS = "kind rate D0 D1 rates generator gaps batch"
OWN_KEYS = {
    "": "name time_unit arrivals stage1 stage2 profit service_levels",
    "arrivals": _OF_ARRIVALS,
    "stage1": "servers service patience leave_probability buffer",
    "stage2": "servers service patience loss_probability buffer min_group max_group arrivals",
    "stage2.arrivals": _OF_ARRIVALS,
    "profit": "stage1_revenue stage2_revenue stage1_loss_cost stage2_loss_cost place_cost"
    " server1_cost server2_cost",
    "service_levels": "stage1_wait stage2_wait time_in_system",
}


def obstacles(scenario: Scenario) -> list[str]:
    """The keys that keep the solver from this scenario; empty if there are none."""
    first, second = scenario.stage(1), scenario.stage(2)
    cross = second.arrivals.matrices() if second.arrivals else None
    fits = {
        "arrivals": scenario.arrivals.matrices(),
        "stage1.service": first.service.exponential_rate(),
        "stage1.patience": not first.patience or first.patience.exponential_rate(),
        "stage2.service": second.group_law.phase_count(second.sizes[: limits.BUFFER]),
        "stage2.patience": not second.patience or second.patience.exponential_rate(),
        "stage2.arrivals": not second.arrivals or (cross and len(cross[0]) == 1),
    }
    left_out = set(MAY_BE_LEFT_OUT).intersection(scenario.extensions())
    unfit = [key for key, fit in fits.items() if not fit and key.split(".")[0] not in left_out]
    extensions = [key for key in scenario.extensions() if key not in HANDLED]
    unknown = [
        f"{path}.{key}".lstrip(".")
        for path, table in scenario.tables()
        if path in OWN_KEYS and path not in unfit
        for key in table.changed()
        if key not in OWN_KEYS[path].split()
    ]
    return list(dict.fromkeys([*unfit, *extensions, *unknown]))


@dataclass(frozen=True)
class Model:
    """A scenario in the solver's terms. Stage 1 has no levels yet: a method chooses them."""

    scenario: Scenario

    def __post_init__(self) -> None:
        if keys := obstacles(self.scenario):
            named = [f"the lack of {key}" if key in MAY_BE_LEFT_OUT else key for key in keys]
            raise UnsupportedError(
                f"The exact solver cannot handle {', '.join(named)}. It needs Markovian arrivals,"
                " exponential stage 1 service and patience, and phase-type group service; of the"
                " extensions it takes stage1.buffer and Poisson stage2.arrivals."
                " Use `simulate` instead."
            )

    @cached_property
    def stage1(self) -> Stage1Chain:
        stage = self.scenario.stage(1)
        matrices = self.scenario.arrivals.matrices()
        assert matrices and isinstance(stage.servers, int)
        D0, D1 = matrices
        return Stage1Chain(
            D0=off_diagonal(D0),
            D1=D1,
            servers=stage.servers,
            service_rate=_rate(stage.service),
            patience_rate=_rate(stage.patience),
            leave_probability=stage.leave_probability,
            loss_probability=self.scenario.stage(2).loss_probability,
            max_level=None if stage.buffer is None else stage.servers + stage.buffer,
        )

    @cached_property
    def stage2(self) -> Stage2Chain:
        stage = self.scenario.stage(2)
        assert isinstance(stage.servers, int)
        if (
            self.stage1.leave_probability == 1 and not stage.arrivals
        ):  # nobody comes: one state, for ever
            return Stage2Chain(0, 0, 1, 1, 0.0, 0.0, np.ones((1, 1)), np.zeros((1, 1)), np.ones(1))
        phases = stage.group_law.phase_count(stage.sizes) or 0
        if phases > limits.SOLVER_PHASES or phases * len(stage.sizes) > limits.STATES:
            raise TooLargeError(
                f"stage2.service needs {phases:,} phases for {len(stage.sizes):,} group sizes,"
                f" and the solver takes {limits.SOLVER_PHASES:,} phases at most, fewer with many"
                " sizes. Lower stage2.max_group, use a law with one S for all sizes, or simulate."
            )
        law = stage.group_law.phases(stage.sizes)
        assert law
        used = np.flatnonzero(reachable(law.S, law.beta.sum(axis=0) > 0))
        return Stage2Chain(
            servers=stage.servers,
            buffer=stage.places,
            min_group=stage.thresholds[0],
            max_group=stage.largest_group,
            patience_rate=_rate(stage.patience),
            cross_rate=stage.arrivals.mean_rate if stage.arrivals else 0.0,
            beta=law.beta[:, used],
            S=off_diagonal(law.S[np.ix_(used, used)]),
            exits=law.exits[used],
            labels=tuple(used.tolist()),
        )

    @cached_property
    def arrival_rate(self) -> float:
        """λ = θ·D1·1, of stage 1 alone, where θ is stationary for D0 + D1."""
        return float(stationary(self.stage1.D0 + self.stage1.D1) @ self.stage1.arrival_rates)

    @property
    def level_size(self) -> int:
        """The number of states in one level."""
        return self.stage1.phases * self.stage2.size

    @cached_property
    def stiffness(self) -> float:
        """The ratio of the fastest rate to the slowest that mixes the phases or the queues."""
        first, second = self.stage1, self.stage2
        entering = (1 - first.leave_probability) * self.arrival_rate + second.cross_rate
        rates = np.concatenate(
            [
                second.S.sum(axis=1) + second.exits,
                1 / second.group_times,
                [first.service_rate, self.arrival_rate, entering, first.mixing_rate],
            ]
        )
        fastest = max(
            rates.max(), first.arrival_rates.max(), first.patience_rate, second.patience_rate
        )
        return float(fastest / rates[rates > 0].min())

    @property
    def periodic(self) -> bool:
        """Whether arrival phases count customers in a cycle that groups of one size can match."""
        return self.stage2.min_group > 1 and math.gcd(self._period(), self.stage2.min_group) > 1

    def require_one_steady_state(self) -> None:
        first, second = self.stage1, self.stage2
        leaks = (
            first.patience_rate,
            first.leave_probability,
            first.loss_probability,
            second.patience_rate,
            second.cross_rate,
        )
        rigid = first.max_level is None and second.min_group == second.max_group and not any(leaks)
        if rigid and self.periodic:
            raise UnsupportedError(
                "The steady state depends on the first arrival phase: arrivals cycle through their"
                " phases, every group has the same size, and nobody is lost. Raise"
                " stage2.max_group, or add a patience."
            )

    def _period(self) -> int:
        """The greatest common divisor of the arrivals on the closed walks among the phases."""
        count = {0: 0}  # the arrivals on one walk from the first phase to each
        waiting = [0]
        period = 0
        while waiting and period != 1:
            phase = waiting.pop()
            for arrivals, rates in enumerate([self.stage1.D0, self.stage1.D1]):
                for other in np.flatnonzero(rates[phase]).tolist():
                    if other not in count:
                        count[other] = count[phase] + arrivals
                        waiting.append(other)
                    period = math.gcd(period, count[phase] + arrivals - count[other])
        return period


def _rate(law: Duration | None) -> float:
    """That of an exponential law, and 0 for a time that never ends."""
    rate = law.exponential_rate() if law else None
    return rate or 0.0
