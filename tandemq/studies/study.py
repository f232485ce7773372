"""What a sweep or a search asks: a scenario, a grid over it, and a way to answer each point."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self, TypeVar

from sim import RunOptions
from tandemq.api import require_scenario
from tandemq.results.measures import declared
from tandemq.studies.exactness import simulated_instead
from tandemq.studies.grid import Grid
from tandemq.studies.points import Point, Skipped, described
from tandemq_core.scenario.measures import declaration, measures_of, needs_tagging, require_measure
from tandemq_core.scenario.model import Scenario
from tandemq_core.support import errors
from tandemq_core.support.checks import require_choice
from tandemq_core.support.spelling import option

Outcome = Point | Skipped
T = TypeVar("T")

KINDS: dict[type[errors.TandemqError], str] = {
    errors.InputError: "impossible",
    errors.UnstableError: "unstable",
    errors.TooLargeError: "too large",
    errors.UnsupportedError: "unsupported",
    errors.NoAnswerError: "unanswered",
}
OUT_OF_TIME = Skipped("unanswered", "The time limit passed before this point was done.")


def method_of(by: str, options: RunOptions) -> str:
    """`by`, or simulation where the question is one that the solver cannot be asked."""
    require_choice("by", str(by), ("auto", "exact", "simulation"))
    asked = {
        f"a run from empty ({option('warmup', 0)})": options.warmup == 0,
        "a pickup rule": options.pickup_rule,
        "observers": options.observers,
    }
    needs = [what for what, given in asked.items() if given]
    if needs and by == "exact":
        raise errors.UnsupportedError(
            f"The exact solver cannot give {needs[0]}. Use {option('by', 'auto')}."
        )
    return "simulation" if needs else by


def _recording(options: RunOptions, measures: Iterable[str]) -> RunOptions:
    """Name in the options the times that are given only by name.

    So each point records them, and no checkpoint whose points may lack them is taken to match.
    """
    times = [name for name in measures if needs_tagging(name) and declared(name).unit == "time"]
    added = [name for name in sorted(set(times)) if name not in options.measures]
    return replace(options, measures=(*options.measures, *added))


@dataclass(frozen=True)
class Study:
    """`measures` must be at each point that has them. The solver has `declined` some points."""

    scenario: Scenario
    grid: Grid
    by: str
    options: RunOptions
    deadline: float
    measures: tuple[str, ...] = ()
    declined: set[int] = field(default_factory=set)

    @classmethod
    def begin(
        cls, scenario: Scenario, vary: Any, by: str, options: RunOptions, measures: Iterable[str]
    ) -> Self:
        require_scenario(scenario)
        measures = tuple(measures)
        options = _recording(options, measures)
        deadline = time.time() + (options.time_limit or math.inf)
        grid = vary if isinstance(vary, Grid) else Grid(vary, scenario)
        study = cls(scenario, grid, method_of(by, options), options, deadline, measures)
        study._require_known_keys()
        study._require_measures(measures)
        return study

    def _require_known_keys(self) -> None:
        """A misspelt key would make every point impossible. Say so once, and at once."""
        reshaped = any(
            key.endswith("kind") or any(isinstance(value, dict | list) for value in axis)
            for key, axis in self.grid.axes.items()
        )
        try:
            self.possible(0)
        except errors.WrongKeyError as error:
            if not reshaped:
                raise errors.InputError(f"{option('vary')} {error}") from None
        except errors.TandemqError:
            return  # a fault of this point alone

    def _require_measures(self, names: Iterable[str]) -> None:
        """Some exist only at some points, as p_short_group does where there is a timer."""
        missing = set(names)
        known: dict[str, None] = {}
        for index in range(len(self.grid)):
            if not missing or self.out_of_time:
                return
            if isinstance(variant := self.variant(index), Scenario):
                known |= dict.fromkeys(measure.name for measure in measures_of(variant, missing))
                missing -= known.keys()
                if any(declaration(name) is None for name in missing):
                    break
        for name in sorted(missing) if known else ():
            require_measure(name, known)

    @property
    def out_of_time(self) -> bool:
        return time.time() > self.deadline

    def variant(self, index: int) -> Scenario | Skipped:
        return attempt(partial(self.possible, index))

    def possible(self, index: int) -> Scenario:
        return self.scenario.replace(self.grid[index])

    def finished(
        self, outcomes: Iterable[Outcome | None], *, unstable_answers: bool = False
    ) -> tuple[tuple[Point, ...], tuple[Skipped, ...]]:
        """The outcomes with their settings. A study with no point at all is an error.

        Unless `unstable_answers`: to a search, that all is unstable means that nothing is feasible.
        """
        points, skipped = [], []
        for index, (settings, outcome) in enumerate(zip(self.grid, outcomes, strict=True)):
            if isinstance(outcome, Point):
                why = [simulated_instead()] if index in self.declined else []
                points.append(replace(outcome, set=settings, notes=(*outcome.notes, *why)))
            else:
                skipped.append(replace(outcome or OUT_OF_TIME, set=settings))
        kinds = {one.kind for one in skipped} - {"impossible"}
        if not points and not (unstable_answers and kinds == {"unstable"}):
            one = next((one for one in skipped if one.kind != "impossible"), skipped[0])
            error = next(error for error, kind in KINDS.items() if kind == one.kind)
            if one.kind == OUT_OF_TIME.kind and self.out_of_time:
                raise error(
                    f"The time limit passed before any of the {len(self.grid):,} points was done."
                    f" Raise {option('time_limit')}, or vary fewer values."
                )
            raise error(
                f"No point of the grid has an answer. At {described(one.set)}: {one.reason}"
            )
        return tuple(points), tuple(skipped)


def attempt(work: Callable[[], T]) -> T | Skipped:
    try:
        return work()
    except errors.TandemqError as error:
        kind = next(kind for known, kind in KINDS.items() if isinstance(error, known))
        return Skipped(kind, str(error))


def refusal(skipped: Skipped) -> errors.TandemqError:
    """The error again that `attempt` put aside."""
    return next(error for error, kind in KINDS.items() if kind == skipped.kind)(skipped.reason)
