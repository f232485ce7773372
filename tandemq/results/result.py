"""What every result can do."""

import inspect
import json
import math
import os
import sys
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

from tandemq import __version__
from tandemq.display import files
from tandemq.display.blocks import Block, Doubt, Lead, Note, Picture, Text, in_order
from tandemq.display.wording import Wording, capitalised
from tandemq_core.support.errors import InputError
from tandemq_core.support.paths import Location, located

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from tandemq.display.diagram import Diagram
    from tandemq.display.page import Exhibits
    from tandemq_core.logs import Reading
    from tandemq_core.scenario.model import Scenario

IMAGES = ("png", "svg", "pdf")
_OURS = ("tandemq.", "tandemq_core.")


class DoubtWarning(UserWarning):
    """A result came with a reason not to trust it."""


class Result(ABC):
    """What every result offers. It prints as a table, and shows as one in a notebook.

    `to_frame`, `to_dict`, `to_json`, `to_csv`, `to_html` and `save` give it in other forms, and
    `plot` and `figures` draw it.

    Attributes:
        title: What it is a result of.
        doubts: Reasons not to trust it: those about the run, and then those about the model.
        notes: Things worth knowing, which leave the answer standing.
        exit_status: The status with which the command would end.
    """

    # A subclass gives `title`, `blocks`, `content` and `to_frame`, and every view follows. One
    # that has a scenario keeps it as `scenario`. A dataclass must say `repr=False`.

    @property
    @abstractmethod
    def title(self) -> str: ...

    @abstractmethod
    def blocks(self) -> Iterable[Block]:
        """What a reader sees, in order."""

    @abstractmethod
    def content(self) -> Mapping[str, Any]:
        """The keys of the JSON that are this kind of result's own."""

    @abstractmethod
    def to_frame(self) -> "pd.DataFrame":
        """The main table. The CSV holds the same, after the index if that has a name."""

    def laid_out(self) -> list[Block]:
        """The blocks in the user's words, with what was read from any log after the answer."""
        read = [Text(f"{key}: {read}", needed=True) for key, read in self._readings().items()]
        blocks = [*self.blocks(), *self._error_left_out()]
        if doubts := self.model_doubts:
            blocks = [*map(_less_sure, blocks), *map(Doubt, doubts)]
        return in_order([*read, *map(self._wording().block, blocks)])

    @property
    def doubts(self) -> tuple[str, ...]:
        """Reasons not to trust the result."""
        return (*self.run_doubts, *self.model_doubts)

    @property
    def run_doubts(self) -> tuple[str, ...]:
        """The doubts about the numbers, given the model. Only they change the exit status."""
        return tuple(block.text for block in self.blocks() if isinstance(block, Doubt))

    @property
    def model_doubts(self) -> tuple[str, ...]:
        """The doubts about whether the model answers the question."""
        return self._fit_doubts()

    @property
    def _is_fit_doubted(self) -> bool:
        return bool(self._fit_doubts())

    def _fit_doubts(self) -> tuple[str, ...]:
        from tandemq.results.model_doubts import fit_doubts

        return fit_doubts(self._resting_on(), has_rule=self._pickup_rule() is not None)

    def _pickup_rule(self) -> object:
        """The user's own rule that the result was simulated with, if any."""
        return getattr(getattr(self, "options", None), "pickup_rule", None)

    @property
    def notes(self) -> tuple[str, ...]:
        blocks = [*self.blocks(), *self._error_left_out()]
        return tuple(block.text for block in blocks if isinstance(block, Note))

    @property
    def exit_status(self) -> int:
        return 3 if self.run_doubts else 0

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

    def _stored(self, content: Mapping[str, Any]) -> dict[str, Any]:
        from tandemq_core.scenario.files import FORMAT

        whole: dict[str, Any] = {"format": FORMAT, "version": __version__, "doubts": self.doubts}
        whole |= {**content, "notes": self.notes}
        if (rule := self._pickup_rule()) is not None:
            whole["run"] = {**whole.get("run", {}), "pickup_rule": rule}
        if data_error := getattr(self, "data_error", None):
            whole["data_error"] = data_error
        if readings := self._readings():
            whole["read"] = readings
        if scenario := self._scenario():
            whole["scenario"] = scenario
        return dict(strict(whole))

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=2, allow_nan=False) + "\n"

    def to_csv(self) -> str:
        from tandemq.display.spreadsheet import as_csv

        return as_csv(self.to_frame())

    def to_html(self) -> str:
        """The report: one page that needs no other file, and no network."""
        from tandemq.display.page import report
        from tandemq.display.settings import as_toml
        from tandemq.results.headlines import chart_label

        say, scenario = self._wording(), self._scenario()
        blocks = [
            say.picture(block, chart_label) if isinstance(block, Picture) else block
            for block in self.laid_out()
        ]
        text = as_toml(scenario.to_dict()) if scenario else ""
        return report(self.title, blocks, text, self._exhibits(say))

    def plot(self) -> "Figure":
        """The report's first figure."""
        if not (pictures := self._pictures()):
            raise InputError("This result has no figure. Distributions or bins would give it one.")
        return self._figure(pictures[0])

    def figures(self) -> dict[str, "Figure"]:
        """The report's figures by title, as Matplotlib figures."""
        return {picture.title: self._figure(picture) for picture in self._pictures()}

    def save(self, path: Location) -> None:
        """Write json, csv, html, tex or txt, by the suffix; or the first figure: png, svg or pdf.

        A log that the result rests on is never written over.
        """
        files.require_apart(path, self._logs())
        files.write(path, self.rendered(located(path).suffix.lower().removeprefix(".")))

    def rendered(self, kind: str) -> str | bytes:
        if kind in IMAGES:
            from tandemq.display.figures import encoded

            return encoded(self.plot(), kind)
        views = {"json": self.to_json, "csv": self.to_csv, "html": self.to_html}
        views |= {"tex": self._latex, "txt": self._text}
        if kind not in views:
            raise InputError(f"The file's name must end in .{', .'.join([*views, *IMAGES])}.")
        return views[kind]()

    def _scenario(self) -> "Scenario | None":
        return getattr(self, "scenario", None)

    def _wording(self) -> Wording:
        return wording_of(self._scenario(), self._own_texts())

    def _own_texts(self) -> Iterable[Any]:
        """Beside the scenario, whatever holds text of the user's that the result may quote."""
        return ()

    def _exhibits(self, say: Wording) -> "Exhibits":
        """What only a page shows. Nothing else pays for it."""
        from tandemq.display.page import Exhibits

        return Exhibits(list(self._diagrams(say)))

    def _diagrams(self, say: Wording) -> "Iterable[Diagram]":
        return ()

    def _figure(self, picture: Picture) -> "Figure":
        """Without `[words]`, a figure for Python or for a file keeps the names of measures."""
        from tandemq.display.figures import drawn
        from tandemq.results.headlines import chart_label

        say = self._wording()
        return drawn(say.picture(picture, chart_label) if say.words else picture)

    def _error_left_out(self) -> list[Note]:
        from tandemq.results.data_error import left_out

        return [] if getattr(self, "data_error", None) else left_out(self._resting_on())

    def _resting_on(self) -> "Iterable[Scenario]":
        """The scenarios whose fits the result's numbers rest on."""
        return filter(None, [self._scenario()])

    def _readings(self) -> "Mapping[str, Reading]":
        scenario = self._scenario()
        return readings_of(scenario) if scenario else {}

    def _logs(self) -> Iterable[Location]:
        """The files whose numbers went into the result."""
        from tandemq_core.scenario.files import logs_named

        return logs_named(self._scenario())

    def _pictures(self) -> list[Picture]:
        return [block for block in self.blocks() if isinstance(block, Picture)]

    def _text(self) -> str:
        from tandemq.display.terminal import as_text

        return as_text(self.title, self.laid_out())

    def _latex(self) -> str:
        from tandemq.display.latex import as_latex

        return as_latex(self.to_frame(), self.doubts)

    def __repr__(self) -> str:
        from tandemq.display.terminal import as_text

        encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
        return as_text(self.title, self.laid_out(), encoding).rstrip()

    def _repr_html_(self) -> str:
        from tandemq.display.page import fragment

        return fragment(self.title, self.laid_out())


