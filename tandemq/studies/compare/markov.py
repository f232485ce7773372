"""The nearest scenario that the exact solver takes: the same means, on textbook assumptions."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from tandemq.evaluate import outlook
from tandemq.results.comparison import Simplification
from tandemq.studies.compare.group_bounds import Change, group_bounds, one_at_a_time
from tandemq_core.scenario.arrivals import ArrivalProcess, Map, Mmpp, Renewal
from tandemq_core.scenario.capacity import (
    mean_service,
    mean_turnaround,
    mix_at_stage2,
    staffing,
    state_shares,
)
from tandemq_core.scenario.duration import Duration
from tandemq_core.scenario.edits import steps
from tandemq_core.scenario.groups import GroupLaw
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.sizes import group_time
from tandemq_core.scenario.timetable import Shifts
from tandemq_core.support.errors import InputError, TooLargeError, UnsupportedError
from tandemq_core.support.limits import UNLIMITED

QUICK_STATES = 5_000_000
MOST_PHASES = 4
SERVER_STATES = 150  # occupancies of the phases by the servers of stage 2, for a quick solve
AVERAGED = ("classes", "environment")
DROPPED = (
    "stage1.retrial",
    "stage1.failures",
    "stage2.failures",
    "stage2.max_wait",
    "stage2.when_full",
    "stage2.delivery",
    "stage2.group_by",
    "stage2.departures",
    "stage2.routing",
)
SIZES = ("arrivals.size", "stage2.arrivals.size", "stage1.per_size")
FACTOR = "stage1.service_factor"
REMOVED = (
    dict.fromkeys(DROPPED, "dropped")
    | dict.fromkeys((*SIZES, *AVERAGED, FACTOR), "averaged out")
    | {"stage2.turnaround": "added to the group's time, so its members stay that much longer"}
)
_WITHOUT_SORTS = dict.fromkeys(["classes", "environment", "modes", "stage2.turnaround"])


Simplified = tuple[Scenario, list[Simplification]]


def nearest_markov(scenario: Scenario, most_states: int = QUICK_STATES) -> Simplified:
    """The Markov model, and each thing that was replaced or dropped."""
    if scenario.stage(2).is_continuous:
        closed, first = changed(scenario, list(one_at_a_time(scenario)))
        markov, changes = nearest_markov(closed, most_states)
        return markov, first + changes
    scenario, first = changed(
        scenario, [*group_bounds(scenario), *_clocks(scenario), *_shares(scenario)]
    )
    attempts = _with_all_kept, _with_one_class, partial(_simplified, keep_phases=True)
    for attempt in attempts:
        with suppress(TooLargeError, UnsupportedError):
            markov, changes = attempt(scenario)
            size = outlook.chain_size(markov)
            if size.states <= most_states and not (size.refusal or size.is_lower_bound):
                return markov, first + changes
    markov, changes = _simplified(scenario, keep_phases=False)
    return markov, first + changes


def _clocks(scenario: Scenario) -> Iterator[Change]:
    """The clocks of the modes that are not phase-type."""
    obstacles = outlook.stationary_obstacles(scenario) if scenario.modes else []
    for number, mode in enumerate(scenario.modes, 1):
        for place, switch in enumerate(mode.next, 1):
            key, law = f"modes[{number}].next[{place}].after", switch.delay
            if law and key in obstacles and 0 < law.expectation < math.inf:
                yield _exponential(key, [law], law.expectation)


def _shares(scenario: Scenario) -> Iterator[Change]:
    """Those of the classes in a trace, which is to be replaced."""
    if any(source.logged_classes for source in scenario.sources.values()):
        for number, kind in enumerate(scenario.kinds, 1):
            yield Change(f"classes[{number}].share", kind.share, f"{kind.share:.4g}, as in the log")


def _with_all_kept(scenario: Scenario) -> Simplified:
    """Only the keys in the solver's way are changed."""
    tables = dict(scenario.tables())
    changes = {}
    for key in outlook.stationary_obstacles(scenario):
        table = tables.get(key)
        if key == "stage2.service":
            plain = scenario.replace({"environment": None, "stage2.turnaround": None})
            changes[key] = next(_group_service(plain, keep_phases=True))
        elif isinstance(table, GroupLaw):  # a class's own
            own = scenario.groups_of(scenario.kinds[int(steps(key)[1]) - 1])
            alone = {"stage2.service": own.service, "stage2.max_group": own.max_group}
            plain = scenario.replace(_WITHOUT_SORTS | alone | {"stage2.min_group": 1})
            changes[key] = next(_group_service(plain, keep_phases=False))._replace(key=key)
        elif isinstance(table, ArrivalProcess):
            poisson = {"kind": "poisson", "rate": table.batch_rate, "batch": table.batch}
            words = f"{_name(table)} replaced by Poisson at rate {table.batch_rate:.4g}"
            changes[key] = Change(key, poisson, words)
        elif isinstance(table, Shifts):
            changes[key] = _always(key, table.average)
        elif isinstance(table, Duration) and not key.endswith(".size"):
            if 0 < table.expectation < math.inf or key.startswith("classes"):
                changes[key] = _exponential(key, [table], table.expectation)
            else:
                changes[key] = Change(key, None, "dropped, since it has no positive mean")
        else:
            is_mean = "size" in key or key == FACTOR
            changes[key] = Change(key, None, "averaged out" if is_mean else "dropped")
    if "stage1.per_size" in changes or FACTOR in changes:
        keys = [f"classes[{n + 1}].stage1.service" for n in range(len(scenario.classes))]
        for key, kind in zip(keys or ["stage1.service"], scenario.kinds, strict=True):
            changes[key] = _exponential(key, [kind.service], mean_service(scenario, kind))
    return changed(scenario, list(changes.values()))


