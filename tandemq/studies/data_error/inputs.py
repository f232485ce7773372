"""The fits that some scenarios hold, and those scenarios under each resample of them."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping

import numpy as np
from scipy import special
from scipy.stats import qmc

from sim import CONFIDENCE, RunOptions
from tandemq.fitting import sampling_error
from tandemq.studies.data_error.perturbing import Move, perturbed
from tandemq_core.scenario.arrivals import Map, Trace
from tandemq_core.scenario.edits import steps, swapped, value_at
from tandemq_core.scenario.fits import FitRecord, record_of
from tandemq_core.scenario.laws import Empirical
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import InputError
from tandemq_core.support.spelling import option

RESAMPLES = 128
_MOST_CONFIDENCE = 0.99  # the farthest resample stands for no more
_FEW_BLOCKS = 5
_FURTHEST = math.log(100)  # of a factor on a value or on its cv


def require_fits(scenarios: Collection[Scenario], options: RunOptions) -> None:
    """Refuse to resample scenarios that hold no fits, before any work is done."""
    asked = option("data_error", True)
    if (options.confidence or CONFIDENCE) > _MOST_CONFIDENCE:
        raise InputError(
            f"{asked} rests on {RESAMPLES} resamples, which bear a {option('confidence')} of"
            f" {_MOST_CONFIDENCE} at most."
        )
    if any(fits_in(scenario) for scenario in scenarios):
        return
    edited = [fit.key for scenario in scenarios for fit in scenario.sampled_fits]
    why = f" What was fitted has been changed since: {', '.join(edited)}." if edited else ""
    raise InputError(
        f"{asked} needs a scenario that holds fits, and there are none.{why} Fit a table with"
        f" {option('into')}, or give replace the fit itself. Its bare values, pasted or taken from"
        " `fitted`, do not tell their error."
    )


def fits_in(scenario: Scenario) -> list[FitRecord]:
    """The fits that still stand, and one for each law that draws from a log."""
    fits = {fit.key: fit for fit in scenario.standing_fits()}
    for key, law in scenario.tables():
        if isinstance(law, Empirical) and law.file and law.scv:
            error = sampling_error.of_durations(law.recording.values)
            fits[key] = FitRecord.model_validate(record_of(key, law, error))
    return list(fits.values())


class Inputs:
    """The fitted inputs of some scenarios, and their resamples.

    A fit has three dimensions of a Sobol' sequence, the same in every scenario that holds it.

    They move its value, its variability and its slope, by Student's t on its number of blocks.
    """

    def __init__(self, scenarios: Mapping[str, Scenario], seed: int) -> None:
        self._scenarios = scenarios
        self._seed = seed
        self._fits = {label: fits_in(scenario) for label, scenario in scenarios.items()}
        places: dict[FitRecord, tuple[str, str]] = {}
        for label, fits in self._fits.items():
            for fit in fits:
                places.setdefault(_wherever(fit), (fit.key, label))
        self._order = list(places)
        uses = Counter(key for key, _ in places.values())
        self.names = [f"{key} ({at})" if uses[key] > 1 else key for key, at in places.values()]
        sequence = qmc.Sobol(3 * len(places), seed=np.random.default_rng(seed))
        # The values matter most, so they get the sequence's first dimensions, which are its best.
        self._uniforms = sequence.random(RESAMPLES).reshape(RESAMPLES, 3, -1).clip(1e-4, 1 - 1e-4)

    @property
    def scores(self) -> Floats:
        """The normal scores behind the resamples: (resamples, 3, inputs)."""
        return np.asarray(special.ndtri(self._uniforms))

    def resampled(self, label: str, keep_laws: bool = False) -> list[Scenario]:
        """A scenario under each resample. With `keep_laws`, all are as solvable as it is."""
        scenario = self._scenarios[label]
        variants = [scenario] * RESAMPLES
        # The outer table goes first, or it would undo the move of a fitted law inside it.
        for fit in sorted(self._fits[label], key=lambda fit: len(steps(fit.key))):
            table, key = value_at(scenario, fit.key), ".".join(steps(fit.key))
            moved = perturbed(table, fit, self._moves(fit, table, keep_laws))
            variants = [
                swapped(variant, key, new) for variant, new in zip(variants, moved, strict=True)
            ]
        return variants

    def _moves(self, fit: FitRecord, table: object, keep_laws: bool) -> list[Move]:
        place = self._order.index(_wherever(fit))
        scores = special.stdtrit(max(fit.blocks - 1, 3), self._uniforms[..., place])
        first, second, third = scores.T
        intact, correlation = fit.intact(table), fit.correlation or 0.0
        second = correlation * first + math.sqrt(1 - correlation**2) * second
        is_held = keep_laws and not isinstance(table, Map)
        cv_error = fit.cv_error if intact.cv and not is_held else 0.0
        shape_error = (fit.shape_error or 0.0) if intact.value else 0.0
        logs = np.array([first * (fit.error if intact.value else 0.0), second * (cv_error or 0.0)])
        values, cvs = np.exp(logs.clip(-_FURTHEST, _FURTHEST)).tolist()
        slopes = (third * shape_error).clip(-1, 1).tolist()
        return [
            Move(values[at], cvs[at], slopes[at], shape_error, (self._seed, place, at), scores[at])
            for at in range(RESAMPLES)
        ]

    def notes(self) -> list[str]:
        """What is not resampled, or only in part."""
        return list(dict.fromkeys(note for label in self._scenarios for note in self._notes(label)))

    def _notes(self, label: str) -> Iterator[str]:
        scenario = self._scenarios[label]
        for fit in scenario.sampled_fits:
            intact = fit.intact(value_at(scenario, fit.key))
            value = "rate" if fit.key.endswith("arrivals") else "mean"
            if not any(intact):
                yield f"{fit.key} is no longer as it was fitted, and is taken as it stands."
            elif not intact.value:
                yield (
                    f"The {value} of {fit.key} is not the fitted one, and is taken as it stands."
                    " Only its variability is resampled."
                )
            elif fit.cv_error and not intact.cv:
                yield (
                    f"The variability of {fit.key} is not the fitted one, and is taken as it"
                    f" stands. Only its {value} is resampled."
                )
        for key, table in scenario.tables():
            if isinstance(table, Trace):
                yield f"{key} replays one log, whose own error is left out. A fit would carry it."

    def doubts(self) -> list[str]:
        return [
            f"The log behind {name} holds only about {fit.blocks} independent"
            f" {'stretch' if fit.blocks == 1 else 'stretches'}, such as days or slow swings. That"
            " is too few to tell its error, which may be larger."
            for name, fit in zip(self.names, self._order, strict=True)
            if fit.blocks < _FEW_BLOCKS
        ]


def _wherever(fit: FitRecord) -> FitRecord:
    """One fit may stand at several keys, and be doubted at only some."""
    return fit.model_copy(update={"key": "", "doubts": (), "digest": None})
