"""One warm-up and horizon for many simulated requests, so that they observe the same customers."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping

import numpy as np

from sim import Window
from tandemq_core.scenario.workload import Workload

PILOTS = 12  # spread over the scenarios, beside the busiest
ALIKE = 4  # a scenario that needs this many times the usual window keeps its own

Pilots = Callable[[list[int]], dict[int, Window]]


def common_windows(workloads: Iterable[tuple[int, Workload]], pilots: Pilots) -> dict[int, Window]:
    """A window for each numbered workload, shared by those whose customers come at one pace.

    Pilots at a few, the busiest among them, give a window that covers them all. If those few are
    unlike, every one has a pilot. One that is left out must plan for itself.
    """
    families: dict[Hashable, dict[int, list[float]]] = defaultdict(dict)
    for index, workload in workloads:
        families[workload.pace][index] = _loads(workload)
    windows: dict[int, Window] = {}
    for family in (family for family in families.values() if len(family) > 1):
        tried = _representatives(family)
        piloted = _usual(pilots(tried))
        all_alike = len(piloted) == len(tried)
        if not all_alike:
            piloted = _usual(piloted | pilots([index for index in family if index not in tried]))
        if piloted:
            served = family if all_alike else piloted
            windows |= dict.fromkeys(served, Window.covering(piloted.values()))
    return windows


def _loads(workload: Workload) -> list[float]:
    """Each stage's load, with -1 for one that is sure to be refused as unstable."""
    return [-1 if workload.stability.stable is False else load.ratio for load in workload.loads]


def _representatives(family: Mapping[int, list[float]]) -> list[int]:
    stable = [index for index, loads in family.items() if loads[0] >= 0] or list(family)
    spread = [stable[place] for place in np.linspace(0, len(stable) - 1, PILOTS).astype(int)]
    busiest = [stable[place] for place in np.argmax([family[index] for index in stable], axis=0)]
    return sorted({*spread, *busiest})


def _usual(windows: dict[int, Window]) -> dict[int, Window]:
    most = ALIKE * np.median([window.length for window in windows.values()] or [0])
    return {index: window for index, window in windows.items() if window.length <= most}
