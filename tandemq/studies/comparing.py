"""Scenarios side by side, on common random numbers; or one beside its nearest Markov model."""

import math
import time
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

from sim import (
    CONFIDENCE,
    Experiment,
    Observer,
    PickupRule,
    RunOptions,
    StoppingRule,
    Window,
    run_in_step,
    short_run_doubts,
    simulate,
)
from tandemq.api import require_scenario
from tandemq.keywords import Engine, Time, Warmup, run_options, with_run_options
from tandemq.results.comparison import Comparison
from tandemq.studies.exactness import may_solve, simulated_instead, solved
from tandemq.studies.markov import nearest_markov
from tandemq.studies.paired import mean_of, unpaired_difference
from tandemq.studies.points import Point, Value
from tandemq.studies.study import method_of
from tandemq.studies.variants import with_variants
from tandemq.studies.work.runner import unless_declined
from tandemq_core.scenario.measures import measures_of, needs_tagging, require_measure
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.errors import InputError, NoAnswerError, TandemqError
from tandemq_core.support.progress import report
from tandemq_core.support.spelling import option
from validation import require_steady

WORTH = 0.8  # of a difference's plain variance, which control variates must get below
Differences = dict[str, dict[str, Value]]
REAL, MARKOV = "scenario", "Markov model"


@with_run_options
def compare(
    *scenarios: Scenario | Mapping[str, Scenario],
    variant: Sequence[str | Mapping[str, Any]] | str = (),
    markov: bool = False,
    by: str = "simulation",
    data_error: bool = False,
    engine: Engine = "auto",
    seed: int = 1,
    replications: int | None = None,
    horizon: Time | None = None,
    warmup: Warmup = "auto",
    precision: float | None = None,
    measures: Sequence[str] = (),
    time_limit: Time | None = None,
    confidence: float | None = None,
    plain: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
    pickup_rule: PickupRule | None = None,
    observers: Sequence[Observer] = (),
) -> Comparison:
    """Each measure's difference from the first scenario.

    Args:
        scenarios: Two or more, or one mapping that gives them by label.
        variant: Changes to the first scenario, each of which makes one more: a mapping of dotted
            keys, or text such as "stage2.max_wait=10; stage2.min_group=6", which is its label.
        markov: Set one scenario beside its nearest Markov model, which is solved exactly,
            or simulated in pairs with it where a percentile would take far longer to solve.
        by: simulation gives paired intervals, on common random numbers. exact solves each
            scenario, and auto does so if all can be solved.
        data_error: Widen the intervals by the sampling error of the logs behind the fits. A fit
            that two scenarios share is resampled alike in both.
        precision: Run until each difference's half-width is this share of the measure itself.

    Example:
        >>> now = tq.example("parcels")
        >>> more_vans = now.replace({"stage2.servers": 8})
        >>> tq.compare(now, more_vans, by="exact")["p_loss"].value < 0
        True
        >>> list(tq.compare(now, variant=["stage2.servers=8"], by="exact").differences)
        ['stage2.servers=8']
    """
    sides = with_variants(_labelled(scenarios), variant)
    units = {scenario.time_unit for scenario in sides.values()}
    checked = run_options(locals(), units.pop() if len(units) == 1 else None)
    if (len(sides) == 1) != markov or not sides:
        raise InputError(
            f"Compare two scenarios or more, or give one with {option('variant')} or"
            f" {option('markov', True)}."
        )
    by = method_of(by, checked)
    if data_error and markov:
        raise InputError(
            f"{option('markov', True)} shows what simpler laws change, so"
            f" {option('data_error', True)} does not apply. Leave one of them out."
        )
    if data_error:
        from tandemq.resampling import runs, studies

        resampling = runs.Resampling(sides, checked)
        checked = resampling.options
    changes = None
    known = [measures_of(scenario, checked.measures) for scenario in sides.values()]
    for name in checked.measures:
        for own in known:
            require_measure(name, (measure.name for measure in own))
    if markov:
        (scenario,) = sides.values()
        model, changes = nearest_markov(scenario)
        sides = {REAL: scenario, MARKOV: model}
        _require_in_model(model, checked.measures)
    tries = by == "exact" or (by == "auto" and all(map(may_solve, sides.values())))
    deadline = time.time() + (checked.time_limit or math.inf)
    points = _solved(sides, by, checked.measures, deadline) if tries else None
    declined = tries and not points
    if markov and not points:
        points = _beside_markov(scenario, model, checked, bool(changes), deadline)
    if points:
        differences = _unpaired(points)
    else:
        points, differences = _paired(sides, _with_time_left(checked, deadline))
    if declined and next(iter(points.values())).run:
        points = _remarked(points, notes=[simulated_instead()])
    found = None
    if data_error:
        points, differences, found = studies.compared(resampling, sides, points, differences)
    return Comparison(sides, points, differences, checked, changes, found).warned()


