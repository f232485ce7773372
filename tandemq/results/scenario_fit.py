"""The result of fitting a whole scenario."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from tandemq.display.blocks import Block, Code, Doubt, Lead, Note, Picture, Text, TextTable
from tandemq.display.diagram import Diagram
from tandemq.display.numbers import estimate, number
from tandemq.display.wording import Wording
from tandemq.fitting.figures import LOG, panels, with_unit
from tandemq.results.flows import diagram
from tandemq.results.headlines import chosen, human, key_figures, label
from tandemq.results.result import Result
from tandemq_core.logs import Reading
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.estimate import Estimate

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

MISS = 0.25  # of a backtest, beyond which it is doubted


class Backtested(NamedTuple):
    """A measure in the log, and in a simulation of the model with its 95% interval."""

    log: float | None
    value: float | None
    low: float | None
    high: float | None

    @property
    def miss(self) -> float | None:
        """How far the model is off, as a share of the log's value."""
        if self.log is None or self.value is None:
            return None
        return self.value / self.log - 1 if self.log else math.inf if self.value else 0.0


class Hour(NamedTuple):
    """The backtest of the customers who arrived in one hour of the day."""

    label: str
    start: float
    end: float
    customers: int
    measures: dict[str, Backtested]


class Calibration(NamedTuple):
    """The factor on a key that closed a miss, and the model's values without it."""

    key: str
    factor: float
    before: dict[str, float]


@dataclass(frozen=True, repr=False, eq=False)
class ScenarioFit(Result):
    """A whole scenario, fitted to a log of customers and held against it.

    Attributes:
        scenario: The scenario, ready to simulate.
        read: What was read from the log: rows, columns, unit, and the first and last time.
        columns: For "arrived", "started" and the others, the column that told it.
        origins: For each fitted key, where its value came from.
        backtest: For each measure, the `log`'s value, and the model's `value`, `low` and `high`.
        backtest_by_hour: For each hour of the day, its `label`, `start`, `end`, `customers`, and
            the same as `measures`. Where the period is no day or week, 24 parts of that.
        calibrations: Each `key` that was multiplied by a `factor` to close a miss, with the
            model's values `before`.
        written_to: The scenario file that was written, if any.
    """

    scenario: Scenario
    read: Reading
    columns: Mapping[str, str]
    origins: Mapping[str, str]
    backtest: Mapping[str, Backtested]
    backtest_by_hour: tuple[Hour, ...]
    calibrations: tuple[Calibration, ...]
    text: str
    remarks: tuple[str, ...]
    warnings: tuple[str, ...]
    written_to: Path | None = None

    @property
    def title(self) -> str:
        return f"A scenario fitted to {Path(self.read.file).name}"

    @property
    def exit_status(self) -> int:
        """As for any fit, a doubt is shown, and stops no script."""
        return 0

    def _resting_on(self) -> list[Scenario]:
        """A backtest is of the very log, so that log's sampling error does not apply."""
        return []

    def _logs(self) -> list[Any]:
        return [self.read.file.partition(", sheet '")[0], *super()._logs()]

    def to_toml(self) -> str:
        """The scenario's file, with a comment on where each value came from."""
        return self.text

    def content(self) -> dict[str, Any]:
        return {
            "read": self.read,
            "columns": self.columns,
            "time_unit": self.scenario.time_unit,
            "origins": self.origins,
            "backtest": _as_dicts(self.backtest),
            "backtest_by_hour": [
                hour._asdict() | {"measures": _as_dicts(hour.measures)}
                for hour in self.backtest_by_hour
            ],
            "calibrations": [one._asdict() for one in self.calibrations],
        }

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        frame = pd.DataFrame.from_dict(_as_dicts(self.backtest), "index", dtype=float)
        return frame.rename_axis("measure")

    def blocks(self) -> Iterator[Block]:
        yield self._lead()
        yield Text(str(self.read), needed=True)
        model = self._estimates()
        names = chosen(model, [name for name, one in self.backtest.items() if one.log or one.value])
        title = "The model, beside the log"
        yield key_figures(self.scenario, model, names, 0.95, title, self._logged)
        yield Text(
            "Taken as "
            + ", ".join(f"{role}: {name!r}" for role, name in self.columns.items())
            + "."
        )
        if self.written_to:
            yield Text(f"Written to {self.written_to}.", needed=True)
            yield TextTable(
                ("key", "from the log"), list(self.origins.items()), "What was fitted", "lw"
            )
        else:
            yield Code(self.text.rstrip(), "The scenario")
        yield from self._hourly()
        rows = [
            (name, number(one.log, 4), *estimate(one.value, one.low, one.high), _percent(one.miss))
            for name, one in self.backtest.items()
        ]
        yield TextTable(("", "log", "model", "95% interval", "miss"), rows, "Backtest")
        yield from map(Note, (*map(_calibrated, self.calibrations), *self.remarks))
        yield from map(Doubt, self.warnings)

    def _estimates(self) -> dict[str, Estimate]:
        return {name: Estimate(one.value, one.low, one.high) for name, one in self.backtest.items()}

    def _logged(self, name: str) -> str:
        return f"log: {human(name, Estimate(self.backtest[name].log, error=0), self.scenario)}"

    def _diagrams(self, say: Wording) -> Iterator[Diagram]:
        yield diagram(self.scenario, say)

    def _lead(self) -> Lead:
        stages = " and ".join(map(str, self.scenario.stages))
        text = f"Fitted a scenario with stage{'s' * (len(stages) > 1)} {stages}."
        misses = {name: abs(one.miss or 0) for name, one in self.backtest.items()}
        worst = max(misses, key=lambda name: misses[name])
        if misses[worst] <= MISS:
            within = max(math.ceil(100 * misses[worst]), 1)
            text += f" Its backtest is within {within}% of the log"
        else:
            text += f" Its backtest misses the log by over {MISS:.0%},"
            text += f" most in the {label(worst)} ({worst})"
        text += ", after calibration." if self.calibrations else "."
        if self.scenario.time_unit:
            text += f" Times are in {self.scenario.time_unit}."
        return Lead(text, "doubtful" if self.warnings else "plain")

    def _hourly(self) -> Iterator[Block]:
        hours = self.backtest_by_hour
        names = [name for name, one in self.backtest.items() if one.log or one.value]
        names = [name for name in names if name == "p_loss" or not name.startswith("p_")]
        if not hours or not names:
            return
        rows = [
            [hour.label, f"{hour.customers:,}", *(_pair(hour.measures[name]) for name in names)]
            for hour in hours
        ]
        yield TextTable(("from", "customers", *names), rows, "Backtest by the hour: log / model")
        draw = partial(_draw_hours, hours, names, self.scenario.time_unit)
        yield Picture("The log and the model over the day", draw, "Bands are 95% intervals.")


