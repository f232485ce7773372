"""Answering each side of a comparison, and taking the differences from the first."""

from collections.abc import Mapping, Sequence

from sim import CONFIDENCE, RunOptions
from tandemq.evaluate.checkpoint.identity import Study
from tandemq.evaluate.differences import differences
from tandemq.evaluate.evaluator import Evaluator, simulated_instead
from tandemq.evaluate.paired import naming
from tandemq.evaluate.points import Skipped
from tandemq.evaluate.requests import Answer, Method, Request
from tandemq.results.comparison import Comparison, Simplification
from tandemq.studies.compare.markov import nearest_markov
from tandemq.studies.data_error import in_studies
from tandemq.studies.data_error.inputs import require_fits
from tandemq_core.scenario.measures import measures_of, needs_tagging, require_measure
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.errors import InputError
from tandemq_core.support.paths import Location
from tandemq_core.support.spelling import option

REAL, MARKOV = "scenario", "Markov model"
_THE_MODEL = "The nearest Markov model"


def compare(
    sides: Mapping[str, Scenario],
    options: RunOptions,
    *,
    markov: bool,
    by: str,
    data_error: bool,
    checkpoint: Location | None,
) -> Comparison:
    """Compare the labelled scenarios with the first; or one with its nearest Markov model."""
    _require_sensible(sides, options, markov, data_error)
    first, *_ = sides.values()
    study = Study("compare", first, question={"markov": markov}, others=sides)
    evaluator = Evaluator(options, by, study, checkpoint, resampling=data_error)
    changes = None
    if markov:
        model, changes = nearest_markov(first)
        sides = {REAL: first, MARKOV: model}
        with naming(_THE_MODEL):
            _require_measures(model, [name for name in options.measures if needs_tagging(name)])
    with evaluator:
        answers = dict(zip(sides, _answers(evaluator, sides, changes), strict=True))
        (_, base), *others = answers.items()
        confidence = options.confidence or CONFIDENCE
        result = Comparison(
            scenarios=sides,
            points={label: answer.point for label, answer in answers.items()},
            differences={label: differences(answer, base, confidence) for label, answer in others},
            options=evaluator.options,
            simplifications=changes,
        )
        return in_studies.compared(evaluator, result) if data_error else result


def _require_sensible(
    sides: Mapping[str, Scenario], options: RunOptions, markov: bool, data_error: bool
) -> None:
    if (len(sides) == 1) != markov or not sides:
        raise InputError(
            f"Compare two scenarios or more, or give one with {option('variant')} or"
            f" {option('markov', True)}."
        )
    if data_error and markov:
        raise InputError(
            f"{option('markov', True)} shows what simpler laws change, so"
            f" {option('data_error', True)} does not apply. Leave one of them out."
        )
    if data_error:
        require_fits(sides.values(), options)
    for scenario in sides.values():
        _require_measures(scenario, options.measures)


def _require_measures(scenario: Scenario, names: Sequence[str]) -> None:
    known = [measure.name for measure in measures_of(scenario, names)]
    for name in names:
        require_measure(name, known)


def _answers(
    evaluator: Evaluator, sides: Mapping[str, Scenario], changes: Sequence[Simplification] | None
) -> list[Answer]:
    """All solved, or else all simulated in pairs. Only a Markov model is solved by itself."""
    tries = evaluator.by == "exact" or all(map(evaluator.can_solve, sides.values()))
    answers = _solved(evaluator, sides) if tries else None
    declined = evaluator.has_declined
    if not answers and changes is not None:
        answers = _beside_markov(evaluator, sides[REAL], sides[MARKOV], differs=bool(changes))
    base, *others = answers or evaluator.simulate_in_pairs(sides)
    if declined and not base.is_exact:
        base = base.remarked(notes=(simulated_instead(),))
    return [base, *others]


def _solved(
    evaluator: Evaluator, sides: Mapping[str, Scenario], method: Method | None = None
) -> list[Answer] | None:
    """None as soon as one of them is to be simulated."""
    answers = []
    for label, scenario in sides.items():
        measures = tuple(evaluator.options.measures)
        (outcome,) = evaluator.solve([Request(scenario, {}, measures, method, name=label)])
        if outcome is None:
            return None
        answers.append(_answered(outcome, label))
    return answers


def _beside_markov(
    evaluator: Evaluator, scenario: Scenario, model: Scenario, differs: bool
) -> list[Answer] | None:
    """None if the model too is better simulated."""
    is_hard = any(map(needs_tagging, evaluator.options.measures))
    if not (solved := _solved(evaluator, {_THE_MODEL: model}, "auto" if is_hard else "exact")):
        return None
    if not differs and evaluator.can_solve(scenario):
        return solved * 2
    request = Request(scenario, measures=tuple(evaluator.options.measures))
    real = _answered(evaluator.simulate([request])[0], None)
    if not real.window:
        note = "It ran from an empty start, and the Markov model is in its steady state."
        real = real.remarked(notes=(note,))
    return [real, *solved]


def _answered(outcome: Answer | Skipped, label: str | None) -> Answer:
    if isinstance(outcome, Answer):
        return outcome
    if outcome.is_out_of_time:
        raise outcome.error(
            f"The time limit passed before all sides were done. Raise {option('time_limit')}."
        )
    raise outcome.error(label and f"{label}: {outcome.reason}")