def _with_one_class(scenario: Scenario) -> Simplified:
    """Classes that wait in order are the likeliest cause of a chain too large."""
    if not (scenario.classes and scenario.stage1) or any(kind.size for kind in scenario.kinds):
        raise UnsupportedError("There are no classes that can be averaged out by themselves.")
    plain = scenario.replace({"environment": None})
    changes = [
        *_stage1_service(plain),
        *_patience(plain),
        *(_routing(plain) if plain.stage2 else ()),
    ]
    gone = [
        key
        for key in ("classes", "stage1.per_size", FACTOR, "stage2.group_by")
        if key in scenario.extensions()
    ]
    scenario, first = changed(scenario, changes + [Change(key, None, REMOVED[key]) for key in gone])
    markov, others = _with_all_kept(scenario)
    return markov, first + others


def _simplified(scenario: Scenario, keep_phases: bool) -> Simplified:
    """For a chain that would be too large with its extensions."""
    if scenario.stage(2).fleet and (most := scenario.group_sizes[-1]) < UNLIMITED:
        bound = [Change("stage2.max_group", most, f"{most}, the most that any server takes")]
        bound += [Change("stage2.min_group", 1, "1")] if max(scenario.min_groups) > most else []
    else:
        bound = []
    changes = [
        *bound,
        *_arrivals(scenario),
        *_servers(scenario),
        *(_stage1_service(scenario) if scenario.stage1 else ()),
        *(_group_service(scenario, keep_phases) if scenario.stage2 else ()),
        *_patience(scenario),
        *(_routing(scenario) if scenario.stage1 and scenario.stage2 else ()),
        *(Change(key, None, REMOVED[key]) for key in REMOVED if key in scenario.extensions()),
    ]
    return changed(scenario, changes)


def changed(scenario: Scenario, changes: list[Change]) -> Simplified:
    """The scenario with these changes, and their words."""
    try:
        markov = scenario.replace({change.key: change.value for change in changes})
    except InputError as error:
        raise UnsupportedError(f"No Markov model has this scenario's means: {error}") from None
    return markov, [Simplification(change.key, change.words) for change in changes]


def _average(values: Sequence[float], weights: Sequence[float]) -> float:
    """Exactly the common value, where there is one, so that it is not listed as changed."""
    return values[0] if len(set(values)) == 1 else float(np.average(values, weights=weights))


def _arrivals(scenario: Scenario) -> Iterator[Change]:
    arrival_factor = _average(
        [state.arrival_factor for state in scenario.states], state_shares(scenario)
    )
    for stage, source in scenario.sources.items():
        key = "arrivals" if stage == 1 else "stage2.arrivals"
        rate = source.mean_rate * arrival_factor
        matrices = source.matrices()
        usable = matrices and (stage == 1 or len(matrices[0]) == 1)
        if usable and rate == source.batch_rate:
            continue
        singly = ", one by one" if source.mean_rate != source.batch_rate else ""
        if usable and isinstance(source, Map | Mmpp | Renewal):
            table = source.given() | {"kind": source.kind, "rate": rate, "batch": None}
            yield Change(key, table, f"the same {source.kind} at rate {rate:.4g}{singly}")
        else:
            words = f"{_name(source)} replaced by Poisson at rate {rate:.4g}{singly}"
            yield Change(key, {"kind": "poisson", "rate": rate}, words)


def _servers(scenario: Scenario) -> Iterator[Change]:
    for number in (1, 2):
        mean = _average(staffing(scenario, number), state_shares(scenario))
        if fleet := scenario.stage(number).fleet:
            yield Change(f"stage{number}.fleet", None, "replaced by like servers of its mean speed")
        if fleet or mean != scenario.stage(number).servers:
            yield _always(f"stage{number}.servers", mean)


def _always(key: str, mean: float) -> Change:
    count = max(1, math.floor(mean + 0.5))
    return Change(key, count, f"always {count}, for a mean of {mean:.4g}")