def _as_dicts(measures: Mapping[str, Backtested]) -> dict[str, dict[str, Any]]:
    return {name: one._asdict() for name, one in measures.items()}


def _percent(miss: float | None) -> str:
    return f"{round(100 * miss):+}%" if miss is not None and math.isfinite(miss) else ""


def _pair(one: Backtested) -> str:
    return " / ".join("-" if value is None else number(value, 3) for value in one[:2])


def _calibrated(one: Calibration) -> str:
    before = " and ".join(f"{name} = {number(value, 3)}" for name, value in one.before.items())
    meaning = (
        "It counts the servers available in effect, not those on the roster."
        if one.key.endswith("servers")
        else "It stands for all the time that a customer costs a server."
    )
    return (
        f"Calibrated: {one.key} was multiplied by {one.factor:g}, as the first estimate gave "
        f"{before}. {meaning} The overall backtest of that stage is thus no independent check."
    )


def _draw_hours(
    hours: Sequence[Hour], names: Sequence[str], unit: str | None, figure: "Figure"
) -> None:
    is_day = ":" in hours[0].label
    width = hours[0].end - hours[0].start
    places = [round(hour.start / width) for hour in hours]
    middles = (np.arange(24) + 0.5) * (1 if is_day else width)
    for axes, name in zip(panels(figure, len(names), 2.8), names, strict=True):
        table = np.full((24, 4), np.nan)
        table[places] = np.array([hour.measures[name] for hour in hours], dtype=float)
        log, value, low, high = table.T
        axes.plot(middles, value, label="model")
        axes.fill_between(middles, low, high, alpha=0.25, linewidth=0)
        axes.plot(middles, log, "o", color=LOG, markersize=3.5, label="log")
        axes.set_title(with_unit(name, unit if name.endswith("wait") else None))
        axes.set_xlabel("hour of the day" if is_day else with_unit("time in the period", unit))
        axes.set_ylim(bottom=0)
    figure.axes[0].legend()
