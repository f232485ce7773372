"""Scenarios side by side, on the same random numbers; or one beside its nearest Markov model."""

import math
import time
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Unpack

import analytic
from sim import planning, precision
from sim.estimates import pseudo_values
from sim.options import CONFIDENCE, RunOptions
from sim.plan import Plan, Window
from sim.replication import OutOfTime
from sim.runs import simulate
from sim.statistics.sums import Pool
from sim.summary import summarise
from tandemq.api import RunKeywords, require_scenario
from tandemq.results.comparison import Comparison
from tandemq.studies.markov import nearest_markov
from tandemq.studies.paired import mean_of, unpaired_difference
from tandemq.studies.points import Point, Value
from tandemq.studies.study import method_of, study_options
from tandemq.studies.windows import clock_of
from tandemq_core.scenario.measures import measures_of
from tandemq_core.scenario.model import Scenario
from tandemq_core.support import limits
from tandemq_core.support.errors import InputError, NoAnswerError, TandemqError, TooLargeError
from tandemq_core.support.progress import report
from validation.stability import require_steady

Differences = dict[str, dict[str, Value]]
REAL, MARKOV = "scenario", "Markov model"


def compare(
    *scenarios: Scenario | Mapping[str, Scenario],
    markov: bool = False,
    by: str = "simulation",
    **options: Unpack[RunKeywords],
) -> Comparison:
    """Each measure's difference from the first scenario. One mapping may give them by label.

    `by` is simulation (paired intervals), exact, or auto (exact if all can be solved). With
    `markov`, the one scenario is set beside its nearest Markov model, which is solved exactly.
    """
    sides, checked = _labelled(scenarios), study_options(options)
    if (len(sides) == 1) != markov or not sides:
        raise InputError("Compare two scenarios or more, or give one with --markov.")
    by, changes = method_of(by, checked, checked.measures), None
    if markov:
        (scenario,) = sides.values()
        model, changes = nearest_markov(scenario)
        sides = {REAL: scenario, MARKOV: model}
        solved = _solved(sides, by) if by != "simulation" else None
        points = solved or _beside_markov(scenario, model, checked, bool(changes))
        differences = _unpaired(points)
    elif by != "simulation" and (solved := _solved(sides, by)):
        points, differences = solved, _unpaired(solved)
    else:
        points, differences = _paired(sides, checked)
    return Comparison(sides, points, differences, checked, changes).warned()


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


def _solved(sides: Mapping[str, Scenario], by: str) -> dict[str, Point] | None:
    if by == "auto" and any(map(analytic.obstacles, sides.values())):
        return None
    points = {}
    with suppress(*(TooLargeError, NoAnswerError) * (by == "auto")):
        for label, scenario in sides.items():
            with _named(label):
                points[label] = Point.solved(analytic.solve(scenario))
        return points
    return None


def _beside_markov(
    scenario: Scenario, model: Scenario, options: RunOptions, differs: bool
) -> dict[str, Point]:
    with _named("The nearest Markov model"):
        exact = Point.solved(analytic.solve(model))
    if not differs and method_of("auto", options) == "auto":
        return {REAL: exact, MARKOV: exact}
    require_steady(scenario, options)
    result = simulate(scenario, options)
    real = Point.simulated(result)
    if not result.plan.steady:
        note = "It ran from an empty start, and the Markov model is in its steady state."
        real = replace(real, notes=(*real.notes, note))
    return {REAL: real, MARKOV: exact}


def _unpaired(points: Mapping[str, Point]) -> Differences:
    (_, base), *others = points.items()
    return {
        label: {name: unpaired_difference(one[name], base[name]) for name in one if name in base}
        for label, one in others
    }


def _plans(sides: Mapping[str, Scenario], options: RunOptions) -> dict[str, Plan]:
    """Scenarios whose customers come at one pace observe the longest window that any needs."""
    plans, families = {}, defaultdict[Hashable, dict[str, Window]](dict)
    customers = planning.CUSTOMERS * (precision.FIRST_ROUND if options.precision else 1)
    for label, scenario in sides.items():
        with _named(label):
            require_steady(scenario, options)
            plans[label] = planning.make_plan(scenario, options, customers)
        if window := Window.of(plans[label]):
            families[clock_of(scenario)][label] = window
    for family in families.values():
        warmup, horizon, _ = Window.covering(family.values())
        for label in family:
            plan = replace(plans[label], warmup=warmup, log_until=warmup + horizon)
            plans[label] = planning.with_horizon(plan, horizon, None)
    return plans