class NotWrittenError(InputError):
    """A result could not be written where it was asked for. It is kept as `result`."""

    def __init__(self, message: str, result: Result | None = None) -> None:
        super().__init__(message)
        self.result = result


def _less_sure(block: Block) -> Block:
    if isinstance(block, Lead) and block.tone != "bad":
        return replace(block, tone="doubtful")
    return block


def readings_of(scenario: "Scenario", label: str = "") -> "dict[str, Reading]":
    """What was read from each of a scenario's logs, by its key and any label."""
    tables = ((key, getattr(table, "recording", None)) for key, table in scenario.tables())
    suffix = f" ({label})" if label else ""
    return {key + suffix: log.reading for key, log in tables if log and log.reading}


def titled(scenario: "Scenario", what: str) -> str:
    """A result's title, as in "Parcel delivery: exact solution"."""
    what = wording_of(scenario)(what)
    return f"{scenario.name}: {what}" if scenario.name else capitalised(what)


def wording_of(scenario: "Scenario | None", others: Iterable[Any] = ()) -> Wording:
    """The scenario's words. Names and paths, in it or among `others`, are never translated."""
    if not (scenario and scenario.words):
        return Wording(None)
    tables = [dict(table) for key, table in scenario.tables() if key and not key.startswith("fits")]
    own = [table.get(key) for table in tables for key in ("name", "file")]
    return Wording(scenario.words, scenario.stages, _texts([*own, *others]))


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str | os.PathLike):
        yield str(value)
    elif isinstance(value, Mapping | list | tuple):
        for entry in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(entry)


def strict(value: Any) -> Any:
    """`value` in the types that JSON has."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {str(key): strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [strict(entry) for entry in value]
    for conversion in ("tolist", "to_dict"):
        if hasattr(value, conversion):
            return strict(getattr(value, conversion)())
    return getattr(value, "__name__", str(value))
