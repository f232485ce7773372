"""What is drawn for each customer and each group.

A customer's times and route are drawn when it arrives, needed or not, and returns, retries and
groups have streams of their own. So two variants of a scenario see the same customers.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from sim.events import Records
from sim.streams.arrivals import arrival_times, logged
from sim.streams.centred_draws import (
    CentredDraws,
    balk_chance,
    hazard,
    is_controllable,
    leave_chances,
)
from sim.streams.draws import Seed, block_sizes, merged
from tandemq_core.markov import choose
from tandemq_core.scenario.classes import ResolvedClass
from tandemq_core.scenario.contents import ByContents
from tandemq_core.scenario.duration import Duration
from tandemq_core.scenario.groups import GroupLaw
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.tokens import whole_outputs, whole_prompts
from tandemq_core.support.arrays import Floats, Indices
from tandemq_core.support.jit import kernel

ARRIVAL = np.dtype(
    [
        ("time", "f8"),
        ("service", "f8"),
        ("patience1", "f8"),
        ("patience2", "f8"),
        ("route", "f8"),  # uniform: low values leave after stage 1, high ones are lost if refused
        ("size", "f8"),
        ("output", "f8"),
        ("balk_draw", "f8"),  # uniform: it balks if this is below the chance of balking
        ("kind", "i4"),
        ("stage", "i4"),
    ],
    align=True,
)
_DRAWN = ("service", "patience1", "patience2", "route", "size", "output", "balk_draw")
_AMOUNTS = ("size", "output")
SPARE_BLOCK = 3 * 2048

Columns = dict[str, Records]  # the fields of a block of customers, each as an array of its own


def customers(scenario: Scenario, seed: Seed) -> Iterator[Records]:
    """Blocks of everyone who comes from outside, in order of time."""
    return merged([_coming_to(stage, scenario, seed) for stage in scenario.sources], ARRIVAL)


def _coming_to(stage: int, scenario: Scenario, seed: Seed) -> Iterator[Records]:
    kinds = scenario.kinds
    draws = [
        {
            "service": _drawing(kind.service, seed, "service", stage, index),
            "patience1": _drawing(kind.patience1, seed, "patience1", stage, index),
            "patience2": _drawing(kind.patience2, seed, "patience2", stage, index),
            **_own_amounts(kind, seed, stage, index),
        }
        for index, kind in enumerate(kinds)
    ]
    routes, classes = seed.rng("route", stage), _classes(scenario, stage, seed)
    balk_draws = seed.rng("balking") if stage == 1 and scenario.stage(1).balking else None
    source = scenario.sources[stage]
    sizes = _amounts("size", source.logged_sizes, scenario, stage, seed)
    outputs = _amounts("output", source.logged_outputs, scenario, stage, seed)
    centre = _centring(scenario, stage, seed.centred) if seed.centred.entries else None
    for times in arrival_times(scenario, stage, seed):
        n = len(times)
        columns: Columns = {
            "route": routes.random(n),
            "size": sizes(n),
            "output": outputs(n),
            "balk_draw": balk_draws.random(n) if balk_draws else _ones(n),
            "kind": classes(n),
        }
        if len(kinds) == 1:
            columns |= {field: draw(n) for field, draw in draws[0].items()}
        else:
            columns |= {field: np.empty(n) for field in ("service", "patience1", "patience2")}
            # A log's own are not ours to overwrite.
            columns |= {field: columns[field].copy() for field in _AMOUNTS}
            for index, own in enumerate(draws):
                if len(members := np.flatnonzero(columns["kind"] == index)):
                    for field, draw in own.items():
                        columns[field][members] = draw(len(members))
        if centre:
            centre(times, columns)
        if scenario.stage(2).is_continuous:
            columns["size"] = whole_prompts(columns["size"])
            columns["output"] = whole_outputs(columns["output"])
        block = np.empty(n, ARRIVAL)
        drawn = tuple(_for_kernel(columns[field]) for field in _DRAWN)
        kind = np.asarray(columns["kind"], np.int64)
        _pack(block, _for_kernel(times), drawn, kind, stage if scenario.stage1 else 2)
        yield block


def _for_kernel(values: Records) -> Floats:
    """Numba takes a strided or a read-only array for another type, and would compile again."""
    return np.require(values, np.float64, ["C", "W"])


@kernel
def _pack(
    block: Records, times: Floats, drawn: tuple[Floats, ...], kinds: Indices, stage: int
) -> None:
    """In one pass, where NumPy would make one for each field of a block that outgrows the cache."""
    service, patience1, patience2, route, size, output, balk_draw = drawn
    for at in range(len(block)):
        one = block[at]
        one.time, one.kind, one.stage = times[at], kinds[at], stage
        one.service, one.patience1, one.patience2 = service[at], patience1[at], patience2[at]
        one.route, one.balk_draw = route[at], balk_draw[at]
        one.size, one.output = size[at], output[at]


def _centring(
    scenario: Scenario, stage: int, centred: CentredDraws
) -> Callable[[Floats, Columns], None]:
    """Adds the centred draws of a block of customers, each dated at its arrival.

    All of them count, used or not: whether a patience is used depends on its value. One with a
    constant hazard is left to the recorder, which sees the time at risk.
    """
    kinds = scenario.kinds
    sizes = [kind.size or scenario.sources[stage].size for kind in kinds]
    laws = {
        ("size", "size"): sizes,
        ("output", "output"): [kind.output or scenario.sources[stage].output for kind in kinds],
        ("stage2.patience", "patience2"): [_aging(kind.patience2) for kind in kinds],
    }
    if stage == 1:
        laws["stage1.service", "service"] = [kind.service for kind in kinds]
        laws["stage1.patience", "patience1"] = [_aging(kind.patience1) for kind in kinds]
    means = {
        key: np.array([law.expectation if law and is_controllable(law) else np.nan for law in own])
        for key, own in laws.items()
        if key[0] in centred and any(map(is_controllable, own))
    }
    leaves, balks = leave_chances(scenario), balk_chance(scenario)
    is_drawn = not scenario.sources[stage].logged_classes
    shares = scenario.class_shares(stage)
    whole = sum(shares.tolist())

    def centre(times: Floats, block: Columns) -> None:
        own = block["kind"] if len(kinds) > 1 else 0
        for (name, field), mean in means.items():
            deviations = (block[field] - mean[own]) * (1 / np.nanmean(mean))
            centred.add(
                name, times, np.nan_to_num(deviations) if np.isnan(mean).any() else deviations
            )
        for index, kind in enumerate(kinds):
            if is_drawn and (name := f"the share of {kind.name}") in centred:
                centred.add(name, times, np.subtract(block["kind"] == index, shares[index] / whole))
        if stage == 1 and (name := "stage1.leave_probability") in centred:
            centred.add(name, times, (block["route"] < leaves[own]) - leaves[own])
        if stage == 1 and (name := "stage1.balking") in centred:
            centred.add(name, times, np.subtract(block["balk_draw"] < balks, balks))

    return centre


def _aging(patience: Duration | None) -> Duration | None:
    return None if hazard(patience) else patience


def _classes(scenario: Scenario, stage: int, seed: Seed) -> Callable[[int], Indices]:
    """The classes of each block of arrivals in turn."""
    if labels := scenario.sources[stage].logged_classes:
        blocks = logged(scenario.classes_named(labels.names)[labels.numbers], scenario, stage, seed)
        return lambda n: next(blocks)
    shares, rng = scenario.class_shares(stage), seed.rng("class", stage)
    return lambda n: choose(rng, shares, n) if len(shares) > 1 else np.zeros(n, np.int64)


def _amounts(
    field: str, column: Floats | None, scenario: Scenario, stage: int, seed: Seed
) -> Callable[[int], Floats]:
    """The sizes or the outputs of each block in turn, before a class's own take their place."""
    if column is not None:
        blocks = logged(column, scenario, stage, seed)
        return lambda n: next(blocks)
    law = getattr(scenario.sources[stage], field)
    return _drawing(law, seed, field, stage) if law else _ones


