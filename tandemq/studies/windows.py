"""One warm-up and horizon for many simulated points, so that they observe the same customers."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np

from sim import Experiment, RunOptions, Window
from tandemq.studies.work.runner import Codec, Job, JobRunner
from tandemq_core.scenario.model import Scenario
from tandemq_core.scenario.workload import Workload
from validation import require_steady

PROBES = 12
ALIKE = 4  # a point that needs this many times the usual window keeps its own


def common_windows(
    runner: JobRunner, indices: Sequence[int], customers: float
) -> dict[int, Window]:
    """Pilots at a few points, the busiest among them, give a window that covers them all.

    If those few are unlike, every point has a pilot. A point that is left out plans for itself.
    """
    if runner.options.warmup != "auto":
        return {}
    families: dict[Hashable, dict[int, list[float]]] = defaultdict(dict)
    for index in indices:
        if runner.study.out_of_time:
            return {}
        workload = Workload.of(runner.study.possible(index))
        families[workload.pace][index] = _loads(workload)
    windows: dict[int, Window] = {}
    for family in (family for family in families.values() if len(family) > 1):
        probes = _probes(family)
        found = _usual(_pilots(runner, probes, customers))
        everyone_alike = len(found) == len(probes)
        if not everyone_alike:
            rest = [index for index in family if index not in probes]
            found = _usual(found | _pilots(runner, rest, customers))
        if found:
            served = family if everyone_alike else found
            windows |= dict.fromkeys(served, Window.covering(found.values()))
    return windows


def _loads(workload: Workload) -> list[float]:
    """Each stage's load, with -1 for one that is sure to be refused as unstable."""
    return [-1 if workload.stability.stable is False else load.ratio for load in workload.loads]


def _probes(family: dict[int, list[float]]) -> list[int]:
    stable = [index for index, shares in family.items() if shares[0] >= 0] or list(family)
    spread = [stable[place] for place in np.linspace(0, len(stable) - 1, PROBES).astype(int)]
    busiest = [stable[place] for place in np.argmax([family[index] for index in stable], axis=0)]
    return sorted({*spread, *busiest})


def _usual(found: dict[int, Window]) -> dict[int, Window]:
    most = ALIKE * np.median([window.length for window in found.values()] or [0])
    return {index: window for index, window in found.items() if window.length <= most}


def _pilots(runner: JobRunner, indices: list[int], customers: float) -> dict[int, Window]:
    work = partial(_pilot, options=runner.alone, customers=customers)
    jobs = [Job(f"pilot {customers:g}", index, work) for index in indices]
    found = runner.do("Finding the warm-up", jobs, Codec(list, lambda stored: Window(*stored)))
    return {i: one for i, one in zip(indices, found, strict=True) if isinstance(one, Window)}


def _pilot(scenario: Scenario, options: RunOptions, customers: float) -> Window | None:
    require_steady(scenario, options)
    experiment = Experiment(scenario, options, customers)
    return experiment.window if experiment.settled else None