def _paired(
    sides: Mapping[str, Scenario], options: RunOptions
) -> tuple[dict[str, Point], Differences]:
    shared = [{one.name for one in measures_of(scenario)} for scenario in sides.values()]
    wanted = precision.chosen(options, sorted(set.intersection(*shared)))
    seconds = options.time_limit or (precision.TIME_LIMIT if options.precision else math.inf)
    deadline = time.time() + seconds
    plans = _plans(sides, options)
    pools = {label: Pool() for label in plans}
    done, goal = 0, options.replications or planning.REPLICATIONS
    while True:
        first_round, done = not done, _replicate(plans, pools, range(done, goal), options, deadline)
        if not done:
            raise NoAnswerError(f"No replication ended within the time limit of {seconds:g} s.")
        points, differences = _summed(plans, pools, options.confidence or CONFIDENCE)
        short = _shortfalls(points, differences, wanted, options.precision)
        cut_short, worst = done < goal, max(short.values(), default=0)
        if options.precision and not any(plan.doubts for plan in plans.values()):
            goal = min(precision.next_count(goal, worst, first_round), limits.REPLICATIONS)
        if cut_short or goal == done:
            break
    (label, base), missed = next(iter(points.items())), [name for name in short if short[name] > 1]
    doubts = [f"The precision was not reached for the difference in {', '.join(missed)}."]
    notes = [f"The time limit cut the run to {done:,} replications."] * cut_short
    points[label] = replace(
        base, doubts=(*base.doubts, *doubts * bool(missed)), notes=(*base.notes, *notes)
    )
    return points, differences


def _replicate(
    plans: Mapping[str, Plan],
    pools: Mapping[str, Pool],
    indices: range,
    options: RunOptions,
    deadline: float,
) -> int:
    """In step, so that whenever time runs out all scenarios have the same replications."""
    runs = [planning.replications(plan, indices, options, deadline) for plan in plans.values()]
    if options.executor is None and deadline == math.inf:
        # It cannot run out, so go one by one, which does not crowd the cores.
        for place, (label, run) in enumerate(zip(plans, runs, strict=True)):
            with _named(label):
                for done, one in enumerate(run, 1):
                    pools[label].add(one)
                    report("Simulating", place + done / len(indices), len(plans))
        return indices.stop
    with suppress(OutOfTime):
        for row in zip(*runs, strict=True):
            for pool, one in zip(pools.values(), row, strict=True):
                pool.add(one)
            report("Simulating", pool.count, indices.stop)
    return min(pool.count for pool in pools.values())


def _summed(
    plans: Mapping[str, Plan], pools: Mapping[str, Pool], confidence: float
) -> tuple[dict[str, Point], Differences]:
    results = {label: summarise(plans[label], pools[label].groups, confidence) for label in plans}
    values = {label: pseudo_values(plans[label], pools[label].groups) for label in plans}
    points = {label: Point.simulated(result) for label, result in results.items()}
    base, differences = next(iter(plans)), _unpaired(points)
    for label, found in differences.items():
        for name, apart in found.items():
            # Student's interval needs events that are often seen. Others keep their own bounds.
            often = all(results[side].estimates[name].basis == "often" for side in (base, label))
            if often and apart.low is not None:
                found[name] = mean_of(values[label][name] - values[base][name], confidence)
    return points, differences


def _shortfalls(
    points: Mapping[str, Point], differences: Differences, names: list[str], share: float | None
) -> dict[str, float]:
    """The half-width of each difference over the wanted one: a share of the measure itself."""

    def shortfall(name: str, gap: Value) -> float:
        size = max(abs(point.value(name)) for point in points.values())
        if gap.low is None or gap.high is None:
            return math.inf
        half = (gap.high - gap.low) / 2
        return half and (half / size / (share or 1) if size else math.inf)

    return {
        name: max(shortfall(name, found[name]) for found in differences.values())
        for name in (names if share else ())
    }