def _require_in_model(model: Scenario, names: Sequence[str]) -> None:
    known = [measure.name for measure in measures_of(model, names)]
    with _named("The nearest Markov model"):
        for name in filter(needs_tagging, names):
            require_measure(name, known)


def _remarked(
    points: dict[str, Point], doubts: Sequence[str] = (), notes: Sequence[str] = ()
) -> dict[str, Point]:
    """What concerns the whole comparison is kept with its first point."""
    label, base = next(iter(points.items()))
    base = replace(base, doubts=(*base.doubts, *doubts), notes=(*base.notes, *notes))
    return points | {label: base}


def _labelled(given: Sequence[Scenario | Mapping[str, Scenario]]) -> dict[str, Scenario]:
    if len(given) == 1 and isinstance(given[0], Mapping):
        pairs = [(str(label), scenario) for label, scenario in given[0].items()]
    else:
        pairs = [(getattr(scenario, "name", None) or "", scenario) for scenario in given]  # type: ignore[misc]
    labels = [label for label, _ in pairs]
    if "" in labels or len(set(labels)) < len(labels):
        labels = [f"scenario {place}" for place in range(1, len(pairs) + 1)]
    for _, scenario in pairs:
        require_scenario(scenario)
    if len(units := {scenario.time_unit for _, scenario in pairs} - {None}) > 1:
        raise InputError(
            f"The scenarios have different units of time ({', '.join(sorted(map(str, units)))}),"
            " so their measures cannot be subtracted. Write them in one."
        )
    return dict(zip(labels, (scenario for _, scenario in pairs), strict=True))


@contextmanager
def _named(label: str) -> Iterator[None]:
    """Say which of several scenarios a refusal is about."""
    try:
        yield
    except TandemqError as error:
        raise type(error)(f"{label}: {error}") from None


def _solved(
    sides: Mapping[str, Scenario], by: str, measures: Sequence[str], deadline: float
) -> dict[str, Point] | None:
    """None if the solver declines one of them."""
    points = {}
    for label, scenario in sides.items():
        with _named(label):
            point = unless_declined(partial(solved, scenario, by, measures), by, deadline)
            if point is None:
                return None
            is_last = len(points) == len(sides) - 1
            if not isinstance(point, Point) or (time.time() > deadline and not is_last):
                raise NoAnswerError(
                    f"The time limit passed before all was solved. Raise {option('time_limit')}."
                )
        points[label] = point
    return points


def _with_time_left(options: RunOptions, deadline: float) -> RunOptions:
    if not options.time_limit:
        return options
    return replace(options, time_limit=max(deadline - time.time(), 1e-3))


def _beside_markov(
    scenario: Scenario, model: Scenario, options: RunOptions, differs: bool, deadline: float
) -> dict[str, Point] | None:
    """None if the model too is better simulated."""
    by = "auto" if any(map(needs_tagging, options.measures)) else "exact"
    if not (found := _solved({"The nearest Markov model": model}, by, options.measures, deadline)):
        return None
    (exact,) = found.values()
    if not differs and method_of("auto", options) == "auto" and may_solve(scenario):
        return {REAL: exact, MARKOV: exact}
    require_steady(scenario, options)
    result = simulate(scenario, _with_time_left(options, deadline))
    real = Point.simulated(result)
    if not result.steady:
        note = "It ran from an empty start, and the Markov model is in its steady state."
        real = replace(real, notes=(*real.notes, note))
    return {REAL: real, MARKOV: exact}


def _unpaired(points: Mapping[str, Point]) -> Differences:
    (_, base), *others = points.items()
    return {
        label: {name: unpaired_difference(one[name], base[name]) for name in one if name in base}
        for label, one in others
    }


