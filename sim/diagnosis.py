"""Reasons to doubt that a run shows a steady state."""

from collections.abc import Iterator

import numpy as np
from scipy.special import stdtrit

from sim import tails, timescales
from sim.plan import Plan
from sim.statistics.formulas import WATCHED
from sim.statistics.sums import Replication
from sim.warmup import correlations
from tandemq_core.support.arrays import Flags, Floats

FEWEST_MEMORIES = 5
FEWEST_CYCLES = 40  # of the rarest regime, in all replications together
FALSE_DRIFT = 1e-5  # the chance that a settled number is taken to drift


def series_of(replications: list[Replication], most: int = 16) -> Floats:
    """The watched numbers by replication and segment, with many segments merged into few."""
    series = np.array([one.series / one.count for one in replications])
    size = -(-series.shape[1] // most)
    kept = series[:, : series.shape[1] // size * size]
    return np.asarray(kept.reshape(len(series), -1, size, series.shape[2]).mean(axis=2))


def doubts(plan: Plan, replications: list[Replication]) -> Iterator[str]:
    if not plan.steady:
        return
    count = sum(one.count for one in replications)
    for key, cycle in timescales.regime_cycles(plan.scenario).items():
        if count * plan.horizon < FEWEST_CYCLES * cycle:
            yield (
                f"The horizon is too short for {key}, whose slowest regime comes round about every"
                f" {cycle:.3g}. Give a horizon of {FEWEST_CYCLES * cycle / count:.2g} or more."
            )
    series = series_of(replications)
    drifting = list(_drifts(series))
    yield from drifting
    if not drifting and _remembers_too_long(plan, series):
        yield (
            f"The horizon ({plan.horizon:g}) is too short for the system's memory: each"
            " replication stays near where it began. Give a horizon ten times as long."
        )
    yield from tails.doubts(plan.scenario, *_seen(plan, replications))


def notes(plan: Plan, replications: list[Replication]) -> Iterator[str]:
    yield from tails.notes(plan.scenario, *_seen(plan, replications))
    if sum(one.count for one in replications) == 1:
        yield "One replication gives no intervals. Run two or more."


def _seen(plan: Plan, replications: list[Replication]) -> tuple[int, float]:
    """The customers and the time of the whole run."""
    count = sum(one.count for one in replications)
    return sum(one.customers for one in replications), count * plan.horizon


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
        before, after = early[:, index].mean(), late[:, index].mean()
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


def _remembers_too_long(plan: Plan, series: Floats) -> bool:
    segments = series.shape[1]
    if segments < 4:
        return plan.horizon < FEWEST_MEMORIES * plan.memory
    # The correlation of neighbouring segments, if the horizon held just the fewest memories.
    x = FEWEST_MEMORIES / segments
    most = np.expm1(-x) ** 2 / (2 * (x + np.expm1(-x)))
    return bool(plan.horizon < plan.memory or correlations(series, 1).max() > most)
