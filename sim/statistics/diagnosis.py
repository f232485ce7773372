"""Reasons to doubt that a run shows a steady state."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import stdtrit

from sim.plan import Plan
from sim.statistics import tails
from sim.statistics.formulas import WATCHED
from sim.statistics.series import correlations
from sim.statistics.sums import Replication
from tandemq_core.support.arrays import Flags, Floats
from tandemq_core.support.units import about, with_unit

SHORTEST_HORIZON = 5  # autocorrelation times
COARSEST_CLOCK = 1e-3  # of a mean service time
FEWEST_CYCLES = 40  # of the rarest regime, in all replications together
FALSE_DRIFT = 1e-5  # the chance that a settled number is taken to drift


def series_of(replications: list[Replication], most: int = 16) -> Floats:
    """The watched numbers by replication and segment, with many segments merged into few."""
    series = np.array([replication.series / replication.count for replication in replications])
    size = -(-series.shape[1] // most)
    kept = series[:, : series.shape[1] // size * size]
    return np.asarray(kept.reshape(len(series), -1, size, series.shape[2]).mean(axis=2))


def doubts(plan: Plan, replications: list[Replication]) -> Iterator[str]:
    count = sum(replication.count for replication in replications)
    end = plan.warmup + sum(replication.observed for replication in replications) / count
    if rounding := _rounding_doubt(plan, end):
        yield rounding  # it would pass for drift, so nothing else can be diagnosed
        return
    yield from plan.doubts
    if not plan.steady:
        return
    unit = plan.scenario.time_unit
    for key, cycle in plan.regime_cycles.items():
        if count * plan.horizon < FEWEST_CYCLES * cycle:
            yield (
                f"The horizon is too short for {key}, whose rarest regime comes only about every"
                f" {about(cycle, unit)}. Give a horizon of"
                f" {about(FEWEST_CYCLES * cycle / count, unit)} or more."
            )
    series = series_of(replications)
    drifting = list(_drifts(series))
    yield from drifting
    if not drifting and _too_correlated(plan, series):
        yield (
            f"The horizon ({with_unit(plan.horizon, unit)}) is too short for the system's"
            " autocorrelation time:"
            " each replication stays near where it began. Give a horizon ten times as long."
        )
    yield from tails.doubts(plan.scenario, plan.workload, *seen(plan, replications))


def notes(plan: Plan, replications: list[Replication]) -> Iterator[str]:
    yield from tails.notes(plan.scenario, plan.workload, *seen(plan, replications), plan.steady)
    if sum(replication.count for replication in replications) == 1 and not plan.fixed:
        yield "One replication gives no intervals. Run two or more."


def _rounding_doubt(plan: Plan, end: float) -> str | None:
    """Late in a long run, the floating-point clock may be too coarse to time a service."""
    shortest = min(filter(None, plan.workload.service_times), default=math.inf)
    if math.ulp(end) <= COARSEST_CLOCK * shortest:
        return None
    unit = plan.scenario.time_unit
    return (
        f"The clock's rounding distorts the times: by {about(end, unit)} it moves in steps of"
        f" {about(math.ulp(end), unit)}, and a service takes {about(shortest, unit)} on average."
        " Keep the warm-up"
        f" and the horizon under {about(COARSEST_CLOCK * shortest / math.ulp(1), unit)} together,"
        " or write"
        " a negligible service time as 0."
    )


def seen(plan: Plan, replications: list[Replication]) -> tuple[int, float]:
    """The customers and the time of the whole run."""
    count = sum(replication.count for replication in replications)
    return sum(replication.customers for replication in replications), count * plan.horizon


def _drifts(series: Floats) -> Iterator[str]:
    """Compare each replication's first quarter with its second half."""
    count, segments = series.shape[:2]
    if segments < 2:
        return
    early = series[:, : max(1, segments // 4)].mean(axis=1)
    late = series[:, segments // 2 :].mean(axis=1)
    change = (late - early).mean(axis=0)
    # A few replications say little about their spread, so steps between segments are used too.
    steps = np.diff(series, axis=1).reshape(-1, series.shape[2])
    found = _significant(steps)
    if count > 1:
        found |= _significant(late - early)
    for index, where in enumerate(WATCHED):
        before = early[:, index].mean()
        after = late[:, index].mean()
        if found[index] and abs(change[index]) > 0.01 * max(before, after):
            yield (
                f"The number {where} keeps {'growing' if after > before else 'falling'}: from"
                f" {before:.4g} early in the horizon to {after:.4g} late in it. The system is"
                " unstable, or the warm-up is too short."
            )


def _significant(changes: Floats) -> Flags:
    if len(changes) < 2:
        return np.zeros(changes.shape[1], bool)
    error = changes.std(axis=0, ddof=1) / np.sqrt(len(changes))
    return np.asarray(
        np.abs(changes.mean(axis=0)) > -stdtrit(len(changes) - 1, FALSE_DRIFT) * error
    )


def _too_correlated(plan: Plan, series: Floats) -> bool:
    segments = series.shape[1]
    if segments < 4:
        return plan.horizon < SHORTEST_HORIZON * plan.autocorrelation_time
    # The correlation of neighbouring segments, at the shortest horizon, if ρ(t) = exp(-t / τ).
    x = SHORTEST_HORIZON / segments
    most = np.expm1(-x) ** 2 / (2 * (x + np.expm1(-x)))
    return bool(plan.horizon < plan.autocorrelation_time or correlations(series, 1).max() > most)
