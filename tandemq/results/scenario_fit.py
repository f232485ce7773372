"""The result of fitting a whole scenario."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from tandemq.results.model_doubts import doubts_of
from tandemq.results.result import Result
from tandemq.text.numbers import number
from tandemq_core.logs import Reading
from tandemq_core.scenario.fits import WHOLE_SCENARIO
from tandemq_core.scenario.model import Scenario

if TYPE_CHECKING:
    import pandas as pd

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
    def exit_status(self) -> int:
        """As for any fit, a doubt is shown, and stops no script."""
        return 0

    @property
    def model_doubts(self) -> tuple[str, ...]:
        """Those of earlier fits in the user's file, whose keys the backtest uses too."""
        fits = self.scenario.doubted_fits()
        earlier = [fit for fit in fits if fit.key not in (WHOLE_SCENARIO, *self.origins)]
        return tuple(doubt for fit in earlier for doubt in doubts_of(fit))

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
            "calibrations": [calibration._asdict() for calibration in self.calibrations],
        }

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        frame = pd.DataFrame.from_dict(_as_dicts(self.backtest), "index", dtype=float)
        return frame.rename_axis("measure")

    def _run_doubts(self) -> tuple[str, ...]:
        return self.warnings

    def _notes(self) -> Iterator[str]:
        yield from map(_calibrated, self.calibrations)
        yield from self.remarks

    def _resting_on(self) -> Mapping[str, Scenario]:
        """A backtest is of the very log, so that log's sampling error does not apply."""
        return {}

    def _logs(self) -> list[Any]:
        return [self.read.path, *super()._logs()]


def _as_dicts(measures: Mapping[str, Backtested]) -> dict[str, dict[str, Any]]:
    return {name: measure._asdict() for name, measure in measures.items()}


def _calibrated(calibration: Calibration) -> str:
    before = " and ".join(
        f"{name} = {number(value, 3)}" for name, value in calibration.before.items()
    )
    meaning = (
        "It counts the servers available in effect, not those on the roster."
        if calibration.key.endswith("servers")
        else "It stands for all the time that a customer costs a server."
    )
    return (
        f"Calibrated: {calibration.key} was multiplied by {calibration.factor:g}, as the first "
        "estimate gave "
        f"{before}. {meaning} The overall backtest of that stage is thus no independent check."
    )