@lru_cache(maxsize=1)
def _ones(n: int) -> Floats:
    """Shared by every field that has no law, and never written to."""
    return np.ones(n)


def _own_amounts(
    kind: ResolvedClass, seed: Seed, *name: object
) -> dict[str, Callable[[int], Floats]]:
    laws = {field: getattr(kind, field) for field in _AMOUNTS}
    return {field: _drawing(law, seed, field, *name) for field, law in laws.items() if law}


def _drawing(law: Duration | None, seed: Seed, *name: object) -> Callable[[int], Floats]:
    if law is None:
        return lambda n: np.full(n, np.inf)
    rng = seed.rng(*name)
    return lambda n: law.sample(rng, n)


def returns(scenario: Scenario, seed: Seed, index: int) -> Iterator[Floats]:
    """For each return of one class, in turn: a service time, a patience and a route."""
    kind = scenario.kinds[index]
    service = _drawing(kind.service, seed, "return service", index)
    patience = _drawing(kind.patience1, seed, "return patience", index)
    routes = seed.rng("return route", index)
    for n in block_sizes(64, SPARE_BLOCK // 3):
        yield np.column_stack([service(n), patience(n), routes.random(n)]).ravel()


def retries(scenario: Scenario, seed: Seed) -> Iterator[Floats]:
    """For each refusal at stage 1: the delay before the next try, or infinity for none."""
    retrial = scenario.stage(1).retrial
    persistence = seed.rng("persistence")
    delay = _drawing(retrial.delay if retrial else None, seed, "retry delay")
    for n in block_sizes(256, SPARE_BLOCK):
        persists = persistence.random(n) < (retrial.persistence if retrial else 0)
        yield np.where(persists, delay(n), np.inf)


def turnarounds(scenario: Scenario, seed: Seed) -> Iterator[Floats]:
    """For each group in turn."""
    draw = _drawing(scenario.stage(2).turnaround, seed, "turnaround")
    return map(draw, block_sizes(256, SPARE_BLOCK))


def routings(seed: Seed) -> Iterator[Floats]:
    """A uniform for each customer who is routed at random."""
    return map(seed.rng("routing").random, block_sizes(256, SPARE_BLOCK))


def depends_on_size(law: object) -> bool:
    """Whether each size of group needs a stream of its own."""
    return isinstance(law, GroupLaw) and not isinstance(law, ByContents)


def largest_block(size: int | Records) -> Records:
    """Large groups draw fewer at a time: some laws draw for every member."""
    return np.asarray(np.minimum(np.maximum(16 * SPARE_BLOCK // size, 4), SPARE_BLOCK))


def group_times(scenario: Scenario, seed: Seed, size: int, kind: int = 0) -> Iterator[Floats]:
    """The times of groups of one size. Size 1 serves all, if the size makes no difference.

    Under a law by contents they are factors, which the engine multiplies by the group's mean time.
    Under group_by, each class has streams of its own.
    """
    law = scenario.groups_of(scenario.kinds[kind]).group_law
    rng = seed.rng("group", size, *([kind] if kind else []))
    for n in block_sizes(256, int(largest_block(size))):
        yield law.factors(rng, n) if isinstance(law, ByContents) else law.sample(rng, n, size)
