"""Working out a scenario's description: its rates, variability, load, stability and size."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from tandemq.evaluate.outlook import solver_outlook
from tandemq.results.description import Description
from tandemq.text.numbers import number
from tandemq_core.markov import gap_statistics
from tandemq_core.scenario.arrivals import AnyArrivals, Profile, Renewal, Trace
from tandemq_core.scenario.capacity import mix_at_stage2
from tandemq_core.scenario.contents import Continuous
from tandemq_core.scenario.duration import Duration
from tandemq_core.scenario.groups import GroupLaw
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.sizes import Logged, full_group, group_time
from tandemq_core.scenario.tokens import Requests
from tandemq_core.scenario.workload import Load, Workload

Row = dict[str, Any]


def describe(scenario: Scenario) -> Description:
    """What can be said of a scenario before any long work."""
    workload = Workload.of(scenario)
    solver = solver_outlook(scenario, workload)
    stable, stability = solver.stability
    only = "only with a warm-up of 0; " if stable is False else ""
    return Description(
        scenario,
        arrivals={
            "arrivals" if stage == 1 else "stage2.arrivals": _arrivals(
                source, workload.rates[stage]
            )
            for stage, source in scenario.sources.items()
        },
        laws=dict(_laws(scenario)),
        loads={f"stage{load.stage}": _load(scenario, load) for load in workload.loads},
        stable=stable,
        stability=stability,
        states=solver.states,
        engines={
            "exact": {"applies": solver.applies, "remark": solver.remark},
            "compiled": {"applies": True, "remark": f"{only}the default for simulation"},
            "simpy": {"applies": True, "remark": f"{only}slower, and gives the same events"},
        },
    )


def _arrivals(source: AnyArrivals, rate: float) -> Row:
    row: Row = {"kind": source.kind, "rate": rate}
    if source.batch:
        row["mean batch"] = source.mean_rate / source.batch_rate
    if isinstance(source, Profile):
        row["peak_rate"] = rate * source.levels.max() / source.average
        if source.swing:
            row["swing_cv"] = source.swing.cv
        if not source.bursts:
            return row
        source = source.bursts
    return row | dict(zip(("scv", "correlation"), _gaps(source), strict=True))


def _gaps(source: AnyArrivals) -> tuple[float, float]:
    """The squared coefficient of variation of the gaps, and their correlation at lag 1."""
    if isinstance(source, Renewal):
        return source.gaps.scv, 0.0
    if isinstance(source, Trace):
        gaps = np.diff(source.recording.values)
        if len(gaps) < 3 or not gaps.any():
            return math.nan, math.nan
        spread = gaps / gaps.mean() - 1
        scv = float(spread.var())
        return scv, float(spread[1:] @ spread[:-1]) / len(gaps) / scv if scv > 1e-18 else math.nan
    matrices = source.matrices()
    assert matrices
    _, scv, (correlation,) = gap_statistics(*matrices)
    return scv, round(correlation, 12) + 0.0


def _laws(scenario: Scenario) -> Iterator[tuple[str, Row]]:
    """Each duration and each law of sizes, by its key."""
    within = ("arrivals.", "stage2.arrivals.", "stage2.service.")
    for key, law in scenario.tables():
        kind = getattr(law, "kind", "")
        if isinstance(law, Continuous):
            requests = Requests.of(scenario, [kind for kind in scenario.kinds if kind.share])
            alone = requests.time_alone(scenario.stage(2))
            yield f"{key}, a request alone", {"kind": kind, "mean": alone}
        elif isinstance(law, GroupLaw):
            for group, mean in _group_times(scenario, key):
                yield f"{key}, {group}", {"kind": kind, "mean": mean}
        elif isinstance(law, Duration) and (
            key.endswith((".size", ".output")) or not key.startswith(within)
        ):
            yield key, {"kind": kind, "mean": law.expectation, "scv": law.scv}
        elif isinstance(law, Trace):
            for name, values in ("size", law.logged_sizes), ("output", law.logged_outputs):
                if values is not None:
                    logged = Logged.model_construct(values=values)
                    row = {"kind": kind, "mean": logged.expectation, "scv": logged.scv}
                    yield f"{key}.{name}", row


def _group_times(scenario: Scenario, key: str) -> Iterator[tuple[str, float]]:
    """Under the law at this key: the mean time of the smallest group, and of a full one if any."""
    kinds = [
        kind
        for number, kind in enumerate(scenario.grouped_kinds, 1)
        if key == (f"classes[{number}]." if kind.at_stage2.service else "") + "stage2.service"
    ]
    if not kinds:
        return
    mix = mix_at_stage2(scenario, kinds if scenario.stage(2).group_by else None)
    stages = [scenario.groups_of(kind, pool) for kind in kinds for pool in scenario.stage(2).pools]
    smallest = scenario.sizes_of(kinds)[0]
    yield f"group of {smallest}", group_time(stages[0], smallest, mix)
    full = max(full_group(stage, mix) for stage in stages)
    if math.isfinite(full.members):
        members = f"about {number(full.members, 3)}" if full.members % 1 else f"{full.members:.0f}"
        yield f"group of {members}", full.time


def _load(scenario: Scenario, load: Load) -> Row:
    return {
        "servers": scenario.stage(load.stage).mean_servers,
        "demand": load.demand,
        "capacity": load.capacity,
        "load": load.ratio,
    }
