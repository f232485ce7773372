"""A sweep: the measures at every point of a grid."""

import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

from sim import RunOptions, Window
from tandemq.api import RunKeywords
from tandemq.display.files import Location
from tandemq.results.grid import require_kind
from tandemq.results.sweep import Sweep
from tandemq.studies.points import Point
from tandemq.studies.study import Outcome, Study, study_options
from tandemq.studies.work.workshop import SIMULATED, Job, Workshop
from tandemq_core.scenario.model import Scenario

CUSTOMERS = 1_000_000  # at a simulated point, unless the options say otherwise
POINTS_PER_WORKER = 8  # with fewer, workers share each point's replications instead


def sweep(
    scenario: Scenario,
    vary: Mapping[str, Iterable[Any] | str],
    *,
    by: str = "auto",
    checkpoint: Location | None = None,
    plot_kind: str = "auto",
    **options: Unpack[RunKeywords],
) -> Sweep:
    """The measures at every combination of the values in `vary`, by dotted key.

    `by` is auto (exact where it can be), exact or simulation. The other keywords are those of
    `simulate`; `measures` also chooses what the table and the first figure show.
    """
    given = options.get("measures") or ()
    shown = (given,) if isinstance(given, str) else tuple(given)
    checked = study_options({**options, "measures": shown if options.get("precision") else ()})
    study = Study.begin(scenario, vary, by, checked, shown)
    require_kind(plot_kind, study.grid)
    with Workshop(study, checkpoint, command="sweep") as shop:
        outcomes = shop.solve()
        if rest := [index for index, outcome in enumerate(outcomes) if outcome is None]:
            for index, outcome in zip(rest, _simulations(shop, rest), strict=True):
                outcomes[index] = outcome
    points, skipped = study.finished(outcomes)
    return Sweep(scenario, study.grid, checked, points, skipped, plot_kind, shown).warned()


def _simulations(shop: Workshop, rest: list[int]) -> list[Outcome]:
    from tandemq.studies.windows import common_windows

    windows = common_windows(shop, rest, CUSTOMERS)
    serial = len(rest) < POINTS_PER_WORKER * shop.workers
    options = shop.options if serial else shop.alone
    work = partial(_simulated, options=options, deadline=shop.study.deadline)
    jobs = [Job("simulation", index, partial(work, window=windows.get(index))) for index in rest]
    return shop.do("Simulating the points", jobs, SIMULATED, serial=serial)


def _simulated(
    scenario: Scenario, options: RunOptions, window: Window | None, deadline: float
) -> Point:
    from sim import simulate
    from validation import require_steady

    require_steady(scenario, options)
    if deadline < math.inf:
        options = replace(options, time_limit=max(deadline - time.time(), 1e-3))
    result = simulate(scenario, options, customers=CUSTOMERS, window=window)
    if window and result.doubts and not result.run.cut_short:  # it may need a longer one
        return _simulated(scenario, options, None, deadline)
    return Point.simulated(result)
