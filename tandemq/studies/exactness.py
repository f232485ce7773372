"""When a study that may choose solves a scenario, and does not simulate it."""

import analytic
from tandemq.studies.points import Point
from tandemq_core.scenario.model import Scenario

CHEAP = {"stage1.buffer", "stage2.arrivals"}  # extensions that add no states


def may_solve(scenario: Scenario) -> bool:
    """A model with extensions is simulated if it asks for p_done_within, which is not exact."""
    if analytic.obstacles(scenario):
        return False
    return is_plain(scenario) or getattr(scenario.service_levels, "time_in_system", None) is None


def solved(scenario: Scenario, by: str, threads: int | None = None) -> Point:
    """Unless `by` insists, a model with extensions is refused where a simulation is far quicker."""
    quick = by == "auto" and not is_plain(scenario)
    return Point.solved(analytic.solve(scenario, threads=threads, quick=quick))


def is_plain(scenario: Scenario) -> bool:
    """Whether it is the paper's model, but for a finite queue 1 and Poisson cross traffic."""
    cross = scenario.stage(2).arrivals
    matrices = cross.matrices() if cross else None
    return (
        CHEAP.issuperset(scenario.extensions())
        and scenario.stage(1).service.exponential_rate() is not None
        and not (matrices and len(matrices[0]) > 1)
    )
