"""What a fit's figure shows: the log's curves beside the model's, as arrays."""

from typing import NamedTuple

from tandemq_core.support.arrays import Floats


class Steps(NamedTuple):
    """A step function: a value between each two edges."""

    edges: Floats
    values: Floats


class Rates(NamedTuple):
    """The rate of arrivals: over the period, or else along the log."""

    log: Steps
    model: Steps
    is_periodic: bool


class Series(NamedTuple):
    """A feature at several lags or windows: the log's with its errors, and the model's."""

    at: Floats
    log: Floats
    errors: Floats
    model: Floats


class GapSurvival(NamedTuple):
    """The share of gaps that are longer than each time."""

    times: Floats
    log: Floats
    model: Floats
    poisson: Floats


class ArrivalDiagnostics(NamedTuple):
    """A short log has no correlations and no dispersions of counts."""

    rates: Rates
    gaps: GapSurvival
    correlations: Series | None
    dispersions: Series | None


class Curves(NamedTuple):
    """Several laws' values on one grid, by name. The chosen law is first."""

    grid: Floats
    laws: dict[str, Floats]


class DurationDiagnostics(NamedTuple):
    """The Kaplan-Meier estimate with its standard errors, and the laws over its body and tail."""

    times: Floats
    shares: Floats
    errors: Floats
    body: Curves
    tail: Curves


class GroupDiagnostics(NamedTuple):
    """Some of the log's groups, with the laws' means by size and their survival.

    `ratios` are the groups' times over the chosen law's mean at their sizes, in order.
    """

    sizes: Floats
    times: Floats
    means: Curves
    ratios: Floats
    survival: Curves


class LinearDiagnostics(NamedTuple):
    """Some of the log's groups: the law's mean for each, and its time."""

    means: Floats
    times: Floats


Diagnostics = (
    ArrivalDiagnostics | Rates | DurationDiagnostics | GroupDiagnostics | LinearDiagnostics
)
