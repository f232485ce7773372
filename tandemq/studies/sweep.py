"""`sweep`: the measures at every point of a grid."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from sim import RunOptions
from tandemq.evaluate.checkpoint.identity import Study
from tandemq.evaluate.evaluator import Evaluator
from tandemq.evaluate.requests import Sampling
from tandemq.problem.space import Space
from tandemq.results.grid import require_kind
from tandemq.results.sweep import Sweep
from tandemq.studies.data_error import in_studies
from tandemq.studies.data_error.inputs import require_fits
from tandemq.studies.points import gathered, point_of, point_requests, require_sound
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.paths import Location

SAMPLING = Sampling(customers=1_000_000)  # of each point, unless the options say otherwise


def sweep(
    scenario: Scenario,
    vary: Mapping[str, Iterable[Any] | str],
    options: RunOptions,
    *,
    by: str,
    data_error: bool,
    checkpoint: Location | None,
    plot_kind: str,
) -> Sweep:
    """Evaluate every combination of the varied values."""
    measures = options.measures
    if not options.precision:  # they then only choose what is shown, and a checkpoint serves any
        options = replace(options, measures=())
    space = Space(vary, scenario, ranges=False)
    if data_error:
        require_fits([scenario], options)
    study = Study("sweep", scenario, tuple(measures), space.stored(False), space.lists)
    evaluator = Evaluator(options, by, study, checkpoint, resampling=data_error)
    requests = point_requests(scenario, space.combinations(), measures, SAMPLING)
    require_sound(requests, space, evaluator)
    require_kind(plot_kind, space.lists)
    with evaluator:
        points, skipped = gathered(map(point_of, evaluator.evaluate(requests)), evaluator)
        result = Sweep(
            scenario=scenario,
            space=space,
            options=evaluator.options,
            points=points,
            skipped=skipped,
            kind=plot_kind,
            chosen=tuple(measures),
        )
        return in_studies.swept(evaluator, result) if data_error else result
