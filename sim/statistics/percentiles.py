"""A plan's percentiles: those that are measures, and the usual ones beside the distributions."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from sim.options import CONFIDENCE
from sim.plan import Plan
from sim.recording.durations import Cells, clock_noise, histogram_numbers
from sim.statistics.estimates import longest_burst
from sim.statistics.formulas import formulas
from sim.statistics.intervals import UNDEFINED, Limits
from sim.statistics.quantiles import Quantile, Sample
from sim.statistics.sums import Accumulator
from tandemq_core.scenario.percentiles import TIMES
from tandemq_core.support.arrays import Floats
from tandemq_core.support.estimate import Estimate

USUAL = (50, 90, 95, 99)
ZERO = Estimate(0.0, 0.0, 0.0, "constant")


class Percentiles:
    def __init__(self, plan: Plan, done: Accumulator) -> None:
        self._plan = plan
        self._groups: list[Cells] = [histogram.durations for histogram in done.histograms]
        self._numbers = histogram_numbers(plan)
        # In a steady state, the ends of the observed time may cut one customer off a cycle.
        self._limits = Limits(0, 1, longest_burst(plan, done.groups)[1], float(plan.steady))
        self._rules = formulas(plan.scenario, bool(plan.pickup_rule))
        self._suffixes = ["", *(f"[{kind.name}]" for kind in plan.scenario.classes)]

    def estimates(self, confidence: float, view: int = 0) -> dict[str, Estimate]:
        """The measures of the whole run, or of bin `view` - 1."""
        return {name: one.estimate for name, one in self._measures(confidence, view)}

    def pseudo_values(self) -> dict[str, Floats]:
        return {name: one.pseudo_values for name, one in self._measures(CONFIDENCE, 0)}

    def usual(self, confidence: float) -> dict[str, dict[int, Estimate]]:
        """Those of each of the scenario's times that was seen."""
        found = {
            time: self._quantiles(time, 0, 0, USUAL, confidence)
            for time in TIMES
            if time in self._rules.names
        }
        return {
            time: {percent: one.estimate for percent, one in zip(USUAL, own, strict=True)}
            for time, own in found.items()
            if own[0].estimate.value is not None
        }

    def _measures(self, confidence: float, view: int) -> Iterator[tuple[str, Quantile]]:
        for group, suffix in enumerate(self._suffixes):
            for time in TIMES:
                if asked := [
                    percentile for percentile in self._plan.percentiles if percentile.time == time
                ]:
                    percents = [question.percent for question in asked]
                    found = self._quantiles(time, view, group, percents, confidence)
                    yield from zip(
                        (question.name + suffix for question in asked), found, strict=True
                    )

    def _quantiles(
        self, time: str, view: int, group: int, percents: Sequence[float], confidence: float
    ) -> list[Quantile]:
        number = int(self._numbers[list(TIMES).index(time), view, group])
        noise = clock_noise(self._plan)
        sample = Sample([cells.of(number) for cells in self._groups], self._limits, noise)
        if not sample.size:
            return [Quantile(UNDEFINED, np.full(len(self._groups), np.nan))] * len(percents)
        if self._rules.high[self._rules.names.index(time + self._suffixes[group])] == 0:
            return [Quantile(ZERO, np.zeros(len(self._groups)))] * len(percents)
        return [sample.quantile(percent / 100, confidence) for percent in percents]


def too_few_beyond(
    names: Sequence[str], whole: Mapping[str, Estimate], bins: Sequence[Mapping[str, Estimate]] = ()
) -> Iterator[str]:
    """A sentence that names those of these percentiles whose intervals cannot be trusted."""
    places = []
    for name in names:
        if whole[name].basis == "rare":
            places.append(name)
        elif count := sum(span[name].basis == "rare" for span in bins):
            places.append(f"{name} in {count:,} of {len(bins):,} bins")
    if places:
        yield (
            "The run holds too few customers, or independent bursts of them, beyond"
            f" {', '.join(places)}. The true value may lie outside the interval. Give more"
            " replications or a longer horizon."
        )
