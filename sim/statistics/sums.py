"""What is kept of one replication: a few sums for each measure."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np

from sim.plan import Plan
from sim.recording.durations import NO_CELLS, Cells
from sim.recording.histograms import padded_sum
from sim.statistics.formulas import formulas, watched
from tandemq_core.support.arrays import Floats, packed, unpacked

KEPT, KEPT_BYTES, KEPT_HISTOGRAMS = 1024, 100_000_000, 32
FEWEST_KEPT = 8
KEPT_BATCHES = 8192
MANY_BINS = 400  # times the number of classes


class Sums(NamedTuple):
    """Each is by view (the whole run, then each bin) and measure.

    A stretch is one row of the tally. How many stretches saw the measure away from the ends of
    its range tells a rare event from a common one, however the events cluster.
    """

    top: Floats
    bottom: Floats
    stretches: Floats
    defined: Floats  # stretches with a denominator
    above_low: Floats
    below_high: Floats


class Batches(NamedTuple):
    """One replication, batch by batch: what the coefficients of the controls are learnt from."""

    controls: Floats  # by input and weight
    states: Floats  # the weights at each edge of a batch
    top: Floats  # by measure
    bottom: Floats


class Powers(NamedTuple):
    """Sums over batches, by input and weight: of each control's powers, and of its signs."""

    first: Floats
    second: Floats
    third: Floats
    rises: Floats
    falls: Floats

    @staticmethod
    def of(controls: Floats) -> "Powers":
        squares = controls * controls
        moved = (controls > 1e-7, controls < -1e-7)  # by more than rounding
        terms = (controls, squares, squares * controls, *moved)
        return Powers(*(term.sum(axis=0) for term in terms))


@dataclass(frozen=True)
class Replication:
    """One replication, or the sum of several."""

    sums: Floats  # the fields of Sums, stacked
    series: Floats  # the watched numbers over time, by segment
    customers: int
    unfinished: int  # arrived in the observed time, and were still inside when following ended
    peak: int  # the most who were inside together
    events: int
    observed: float
    histograms: dict[str, Floats]
    durations: Cells
    controls: Floats  # the fields of Powers, stacked; empty in a plain run
    batches: tuple[Batches, ...]
    count: int = 1

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.sums + other.sums,
            self.series + other.series,
            self.customers + other.customers,
            self.unfinished + other.unfinished,
            max(self.peak, other.peak),
            self.events + other.events,
            self.observed + other.observed,
            {
                name: padded_sum(own, other.histograms[name])
                for name, own in self.histograms.items()
            },
            Cells.merged([self.durations, other.durations]),
            self.controls + other.controls,
            self.batches + other.batches,
            self.count + other.count,
        )

    def packed(self) -> dict[str, Any]:
        """As JSON can hold it, to the last bit."""
        whole = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: packed(part) for name, part in whole.items()}

    @classmethod
    def unpacked(cls, stored: Mapping[str, Any]) -> Self:
        """The replication that `packed` stored."""
        parts = {name: unpacked(part) for name, part in stored.items()}
        parts["durations"] = Cells(*parts["durations"])
        parts["batches"] = tuple(Batches(*batches) for batches in parts["batches"])
        return cls(**parts)


class Accumulator:
    """Replications, summed into a bounded number of independent groups.

    Histograms are large, so they have `kept_histograms` groups of their own.
    """

    def __init__(self, kept_histograms: int) -> None:
        self._kept_histograms = kept_histograms
        self.groups: list[Replication] = []
        self.histograms: list[Replication] = []
        self.count = 0

    def add(self, one: Replication) -> None:
        most = min(KEPT, max(KEPT_BYTES // one.sums.nbytes, FEWEST_KEPT))
        if one.batches and self.count * len(one.batches[0].top) >= KEPT_BATCHES:
            one = replace(one, batches=())  # there are enough to learn from
        self._fold(self.groups, replace(one, histograms={}, durations=NO_CELLS), most)
        if self._kept_histograms:
            bare = replace(one, sums=one.sums[:0], batches=())
            self._fold(self.histograms, bare, self._kept_histograms)
        self.count += 1

    def _fold(self, groups: list[Replication], one: Replication, most: int) -> None:
        if self.count < most:
            groups.append(one)
        else:
            groups[self.count % most] += one


def affordable_histograms(plan: Plan) -> int:
    """How many groups of histograms to keep: none if none is recorded, and few for many bins."""
    if not plan.percentiles:
        return KEPT_HISTOGRAMS if plan.distributions else 0
    many = plan.binned and plan.slots.bins * len(plan.scenario.kinds) > MANY_BINS
    return FEWEST_KEPT if many else KEPT_HISTOGRAMS


def condense(plan: Plan, cells: Floats) -> tuple[Floats, Floats]:
    """A tally's rows, as the sums and the series of a Replication."""
    rules = formulas(plan.scenario, bool(plan.pickup_rule))
    slots = plan.slots
    top, bottom = rules.apply(cells)
    rounding = 1e-9 * rules.timed * bottom
    with np.errstate(invalid="ignore"):
        above_low = top - rules.low * bottom > rules.low * rounding
        below_high = rules.high * bottom - top > np.minimum(rules.high, 1e9) * rounding
    rows = np.array(Sums(top, bottom, np.ones_like(top), bottom > 0, above_low, below_high))
    by_bin = rows.reshape(len(rows), slots.segments, slots.bins, -1).sum(axis=1)
    whole = by_bin.sum(axis=1, keepdims=True)
    if slots.segments > 1:
        cells = cells.reshape(slots.segments, slots.bins, *cells.shape[1:]).sum(axis=1)
    return np.concatenate([whole, by_bin], axis=1) if plan.binned else whole, watched(cells)
