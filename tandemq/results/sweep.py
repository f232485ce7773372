"""The result of `sweep`."""

import json
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from tandemq.evaluate.points import Point
from tandemq.results.grid import GridResult, headlines, some_of
from tandemq_core.scenario.measures import declared
from tandemq_core.support.spelling import option


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Sweep(GridResult):
    """The result of `sweep`. `to_frame()` has a row for each point.

    Attributes:
        scenario: The system before any value was varied.
        points: A Point for each combination with an answer, in the order of the grid.
        skipped: A Skipped for each of the others, with its reason.
        confidence: Of each interval at a simulated point.
        data_error: If asked for, an InputUncertainty: which input contributes most.
    """

    chosen: Sequence[str]

    @cached_property
    def asked(self) -> list[str]:
        """Unless the user chose, one that is 0 or undefined throughout does not lead."""
        if self.chosen:
            return self.shown
        telling = [
            name for name in self.shown if any(point.get(name).value for point in self.points)
        ]
        return telling or self.shown

    @cached_property
    def featured(self) -> Point | None:
        return next(iter(self.ranked(self.asked[0])), None)

    @property
    def shown(self) -> list[str]:
        return [name for name in self.chosen if name in self.names] or headlines(self.names)

    def ranked(self, measure: str) -> list[Point]:
        """The points that can be trusted, best first."""
        sound = (
            point for point in self.points if not (point.doubts or math.isnan(point.value(measure)))
        )
        return sorted(sound, key=lambda point: -declared(measure).sign * point.value(measure))

    def content(self) -> dict[str, Any]:
        return {"points": self.points, **self._about()}

    def to_json(self) -> str:
        """A line a point. They are encoded one by one, which takes a tenth of the memory."""
        rest = json.dumps(self._stored(self._about()), indent=2).removeprefix("{\n")
        lines = ",\n    ".join(
            json.dumps(point.to_dict(), allow_nan=False) for point in self.points
        )
        return f'{{\n  "points": [\n    {lines}\n  ],\n{rest}\n'

    def _run_doubts(self) -> Iterator[str]:
        yield from super()._run_doubts()
        if doubtful := [point for point in self.points if point.doubts]:
            yield f"Not to be trusted at {some_of(doubtful)}. {doubtful[0].doubts[0]}"
        if unanswered := [point for point in self.skipped if point.kind == "unanswered"]:
            yield f"No answer at {some_of(unanswered)}. {unanswered[0].reason}"

    def _notes(self) -> Iterator[str]:
        yield from super()._notes()
        levels = self.scenario.service_levels
        lacking = [point for point in self.points if "p_done_within" not in point.names]
        if levels and levels.time_in_system is not None and lacking:
            yield (
                f"p_done_within is left out at {some_of(lacking)}, as it is much work to solve."
                f" Ask for it with {option('measures', 'p_done_within')}."
            )
