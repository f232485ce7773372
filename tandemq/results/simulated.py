"""The result of `simulate`."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

import sim
from sim import Run, Simulation
from tandemq.results.customers import by_customer
from tandemq.results.data_error import InputUncertainty
from tandemq.results.measures import (
    Distribution,
    Measured,
    bin_entries,
    bin_frame,
    distribution_frame,
    distribution_rows,
    entries,
    measure_frame,
    percentile_frame,
    percentile_rows,
)
from tandemq.results.model_doubts import overload_doubts
from tandemq.text.spreadsheet import as_csv
from tandemq_core.scenario.model import Scenario
from tandemq_core.support import files
from tandemq_core.support.errors import InputError
from tandemq_core.support.estimate import Estimate
from tandemq_core.support.paths import Location

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class Simulated(Measured[Estimate]):
    """The result of `simulate`. `result["p_loss"]` is a measure's Estimate.

    Attributes:
        scenario: What was simulated.
        measures: Every measure's Estimate by name, with `value`, `low` and `high`. A percentile,
            such as `time_to_done_p99`, is among them if it was asked for.
        run: The engine, seed, replications, horizon and warm-up.
        bins: A DataFrame of the measures bin by bin; empty unless `bins` was given.
        distributions, percentiles: DataFrames; empty unless `distributions` was asked for.
        gains: By how much control variates divided the variance, for each measure that uses them.
        data_error: If asked for, an InputUncertainty: which input contributes most.
        doubts: Reasons not to trust the estimates.
        notes: What else is worth knowing.
    """

    scenario: Scenario
    record: Simulation  # all that the simulator gave
    data_error: InputUncertainty | None = None

    @property
    def measures(self) -> Mapping[str, Estimate]:
        return self.record.estimates

    @property
    def run(self) -> Run:
        return self.record.run

    @property
    def gains(self) -> Mapping[str, float]:
        return self.record.gains

    @property
    def bins(self) -> "pd.DataFrame":
        """With `bins=WIDTH`: a row for each bin and measure."""
        return bin_frame(self.record.bins)

    @property
    def distributions(self) -> "pd.DataFrame":
        """With `distributions=True`: the probability of each n, with its interval."""
        return distribution_frame(self.masses)

    @property
    def percentiles(self) -> "pd.DataFrame":
        """With `distributions=True`: the 50th, 90th, 95th and 99th of each time."""
        return percentile_frame(self.record.percentiles, ("value", "low", "high"))

    @cached_property
    def masses(self) -> dict[str, Distribution]:
        """The distributions as arrays."""
        return {
            name: Distribution(*np.array([share[:3] for share in shares], float).reshape(-1, 3).T)
            for name, shares in self.record.distributions.items()
        }

    def events(self, replication: int = 0) -> "pd.DataFrame":
        """One replication's event log, a row an event. The replication is run again for it."""
        import pandas as pd

        return pd.concat(self._event_frames(replication), ignore_index=True)

    def customers(self, replication: int = 0) -> "pd.DataFrame":
        """The same replication with a row for each customer, as `fit_scenario` reads a log."""
        return by_customer(self.events(replication), self.scenario)

    def save_events(self, path: Location, replication: int = 0) -> None:
        """Stream the same log to a CSV file, in constant memory."""
        files.require_apart(path, self._logs())
        frames = self._event_frames(replication)
        with files.replacing(path) as file:
            for index, frame in enumerate(frames):
                file.write(as_csv(frame, header=index == 0).encode())

    def _event_frames(self, replication: int) -> Iterator["pd.DataFrame"]:
        plan = self.record.plan
        count = plan.replications if plan.fixed else self.run.replications
        if not (isinstance(replication, Integral) and 0 <= replication < count):
            raise InputError(f"replication is {replication!r}, and must be from 0 to {count - 1}.")
        return sim.event_frames(plan, replication)

    @property
    def model_doubts(self) -> tuple[str, ...]:
        return (*super().model_doubts, *overload_doubts(self.record.plan))

    def content(self) -> dict[str, Any]:
        record = self.record
        asked = {
            "gains": record.gains,
            "bins": bin_entries(record.bins),
            "distributions": {
                name: [share.to_dict() for share in shares]
                for name, shares in record.distributions.items()
            },
            "percentiles": {time: entries(usual) for time, usual in record.percentiles.items()},
        }
        always = {"measures": entries(self.measures), "run": asdict(record.run)}
        return always | {key: part for key, part in asked.items() if part}

    def to_frame(self) -> "pd.DataFrame":
        return measure_frame(self.scenario, entries(self.measures))

    def further_rows(self) -> Iterator["pd.DataFrame"]:
        if self.record.bins:
            yield self.bins.set_index("measure")
        if self.record.percentiles:
            yield percentile_rows(self.percentiles, self.measures)
        if self.masses:
            yield distribution_rows(self.masses)

    def _run_doubts(self) -> Iterator[str]:
        yield from self.record.doubts
        yield from self.data_error.doubts if self.data_error else ()

    def _notes(self) -> Iterator[str]:
        yield from self.record.notes
        yield from self.data_error.notes if self.data_error else ()

    def _pickup_rule(self) -> object:
        return self.record.plan.pickup_rule
