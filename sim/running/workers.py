"""Many replications, shared out among workers."""

import math
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import cache, partial

import numpy as np

from sim.options import EngineName, RunOptions
from sim.plan import Design, Plan, Slots, is_extended
from sim.running.replication import replicate
from sim.statistics.sums import Replication
from sim.streams.centred_draws import inputs_of
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.workload import Workload
from tandemq_core.support.jit import awaits_caching
from tandemq_core.support.workers import in_order, meanwhile


def replications(
    plan: Plan, indices: Iterable[int], options: RunOptions, deadline: float = math.inf
) -> Iterator[Replication]:
    """These replications in order, on all the workers that the options allow."""
    here = bool(plan.observers)  # an observer is of no use in another process
    return in_order(
        partial(replicate, plan, deadline=deadline),
        indices,
        workers=1 if here else options.workers,
        executor=options.executor,
        processes=plan.engine == "simpy",
    )


@cache
def compile_ahead(engine: EngineName, extended: bool, percentiles: bool = False) -> None:
    """Load or compile the kernels in the calling thread, before any clock starts."""
    law = {"kind": "deterministic", "value": 1}
    routing = "round_robin" if extended else "shared"
    scenario = Scenario(
        arrivals={"kind": "mmpp", "rates": [1], "generator": [[0]]},
        stage1={"servers": 1, "service": law},
        stage2={"servers": 1, "buffer": 1, "service": law, "routing": routing},
    )
    plan = Plan(scenario, Workload.of(scenario), engine, 0, 1, 0.0, 1.0, Slots(1.0), 1.0, {})
    design = Design(inputs_of(scenario), np.zeros((0, 3)), 1.0)
    replicate(replace(plan, distributions=percentiles, design=design), -1)


def compiling_meanwhile(scenario: Scenario, options: RunOptions) -> AbstractContextManager[None]:
    """On a first run, another core compiles the kernels while the block does other work."""
    if options.chosen_engine == "compiled" and options.workers != 1:
        from sim.engines.compiled.tandem import advance

        if awaits_caching(advance):
            return meanwhile(partial(compile_ahead, "compiled", is_extended(scenario)))
    return nullcontext()