def _speed(scenario: Scenario, stage: int) -> float:
    """The mean speed of a server that is on duty."""
    on_duty = np.multiply(staffing(scenario, stage), state_shares(scenario)).tolist()
    pools = scenario.stage(stage).pools
    own = _average([pool.speed for pool in pools], [pool.mean for pool in pools])
    return own * _average([state.speed(stage) for state in scenario.states], on_duty)


def _stage1_service(scenario: Scenario) -> Iterator[Change]:
    laws = [kind.service for kind in scenario.kinds]
    speed = _speed(scenario, 1)
    stage = scenario.stage(1)
    if speed != 1 or stage.per_size or stage.service_factor or not _kept(stage.service, laws):
        means = [mean_service(scenario, kind) for kind in scenario.kinds]
        mean = _average(means, _class_shares(scenario))
        yield _exponential("stage1.service", laws, mean / speed)


def _patience(scenario: Scenario) -> Iterator[Change]:
    for stage in (1, 2):
        laws = [kind.patience1 if stage == 1 else kind.patience2 for kind in scenario.kinds]
        if _kept(scenario.stage(stage).patience, laws):
            continue
        key = f"stage{stage}.patience"
        shares = _class_shares(scenario)
        means = [law.expectation if law else math.inf for law in laws]
        if math.inf not in means:
            yield _exponential(key, laws, _average(means, shares))
        # Where some never give up there is no mean to keep, so the mean rate is kept.
        elif rate := _average([1 / mean if mean else math.inf for mean in means], shares):
            yield _exponential(key, laws, 1 / rate)
        else:
            yield Change(key, None, "dropped, since it has no mean")


def _kept(usual: Duration | None, laws: Sequence[Duration | None]) -> bool:
    """Whether every class has the stage's own law, and the solver takes it."""
    return all(law is usual for law in laws) and bool(not usual or usual.exponential_rate())


def _class_shares(scenario: Scenario) -> list[float]:
    return [kind.share for kind in scenario.kinds]


def _exponential(key: str, laws: Sequence[object], mean: float) -> Change:
    was = _name(laws[0]) if all(law is laws[0] for law in laws) else "the classes' laws"
    words = f"{was} replaced by exponential with mean {mean:.4g}"
    return Change(key, {"kind": "exponential", "mean": mean}, words)


def _group_service(scenario: Scenario, keep_phases: bool) -> Iterator[Change]:
    stage = scenario.stage(2)
    speed = _speed(scenario, 2)
    least = min(scenario.min_groups)  # the timer is dropped
    least = min(least, scenario.group_sizes[-1])
    most = min(scenario.group_sizes[-1], stage.group_law.largest)
    sizes = range(least, (int(most) if most < UNLIMITED else least) + 1)
    servers = math.ceil(stage.mean_servers)
    affordable = MOST_PHASES
    while affordable > 2 and math.comb(servers + affordable, affordable) > SERVER_STATES:
        affordable -= 1
    phases = stage.group_law.phase_count(sizes)
    if speed == 1 and phases and not stage.turnaround and (keep_phases or phases <= affordable):
        return
    mix = mix_at_stage2(scenario)
    times = np.array([group_time(stage, size, mix) for size in sizes])
    means = (times + mean_turnaround(scenario)) / speed
    if not 0 < means.min() < means.max() < math.inf:
        yield _exponential("stage2.service", [stage.service], float(means.min()))
        return
    count = min(affordable, 1 + math.ceil(math.log2(means.max() / means.min())))
    phase_means = np.geomspace(means.min(), means.max(), count)
    # Each size mixes the two exponentials whose means lie on either side of its own.
    beta = np.column_stack([np.interp(means, phase_means, unit) for unit in np.eye(count)]).tolist()
    law = {
        "S": np.diag(-1 / phase_means),
        "beta_by_size": beta[:1] * (sizes[0] - 1) + beta,
    }
    words = (
        f"{_name(stage.service)} replaced by a mixture of {count} exponentials, with the same mean"
        f" for each group size ({means[0]:.4g} to {means[-1]:.4g})"
    )
    yield Change("stage2.service", {"kind": "phase_type", **law}, words)


def _routing(scenario: Scenario) -> Iterator[Change]:
    states = scenario.states
    shares = state_shares(scenario)
    flows = [state.arrival_factor * share for state, share in zip(states, shares, strict=True)]
    by_class = [
        _average([scenario.leave_probability(kind, state) for state in states], flows)
        for kind in scenario.kinds
    ]
    leave = _average(by_class, _class_shares(scenario))
    if leave != scenario.stage(1).leave_probability:
        yield Change("stage1.leave_probability", leave, f"its mean, {leave:.4g}")
    loss = _average([scenario.loss_probability(state) for state in states], flows)
    if loss != scenario.stage(2).loss_probability:
        yield Change("stage2.loss_probability", loss, f"its mean, {loss:.4g}")


def _name(law: object) -> str:
    return str(getattr(law, "name", None) or getattr(law, "kind", ""))
