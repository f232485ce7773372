"""From a log of service times or waits to a scenario's law."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tandemq.fitting import sampling_error
from tandemq.fitting.duration import diagnostics, order
from tandemq.fitting.duration.families import KINDS, named_laws
from tandemq.fitting.duration.observations import Observations
from tandemq.fitting.duration.phases import PhaseCurve, fit_phases
from tandemq.fitting.duration.survival import Survival
from tandemq.fitting.keys import holds_sizes, require_key
from tandemq.fitting.request import (
    FitOptions,
    ready_to_fit,
    with_column,
    written,
)
from tandemq.results.fit import Candidate, Feature, Fit
from tandemq_core.logs import (
    DurationLog,
    as_conditions,
    read_durations,
    truth,
)
from tandemq_core.markov import PhaseType
from tandemq_core.scenario.destination import Destination
from tandemq_core.support import limits
from tandemq_core.support.arrays import Flags, Floats
from tandemq_core.support.checks import require_choice, require_whole
from tandemq_core.support.errors import InputError, NoAnswerError
from tandemq_core.support.spelling import option
from tandemq_core.support.threads import one_blas_thread
from tandemq_core.support.units import about

MOST_TRIED = 8  # phases, unless more are asked for
LAWS = (*KINDS, "hyperexponential", "phase_type")
_FEWEST = 10  # complete durations for a law with a shape
_EVENTS_PER_PHASE = 10
_IN_PHASES = ("service", "gaps", "turnaround", "uptime", "repair")  # as the solver takes them


@one_blas_thread()
def fit_duration(
    data: Any,
    censored: Any,
    law: str | None,
    phases: int | None,
    key: str | None,
    options: FitOptions,
) -> Fit:
    """Read a log of durations, rank the laws by BIC, and write the chosen one if asked to."""
    reading, seed = options.reading, options.seed
    key = key or ("stage1.service" if censored is None else "stage1.patience")
    require_key("duration", key)
    require_choice(option("law"), law, LAWS)
    require_whole(option("phases"), phases, 1, limits.FITTED_PHASES)
    if phases and law not in (None, "hyperexponential", "phase_type"):
        raise InputError(f"{option('phases')} goes with the laws phase_type and hyperexponential.")
    if holds_sizes(key):
        _refuse_for_sizes(key, options)
    target = Destination.at(options.into)
    data, marks = _marks(data, censored)
    log = read_durations(data, reading, marks)
    log, units = ready_to_fit(log, options.time_unit, target, timeless=holds_sizes(key))
    seen = Observations.of(log.values, log.censored, log.sizes)
    count = len(log.values)
    law = law or ("phase_type" if phases else None)
    candidates = _ranked(seen, count, law, phases, seed)
    best = next((each for each in candidates if law in (None, each.law["kind"])), None)
    if best is None:
        raise NoAnswerError(
            f"{log.place}: no {law} law was found for these {seen.events:,} complete durations. "
            f"Leave out {option('law')} and {option('phases')} to see the laws that fit."
        )
    curve = Survival.of(log, seen)
    rivals = [each for each in candidates if each is not best]
    fit = Fit(
        subject="Sizes" if holds_sizes(key) else "Durations",
        read=log.reading,
        key=key,
        chosen=best,
        candidates=tuple(replace(each, distance=curve.distance(each)) for each in candidates),
        observations=count,
        events=seen.events,
        units=units,
        features=tuple(_features(log, curve, best)),
        remarks=(*log.notes, *rounding_notes(seen, units.wanted), *_solver_notes(best, key)),
        warnings=(
            *units.warnings,
            *log.doubts,
            *_doubts(log, curve, best, candidates, units.wanted),
            *(order.doubts(data, log, reading, seed) if holds_sizes(key) else ()),
        ),
        diagnostics=diagnostics.of_durations(curve, [best, *rivals]),
        details={"censored": int(log.censored.sum())},
        sampling_error=sampling_error.of_durations(log.values, log.censored),
    )
    return written(fit, target)


def _refuse_for_sizes(key: str, options: FitOptions) -> None:
    given = {"time_unit": options.time_unit}
    given |= {name: getattr(options.reading, name) for name in ("unit", "since", "id_column")}
    if names := [option(name) for name, value in given.items() if value is not None]:
        raise InputError(
            f"{key} is fitted to one size in each row, as it is written and with no unit of time. "
            f"Leave out {' and '.join(names)}."
        )


def best_law(values: Floats, censored: Flags, seed: int) -> Candidate:
    """The law that `fit_duration` would choose, for durations that have been read."""
    seen = Observations.of(values, censored, np.ones(len(values), dtype=np.int64))
    return _ranked(seen, round(seen.weights.sum()), None, None, seed)[0]


def _ranked(
    seen: Observations, count: int, law: str | None, phases: int | None, seed: int
) -> list[Candidate]:
    # A hyperexponential law is phase-type too. Where the two are one law, the plainer name wins.
    return sorted(
        _candidates(seen, law, phases, seed),
        key=lambda each: each.bic(count) + 0.1 * (each.law["kind"] == "phase_type"),
    )


def _marks(data: Any, censored: Any) -> tuple[Any, tuple[Any, ...]]:
    """The data, and the conditions that mark its censored rows."""
    listed = isinstance(censored, list | tuple) and all(
        isinstance(entry, str) for entry in censored
    )
    if isinstance(censored, Mapping) or (
        listed and all(truth(entry) is None for entry in censored)
    ):
        return data, as_conditions(censored)
    data, column = with_column(data, censored, "censored")
    return data, () if column is None else (column,)


def rounding_notes(seen: Observations, unit: str | None) -> Iterator[str]:
    """A note on how rounded durations were treated, if they were rounded."""
    if seen.coarse:
        yield (
            f"The values come in steps of {about(seen.tick, unit)}, and were taken as rounded to "
            "the nearest step."
        )
    elif zeros := round(seen.weights[seen.rounded].sum()):
        yield f"{zeros:,} values of 0 were taken as under {about(seen.tick / 2, unit)}."


def _candidates(
    seen: Observations, law: str | None, phases: int | None, seed: int
) -> Iterator[Candidate]:
    complete = seen.values[~seen.censored]
    equal = np.ptp(complete) <= 1e-9 * complete.max()
    if equal and seen.values.max() <= complete.max():
        yield Candidate(
            "deterministic", {"kind": "deterministic", "value": float(complete[0])}, math.inf, 1
        )
    few = seen.events < _FEWEST or equal
    for candidate in named_laws(seen):
        if not few or candidate.name in ("exponential", law):
            yield candidate
    if few:
        return
    points, count = seen.thinned().spread(), round(seen.weights.sum())
    most = min(MOST_TRIED, seen.events // _EVENTS_PER_PHASE)
    for kind in ("hyperexponential", "phase_type"):
        best = None
        for count_of_phases in [phases] if phases and law == kind else range(2, most + 1):
            in_phases = _phase_type(
                kind,
                fit_phases(points, count_of_phases, in_a_row=kind == "phase_type", seed=seed),
                seen,
            )
            if best and in_phases.bic(count) >= best.bic(count):
                break
            best = in_phases
        if best and best.log_likelihood > -math.inf:
            yield best


def _phase_type(kind: str, law: PhaseType, seen: Observations) -> Candidate:
    beta, phases = law.beta[0].tolist(), len(law.S)
    keys = {"beta": beta, "S": law.S.tolist()}
    if kind == "hyperexponential":
        keys = {"probabilities": beta, "means": (-1 / np.diag(law.S)).tolist()}
    curve = PhaseCurve(law)
    return Candidate(
        f"{kind}, {phases} phases",
        {"kind": kind, **keys},
        seen.log_likelihood(curve),
        2 * phases - 1,
        curve,
    )


def _features(log: DurationLog, curve: Survival, best: Candidate) -> Iterator[Feature]:
    mean, cv = _moments(best)
    values, whole = log.values, not log.censored.any()
    error = float(values.std(ddof=1) / np.sqrt(len(values)))
    yield Feature(
        "mean", "mean", *((float(values.mean()), error) if whole else (math.nan,) * 2), mean
    )
    yield Feature(
        "cv", "CV", float(values.std() / values.mean()) if whole else math.nan, math.nan, cv
    )
    reached = 1 - curve.shares[curve.trusted][-1]
    levels = np.array([0.1, 0.25, 0.5, 0.75, 0.9, 0.99]) * reached
    picks = np.unique(np.searchsorted(1 - curve.shares, levels))
    for at, share in zip(picks, curve.under(best, curve.times[picks]), strict=True):
        time = f"{curve.times[at]:.4g}"
        yield Feature(
            f"longer_than_{time}",
            f"share longer than {time}",
            float(curve.shares[at]),
            float(curve.errors[at]),
            float(share),
        )


def _moments(candidate: Candidate) -> tuple[float, float]:
    if candidate.curve is None:
        return candidate.law["value"], 0.0
    return float(candidate.curve.means(np.ones(1, dtype=np.int64))[0]), float(candidate.curve.cv)


def _doubts(
    log: DurationLog, curve: Survival, best: Candidate, ranked: list[Candidate], unit: str | None
) -> Iterator[str]:
    events, count = int((~log.censored).sum()), len(log.values)
    if events < 30:
        yield f"{events} complete durations are too few to tell one law from another."
    elif (distance := curve.distance(best)) > max(3.5 * curve.errors[curve.trusted].max(), 0.02):
        remedy = (
            ""
            if log.censored.any()
            else ' A simulation can draw from the log itself, with kind = "empirical".'
        )
        yield f"The law fits badly: its shares miss the log's by up to {distance:.2g}.{remedy}"
    miss = _moments(best)[0] / log.values.mean() - 1
    chance = 3 * log.values.std() / log.values.mean() / math.sqrt(count)
    if not log.censored.any() and abs(miss) > max(chance, 0.02):
        yield (
            f"The law's mean is {miss:+.0%} off the log's, and the mean sets a queue's load. "
            f"The laws gamma and phase_type keep it: choose one with {option('law')}."
        )
    if log.censored.any() and (left := curve.shares[curve.trusted][-1]) > 0.1:
        means = [_moments(each)[0] for each in ranked if each.bic(count) <= best.bic(count) + 6]
        rivals = (
            f" Laws that fit about as well have means from {min(means):.3g} to {max(means):.3g}."
        )
        yield (
            f"{left:.0%} last longer than {about(curve.times[curve.trusted][-1], unit)}, and the "
            "log shows little beyond that. There the law is a guess, and so is its mean."
            + rivals
            * (max(means) > 1.1 * min(means))
        )


def _solver_notes(best: Candidate, key: str) -> Iterator[str]:
    if holds_sizes(key):  # the solver takes none
        return
    kind = best.law["kind"]
    in_phases = kind in ("erlang", "hyperexponential", "phase_type")
    takes_phases = key.startswith("stage2.service") or key.endswith(_IN_PHASES)
    if kind != "exponential" and not (in_phases and takes_phases):
        needed = "phase_type" if takes_phases else "exponential"
        yield (
            f"A simulation takes this law. For the exact solver, {key} needs "
            f"{option('law', needed)}."
        )
