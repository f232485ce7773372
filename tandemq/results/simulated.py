"""The result of `simulate`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from sim import Run, Simulation
from tandemq.display import files
from tandemq.display.amounts import amount
from tandemq.display.blocks import Block, Lead, Text, TextTable, Tone
from tandemq.display.diagram import Diagram
from tandemq.display.numbers import estimate, percent
from tandemq.display.spreadsheet import as_csv
from tandemq.display.wording import Wording
from tandemq.results.bins import bin_blocks, bin_frame
from tandemq.results.data_error import InputUncertainty
from tandemq.results.distributions import (
    Distribution,
    distribution_blocks,
    distribution_frame,
    distribution_rows,
)
from tandemq.results.estimates import account, bounds, brief, remarks, run_entry
from tandemq.results.flows import diagram
from tandemq.results.headlines import answer, chosen, key_figures
from tandemq.results.measures import (
    Measured,
    in_units,
    led_by,
    measure_frame,
    measure_table,
    numeric,
)
from tandemq.results.result import titled
from tandemq_core.scenario.model import Scenario
from tandemq_core.support.arrays import Floats
from tandemq_core.support.errors import InputError
from tandemq_core.support.estimate import Estimate

if TYPE_CHECKING:
    import pandas as pd

    from tandemq.display.page import Exhibits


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
    _simulation: Simulation
    data_error: InputUncertainty | None = None

    @property
    def measures(self) -> Mapping[str, Estimate]:
        return self._simulation.estimates

    @property
    def run(self) -> Run:
        return self._simulation.run

    @property
    def gains(self) -> Mapping[str, float]:
        return self._simulation.gains

    @property
    def bins(self) -> "pd.DataFrame":
        """With `bins=WIDTH`: a row for each bin and measure."""
        return bin_frame(self._simulation.bins)

    @property
    def distributions(self) -> "pd.DataFrame":
        """With `distributions=True`: the probability of each n, with its interval."""
        return distribution_frame(self._distributions)

    @property
    def percentiles(self) -> "pd.DataFrame":
        """With `distributions=True`: the 50th, 90th, 95th and 99th of each time."""
        import pandas as pd

        rows = [
            (name, percentile, *bounds(one))
            for name, estimates in self._simulation.percentiles.items()
            for percentile, one in estimates.items()
        ]
        return numeric(
            pd.DataFrame(rows, columns=["measure", "percentile", "value", "low", "high"])
        )

    def events(self, replication: int = 0) -> "pd.DataFrame":
        """One replication's event log, a row an event. The replication is run again for it."""
        import pandas as pd

        return pd.concat(self._event_frames(replication), ignore_index=True)

    def save_events(self, path: files.Location, replication: int = 0) -> None:
        """Stream the same log to a CSV file, in constant memory."""
        files.require_apart(path, self._logs())
        frames = self._event_frames(replication)
        with files.replacing(path) as file:
            for index, frame in enumerate(frames):
                file.write(as_csv(frame, header=index == 0).encode())

    def _event_frames(self, replication: int) -> Iterator["pd.DataFrame"]:
        from sim import event_frames

        if not (isinstance(replication, Integral) and 0 <= replication < self.run.replications):
            last = self.run.replications - 1
            raise InputError(f"replication is {replication!r}, and must be from 0 to {last}.")
        return event_frames(self._simulation.plan, replication)

    @cached_property
    def _distributions(self) -> dict[str, Distribution]:
        return {
            name: Distribution(*np.array([*map(bounds, estimates)], dtype=float).reshape(-1, 3).T)
            for name, estimates in self._simulation.distributions.items()
        }

    @property
    def title(self) -> str:
        return titled(self.scenario, "simulation")

    def blocks(self) -> Iterator[Block]:
        scenario = self.scenario
        simulation = self._simulation
        asked = simulation.plan.measures
        measures = led_by(asked, self.measures).items()
        doubts = simulation.doubts or (self.data_error and self.data_error.doubts)
        tone: Tone = "doubtful" if doubts else "plain"
        yield Lead(answer(scenario, self.measures, asked), tone)
        yield key_figures(
            scenario, self.measures, chosen(self.measures, asked), self.run.confidence
        )
        if not simulation.steady:
            span = amount(Estimate(self.run.horizon, error=0), "time", scenario.time_unit)
            yield Text(
                f"These figures are of a run that starts empty and is observed for {span}. They"
                " are no steady state.",
                needed=True,
            )
        yield measure_table(
            ["estimate", f"{percent(self.run.confidence)} interval"],
            {name: estimate(*bounds(one)) for name, one in measures},
        )
        yield Text(f"{account(self.run, scenario.time_unit)} {in_units(scenario)}".strip())
        yield from self.data_error.blocks() if self.data_error else ()
        yield from self.further_blocks()
        yield from self.data_error.warnings() if self.data_error else ()

    def further_blocks(self, exact: Mapping[str, Floats] | None = None) -> Iterator[Block]:
        """All but the measures. `exact` distributions are drawn over the estimated ones."""
        scenario, simulation = self.scenario, self._simulation
        yield from bin_blocks(simulation)
        if simulation.percentiles:
            yield self._percentile_table()
        yield from distribution_blocks(self._distributions, exact)
        yield from remarks(simulation, scenario.time_unit)

    def _pickup_rule(self) -> object:
        return self._simulation.plan.pickup_rule

    def _diagrams(self, say: Wording) -> Iterator[Diagram]:
        yield diagram(self.scenario, say, self.measures, self._simulation.steady)

    def _exhibits(self, say: Wording) -> "Exhibits":
        from tandemq.results.replay import replay

        return super()._exhibits(say)._replace(replay=replay(self._simulation.plan, say))

    def _percentile_table(self) -> TextTable:
        percentiles = self._simulation.percentiles
        rows = [
            [f"{at}%", *(brief(one[at]) for one in percentiles.values())]
            for at in next(iter(percentiles.values()))
        ]
        return TextTable(["", *percentiles], rows, "Percentiles of times")

    def content(self) -> dict[str, Any]:
        simulation = self._simulation
        asked = {
            "gains": simulation.gains,
            "bins": [
                {"start": one.start, "end": one.end, "measures": _entries(one.estimates)}
                for one in simulation.bins
            ],
            "distributions": {
                name: [one.to_dict() for one in estimates]
                for name, estimates in simulation.distributions.items()
            },
            "percentiles": {name: _entries(one) for name, one in simulation.percentiles.items()},
        }
        always = {"measures": _entries(self.measures), "run": run_entry(simulation)}
        return always | {key: part for key, part in asked.items() if part}

    def to_frame(self) -> "pd.DataFrame":
        return measure_frame(self.scenario, _entries(self.measures))

    def further_rows(self) -> Iterator["pd.DataFrame"]:
        if self._simulation.bins:
            yield self.bins.set_index("measure")
        if self._simulation.percentiles:
            frame = self.percentiles
            names = frame["measure"] + "_p" + frame.pop("percentile").astype(str)
            rows = frame.assign(measure=names).set_index("measure")
            yield rows.drop(list(self.measures), errors="ignore")
        if self._distributions:
            yield distribution_rows(self._distributions)


def _entries(estimates: Mapping[Any, Estimate]) -> dict[str, dict[str, float | None]]:
    return {str(name): one.to_dict() for name, one in estimates.items()}
