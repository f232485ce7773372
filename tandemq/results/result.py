"""What every result can do."""

import inspect
import json
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Protocol, Self

from tandemq.results.model_doubts import effective_notes, fit_doubts
from tandemq.text.spreadsheet import as_csv
from tandemq.text.values import strict
from tandemq.text.workbook import as_workbook
from tandemq_core.scenario.files import FORMAT, logs_named
from tandemq_core.scenario.model import Scenario
from tandemq_core.support import files
from tandemq_core.support.errors import DoubtWarning
from tandemq_core.support.paths import Location, located
from tandemq_core.support.spelling import option
from tandemq_core.support.version import VERSION

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from tandemq_core.logs import Reading

_OURS = ("tandemq.", "tandemq_core.")


class Rendering(Protocol):
    """What a result needs of its view."""

    @property
    def title(self) -> str: ...
    def rendered(self, kind: str) -> str | bytes: ...
    def for_console(self) -> str: ...
    def for_notebook(self) -> str: ...
    def plot(self, measure: str | None = None, kind: str | None = None) -> "Figure": ...
    def figures(self) -> dict[str, "Figure"]: ...


class Result(ABC):
    """What every result offers. It prints as a table, and shows as one in a notebook.

    `to_frame`, `to_dict`, `to_json`, `to_csv`, `to_xlsx`, `to_html` and `save` give it in other
    forms, and `plot` and `figures` draw it.

    Attributes:
        title: What it is a result of.
        doubts: Reasons not to trust it: the `run_doubts`, and then the `model_doubts`.
        notes: Things worth knowing, which leave the answer standing.
        exit_status: The status with which the command would end.
    """

    # A subclass is a frozen dataclass with repr=False. It gives `content` and `to_frame`, and
    # tandemq/report/views has its view.

    @abstractmethod
    def content(self) -> Mapping[str, Any]:
        """The keys of the JSON that are this kind of result's own."""

    @abstractmethod
    def to_frame(self) -> "pd.DataFrame":
        """The main table. The CSV holds the same, after the index if that has a name."""

    @property
    def doubts(self) -> tuple[str, ...]:
        return (*self.run_doubts, *self.model_doubts)

    @property
    def run_doubts(self) -> tuple[str, ...]:
        """The doubts about the numbers, given the model. Only they change the exit status."""
        return tuple(self._run_doubts())

    @property
    def model_doubts(self) -> tuple[str, ...]:
        """The doubts about whether the model answers the question."""
        return self._fit_doubts()

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self._notes(), *effective_notes(self._resting_on()), *self._error_left_out())

    @property
    def exit_status(self) -> int:
        return 3 if self.run_doubts else 0

    @property
    def is_fit_doubted(self) -> bool:
        """Whether the result holds only for the model as it was fitted."""
        return bool(self._fit_doubts())

    @property
    def readings(self) -> "Mapping[str, Reading]":
        """What was read from each log of the scenario, by its key."""
        scenario = self._scenario
        return readings_of(scenario) if scenario else {}

    def warned(self) -> Self:
        """Raise a DoubtWarning for each doubt, at the line of the user's code that asked."""
        frame, level = inspect.currentframe(), 1
        while frame and frame.f_globals.get("__name__", "").startswith(_OURS):
            frame, level = frame.f_back, level + 1
        for doubt in self.doubts:
            warnings.warn(doubt, DoubtWarning, stacklevel=level)
        return self

    def to_dict(self) -> dict[str, Any]:
        """Only what strict JSON can hold: None stands for what is undefined or infinite."""
        return self._stored(self.content())

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=2, allow_nan=False) + "\n"

    def to_csv(self) -> str:
        return as_csv(self.to_frame())

    def to_xlsx(self) -> bytes:
        """A workbook: the main table, and a last sheet with the title, the doubts and the notes."""
        import pandas as pd

        unit = self._scenario.time_unit if self._scenario else None
        remarks = [("title", self.title), *([("time unit", unit)] if unit else [])]
        remarks += [("doubt", doubt) for doubt in self.doubts]
        remarks += [("note", note) for note in self.notes]
        about = pd.DataFrame(remarks, columns=["kind", "text"])
        return as_workbook(self._sheets() | {"about": about})

    def _sheets(self) -> "dict[str, pd.DataFrame]":
        return {"result": self.to_frame()}

    def to_html(self) -> str:
        """The report: one page that needs no other file, and no network."""
        return str(self.rendered("html"))

    @property
    def title(self) -> str:
        return self._view().title

    def plot(self) -> "Figure":
        """The report's first figure."""
        return self._view().plot()

    def figures(self) -> dict[str, "Figure"]:
        """The report's figures by title, as Matplotlib figures."""
        return self._view().figures()

    def rendered(self, kind: str) -> str | bytes:
        """What `save` writes to a file with this suffix."""
        return self._view().rendered(kind)

    def save(self, path: Location) -> None:
        """Write json, csv, xlsx, html, tex or txt, by the suffix; or a figure: png, svg or pdf.

        A log that the result rests on is never written over.
        """
        files.require_apart(path, self._logs())
        files.write(path, self.rendered(located(path).suffix.lower().removeprefix(".")))

    def __repr__(self) -> str:
        return self._view().for_console()

    def _repr_html_(self) -> str:
        return self._view().for_notebook()

    def _view(self) -> Rendering:
        from tandemq.report.views import view_of  # the one import that points upward

        return view_of(self)

    def _run_doubts(self) -> Iterable[str]:
        return ()

    def _notes(self) -> Iterable[str]:
        return ()

    @property
    def _scenario(self) -> Scenario | None:
        return getattr(self, "scenario", None)

    def _resting_on(self) -> Mapping[str, Scenario]:
        """The scenarios whose fits the numbers rest on, by label."""
        return {"": self._scenario} if self._scenario else {}

    def _pickup_rule(self) -> object:
        """The user's own rule that the result was simulated with, if any."""
        return getattr(getattr(self, "options", None), "pickup_rule", None)

    def _logs(self) -> Iterable[Location]:
        """The files whose numbers went into the result."""
        return logs_named(self._scenario)

    def _fit_doubts(self) -> tuple[str, ...]:
        return fit_doubts(self._resting_on(), has_rule=self._pickup_rule() is not None)

    def _error_left_out(self) -> list[str]:
        """The note on a result that rests on fits, and does not hold their sampling error."""
        scenarios = () if getattr(self, "data_error", None) else self._resting_on().values()
        keys = dict.fromkeys(fit.key for scenario in scenarios for fit in scenario.standing_fits())
        if not keys:
            return []
        return [
            f"The sampling error of the logs behind {', '.join(keys)} is left out."
            f" {option('data_error', True)} adds it to simulate, sweep, compare, optimize"
            " and staff."
        ]

    def _stored(self, content: Mapping[str, Any]) -> dict[str, Any]:
        whole: dict[str, Any] = {"format": FORMAT, "version": VERSION, "doubts": self.doubts}
        whole |= {**content, "notes": self.notes}
        if (rule := self._pickup_rule()) is not None:
            whole["run"] = {**whole.get("run", {}), "pickup_rule": rule}
        optional = {
            "data_error": getattr(self, "data_error", None),
            "read": self.readings,
            "scenario": self._scenario,
        }
        return dict(strict(whole | {key: part for key, part in optional.items() if part}))


def readings_of(scenario: Scenario, label: str = "") -> "dict[str, Reading]":
    """What was read from each of a scenario's logs, by its key and any label."""
    tables = ((key, getattr(table, "recording", None)) for key, table in scenario.tables())
    suffix = f" ({label})" if label else ""
    return {key + suffix: log.reading for key, log in tables if log and log.reading}
