"""What the results of `simulate` and `validate` share: estimates, the run, and its warm-up."""

from collections.abc import Iterator
from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING, Any

from sim import Run, Settling, Simulation
from tandemq.display.blocks import Block, Doubt, Note, Picture
from tandemq.display.numbers import count, number, with_interval
from tandemq_core.support.estimate import Estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ENGINES = {"compiled": "compiled", "simpy": "SimPy"}


def bounds(estimate: Estimate) -> tuple[float | None, float | None, float | None]:
    return estimate.value, estimate.low, estimate.high


def brief(found: Estimate) -> str:
    """An estimate and its interval in one cell. A short run may set no upper bound."""
    if found.high is not None or found.low is None:
        return with_interval(*bounds(found))
    if found.unseen:
        return "0 (none seen)"
    return f"{number(found.value, 4)} (at least {number(found.low, 4)})"


def run_entry(simulation: Simulation) -> dict[str, Any]:
    rule = simulation.plan.pickup_rule
    return asdict(simulation.run) | ({"pickup_rule": rule} if rule else {})


def account(run: Run, time_unit: str | None) -> str:
    """A sentence on what was simulated."""
    unit = f" {time_unit}" if time_unit else ""
    start = f"after a warm-up of {number(run.warmup, 4)}{unit}" if run.warmup else "starting empty"
    gained = f" Control variates divided a typical measure's variance by {number(run.gain, 2)}."
    return (
        f"Simulated {count(run.customers, 'customer')} on the {ENGINES[run.engine]} engine in"
        f" {number(run.seconds, 2)} s:"
        f" {count(run.replications, 'replication')} of {number(run.horizon)}{unit}, {start}."
        f" The seed is {run.seed}.{gained if run.gain > 1.05 else ''}"
    )


def remarks(simulation: Simulation, time_unit: str | None) -> Iterator[Block]:
    yield from map(Doubt, simulation.doubts)
    yield from map(Note, simulation.notes)
    if simulation.settling:
        yield Picture(
            "Warm-up",
            partial(_draw_settling, simulation.settling, time_unit),
            "The mean over several runs that started empty. The shaded time is discarded from every"
            " replication, and the curves should have levelled off before it ends.",
            folded=True,
        )


def _draw_settling(settling: Settling, time_unit: str | None, figure: "Figure") -> None:
    from tandemq.display.figures import GREY, panels

    grid = panels(figure, len(settling.curves), across=3, height=2.2)
    for axes, (label, curve) in zip(grid, settling.curves.items(), strict=True):
        axes.plot(settling.times, curve, linewidth=1)
        axes.axvspan(0, settling.warmup, color=GREY, alpha=0.18, linewidth=0, label="warm-up")
        axes.set(title=label, xlabel=f"time ({time_unit})" if time_unit else "time")
        axes.set(ylabel="mean number", xlim=(0, None), ylim=(0, 1.15 * max(curve) or 1))
        axes.locator_params(axis="x", nbins=4)
    grid[0].legend(loc="lower right")