def _experiments(
    sides: Mapping[str, Scenario], options: RunOptions, customers: float
) -> dict[str, Experiment]:
    """Scenarios whose customers come at one pace observe the longest window that any needs."""
    experiments = {}
    families = defaultdict[Hashable, dict[Experiment, Window]](dict)
    for label, scenario in sides.items():
        with _named(label):
            require_steady(scenario, options)
            one = Experiment(scenario, options, customers)
        experiments[label] = one
        if one.window and one.settled:
            families[one.workload.pace][one] = one.window
    for family in families.values():
        for one in family:
            one.observe(Window.covering(family.values()))
    return experiments


def _paired(
    sides: Mapping[str, Scenario], options: RunOptions
) -> tuple[dict[str, Point], Differences]:
    shared = [
        {one.name for one in measures_of(scenario, options.measures)} for scenario in sides.values()
    ]
    rule = StoppingRule(options, sorted(set.intersection(*shared)))
    deadline = time.time() + rule.seconds
    experiments = _experiments(sides, options, rule.customers)
    done = 0
    while done < rule.goal:
        done = _replicate(experiments, range(done, rule.goal), options, deadline)
        if not done:
            raise NoAnswerError(
                f"No replication ended within the time limit of {rule.seconds:g} s."
            )
        points, differences = _summed(experiments, options.confidence or CONFIDENCE)
        short = _shortfalls(points, differences, rule.measures, options.precision)
        if done < rule.goal:
            points = _remarked(
                points, notes=[f"The time limit cut the run to {done:,} replications."]
            )
            break
        if options.precision and all(one.settled for one in experiments.values()):
            rule.revise(max(short.values()))
    if missed := ", ".join(name for name in short if short[name] > 1):
        points = _remarked(
            points, [f"The precision was not reached for the difference in {missed}."]
        )
    return points, differences


def _replicate(
    experiments: Mapping[str, Experiment], indices: range, options: RunOptions, deadline: float
) -> int:
    """Add these replications, and give the number that each scenario then has."""
    if options.executor is None and deadline == math.inf:
        # Time cannot run out, so go one by one, which does not crowd the cores.
        for place, (label, experiment) in enumerate(experiments.items()):
            with _named(label):
                for done, _ in enumerate(experiment.run(indices), 1):
                    report("Simulating", place + done / len(indices), len(experiments))
    else:
        run_in_step(list(experiments.values()), indices, deadline)
    return min(one.count for one in experiments.values())


def _summed(
    experiments: Mapping[str, Experiment], confidence: float
) -> tuple[dict[str, Point], Differences]:
    _spare_what_pairs_better(list(experiments.values()))
    results = {label: one.summary(confidence) for label, one in experiments.items()}
    for label, result in results.items():
        results[label] = replace(result, doubts=result.doubts or tuple(short_run_doubts(result)))
    values = {label: one.pseudo_values() for label, one in experiments.items()}
    points = {label: Point.simulated(result) for label, result in results.items()}
    base = next(iter(experiments))
    differences = _unpaired(points)
    for label, found in differences.items():
        for name, apart in found.items():
            # Student's interval needs events that are often seen. Others keep their own bounds.
            often = all(results[side].estimates[name].basis == "often" for side in (base, label))
            if often and apart.low is not None:
                found[name] = mean_of(values[label][name] - values[base][name], confidence)
    return points, differences


def _spare_what_pairs_better(experiments: Sequence[Experiment]) -> None:
    """Keep a measure plain on every side, unless control variates narrow each of its differences.

    Where the sides hardly differ, common random numbers cancel more than any control can.
    """
    plain = [one.pseudo_values({}) for one in experiments]
    spared: set[str] = set()
    while True:
        for one in experiments:
            one.spare(spared)
        # Sparing a part moves its sum, so look again.
        values = [one.pseudo_values() for one in experiments]
        worse = {
            name
            for own, own_plain in zip(values[1:], plain[1:], strict=True)
            for name in own.keys() & values[0].keys()
            if (own[name] - values[0][name]).var()
            >= WORTH * (own_plain[name] - plain[0][name]).var()
        }
        if not any(name in one.slopes for name in worse for one in experiments):
            return
        spared |= worse


def _shortfalls(
    points: Mapping[str, Point], differences: Differences, names: list[str], share: float | None
) -> dict[str, float]:
    """The half-width of each difference over the wanted one: a share of the measure itself."""

    def shortfall(name: str, gap: Value) -> float:
        size = max(abs(point.value(name)) for point in points.values())
        if not gap.half_width:
            return 0.0
        return gap.half_width / size / (share or 1) if size else math.inf

    return {
        name: max(shortfall(name, found[name]) for found in differences.values())
        for name in (names if share else ())
    }
